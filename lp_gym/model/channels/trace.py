"""A channel that replays windows of measured gains."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Ints, frozen
from lp_gym.model.channels.base import SPLITS, Channel, make_channel
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError

# With synthetic fading, the training span is repeated to about this length for the fit.
_FIT_SAMPLES = 200_000


class TraceChannel(Channel):
    """Measured gains, one a slot, cut in time order into a training, a validation and a test span.

    `gains` are linear. `after_gap[i]` says that sample i does not directly follow sample i - 1; no window
    holds both. Every gain is divided by the mean of the training span. `fading` describes a channel whose
    gains multiply the measured ones. `law` is a chain of at most `num_states` states fitted to the training
    span.
    """

    exact = False

    def __init__(
        self,
        gains: Floats,
        after_gap: Bools,
        spans: Any = (0.6, 0.15, 0.25),
        fading: Any = None,
        num_states: int = 16,
    ) -> None:
        shares = checks.summing_to_one("channel.spans", checks.vector("channel.spans", spans, 3))
        if len(shares) != 3:
            raise InputError("channel.spans must be three shares, for training, validation and test.")
        borders = [0, *np.round(np.cumsum(shares) * len(gains)).astype(int).tolist()]
        self.spans = {split: slice(borders[i], borders[i + 1]) for i, split in enumerate(SPLITS)}
        if borders[1] < 2:
            raise InputError(f"The trace's training span has {borders[1]} samples: give a longer trace.")
        self.scale = float(gains[self.spans["train"]].mean())
        self.gains = frozen(
            checks.array("the trace's scaled gains", gains / self.scale, checks.MIN_GAIN, checks.MAX_GAIN)
        )
        self.stretches: Ints = frozen(np.cumsum(after_gap))  # Equal within a stretch without gaps.
        self.fading = None if fading is None else make_channel(fading, "channel.fading")
        if self.fading is not None and not self.fading.exact:
            raise InputError('channel.fading must be synthetic, such as {"kind": "gamma", "shape": 2}.')
        self.num_states = checks.whole("channel.num_states", num_states, 1, checks.MAX_CHANNEL_STATES)
        self._split = "train"
        self._starts: tuple[int, Ints] = (0, np.zeros(0, dtype=np.int64))

    def window_starts(self, split: str, length: int) -> Ints:
        """Where a window of `length` samples can start and stay inside the span and clear of gaps."""
        span = self.spans[split]
        starts = np.arange(span.start, span.stop - length + 1)
        clear: Ints = starts[self.stretches[starts] == self.stretches[starts + length - 1]]
        return clear

    def for_split(self, split: str, length: int) -> "TraceChannel":
        channel = copy.copy(self)
        channel._split, channel._starts = split, (length, self.window_starts(split, length))
        if not len(channel._starts[1]):
            longest = np.unique(self.stretches[self.spans[split]], return_counts=True)[1].max(initial=0)
            raise InputError(
                f"An episode needs {length} samples without a gap, but the longest stretch in the trace's "
                f"{split} span has {longest}: lower num_slots or program.max_tasks, change channel.spans or "
                "channel.max_gap, or give a longer trace."
            )
        return channel

    def require_finite_inverse(self) -> None:
        if self.fading is not None:
            self.fading.require_finite_inverse()

    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        channel = self if self._starts[0] == length else self.for_split(self._split, length)
        starts = channel._starts[1]
        gains: Floats = self.gains[starts[rng.integers(len(starts), size=(count, 1))] + np.arange(length)]
        return gains if self.fading is None else gains * self.fading.sample(rng, count, length)

    @cached_property
    def law(self) -> GainLaw:
        """Bins of about equal count, each at its harmonic mean so that E[1/g] is the measured one."""
        gains, stretches = self.gains[None, self.spans["train"]], self.stretches[self.spans["train"]]
        if self.fading is not None:
            repeats = -(-_FIT_SAMPLES // gains.size)
            gains = gains * self.fading.sample(np.random.default_rng(0), repeats, gains.size)
        edges = _bin_edges(gains.ravel(), self.num_states)
        states, size = np.searchsorted(edges, gains), len(edges) + 1
        visits = np.bincount(states.ravel(), minlength=size)
        frequency = visits / visits.sum()
        pairs = (states[:, :-1] * size + states[:, 1:])[:, stretches[:-1] == stretches[1:]]
        # One extra transition out of each state, spread by frequency, covers states that were never left.
        counts = np.bincount(pairs.ravel(), minlength=size * size).reshape(size, size) / len(gains) + frequency
        levels = visits / np.bincount(states.ravel(), 1 / gains.ravel(), size)
        return GainLaw(levels, frequency, counts / counts.sum(axis=1, keepdims=True), edges)


def _bin_edges(gains: Floats, bins: int) -> Floats:
    """Borders that lie between distinct values, so that no bin is empty and rounding moves no sample."""
    values, counts = np.unique(gains, return_counts=True)
    last = np.flatnonzero(values[1:] > values[:-1] * (1 + 1e-6))  # Observations are float32.
    if len(last) >= bins:
        nearest = np.searchsorted(np.cumsum(counts)[last], np.arange(1, bins) * len(gains) / bins)
        last = last[np.unique(np.minimum(nearest, len(last) - 1))]
    edges: Floats = np.sqrt(values[last] * values[last + 1])
    return edges
