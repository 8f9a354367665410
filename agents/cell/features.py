"""What a cell's network is shown, and what its actions mean. Saved agents rely on both.

Each phone and each candidate has some features of its own, and some that compare it with the other phones'. A local
agent acts on the first kind alone.
"""

import numpy as np

from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.cell import Cell

CANDIDATE_SIZE, OWN_CANDIDATE_SIZE = 10, 7
PHONE_SIZE, OWN_PHONE_SIZE = 10, 7
BOUND = 8.0


def features(cell: Cell, state: State) -> Floats32:
    """(B, K × (L × CANDIDATE_SIZE + PHONE_SIZE)) for the B cells whose phones are the rows of `state`."""
    phones, order = cell.num_phones, cell.monomial_order

    def by_phone(values: Floats | Ints) -> Floats32:
        """With the cells last, where sums over the short axes are quick: (L, K, B)."""
        return np.ascontiguousarray(values.reshape(-1, phones, values.size // len(values)).T, np.float32)

    # Without demand slots, every possible task must arrive.
    chances = by_phone(state.probabilities if cell.demand_slots else np.sign(state.probabilities))
    bits = by_phone(state.remaining * (cell.num_candidates / cell.total_bits)) * (chances > 0)
    log_gain = by_phone(np.log(state.gain / cell.channel.law.typical_gain))[0]
    slot = by_phone(state.slot)[0]
    owed = (chances * bits).sum(axis=0) + 1e-6
    is_live = bits > 1e-6

    def log_worth(others: Floats32) -> Floats32:
        """Of sending a bit now: what it would add to the last slot, if the others owe this much, over its weight."""
        log_worths = np.log(chances + 1e-9) + (order - 1) * np.log((bits + others) / phones + 1e-6) + log_gain / order
        return np.where(is_live, log_worths, np.float32(-1e3))

    own_worth, worth = log_worth((phones - 1) * owed), log_worth(owed.sum(axis=0) - owed)
    own_gap, best = own_worth - own_worth.max(axis=0), worth.max(axis=0)
    gap, phone_gap = worth - best.max(axis=0), best - best.max(axis=0)
    of_candidates = [
        is_live,
        2 * np.sqrt(bits) - 2,
        bits - 1,
        4 * np.sqrt(chances) - 2,
        4 * np.exp(own_gap) - 2,
        3 * np.exp(6 * own_gap) - 1,
        np.maximum(own_worth, -4) + 1,
        4 * np.exp(gap) - 2,
        3 * np.exp(4 * gap) - 1,
        3 * np.exp(16 * gap) - 1,
    ]
    is_prefetching = slot < cell.prefetch_slots
    phase_left = np.where(is_prefetching, cell.prefetch_slots, cell.num_slots).astype(np.float32) - slot
    of_phones = [
        log_gain,
        2 * np.tanh(log_gain),
        is_prefetching,
        2 * slot / cell.num_slots - 1,
        2 / np.maximum(phase_left, 1) - 1,
        2 * np.sqrt(owed) - 1.5,
        np.maximum(own_worth.max(axis=0), -4) + 0.5,
        4 * np.exp(phone_gap) - 2.5,
        3 * np.exp(8 * phone_gap) - 1,
        np.log(owed / owed.mean(axis=0)),
    ]
    count = slot.shape[1]
    blocks = np.array(of_candidates).transpose(1, 0, 2, 3).reshape(-1, phones, count), np.array(of_phones)
    shown: Floats32 = np.concatenate(blocks).clip(-BOUND, BOUND).T.reshape(count, -1)
    return shown


def shares(actions: Floats) -> Floats:
    """Of the remaining bits. The outer quarters of an action's range send nothing and everything."""
    return np.clip(actions + 0.5, 0.0, 1.0)
