"""A lower bound on the energy of every causal policy in a cell.

It is the energy of a planner who is told more than any policy. The planner sees the gains some slots ahead, and knows
that the future beyond is one of a few, of which the real one is equally likely to be any. It is never told the last
slot's gains. Whatever a policy does, this planner could do too, so in expectation it spends no more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.solver import batches, solve
from lp_gym.baselines.cell.tree import Fork, Future, Tree
from lp_gym.envs.cell.last_slot import LastSlot, all_that_is_possible
from lp_gym.model.arrays import Floats
from lp_gym.model.cell import Cell
from lp_gym.model.episodes import Episodes

_GAIN_FORKS, _GAIN_SAMPLES = 2, 4
_REVEAL_SAMPLES = 128  # Among few futures, the planner could too easily guess the tasks.


class Bound(NamedTuple):
    """Both are (B,), and have the same expectation."""

    expected: Floats  # over the planner's futures
    real: Floats  # in the future that came true, and so comparable with a policy's energy in the same episode


def forks_of(cell: Cell) -> list[Fork]:
    """When the planner gets news. It sees all the slots before the first fork from the start."""
    if cell.prefetch_slots and cell.demand_slots > 1:
        return [Fork(cell.demand_slots - 1, _REVEAL_SAMPLES, reveals_tasks=True)]
    blocks = np.array_split(np.arange(cell.num_slots - 1), 1 + _GAIN_FORKS)
    return [Fork(len(block), _GAIN_SAMPLES) for block in blocks[1:] if len(block)]


def non_causal_bound(
    cell: Cell, episodes: Episodes, rng: np.random.Generator, forks: Sequence[Fork] | None = None
) -> Bound:
    """The bound on the episodes of B cells. `forks` replace those of `forks_of`."""
    sizes, probabilities, tasks = episodes.sizes[:, :, 0], episodes.probabilities[:, :, 0], episodes.tasks[:, :, 0]
    gains, law = episodes.gains, cell.channel.law
    if cell.prefetch_slots == 0:
        probabilities = (np.arange(cell.num_candidates) == tasks[..., None]).astype(np.float64)
    if cell.prefetch_slots == 0 or cell.demand_slots == 0:
        sizes, probabilities = all_that_is_possible(sizes, probabilities)
    if cell.num_slots == 1:
        forced = LastSlot(cell).energy(sizes, probabilities, None)
        return Bound(forced, forced)

    forks = forks_of(cell) if forks is None else forks
    seen_at_first = cell.num_slots - 1 - sum(fork.slots for fork in forks)
    tolerance = 1e-4 if len(law.gains) > 1 else 1e-7  # Under fading, the draw of the gains is a far larger error.
    bound = Bound(np.empty(len(sizes)), np.empty(len(sizes)))
    for part in batches(cell, len(sizes), forks):
        tree, slot = Tree.known(gains[part, :, :seen_at_first], probabilities[part]), seen_at_first
        for fork in forks:
            tree = tree.forked(law, fork, rng, Future(gains[part, :, slot : slot + fork.slots], tasks[part]))
            slot += fork.slots
        solution = solve(cell, tree, sizes[part], tolerance)
        luck = solution.energy_by_tip[np.arange(len(tree.real_tips)), tree.real_tips] - solution.energy
        bound.expected[part], bound.real[part] = solution.bound, solution.bound + luck
    return bound
