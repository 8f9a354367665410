"""Markov chains fitted to measured gains."""

from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.channels.law import GainLaw

_LADDER_STATES, _LADDER_MARGIN, _LADDER_STEPS = 24, 3.5, 2000  # The margin is in nepers: 15 dB.


class Sample(NamedTuple):
    """What a chain is fitted to."""

    gains: Floats  # (repeats, samples): the same measurements under different draws of any synthetic fading
    follows: Bools  # (samples − 1,) whether each sample is directly followed by the next


def chain_of_levels(sample: Sample, num_states: int) -> GainLaw:
    """Bins of about equal count, each at its harmonic mean so that E[1/g] is the measured one."""
    gains = sample.gains
    edges = _bin_edges(gains.ravel(), num_states)
    states, size = np.searchsorted(edges, gains), len(edges) + 1
    visits = np.bincount(states.ravel(), minlength=size)
    frequency = visits / visits.sum()
    pairs = (states[:, :-1] * size + states[:, 1:])[:, sample.follows]
    # One extra transition out of each state, spread by frequency, covers states that were never left.
    counts = np.bincount(pairs.ravel(), minlength=size * size).reshape(size, size) / len(gains) + frequency
    levels = visits / np.bincount(states.ravel(), 1 / gains.ravel(), size)
    return GainLaw(levels, frequency, counts / counts.sum(axis=1, keepdims=True), edges)


def chain_of_changes(sample: Sample, levels: GainLaw) -> GainLaw:
    """The model in which a gain changes by the factors that were seen after its bin, for costs that go as 1/g.

    A solver is to be shown the present gain as its bin's. Each step is weighted by the change between the two bins'
    gains over the real change, so that costs follow the real one. The rows therefore sum to about 1, not exactly.
    """
    size, (before, after) = len(levels.gains), _steps(sample)
    start, end = levels.rows(before), levels.rows(after)
    weights = (levels.gains[end] / after) * (before / levels.gains[start])
    totals = np.bincount(start * size + end, weights, size * size).reshape(size, size) / len(sample.gains)
    visits = np.bincount(start, minlength=size) / len(sample.gains)
    # One extra step that changes nothing covers states that were never left.
    return GainLaw(levels.gains, levels.stationary, (totals + np.eye(size)) / (visits + 1)[:, None], levels.edges)


def ladder_of_changes(sample: Sample, levels: GainLaw) -> GainLaw:
    """The same model for any costs, on gains evenly spaced in dB that reach well past those that were seen."""
    low, high = np.log(levels.gains[[0, -1]])
    rungs = np.exp(np.linspace(low - _LADDER_MARGIN, high + _LADDER_MARGIN, _LADDER_STATES))
    before, after = _steps(sample)
    bins, transitions = levels.rows(before), np.zeros((len(rungs), len(rungs)))
    for rung, gain in enumerate(rungs):
        factors = np.sort(np.append((after / before)[bins == levels.rows(gain)], 1.0))
        reached = (gain * factors[:: -(-len(factors) // _LADDER_STEPS)]).clip(rungs[0], rungs[-1])
        # A gain between two rungs is shared between them so that E[1/g] stays.
        below = np.searchsorted(rungs, reached, side="right").clip(max=len(rungs) - 1) - 1
        up = (1 / rungs[below] - 1 / reached) / (1 / rungs[below] - 1 / rungs[below + 1])
        transitions[rung] = np.bincount(np.append(below, below + 1), np.append(1 - up, up), len(rungs)) / len(up)
    visits = np.bincount(np.searchsorted(np.sqrt(rungs[:-1] * rungs[1:]), sample.gains.ravel()), minlength=len(rungs))
    return GainLaw(rungs, visits / visits.sum(), transitions)


def _steps(sample: Sample) -> tuple[Floats, Floats]:
    return sample.gains[:, :-1][:, sample.follows].ravel(), sample.gains[:, 1:][:, sample.follows].ravel()


def _bin_edges(gains: Floats, bins: int) -> Floats:
    """Borders that lie between distinct values, so that no bin is empty and rounding moves no sample."""
    values, counts = np.unique(gains, return_counts=True)
    last = np.flatnonzero(values[1:] > values[:-1] * (1 + 1e-6))  # Observations are float32.
    if len(last) >= bins:
        nearest = np.searchsorted(np.cumsum(counts)[last], np.arange(1, bins) * len(gains) / bins)
        last = last[np.unique(np.minimum(nearest, len(last) - 1))]
    edges: Floats = np.sqrt(values[last] * values[last + 1])
    return edges
