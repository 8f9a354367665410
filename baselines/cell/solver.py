"""The least expected cost on a tree of futures: a plan, and a proof that no plan costs much less.

The problem is convex. The proof is a value of its dual, so it holds however far the search has come.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lp_gym.baselines.cell.monomial import MonomialSolver
from lp_gym.baselines.cell.plan import Plan
from lp_gym.baselines.cell.radios.solver import RadioSolver
from lp_gym.baselines.cell.tree import Fork, Tree
from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

MAX_SIZE, _LEAST_CANDIDATES = 1_000_000, 16
_SLOTS_OF_A_QUADRATURE = 300  # The last slot's expectation takes as long as so many, if m is not whole.
_MAX_CHECKS = 100
_NUMBERS_AT_ONCE = 2**21


class Solver(Protocol):
    """The search for one kind of price. `cells` are those of the batch that are still being worked on."""

    plan: Plan
    sweeps_a_check: int

    def sweep(self, cells: Ints) -> None:
        """Improve every phone's plan once."""

    def assess(self, cells: Ints) -> tuple[Floats, Floats]:
        """The plan's cost a phone at each node (cells, M), and a bound on the least expected sum (cells,)."""


class Solution(NamedTuple):
    cost: Floats  # (B,) that the plan expects: the optimum is no higher
    bound: Floats  # (B,) the optimum is no lower
    real_cost: Floats  # (B,) of the plan, in the future that really comes
    shares: Floats  # (B, K, L) of the remaining bits, which the plan handles in the first slot


def solve(cell: Scenario, tree: Tree, bits: Floats, slots: int, tolerance: float) -> Solution:
    """Plan `bits` (B, K, L) over `slots`, until each cell's cost and bound are within a relative `tolerance`.

    With radios, the tree must reach the last slot. Under the monomial it may end one before.
    """
    solver: Solver
    if cell.radio is None:
        solver = MonomialSolver(cell, tree, bits, slots, tolerance)
    else:
        solver = RadioSolver(cell, tree, bits, slots)
    has_bits = (bits * tree.probabilities).any(axis=(1, 2))
    best = Solution(np.where(has_bits, np.inf, 0.0), np.zeros(len(bits)), np.zeros(len(bits)), np.zeros(bits.shape))
    cells = np.flatnonzero(has_bits)
    for _ in range(_MAX_CHECKS):
        if not len(cells):
            break
        for _ in range(solver.sweeps_a_check):
            solver.sweep(cells)
        costs, proven = solver.assess(cells)
        cost, real_cost = ((each[cells] * costs).sum(axis=1) for each in (tree.chances, tree.real_chances))
        is_better = cost < best.cost[cells]  # A search may overshoot.
        improved = cells[is_better]
        best.cost[improved], best.real_cost[improved] = cost[is_better], real_cost[is_better]
        best.shares[improved] = solver.plan.first_shares[improved]
        best.bound[cells] = np.fmax(best.bound[cells], proven)
        cells = cells[best.bound[cells] < (1 - tolerance) * best.cost[cells]]
    return best


def check_size(cell: Scenario) -> None:
    """Refuse a cell whose tree, for a single episode, would take minutes or gigabytes."""
    has_quadrature = cell.radio is None and cell.monomial_order % 1 != 0
    slots = max(cell.num_slots, _SLOTS_OF_A_QUADRATURE * has_quadrature)
    size = cell.num_phones * slots * max(cell.num_candidates, _LEAST_CANDIDATES)
    if size > MAX_SIZE:
        counted = f" (at least {slots}, since monomial_order is not whole)" if slots > cell.num_slots else ""
        raise InputError(
            f"This cell is too large to score or to plan for: num_phones × num_slots{counted} × num_candidates (at "
            f"least {_LEAST_CANDIDATES}) is {size:,}, and may be at most {MAX_SIZE:,}. Lower one of the three."
        )


def batches(cell: Scenario, count: int, known_slots: int, forks: Sequence[Fork]) -> Iterator[slice]:
    """Runs of `count` cells whose trees are small enough to solve together."""
    entries, tips, width = known_slots * cell.num_candidates, 1, cell.num_candidates
    for fork in forks:
        tips, width = tips * fork.samples, 1 if fork.reveals_tasks else width
        entries += tips * math.ceil(fork.slots / fork.stride) * width
    numbers = 4 * cell.num_phones * (entries + 1)
    numbers += tips * LastSlot(cell).numbers_per_case if cell.radio is None else 3 * numbers
    size = max(_NUMBERS_AT_ONCE // numbers, 1)
    return (slice(first, first + size) for first in range(0, count, size))
