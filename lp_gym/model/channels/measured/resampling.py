"""Measured gains on another clock."""

import numpy as np

from lp_gym.model.arrays import Bools, Floats

_ROUNDING = 1e-4  # The share of a slot that a clock's rounding may take from it.


def resampled(gains: Floats, after_gap: Bools, times: Floats, step: float, slot: float) -> tuple[Floats, Bools]:
    """The mean linear gain over each whole `slot` of each stretch without gaps, and which slots follow a gap.

    A sample holds until the next, and the last of a stretch for `step`. So a long sample is repeated and short ones
    are averaged, but no level is invented. Samples with the same time share its span evenly.
    """
    starts = np.flatnonzero(after_gap)
    stretches = zip(np.split(gains, starts), np.split(times, starts), strict=True)
    parts = [
        _stretch(levels, (moments - moments[0]) / slot, step / slot) for levels, moments in stretches if len(levels)
    ]
    is_first = np.concatenate([np.arange(len(part)) == 0 for part in parts])
    is_first[:1] = False
    return np.concatenate(parts), is_first


def _stretch(gains: Floats, times: Floats, step: float) -> Floats:
    """Times are in slots, from 0."""
    distinct, firsts = np.unique(times, return_index=True)
    edges = np.interp(np.arange(len(gains) + 1), [*firsts, len(gains)], [*distinct, distinct[-1] + step])
    edges = np.where(np.abs(edges - edges.round()) < _ROUNDING, edges.round(), edges)
    count = int(edges[-1])
    # Between two neighbouring cuts, neither the sample nor the slot changes.
    cuts = np.union1d(edges[edges < count], np.arange(count + 1))
    samples = np.searchsorted(edges, cuts[:-1], side="right") - 1
    means: Floats = np.bincount(cuts[:-1].astype(np.int64), gains[samples] * np.diff(cuts), count).astype(np.float64)
    return means
