"""A channel that replays many series: the files of a folder, or the links of a file."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.channels.measured.replay import Replay, cut
from lp_gym.model.checks import InputError


class Series(NamedTuple):
    """One link in one file."""

    name: str
    gains: Floats
    after_gap: Bools
    shares: Floats  # Of its samples, in time order, for each split. A whole file in one split has a 1 and two 0s.


class TraceSet(Replay):
    """Every series of a split is drawn equally often, however long it is. One scale serves them all."""

    def __init__(self, series: Sequence[Series], fading: Any = None, num_states: int = 16) -> None:
        firsts = np.cumsum([0, *(len(each.gains) for each in series[:-1])])
        #: For each split, the span of each series that has a part in it.
        self.spans: dict[str, dict[str, slice]] = {split: {} for split in SPLITS}
        for each, first in zip(series, firsts.tolist(), strict=True):
            for share, (split, span) in zip(each.shares, cut(len(each.gains), each.shares, first).items(), strict=True):
                if share:
                    self.spans[split][each.name] = span
        if not self.spans["train"]:
            raise _empty("train")
        gains, after_gap = (np.concatenate([getattr(each, name) for each in series]) for name in ("gains", "after_gap"))
        after_gap[firsts] = True
        super().__init__(gains, after_gap, list(self.spans["train"].values()), fading, num_states)
        self._split, self._length = "train", 0
        self._starts: dict[str, Ints] = {}  # Of the windows in each of `files`.

    def for_split(self, split: str, length: int) -> Self:
        if not self.spans[split]:
            raise _empty(split)
        starts = {name: self.starts_within(span, length) for name, span in self.spans[split].items()}
        usable = {name: each for name, each in starts.items() if len(each)}
        if not usable:
            raise self._no_window(length, list(self.spans[split].values()), f"the {split} files")
        channel, doubts = self._serving(split, length, usable), []
        if short := [repr(name) for name in starts if name not in usable]:
            names = ", ".join(short[:10]) + (f" and {len(short) - 10:,} more" if len(short) > 10 else "")
            doubts.append(f"Skipped in the {split} split, for want of {length} samples without a gap: {names}.")
        channel._judge_windows(split, length, list(self.spans[split].values()), channel.num_windows, *doubts)
        return channel

    @property
    def num_windows(self) -> int:
        """How many distinct windows it serves."""
        return len(self._joined)

    def for_file(self, name: str) -> Self:
        """The channel that serves just one of `files`."""
        return self._serving(self._split, self._length, {name: self._starts[name]})

    def _serving(self, split: str, length: int, starts: dict[str, Ints]) -> Self:
        channel = copy.copy(self)
        channel._split, channel._length, channel._starts, channel.files = split, length, starts, tuple(starts)
        channel._counts = np.array([len(each) for each in starts.values()])
        channel._joined, channel._offsets = np.concatenate(list(starts.values())), np.cumsum(channel._counts)
        return channel

    _counts: Ints
    _joined: Ints
    _offsets: Ints

    def _draw_starts(self, rng: np.random.Generator, count: int, length: int) -> Ints:
        if self._length != length:
            return self.for_split(self._split, length)._draw_starts(rng, count, length)
        if len(self.files) == 1:  # No window comes twice before all have come once, which steadies a file's score.
            rounds, rest = divmod(count, len(self._joined))
            starts = np.append(np.tile(self._joined, rounds), rng.choice(self._joined, rest, replace=False))
            return rng.permutation(starts)
        files = rng.integers(len(self.files), size=count)
        chosen: Ints = self._joined[self._offsets[files] - 1 - rng.integers(self._counts[files])]
        return chosen


def _empty(split: str) -> InputError:
    return InputError(
        f"The set of traces has no usable file for the {split} split: add files, put some in a subfolder called "
        f"{split}, or change channel.spans."
    )
