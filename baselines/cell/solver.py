"""The least expected energy on a tree of futures: a plan, and a proof that no plan spends much less.

The problem is convex. Its variables are the bits of each phone and candidate that are left after each node.

**The plan.** One candidate's bits are planned anew over the whole tree while all else stands still, by a Newton step.
A sweep does that for every candidate of every phone.

**The proof.** Give each slot a price y for its load. Then S^m ≥ y S − (m − 1)(y/m)^(m/(m−1)), under which the cost is
linear, and each bit simply takes its cheapest way through the tree. Take a plan's own marginal costs as the prices,
and let f be its cost and A the cost of all bits at those prices. With the prices scaled as well as can be, no plan
costs less than f (A / m f)^m. That holds however far the sweeps have come, and equals f at the optimum.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.tree import Fork, Tree
from lp_gym.envs.cell.last_slot import LastSlot, normalised, product
from lp_gym.model.arrays import Bools, Floats, Ints, compiled
from lp_gym.model.cell import Cell

_SWEEPS_A_CHECK = 3
_MAX_CHECKS = 100
_NUMBERS_AT_ONCE = 2**21


class Solution(NamedTuple):
    energy: Floats  # (B,) of the plan: the optimum is no higher
    bound: Floats  # (B,) the optimum is no lower
    energy_by_tip: Floats  # (B, J) of the plan, on the way to each tip and in the last slot after it
    shares: Floats  # (B, K, L) of the remaining bits, which the plan sends in the first slot


def solve(cell: Cell, tree: Tree, remaining: Floats, tolerance: float) -> Solution:
    """Plan the bits (B, K, L) that remain, until each cell's energy and bound are within a relative `tolerance`."""
    last_slot, count = LastSlot(cell), len(remaining)
    tip_chances = tree.chances[:, -tree.num_tips :]
    probabilities = np.einsum("bj,bjkl->bkl", tip_chances, tree.probabilities)
    scale, bits = normalised(remaining, probabilities)
    plan = _Plan(cell, last_slot, tree, bits, probabilities)
    best = Solution(np.full(count, np.inf), np.zeros(count), np.zeros(tip_chances.shape), np.zeros(bits.shape))
    unsolved = np.arange(count)
    for _ in range(_MAX_CHECKS):
        for _ in range(_SWEEPS_A_CHECK):
            plan.sweep()
        found = plan.solution()
        is_better = found.energy <= best.energy[unsolved]
        plan.damping[~is_better] *= 1.5  # Newton's steps overshot.
        improved = unsolved[is_better]
        best.energy[improved], best.shares[improved] = found.energy[is_better], found.shares[is_better]
        best.energy_by_tip[improved] = found.energy_by_tip[is_better]
        best.bound[unsolved] = np.maximum(best.bound[unsolved], found.bound)
        is_open = best.bound[unsolved] < (1 - tolerance) * best.energy[unsolved]
        if not is_open.any():
            break
        plan.keep(is_open)
        unsolved = unsolved[is_open]
    unit = last_slot.energy_unit(scale)
    return Solution(unit * best.energy, unit * best.bound, unit[:, None] * best.energy_by_tip, best.shares)


class _Plan:
    """Plans under way, in the units of `LastSlot`. The last two axes of each array are the cells and the nodes."""

    def __init__(self, cell: Cell, last_slot: LastSlot, tree: Tree, bits: Floats, probabilities: Floats) -> None:
        self._order, self._last_slot, self._parents = cell.monomial_order, last_slot, tree.parents
        self._tips = slice(-tree.num_tips, None)
        gains = np.ascontiguousarray(tree.gains.transpose(2, 0, 1))
        self._chances = tree.chances  # (B, M)
        self._weights = cell.weights(gains) / last_slot.unit  # (K, B, M)
        self._probabilities = np.ascontiguousarray(tree.probabilities.transpose(2, 3, 0, 1))  # (K, L, B, J)
        self._rows = cell.channel.law.rows(gains[..., self._tips])  # (K, B, J)
        self.damping = np.ones((len(bits), 1))

        # Begin at an even pace, which is slower for the unlikely candidates.
        depths = self._along_paths(np.ones((1, len(tree.parents))))[0] - 1
        left = bits[..., None] * (1 - probabilities[..., None] * depths / (depths[-1] + 1))
        self._left = np.ascontiguousarray(left.transpose(1, 2, 0, 3))  # (K, L, B, M)
        self._loads = self._summed_loads()  # (B, M)

    def sweep(self) -> None:
        last_slot, order = self._last_slot, self._order
        phones = list(zip(self._left[..., self._tips], self._probabilities, self._rows, strict=True))
        before = last_slot.nobody(self._rows.shape[1:])
        chances, tip_chances = self._chances, self._chances[:, self._tips]
        for number, after in enumerate(last_slot.later_phones([last_slot.series(*phone) for phone in phones])):
            slopes, curvatures = last_slot.derivatives(product(before, after), *phones[number])
            loads = np.maximum(self._loads, 1e-9)
            ratios = chances * order * loads ** (order - 2)
            at_nodes = ratios * loads, ratios * (order - 1) * self.damping
            at_tips = slopes * tip_chances, curvatures * (tip_chances * self.damping)
            _replan_phone(self._parents, self._weights[number], *at_nodes, *at_tips, self._left[number], self._loads)
            before = product(before, last_slot.series(*phones[number]))

    def solution(self) -> Solution:
        order, left, tip_chances = self._order, self._left[..., self._tips], self._chances[:, self._tips]
        self._loads = self._summed_loads()  # Free of the rounding that the sweeps gathered.
        slopes = self._last_slot.slopes(left, self._probabilities, self._rows)
        by_tip = self._along_paths(self._loads**order)[:, self._tips] + (slopes * left).sum(axis=(0, 1)) / order
        cost = (tip_chances * by_tip).sum(axis=1)

        prices = self._chances * order * self._loads ** (order - 1)
        bits, after_first = self._left[..., 0], self._left[..., 1]
        cheapest = (bits * _cheapest(self._parents, prices * self._weights, slopes * tip_chances)).sum(axis=(0, 1))
        bound = cost * np.minimum(cheapest / np.maximum(order * cost, 1e-300), 1.0) ** order
        shares = np.divide(bits - after_first, bits, out=np.zeros(bits.shape), where=bits > 0)
        return Solution(cost, bound, by_tip, shares.transpose(2, 0, 1))

    def keep(self, cells: Bools) -> None:
        for name in ("_chances", "_weights", "_probabilities", "_rows", "damping", "_left", "_loads"):
            setattr(self, name, getattr(self, name).compress(cells, axis=-2))

    def _along_paths(self, values: Floats) -> Floats:
        """(B, M) The sums of each node's value and those of the nodes on the way to it."""
        sums = values.copy()
        for node in range(1, len(self._parents)):
            sums[:, node] += sums[:, self._parents[node]]
        return sums

    def _summed_loads(self) -> Floats:
        left = self._left.sum(axis=1)
        sent = left[..., np.maximum(self._parents, 0)] - left
        return np.ascontiguousarray(np.maximum((sent * self._weights).sum(axis=0), 0.0))


@compiled()
def _replan_phone(
    parents: Ints,
    weights: Floats,
    prices: Floats,
    stiffness: Floats,
    tip_slopes: Floats,
    tip_curvatures: Floats,
    left: Floats,
    loads: Floats,
) -> None:
    """Take a Newton step for each of one phone's candidates in turn. It updates `left`, `loads` and `prices`.

    `prices` and `stiffness` are two derivatives of each node's cost in its load. The cost of the bits that are left
    after a node is taken as a parabola. Going from the tips to the root, each node then has a best change in what it
    sends, which is linear in the change in what reaches it. Going back down applies those changes.
    """
    nodes, first_tip = len(parents), len(parents) - tip_slopes.shape[2]
    slope, curvature, step, passed_on = np.empty((4, nodes))
    sent, before = np.empty((2, nodes))
    for cell in range(left.shape[1]):
        for candidate in range(left.shape[0]):
            if left[candidate, cell, 0] == 0:
                continue
            for node in range(nodes):
                before[node] = left[candidate, cell, node]
                slope[node] = tip_slopes[candidate, cell, node - first_tip] if node >= first_tip else 0.0
                curvature[node] = tip_curvatures[candidate, cell, node - first_tip] if node >= first_tip else 0.0
            for node in range(nodes - 1, 0, -1):
                parent, weight = parents[node], weights[cell, node]
                price, bend = prices[cell, node] * weight, stiffness[cell, node] * weight * weight
                sent[node] = before[parent] - before[node]
                softness = 1 / (bend + curvature[node] + 1e-300)
                step[node], passed_on[node] = (slope[node] - price) * softness, bend * softness
                if step[node] <= -sent[node]:  # It sends nothing.
                    slope[parent] += slope[node] + curvature[node] * sent[node]
                    curvature[parent] += curvature[node]
                elif step[node] >= before[node]:  # It sends all.
                    slope[parent] += price + bend * before[node]
                    curvature[parent] += bend
                else:
                    slope[parent] += price + bend * step[node]
                    curvature[parent] += curvature[node] * passed_on[node]
            for node in range(1, nodes):
                arrives = left[candidate, cell, parents[node]]
                wanted = before[node] - step[node] + passed_on[node] * (arrives - before[parents[node]])
                stays = min(max(wanted, 0.0), arrives)
                change = (arrives - stays - sent[node]) * weights[cell, node]
                left[candidate, cell, node] = stays
                loads[cell, node] += change
                prices[cell, node] += stiffness[cell, node] * change


def _cheapest(parents: Ints, prices: Floats, tip_slopes: Floats) -> Floats:
    """(K, L, B) The least expected cost of one bit, which is sent at some node's price or else in the last slot."""
    waiting = np.zeros((len(parents), *tip_slopes.shape[:3]))
    waiting[-tip_slopes.shape[3] :] = np.moveaxis(tip_slopes, 3, 0)
    for node in range(len(parents) - 1, 0, -1):
        waiting[parents[node]] += np.minimum(waiting[node], prices[:, None, :, node])
    result: Floats = waiting[0]
    return result


def batches(cell: Cell, count: int, forks: Sequence[Fork]) -> Iterator[slice]:
    """Runs of `count` cells whose trees, with these forks, are small enough to solve together."""
    per_tip = cell.num_phones * cell.num_candidates * cell.num_slots + LastSlot(cell).numbers_per_case
    size = max(_NUMBERS_AT_ONCE // (per_tip * math.prod(fork.samples for fork in forks)), 1)
    return (slice(first, first + size) for first in range(0, count, size))
