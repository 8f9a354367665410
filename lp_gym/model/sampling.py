"""Compiled draws from discrete distributions, given uniform numbers."""

from collections.abc import Sized

import numpy as np

from lp_gym.model.arrays import Floats, Ints, compiled


def cumulative(probabilities: Floats) -> Floats:
    """Running sums along the last axis that end on exactly 1, so that no draw falls past the end."""
    sums = np.cumsum(probabilities, axis=-1)
    result: Floats = sums / np.maximum(sums[..., -1:], 1e-300)
    return result


def pick(sums: Floats, uniform: Floats) -> Ints:
    """One outcome for each row of `cumulative` probabilities."""
    outcomes: Ints = np.minimum(np.count_nonzero(sums <= uniform[..., None], axis=-1), sums.shape[-1] - 1)
    return outcomes


@compiled(after_rows=30_000, count_rows=lambda start, transitions, uniform: uniform.size)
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


def _scale_rows(candidates: Sized, uniform: Floats, total: float) -> None:
    """Turn each row of uniform numbers on [0, 1) into positive ones that sum to `total`."""
    width = len(candidates)
    for row in range(len(uniform) // width):
        found = 0.0
        for column in range(width):
            found += 1.0 - uniform[row * width + column]
        for column in range(width):
            uniform[row * width + column] = (1.0 - uniform[row * width + column]) / found * total


@compiled(_scale_rows, after_rows=25_000)
def scale_and_pick(
    uniform: Floats, candidates: Sized, sizes: Floats, size_sum: float, chances: Floats, chance_sum: float
) -> tuple[Ints, Ints]:
    """Scale B rows of L uniform numbers to their sums in place, and pick a task, never one of chance zero.

    `sizes` and `chances` are flat, which lets the compiler divide in vectors. A sum of 0 leaves its array as it is.
    Return each episode's task (B, 1), and its number of periods, which is 1.
    """
    width, tasks = len(candidates), np.empty((len(uniform), 1), dtype=np.int64)
    if size_sum:
        _scale_rows(candidates, sizes, size_sum)
    if chance_sum:
        _scale_rows(candidates, chances, chance_sum)
    for row in range(len(uniform)):
        below, choice = 0.0, 0
        for column in range(width):
            chance = chances[row * width + column]
            choice = column if (chance > 0) & (below <= uniform[row]) else choice
            below += chance
        tasks[row, 0] = choice
    return tasks, np.ones(len(uniform), dtype=np.int64)
