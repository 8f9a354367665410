"""Compiled draws from discrete distributions, given uniform numbers."""

import numpy as np

from lp_gym.model.arrays import Floats, Ints, compiled


def cumulative(probabilities: Floats) -> Floats:
    """Running sums along the last axis that end on exactly 1, so that no draw falls past the end."""
    sums = np.cumsum(probabilities, axis=-1)
    result: Floats = sums / np.maximum(sums[..., -1:], 1e-300)
    return result


@compiled()
def walk_chain(start: Floats, transitions: Floats, uniform: Floats) -> Ints:
    """Paths of a Markov chain, from `cumulative` probabilities; one path for each row of `uniform`."""
    states = np.empty(uniform.shape, dtype=np.int64)
    for row in range(uniform.shape[0]):
        state = np.searchsorted(start, uniform[row, 0], side="right")
        states[row, 0] = state
        for slot in range(1, uniform.shape[1]):
            state = np.searchsorted(transitions[state], uniform[row, slot], side="right")
            states[row, slot] = state
    return states


@compiled()
def scale_rows(uniform: Floats, total: float) -> Floats:
    """Turn uniform numbers on [0, 1) into positive rows that sum to `total`, in place."""
    for row in range(uniform.shape[0]):
        found = 0.0
        for column in range(uniform.shape[1]):
            uniform[row, column] = 1.0 - uniform[row, column]
            found += uniform[row, column]
        for column in range(uniform.shape[1]):
            uniform[row, column] = uniform[row, column] / found * total
    return uniform


@compiled()
def pick(probabilities: Floats, uniform: Floats) -> Ints:
    """One index from each row of probabilities; never one of probability zero."""
    picked = np.zeros(len(uniform), dtype=np.int64)
    for row in range(len(uniform)):
        below, choice = 0.0, 0
        for column in range(probabilities.shape[1]):
            chance = probabilities[row, column]
            choice = column if (chance > 0) & (below <= uniform[row]) else choice
            below += chance
        picked[row] = choice
    return picked
