"""Task sources: where an episode's candidates, and the task that follows, come from."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Floats, Ints, columns, frozen
from lp_gym.model.checks import InputError


class TaskDraws(NamedTuple):
    """The tasks of B episodes of at most P fetch periods, with L candidates each."""

    sizes: Floats  # (B, P, L)
    probabilities: Floats  # (B, P, L) those that the phone is shown
    tasks: Ints  # (B, P) the candidate that runs
    periods: Ints  # (B,) how many of the P periods the episode has
    context: Floats  # (B, P, C) appended to the observation, within [0, 1]
    unannounced: Floats  # (B, P) the bits that the task turns out to need beyond the size that was shown
    records: Ints  # (B,) the number of the recorded period that an episode replays; 0 if it was drawn


class TaskSource(ABC):
    """Draws the tasks of episodes."""

    num_candidates: int  # L
    total_bits: float  # Γ: the most that one period's candidates add up to
    max_periods: int = 1  # P
    context_size: int = 0  # C
    sizes: Floats | None = None  # (L,) if every episode has the same
    probabilities: Floats | None = None
    exact: bool = True  # Whether the probabilities that are shown are the law of the task.
    notices: tuple[str, ...] = ()  # What every result on these tasks should say.
    num_records: int = 0  # How many recorded periods the split has; 0 if tasks are drawn.
    largest_needs: tuple[float, ...] = ()  # The most bits that a recorded task needed, in each split that needs any.

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> TaskDraws:
        """Fresh arrays for `count` episodes."""

    def for_split(self, split: str) -> "TaskSource":
        """The source that serves "train", "validation" or "test"."""
        return self

    def keywords(self) -> dict[str, Any]:
        """Those of a scenario's keywords that the source holds."""
        return {}

    def identity(self) -> dict[str, Any]:
        """Those keywords, in a form that is the same for equal sources in any process."""
        return self.keywords()


class Candidates(TaskSource):
    """One fetch period. Sizes or probabilities that are not given are uniform draws scaled to their sum."""

    def __init__(
        self, num_candidates: Any, total_bits: Any, sizes: Any, probabilities: Any, default_bits: float
    ) -> None:
        lengths = {}
        if num_candidates is not None:
            lengths["num_candidates"] = checks.whole("num_candidates", num_candidates, 1, checks.MAX_CANDIDATES)
        self.total_bits = default_bits if total_bits is None else checks.positive("total_bits", total_bits)
        if sizes is not None:
            self.sizes = frozen(checks.vector("sizes", sizes, checks.MAX_CANDIDATES, 0.0, 1e300))
            lengths["sizes"] = len(self.sizes)
            total = checks.positive("the sum of sizes", float(self.sizes.sum()))
            if total_bits is not None and abs(total - self.total_bits) > 1e-9 * total:
                raise InputError(f"sizes sum to {total:g} but total_bits is {total_bits:g}: leave out total_bits.")
            self.total_bits = total
        if probabilities is not None:
            given = self._given_probabilities = checks.vector("probabilities", probabilities, checks.MAX_CANDIDATES)
            self.probabilities = frozen(checks.summing_to_one("probabilities", given))
            lengths["probabilities"] = len(given)
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} gives {length}" for name, length in lengths.items())
            raise InputError(f"The numbers of candidates differ ({found}): give one value for each candidate.")
        self.num_candidates = next(iter(lengths.values()), 4)

    def keywords(self) -> dict[str, Any]:
        fixed = {} if self.sizes is None else {"sizes": self.sizes.tolist()}
        if self.probabilities is not None:  # As they were given, so that scaling them again gives the same.
            fixed["probabilities"] = self._given_probabilities.tolist()
        return fixed | {"num_candidates": self.num_candidates, "total_bits": self.total_bits}

    def draw(self, rng: np.random.Generator, count: int) -> TaskDraws:
        width, drawn = self.num_candidates, (self.sizes is None) + (self.probabilities is None)
        numbers = rng.random(count * (drawn * width + 1))
        rows = numbers[:-count].reshape(drawn, count, 1, width)
        sizes = rows[0] if self.sizes is None else self.sizes[None, None].repeat(count, axis=0)
        chances = rows[-1] if self.probabilities is None else self.probabilities[None, None].repeat(count, axis=0)
        size_sum, chance_sum = self.total_bits * (self.sizes is None), float(self.probabilities is None)
        tasks, periods = sampling.scale_and_pick(
            numbers[-count:], columns(width, count), sizes.ravel(), size_sum, chances.ravel(), chance_sum
        )
        context, unannounced = np.empty((count, 1, 0)), np.zeros((count, 1))
        return TaskDraws(sizes, chances, tasks, periods, context, unannounced, np.zeros(count, np.int64))
