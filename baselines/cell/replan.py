"""The policy `replan`: in each slot, solve the bound's problem on sampled futures, and send this slot's part.

All the futures are planned at once, so this slot's part is the one decision that is best over them.
"""

import numpy as np

from lp_gym.baselines.cell.solver import batches, solve
from lp_gym.baselines.cell.tree import Fork, Tree
from lp_gym.envs.cell.last_slot import all_that_is_possible
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.cell import Cell

_TOLERANCE = 2e-3  # On the proof. The plan itself is far closer than that to the best.


def replanned_shares(cell: Cell, state: State, slot: int, seed: int) -> Floats:
    """The share of each candidate's remaining bits to send in a slot. The rows are the phones of B cells.

    A cell's decision depends on its own state alone, not on the other cells of the batch.
    """
    shape, is_possible = (-1, cell.num_phones, cell.num_candidates), state.probabilities > 0
    if slot == cell.num_slots - 1:
        return is_possible.astype(np.float64)
    bits, probabilities = state.remaining.reshape(shape), state.probabilities.reshape(shape)
    if slot >= cell.prefetch_slots or cell.demand_slots == 0:
        bits, probabilities = all_that_is_possible(bits, probabilities)
    gains, forks, shares = state.gain.reshape(*shape[:2], 1), _forks(cell, slot), np.empty(bits.shape)
    for part in batches(cell, len(bits), forks):
        tree, rng = Tree.known(gains[part], probabilities[part]), np.random.default_rng(seed)
        for fork in forks:
            tree = tree.forked(cell.channel.law, fork, rng)
        shares[part] = solve(cell, tree, bits[part], _TOLERANCE).shares
    return shares.reshape(len(state.gain), -1) * is_possible


def _forks(cell: Cell, slot: int) -> list[Fork]:
    """The news that the plan expects between this slot and the last."""
    if slot >= cell.prefetch_slots or cell.demand_slots <= 1:
        later = cell.num_slots - slot - 2
        return [Fork(later, 32)] if later else []
    if before_reveal := cell.prefetch_slots - slot - 1:
        return [Fork(before_reveal, 6), Fork(cell.demand_slots - 1, 24, reveals_tasks=True)]
    return [Fork(cell.demand_slots - 1, 128, reveals_tasks=True)]
