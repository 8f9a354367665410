"""What one trace and a set of traces share."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Ints, frozen
from lp_gym.model.channels.base import SPLITS, Channel, make_channel
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.channels.measured import fitting
from lp_gym.model.checks import InputError

# With synthetic fading, the training samples are repeated to about this many for a fit.
_FIT_SAMPLES = 200_000


def span_shares(spans: Any) -> Floats:
    """The checked shares for training, validation and test."""
    shares = checks.summing_to_one("channel.spans", checks.vector("channel.spans", spans, 3))
    if len(shares) != 3:
        raise InputError("channel.spans must be three shares, for training, validation and test.")
    return shares


def cut(length: int, shares: Floats, first: int = 0) -> dict[str, slice]:
    """The spans of `length` samples, which begin at sample `first`, in time order."""
    borders = [first, *(first + np.round(np.cumsum(shares) * length).astype(int)).tolist()]
    return {split: slice(borders[number], borders[number + 1]) for number, split in enumerate(SPLITS)}


class Replay(Channel):
    """Measured gains, one a slot, replayed in windows.

    `gains` are linear. `after_gap[i]` says that sample i does not directly follow sample i − 1; no window holds both.
    Every gain is divided by the mean of those in the `training` spans, and chains of at most `num_states` states are
    fitted to those alone. `fading` describes a channel whose gains multiply the measured ones.
    """

    exact = False
    file_notices: tuple[str, ...] = ()  # Those of `notices` that hold for every split.

    def __init__(self, gains: Floats, after_gap: Bools, training: list[slice], fading: Any, num_states: int) -> None:
        self._training = np.concatenate([np.zeros(0, np.int64), *(np.arange(s.start, s.stop) for s in training)])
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

    @abstractmethod
    def _draw_starts(self, rng: np.random.Generator, count: int, length: int) -> Ints:
        """Where `count` windows of `length` samples begin."""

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

    def _judge_windows(self, split: str, length: int, spans: list[slice], count: int, *doubts: str) -> None:
        """Set the notices of a channel that serves `count` windows from these spans, and warn of the new ones."""
        without_gaps = sum(max(span.stop - span.start - length + 1, 0) for span in spans)
        if count * length < without_gaps:  # Too few to cover the spans, even if none overlapped.
            doubts += (
                f"Gaps{self._causes()} leave only {count:,} of the {without_gaps:,} windows of {length} samples in the "
                f"{split} split, so episodes show little of the trace. Check the time column, raise channel.max_gap, "
                "or shorten the episodes.",
            )
        self.notices = (*self.file_notices, *doubts)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=1)

    def _causes(self) -> str:
        return f" ({', '.join(f'{cause}: {count:,}' for cause, count in self.gaps.items())})" if self.gaps else ""

    def _no_window(self, length: int, spans: list[slice], where: str) -> InputError:
        longest = max((np.unique(self.stretches[s], return_counts=True)[1].max(initial=0) for s in spans), default=0)
        return InputError(
            f"An episode needs {length} samples without a gap{self._causes()}, but the longest stretch in {where} has "
            f"{longest}: "
            "lower num_slots, gain_history or program.max_tasks, change channel.spans or channel.max_gap, or give a "
            "longer trace."
        )

    def _training_sample(self) -> fitting.Sample:
        gains, stretches = self.gains[None, self._training], self.stretches[self._training]
        if self.fading is not None:
            gains = gains * self.fading.sample(np.random.default_rng(0), -(-_FIT_SAMPLES // gains.size), gains.size)
        parts = np.split(1 / gains, np.cumsum(self._lengths)[:-1], axis=1)
        weights = np.hstack([part / part.mean() for part in parts if part.size])
        return fitting.Sample(gains, stretches[:-1] == stretches[1:], weights)
