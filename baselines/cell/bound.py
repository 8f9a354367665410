"""A lower bound on the cost of every causal policy in a cell.

It is the cost of a planner who is told more than any policy. The planner sees the true gains some slots ahead, and
knows that the future beyond is one of a few. Whatever a policy does, this planner could do too, so in expectation it
spends no more. Where a phone is on a trace there is no law to draw futures from, and the planner sees all the gains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.radios.solver import slot_costs
from lp_gym.baselines.cell.solver import batches, check_size, solve
from lp_gym.baselines.cell.tree import Fork, Future, Tree
from lp_gym.envs.cell.last_slot import LastSlot, all_that_is_possible
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

__all__ = ["Bound", "check_size", "is_clairvoyant", "non_causal_bound"]


class Bound(NamedTuple):
    """The arrays are (B,), and hold costs a phone.

    `last_slot(remaining, cost)` takes the noise out of what a policy's last slot really cost, and leaves its mean.
    `remaining` (B, K, L) is what the slot before left of each candidate, whether it runs or not.
    """

    expected: Floats  # over the planner's futures: the bound
    real: Floats  # in the future that came true. It has the same mean, and is comparable with a policy's cost.
    gap: Floats  # The planner's best plan costs at most this much more than `expected`.
    last_slot: Callable[[Floats, Floats], Floats]


def is_clairvoyant(cell: Scenario) -> bool:
    """Whether the planner sees all the gains from the start."""
    return not all(phone.channel.exact for phone in cell.phones)


def _forks(cell: Scenario) -> list[Fork]:
    """When the planner gets news. It sees all the slots before the first fork from the start.

    Under the monomial and known laws, the forks stop before the last slot, which counts by its expectation.
    A reveal has many futures, since among few the planner could too easily guess the tasks.
    """
    has_reveal = bool(cell.prefetch_slots and cell.demand_slots)
    if is_clairvoyant(cell) or cell.num_slots == 1:
        return [Fork(cell.demand_slots, 256, reveals_tasks=True)] if has_reveal else []
    has_radios = cell.radio is not None
    if has_reveal and cell.demand_slots > 1:
        reveal = Fork(cell.demand_slots - 1, 64 if has_radios else 128, reveals_tasks=True)
        return [reveal, Fork(1, 16)] if has_radios else [reveal]
    later_blocks = np.array_split(np.arange(cell.num_slots - 1), 3)[1:]
    forks = [Fork(len(block), 3 if has_radios else 4) for block in later_blocks if len(block)]
    return [*forks, Fork(1, 96, reveals_tasks=has_reveal)] if has_radios else forks


def non_causal_bound(cell: Scenario, episodes: Episodes, rng: np.random.Generator) -> Bound:
    """The bound on the episodes of B cells, none of whose phones is on a replay."""
    check_size(cell)
    gains, laws, sees_all = episodes.gains, [phone.channel.law for phone in cell.phones], is_clairvoyant(cell)
    has_reveal = bool(cell.prefetch_slots and cell.demand_slots)
    tasks = episodes.tasks[:, :, 0] * has_reveal
    sizes, probabilities = _to_plan(cell, episodes, episodes.sizes[:, :, 0])
    is_expected = cell.radio is None and not sees_all  # Whether the last slot counts by its exact expectation.
    is_sampled = cell.radio is not None and not sees_all and cell.num_slots > 1
    if is_expected and cell.num_slots == 1:
        forced = LastSlot(cell).energy(sizes, probabilities, None)
        return Bound(forced, forced, np.zeros(len(forced)), lambda remaining, cost: forced)

    forks = _forks(cell)
    seen_at_first = cell.num_slots - is_expected - sum(fork.slots for fork in forks)
    found, samples = np.empty((3, len(sizes))), []
    for part in batches(cell, len(sizes), seen_at_first, forks):
        slot = seen_at_first
        tree = Tree.known(gains[part, :, :slot], probabilities[part], is_demand=cell.prefetch_slots == 0)
        for fork in forks[: len(forks) - is_sampled]:
            real = Future(gains[part, :, slot : slot + fork.slots], tasks[part])
            tree, slot = tree.forked(None if sees_all else laws, fork, rng, real), slot + fork.slots
        if is_sampled:
            before, tree = tree, tree.with_last_slot(laws, forks[-1], rng, own_samples=True)
            samples.append(_LastSlots.after_the_real_tip(before, tree))
        solution = solve(cell, tree, sizes[part], cell.num_slots, _tolerance(cell))
        luck, gap = solution.real_cost - solution.cost, np.maximum(solution.cost - solution.bound, 0.0)
        found[:, part] = solution.bound, solution.bound + luck, gap

    def last_slot(remaining: Floats, cost: Floats) -> Floats:
        bits = _to_plan(cell, episodes, remaining)[0]
        if is_sampled:
            foreseen = _LastSlots._make(map(np.concatenate, zip(*samples, strict=True)))
            return cost - foreseen.luck(cell, bits, gains[..., -1], tasks)
        if not is_expected:
            return cost
        if cell.demand_slots == 1:
            return LastSlot(cell).energy(bits, probabilities, gains[..., -2])
        owed = np.take_along_axis(bits, tasks[..., None], axis=2)
        return LastSlot(cell).energy(owed, np.ones(owed.shape), gains[..., -2])

    return Bound(found[0], found[1], found[2], last_slot)


class _LastSlots(NamedTuple):
    """The S last slots that the planner foresaw after what really happened, in each of B cells."""

    gains: Floats  # (B, S, K)
    tasks: Ints  # (B, S, K)
    chances: Floats  # (B, S)

    @classmethod
    def after_the_real_tip(cls, before: Tree, tree: Tree) -> "_LastSlots":
        width = tree.num_tips // before.num_tips
        own = np.arange(len(tree.gains))[:, None], width * before.real_tips[:, None] + np.arange(width) - tree.num_tips
        tasks = tree.tasks[own] if tree.tasks.size else np.zeros(tree.gains[own].shape, np.int64)
        return cls(tree.gains[own], tasks, tree.real_chances[own])

    def luck(self, cell: Scenario, bits: Floats, real_gains: Floats, real_tasks: Ints) -> Floats:
        """(B,) How much more the real last slot costs than these do on average, if `bits` (B, K, L) remain."""
        gains = np.concatenate([real_gains[:, None], self.gains], axis=1)
        tasks = np.concatenate([real_tasks[:, None], self.tasks], axis=1)
        costs = slot_costs(cell, np.take_along_axis(bits.transpose(0, 2, 1), tasks, axis=1), gains)
        luck: Floats = costs[:, 0] - (self.chances * costs[:, 1:]).sum(axis=1)
        return luck


def _to_plan(cell: Scenario, episodes: Episodes, bits: Floats) -> tuple[Floats, Floats]:
    """The bits and their probabilities. Without a reveal between two slots, a phone has one certain task."""
    probabilities = episodes.probabilities[:, :, 0]
    if cell.prefetch_slots == 0:
        probabilities = (np.arange(cell.num_candidates) == episodes.tasks[:, :, :1]).astype(np.float64)
    return (
        (bits, probabilities)
        if cell.prefetch_slots and cell.demand_slots
        else all_that_is_possible(bits, probabilities)
    )


def _tolerance(cell: Scenario) -> float:
    """Far below what the planner gains by seeing ahead, which is more in a longer episode."""
    if cell.radio is not None:
        return 1e-3
    is_certain = all(len(phone.channel.law.gains) == 1 for phone in cell.phones)
    if is_certain and cell.monomial_order % 1 == 0:
        return 1e-7
    return min(1e-4 * max(cell.num_slots / 5, 1.0), 1e-3)
