"""Statistics of replayed periods. There is no true law behind them, so the runs are the sample."""

import numpy as np

from lp_gym.evaluation.results import Interval
from lp_gym.evaluation.scoring import intervals
from lp_gym.evaluation.scoring.samples import Sample
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.tasks.recorded import RecordedPeriods

_RESAMPLES = 4000
_MOST_GROUPS = 1000  # More runs than this are pooled into as many groups, which are just as independent.
_FEW_RUNS = 20
_FEW_PERIODS = 10


class PlayedPeriods(Sample):
    """Episodes that replayed the periods `records`, and on which no prefetching spent `waiting`.

    Each period counts once, however often it was played. Intervals are a percentile bootstrap over runs, and for a few
    runs no narrower than Student's. If there is only one run, its periods are resampled instead.
    """

    def __init__(self, source: RecordedPeriods, records: Ints, waiting: Floats, seed: int) -> None:
        super().__init__(np.ones(len(records)))
        self._source = source
        periods, self._period, self._plays = np.unique(records, return_inverse=True, return_counts=True)
        runs, run = np.unique(source.records.runs[periods], return_inverse=True)
        self._num_runs, self.trials = len(runs), len(periods)
        rng, unit = np.random.default_rng(seed), run if len(runs) > 1 else np.arange(len(periods))
        self._group = rng.permutation(unit.max() + 1)[unit] % _MOST_GROUPS
        groups = self._group.max() + 1
        #: How often each resample holds each group. All policies share the resamples.
        self._resamples = rng.multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES).astype(np.float64)
        self._waiting = self._by_period(waiting)

    def ratio(self, numerators: Floats, denominators: Floats) -> tuple[float, Interval]:
        by_group = [
            np.bincount(self._group, self._by_period(each)).astype(np.float64) for each in (numerators, denominators)
        ]
        ratio = float(by_group[0].sum() / by_group[1].sum())
        above, below = (self._resamples @ each for each in by_group)
        low, high = np.quantile(above[below > 0] / below[below > 0], [0.025, 0.975])
        interval = min(float(low), ratio), max(float(high), ratio)
        if 1 < len(by_group[0]) < _FEW_RUNS:  # A bootstrap never leaves the range of the runs that it has.
            interval = intervals.widest(interval, intervals.ratio_interval(*by_group)[1])
        return ratio, interval

    def has_heavy_tail(self, extra: Floats) -> bool:
        """Whether a few periods hold over half of the energy without prefetching, or of what a policy changes in it."""
        change = np.abs(self._by_period(extra))
        if change.sum() <= 1e-4 * self._waiting.sum():
            return False
        return max(self._share_of_few(change), self._share_of_few(self._waiting)) > 0.5

    def notes(self) -> list[str]:
        """What the savings must be read with."""
        about, played = self._source.summary(), len(self._plays)
        notes = [
            f"The {about['split']} split has {about['periods']:,} period(s) in {about['runs']:,} run(s). The task was "
            f"among the candidates in {about['hit_rate']:.1%} of them, and the probabilities promised "
            f"{about['promised_hit_rate']:.1%}."
        ]
        if played < about["periods"]:
            notes.append(f"Only {played:,} of the periods were played: {about['periods']:,} episodes play them all.")
        if self._num_runs == 1:
            notes.append("There is one run, so the intervals take its periods as independent, and may be too narrow.")
        elif self._num_runs < _FEW_RUNS:
            notes.append(f"With only {self._num_runs} runs, the intervals may be too narrow.")
        if (share := self._share_of_few(self._waiting)) > 0.5:
            notes.append(
                f"A few large tasks carry these figures: the costliest {self._few} of {played:,} periods hold "
                f"{share:.0%} of the energy without prefetching. Other runs may give quite another saving."
            )
        return notes

    @property
    def _few(self) -> int:
        """Ten periods or one in a hundred, whichever is more. Among fewer than 200 it is one in twenty."""
        count = len(self._plays)
        return max(min(_FEW_PERIODS, count // 20), count // 100, 1)

    def _share_of_few(self, amounts: Floats) -> float:
        return float(np.sort(amounts)[-self._few :].sum() / amounts.sum()) if amounts.any() else 0.0

    def _by_period(self, values: Floats) -> Floats:
        result: Floats = np.bincount(self._period, values) / self._plays
        return result
