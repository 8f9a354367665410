"""Markov chains fitted to measured gains."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError

_REACH = 2.0  # A level within this factor of those that were seen counts as seen.
_LADDER_STATES, _LADDER_MARGIN, _LADDER_STEPS = 24, 3.5, 2000  # The margin is in nepers: 15 dB.


class Sample(NamedTuple):
    """What a chain is fitted to."""

    gains: Floats  # (repeats, samples): the same measurements under different draws of any synthetic fading
    follows: Bools  # (samples − 1,) whether each sample is directly followed by the next
    weights: Floats  # Like `gains`: each sample's part in the energy of its series, with a mean of 1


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


def chain_of_changes(sample: Sample, num_states: int, history: int) -> GainLaw:
    """The model in which a gain changes by the factors that were seen after its state, for costs that go as 1/g.

    The state is a bin of `marks`. Beyond those that were seen lie two more states, in which nothing changes. A solver
    is to be shown the present gain as its state's. Each step is weighted by the change between the two states' gains
    over the real change, so that costs follow the real one. The rows therefore do not sum to 1.
    """
    gains, follows = sample.gains, sample.follows
    if len(follows) <= history:
        raise InputError(f"The training span is shorter than gain_history = {history}: lower it.")
    if history:
        windows = sliding_window_view(gains, history + 1, axis=1)
        follows = np.asarray(sliding_window_view(follows, history + 1).all(axis=1))
        seen, gains = marks(windows[..., -1], windows[..., :-1]), gains[:, history:]
    else:
        seen = gains
    weights = sample.weights[:, history:]
    bins = chain_of_levels(Sample(seen, follows, weights), num_states)
    edges = np.concatenate([[seen.min() / _REACH], bins.borders, [seen.max() * _REACH]])
    labels, size = np.concatenate([edges[:1] / 2, bins.gains, edges[-1:] * 2]), len(edges) + 1
    start, end = _steps(np.searchsorted(edges, seen), follows)
    (before, after), (weights, _) = _steps(gains, follows), _steps(weights / len(gains), follows)
    costs = weights * (labels[end] / after) * (before / labels[start])
    totals = np.bincount(start * size + end, costs, size * size).reshape(size, size)
    # One extra step that changes nothing covers states that were never left.
    transitions = (totals + np.eye(size)) / (np.bincount(start, weights, size) + 1)[:, None]
    return GainLaw(labels, np.pad(bins.stationary, 1), transitions, edges)


def marks(gain: Floats, history: Floats) -> Floats:
    """What a state is read from: the gain over the geometric mean of its history, or without one the gain itself."""
    if not history.size:
        return gain
    result: Floats = gain / np.exp(np.log(history).mean(axis=-1))
    return result


def ladder_of_changes(sample: Sample, levels: GainLaw) -> GainLaw:
    """That model without a history, for any costs: on gains evenly spaced in dB, to well past those seen."""
    low, high = np.log(levels.gains[[0, -1]])
    rungs = np.exp(np.linspace(low - _LADDER_MARGIN, high + _LADDER_MARGIN, _LADDER_STATES))
    before, after = _steps(sample.gains, sample.follows)
    bins, transitions = levels.rows(before), np.zeros((len(rungs), len(rungs)))
    for rung, gain in enumerate(rungs):
        is_seen = sample.gains.min() / _REACH <= gain <= sample.gains.max() * _REACH
        factors = np.sort(np.append((after / before)[(bins == levels.rows(gain)) & is_seen], 1.0))
        reached = (gain * factors[:: -(-len(factors) // _LADDER_STEPS)]).clip(rungs[0], rungs[-1])
        # A gain between two rungs is shared between them so that E[1/g] stays.
        below = np.searchsorted(rungs, reached, side="right").clip(max=len(rungs) - 1) - 1
        up = (1 / rungs[below] - 1 / reached) / (1 / rungs[below] - 1 / rungs[below + 1])
        transitions[rung] = np.bincount(np.append(below, below + 1), np.append(1 - up, up), len(rungs)) / len(up)
    visits = np.bincount(np.searchsorted(np.sqrt(rungs[:-1] * rungs[1:]), sample.gains.ravel()), minlength=len(rungs))
    return GainLaw(rungs, visits / visits.sum(), transitions)


def _steps(values: Any, follows: Bools) -> tuple[Any, Any]:
    """The values before and after each step."""
    return values[:, :-1][:, follows].ravel(), values[:, 1:][:, follows].ravel()


def _bin_edges(gains: Floats, bins: int) -> Floats:
    """Borders that lie between distinct values, so that no bin is empty and rounding moves no sample."""
    values, counts = np.unique(gains, return_counts=True)
    last = np.flatnonzero(values[1:] > values[:-1] * (1 + 1e-6))  # Observations are float32.
    if len(last) >= bins:
        nearest = np.searchsorted(np.cumsum(counts)[last], np.arange(1, bins) * len(gains) / bins)
        last = last[np.unique(np.minimum(nearest, len(last) - 1))]
    edges: Floats = np.sqrt(values[last] * values[last + 1])
    return edges
