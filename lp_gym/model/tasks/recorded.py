"""Recorded fetch periods: what a predictor offered, and the task that then ran."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.source import TaskDraws, TaskSource

TRAIN, VALIDATION, TEST = range(len(SPLITS))
_RELIABILITY_BINS = 10


class Records(NamedTuple):
    """P fetch periods, each with up to W candidates, the likeliest first. Tasks are positions in a list of names."""

    candidates: Ints  # (P, W) padded with -1
    sizes: Floats  # (P, W) in bits, padded with 0
    probabilities: Floats  # (P, W) as predicted, padded with 0; a row sums to at most 1
    tasks: Ints  # (P,) the task that ran
    needed: Floats  # (P,) its size
    runs: Ints  # (P,) periods of one run may depend on each other, and those of different runs do not
    splits: Ints  # (P,) TRAIN, VALIDATION or TEST

    def select(self, rows: Bools | Ints) -> "Records":
        return Records._make(field[rows] for field in self)

    @property
    def ran(self) -> Bools:
        """(P, W) Whether each candidate is the task that ran."""
        result: Bools = self.candidates == self.tasks[:, None]
        return result


class RecordedPeriods(TaskSource):
    """Replays one recorded period an episode. `records` holds those of the split that it serves.

    There are `max_candidates` columns and one more, which shows the probability that the candidates leave over, and
    no bits. A task that was no candidate appears there at the reveal.
    """

    exact = False

    def __init__(self, records: Records, names: Sequence[str], max_candidates: int) -> None:
        self.names, self.num_candidates = names, max_candidates + 1
        self.total_bits = _unit_of_sizes(records)
        self._by_split = {split: records.select(records.splits == number) for number, split in enumerate(SPLITS)}
        self.largest_needs = tuple(float(each.needed.max()) for each in self._by_split.values() if each.needed.any())
        self._serve("train")

    def for_split(self, split: str) -> Self:
        source = copy.copy(self)
        source._serve(split)
        if split != "train":  # That is the default, so a table with only test periods could not be opened.
            source.require_periods()
        return source

    def _serve(self, split: str) -> None:
        self.split, self.records = split, self._by_split[split]
        self.num_records = len(self.records.tasks)

    def periods_by_split(self) -> dict[str, int]:
        return {split: len(records.tasks) for split, records in self._by_split.items()}

    def require_periods(self) -> None:
        if not self.num_records:
            others = ", ".join(f"{count:,} in {split}" for split, count in self.periods_by_split().items() if count)
            raise InputError(
                f"The replay has no period in the {self.split} split, only {others}: choose another split, change "
                "replay.holdout or the table's column split, or give more runs."
            )

    def draw(self, rng: np.random.Generator, count: int) -> TaskDraws:
        return self.recorded(self.evenly(rng, count))

    def evenly(self, rng: np.random.Generator, count: int) -> Ints:
        """The numbers of `count` periods in random order, each once before any twice."""
        self.require_periods()
        rounds, rest = divmod(count, self.num_records)
        whole = [rng.permutation(self.num_records) for _ in range(rounds)]
        return np.concatenate([*whole, rng.choice(self.num_records, rest, replace=False)], dtype=np.int64)

    def recorded(self, numbers: Ints) -> TaskDraws:
        """The episodes that replay these periods."""
        records, count, last = self.records.select(numbers), len(numbers), self.num_candidates - 1
        sizes, probabilities = np.zeros((2, count, 1, self.num_candidates))
        width = records.sizes.shape[1]
        sizes[:, 0, :width], probabilities[:, 0, :width] = records.sizes, records.probabilities
        probabilities[:, 0, last] = np.maximum(1 - records.probabilities.sum(axis=1), 0.0)
        was_predicted = records.ran.any(axis=1)
        return TaskDraws(
            sizes=sizes,
            probabilities=probabilities,
            tasks=np.where(was_predicted, records.ran.argmax(axis=1), last)[:, None],
            periods=np.ones(count, dtype=np.int64),
            context=np.empty((count, 1, 0)),
            unannounced=np.where(was_predicted, 0.0, records.needed)[:, None],
            records=numbers.copy(),
        )

    def names_in(self, number: int) -> tuple[list[str], str]:
        """The names of a period's candidates, and that of the task that ran."""
        candidates = self.records.candidates[number]
        return [self.names[task] for task in candidates[candidates >= 0]], self.names[self.records.tasks[number]]

    def summary(self) -> dict[str, Any]:
        """How good the predictions of this split are, as plain JSON.

        `hit_rate` is how often the task was among the candidates, and `promised_hit_rate` how often the probabilities
        said it would be. `reliability` groups the candidates by tenths of probability, and has for each group the mean
        probability shown, the share that ran, and their number.
        """
        records = self.records
        is_candidate, ran = records.candidates >= 0, records.ran
        shown = records.probabilities[is_candidate]
        bins = np.minimum((shown * _RELIABILITY_BINS).astype(np.int64), _RELIABILITY_BINS - 1)
        counts = np.bincount(bins)
        filled = counts > 0
        return {
            "split": self.split,
            "periods": self.num_records,
            "runs": len(np.unique(records.runs)),
            "hit_rate": float(ran.sum() / self.num_records),
            "promised_hit_rate": float(shown.sum() / self.num_records),
            "reliability": {
                "shown": (np.bincount(bins, shown)[filled] / counts[filled]).tolist(),
                "ran": (np.bincount(bins, ran[is_candidate])[filled] / counts[filled]).tolist(),
                "count": counts[filled].tolist(),
            },
        }


def _unit_of_sizes(records: Records) -> float:
    """Γ: the most bits in one period before the test split.

    Every observation is divided by it, so it must not depend on what ran in a test period. Such a task may be larger.
    """
    offered, is_earlier = records.sizes.sum(axis=1), records.splits != TEST
    most = np.maximum(offered, records.needed)[is_earlier].max() if is_earlier.any() else offered.max()
    return float(most) or 1.0
