"""What the independent units of a sample are, which decides how its intervals are found."""

import numpy as np

from lp_gym.evaluation.results import Interval
from lp_gym.evaluation.scoring import intervals
from lp_gym.model.arrays import Floats, Ints

_FEW_HITS = _FEW_EPISODES = 30
_FEW_FILES = 5


class Sample:
    """Independent episodes. Values are sums over the `counts` episodes that each entry of a tally holds."""

    def __init__(self, counts: Floats) -> None:
        self._counts = counts
        #: How many distinct episodes there were.
        self.trials = float(counts.sum())

    def ratio(self, numerators: Floats, denominators: Floats) -> tuple[float, Interval]:
        """A ratio of means, with its interval."""
        return intervals.ratio_interval(numerators, denominators)

    def mean(self, values: Floats) -> tuple[float, Interval]:
        return self.ratio(values, self._counts)

    def share(self, hits: Floats, weights: Floats) -> tuple[float, Interval]:
        """The share of the episodes in which something happened. A few hits say little of their spread."""
        share, interval = self.ratio(hits, weights)
        share = min(share, 1.0)
        if min(intervals.effective_count(hits), intervals.effective_count(weights - hits)) < _FEW_HITS:
            interval = intervals.widest(interval, intervals.binomial_interval(share, self.trials))
        return share, interval

    def has_heavy_tail(self, extra: Floats) -> bool:
        """Whether a few units carry so much of this difference in energy that its interval is doubtful."""
        return intervals.has_heavy_tail(np.abs(extra))

    def notes(self) -> list[str]:
        """What the figures must be read with."""
        return [f"With only {self.trials:.0f} episodes, the intervals may be too narrow."] * (
            self.trials < _FEW_EPISODES
        )


class FileSample(Sample):
    """Episodes from several `files` of a set of traces. A figure is the mean of the files' own."""

    def __init__(self, files: Ints) -> None:
        super().__init__(np.ones(len(files)))
        self._files = files

    def ratio(self, numerators: Floats, denominators: Floats) -> tuple[float, Interval]:
        ratios = ratios_by_file(self._files, numerators, denominators)
        mean, (low, high) = float(ratios.mean()), intervals.student_interval(ratios)
        # A few files can agree by chance, so the interval is never narrower than the draw of episodes leaves it.
        below = ratios_by_file(self._files, denominators, self._counts)[self._files]
        errors = (numerators - ratios[self._files] * denominators) / np.where(below > 0, below, 1.0)
        least, most = intervals.mean_interval(errors)
        return mean, (min(low, mean + least), max(high, mean + most))

    def has_heavy_tail(self, extra: Floats) -> bool:
        return False

    def notes(self) -> list[str]:
        files = self._files[-1] + 1
        few = f"There are only {files} files. If they agree by chance, the intervals are too narrow for other files."
        return super().notes() + [few] * int(files < _FEW_FILES)


def ratios_by_file(files: Ints, numerators: Floats, denominators: Floats) -> Floats:
    above, below = np.bincount(files, numerators), np.bincount(files, denominators)
    return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)
