"""A channel that replays one series of measured gains."""

import copy
from typing import Any, Self

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.measured.replay import Replay, cut, span_shares


class TraceChannel(Replay):
    """One series, cut in time order into a training, a validation and a test span."""

    def __init__(
        self, gains: Floats, after_gap: Bools, spans: Any = (0.6, 0.15, 0.25), fading: Any = None, num_states: int = 16
    ) -> None:
        self.spans = cut(len(gains), span_shares(spans))
        super().__init__(gains, after_gap, [self.spans["train"]], fading, num_states)
        self._split, self._length, self._starts = "train", 0, np.zeros(0, dtype=np.int64)

    def window_starts(self, split: str, length: int) -> Ints:
        """Where a window of `length` samples can start in a split."""
        return self.starts_within(self.spans[split], length)

    def for_split(self, split: str, length: int) -> Self:
        channel = copy.copy(self)
        channel._split, channel._length, channel._starts = split, length, self.window_starts(split, length)
        if not len(channel._starts):
            raise self._no_window(length, [self.spans[split]], f"the trace's {split} span")
        channel._judge_windows(split, length, [self.spans[split]], len(channel._starts))
        return channel

    def _draw_starts(self, rng: np.random.Generator, count: int, length: int) -> Ints:
        starts = (self if self._length == length else self.for_split(self._split, length))._starts
        return starts[rng.integers(len(starts), size=count)]
