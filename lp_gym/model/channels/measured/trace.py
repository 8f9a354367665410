"""A channel that plays measured gains: one series, the files of a folder, or the links of a file."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Ints, frozen
from lp_gym.model.channels.base import SPLITS, Channel
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.channels.measured import fitting
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError

# With synthetic fading, the training samples are repeated to about this many for a fit.
_FIT_SAMPLES = 200_000


def span_shares(spans: Any) -> Floats:
    """The checked shares for training, validation and test."""
    shares = checks.summing_to_one("channel.spans", checks.vector("channel.spans", spans, 3))
    if len(shares) != 3:
        raise InputError("channel.spans must be three shares, for training, validation and test.")
    return shares


class Series(NamedTuple):
    """One link in one file."""

    name: str
    gains: Floats  # Linear.
    after_gap: Bools  # Whether a sample does not directly follow the one before. No window holds both.
    shares: Floats  # Of its samples, in time order, for each split. A whole file in one split has a 1 and two 0s.


class Trace(Channel):
    """Measured gains, one a slot, played in windows. Each series of a split comes equally often, however long it is.

    Every gain is divided by the mean of the training spans, and chains of at most `num_states` states are fitted to
    those alone. `fading` describes a channel whose gains multiply the measured ones.
    """

    exact = False
    file_notices: tuple[str, ...] = ()  # Those of `notices` that hold for every split.

    def __init__(self, series: Sequence[Series], fading: Any = None, num_states: int = 16) -> None:
        self.is_set, firsts = len(series) > 1, np.cumsum([0, *(len(each.gains) for each in series[:-1])])
        #: For each split, the span of each series that has a part in it.
        self.spans: dict[str, dict[str, slice]] = {split: {} for split in SPLITS}
        for each, first in zip(series, firsts.tolist(), strict=True):
            borders = [first, *(first + np.round(np.cumsum(each.shares) * len(each.gains)).astype(int)).tolist()]
            for number in np.flatnonzero(each.shares):
                self.spans[SPLITS[number]][each.name] = slice(borders[number], borders[number + 1])
        gains, after_gap = (np.concatenate([getattr(each, name) for each in series]) for name in ("gains", "after_gap"))
        after_gap[firsts] = True

        training = self._spans_in("train").values()
        self._training = np.concatenate([np.arange(span.start, span.stop) for span in training])
        if len(self._training) < 2:
            raise InputError(f"The trace's training span has {len(self._training)} samples: give a longer trace.")
        self._lengths = [span.stop - span.start for span in training]
        self.scale = float(gains[self._training].mean())
        self.gains = frozen(
            checks.array("the trace's scaled gains", gains / self.scale, checks.MIN_GAIN, checks.MAX_GAIN)
        )
        self.stretches: Ints = frozen(np.cumsum(after_gap))  # Equal within a stretch without gaps.
        self.gaps: dict[str, int] = {}  # How many for each cause, if the reader tells.
        self.fading = None if fading is None else make_channel(fading, "channel.fading")
        if self.fading is not None and not self.fading.exact:
            raise InputError('channel.fading must be synthetic, such as {"kind": "gamma", "shape": 2}.')
        self.num_states = checks.whole("channel.num_states", num_states, 1, checks.MAX_CHANNEL_STATES)
        self._fits: dict[str, GainLaw] = {}  # Shared with the copies that serve a split.
        self._split, self._length = "train", 0
        self._starts: dict[str, Ints] = {}  # Of the windows in each series that it serves.
        self._joined = self._counts = np.zeros(0, dtype=np.int64)

    def for_split(self, split: str, length: int) -> Self:
        spans = self._spans_in(split)
        starts = {name: self.starts_within(span, length) for name, span in spans.items()}
        usable = {name: each for name, each in starts.items() if len(each)}
        if not usable:
            longest = max(np.unique(self.stretches[s], return_counts=True)[1].max(initial=0) for s in spans.values())
            raise InputError(
                f"An episode needs {length} samples without a gap{self._causes()}, but the longest stretch in the "
                f"{split} {'files' if self.is_set else 'span'} has {longest}. {self._remedies()}"
            )
        channel, doubts = self._serving(split, length, usable), []
        if short := [repr(name) for name in starts if name not in usable]:
            names = ", ".join(short[:10]) + (f" and {len(short) - 10:,} more" if len(short) > 10 else "")
            doubts.append(f"Skipped in the {split} split, for want of {length} samples without a gap: {names}.")
        without_gaps = sum(max(span.stop - span.start - length + 1, 0) for span in spans.values())
        if channel.num_windows * length < without_gaps:  # Too few to cover the spans, even if none overlapped.
            doubts.append(
                f"Gaps{self._causes()} leave only {channel.num_windows:,} of the {without_gaps:,} windows of {length} "
                f"samples in the {split} split, so episodes show little of the trace. {self._remedies()}"
            )
        channel.notices = (*self.file_notices, *doubts)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=1)
        return channel

    def for_file(self, name: str) -> Self:
        """The channel that serves just one of `files`."""
        return self._serving(self._split, self._length, {name: self._starts[name]})

    @property
    def num_windows(self) -> int:
        """How many distinct windows it serves."""
        return len(self._joined)

    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        gains: Floats = self.gains[self._draw_starts(rng, count, length)[:, None] + np.arange(length)]
        return gains if self.fading is None else gains * self.fading.sample(rng, count, length)

    def require_finite_inverse(self) -> None:
        if self.fading is not None:
            self.fading.require_finite_inverse()

    @property
    def law(self) -> GainLaw:
        if "levels" not in self._fits:
            self._fits["levels"] = fitting.chain_of_levels(self._training_sample(), self.num_states)
        return self._fits["levels"]

    def law_for_costs(self, costs: Callable[[Floats], Floats]) -> GainLaw | None:
        return None if self.fading is not None and self.fading.law_for_costs(costs) is None else self.law

    def law_of_changes(self, scale_free: bool, history: int) -> GainLaw:
        """A model that holds at levels that were never seen. Only if costs are `scale_free` does it use a history."""
        if (key := f"changes {scale_free} {history}") not in self._fits:
            sample = self._training_sample()
            self._fits[key] = (
                fitting.chain_of_changes(sample, self.num_states, history)
                if scale_free
                else fitting.ladder_of_changes(sample, self.law)
            )
        return self._fits[key]

    def starts_within(self, span: slice, length: int) -> Ints:
        """Where a window of `length` samples can start and stay inside the span and clear of gaps."""
        starts = np.arange(span.start, span.stop - length + 1)
        clear: Ints = starts[self.stretches[starts] == self.stretches[starts + length - 1]]
        return clear

    def _spans_in(self, split: str) -> dict[str, slice]:
        if not self.spans[split]:
            what = "usable file" if self.is_set else "rows"
            more = f"add files, put some in a subfolder called {split}, or " if self.is_set else ""
            raise InputError(f"The trace has no {what} for the {split} split: {more}change channel.spans.")
        return self.spans[split]

    def _serving(self, split: str, length: int, starts: dict[str, Ints]) -> Self:
        channel = copy.copy(self)
        channel._split, channel._length, channel._starts = split, length, starts
        channel._counts = np.array([len(each) for each in starts.values()])
        channel._joined = np.concatenate(list(starts.values()))
        channel.files = tuple(starts) if self.is_set else ()
        return channel

    def _draw_starts(self, rng: np.random.Generator, count: int, length: int) -> Ints:
        """Where `count` windows of `length` samples begin."""
        if self._length != length:
            return self.for_split(self._split, length)._draw_starts(rng, count, length)
        if not self.is_set:
            return self._joined[rng.integers(len(self._joined), size=count)]
        if len(self.files) == 1:  # No window comes twice before all have come once, which steadies a file's score.
            rounds, rest = divmod(count, len(self._joined))
            starts = np.append(np.tile(self._joined, rounds), rng.choice(self._joined, rest, replace=False))
            return rng.permutation(starts)
        files = rng.integers(len(self.files), size=count)
        chosen: Ints = self._joined[np.cumsum(self._counts)[files] - 1 - rng.integers(self._counts[files])]
        return chosen

    def _causes(self) -> str:
        return f" ({', '.join(f'{cause}: {count:,}' for cause, count in self.gaps.items())})" if self.gaps else ""

    def _remedies(self) -> str:
        """A longer `max_gap` closes only the gaps that are jumps in time."""
        jumps = "Check the time column, or raise channel.max_gap. " if "time jumps" in self.gaps else ""
        return f"{jumps}Shorter episodes need fewer samples: see num_slots, gain_history and program.max_tasks."

    def _training_sample(self) -> fitting.Sample:
        gains, stretches = self.gains[None, self._training], self.stretches[self._training]
        if self.fading is not None:
            gains = gains * self.fading.sample(np.random.default_rng(0), -(-_FIT_SAMPLES // gains.size), gains.size)
        parts = np.split(1 / gains, np.cumsum(self._lengths)[:-1], axis=1)
        weights = np.hstack([part / part.mean() for part in parts if part.size])
        return fitting.Sample(gains, stretches[:-1] == stretches[1:], weights)
