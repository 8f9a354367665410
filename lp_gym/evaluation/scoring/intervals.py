"""95% intervals for means, ratios and shares, and a warning for samples that they cannot be trusted on."""

import math

import numpy as np
from scipy.special import betaincinv, stdtrit

from lp_gym.evaluation.results import Interval, Result
from lp_gym.model.arrays import Floats

_RANGES = {"missed_share": (0.0, 1.0), "saving": (-math.inf, 1.0), "gain_db": (-math.inf, math.inf)}
_RANGES |= dict.fromkeys(("regret", "excess"), (-1.0, math.inf))


def mean_interval(values: Floats) -> Interval:
    """Student's interval with Hall's correction for skew, which energies have a great deal of."""
    mean, count = float(values.mean()), len(values)
    largest = float(np.abs(values - mean).max())
    if largest <= 1e-13 * abs(mean):
        return mean, mean
    residuals = (values - mean) / largest
    spread = float(residuals.std(ddof=1))
    bend = float(np.mean(residuals * residuals * residuals)) / spread**3 / (3 * math.sqrt(count))

    def limit(quantile: float) -> float:
        root = float(np.cbrt(1 + 3 * bend * (quantile - bend / 2)))
        return mean - largest * spread / math.sqrt(count) * 3 * (quantile - bend / 2) / (root * root + root + 1)

    quantile = float(stdtrit(count - 1, 0.975))
    return limit(quantile), limit(-quantile)


def ratio_interval(numerators: Floats, denominators: Floats) -> tuple[float, Interval]:
    """The ratio of two means over the same episodes, with its interval by the delta method."""
    below = float(denominators.mean())
    ratio = float(numerators.mean()) / below
    low, high = mean_interval((numerators - ratio * denominators) / below)
    return ratio, (min(ratio + low, ratio), max(ratio + high, ratio))


def student_interval(values: Floats) -> Interval:
    """For a mean over runs or files, which are too few to tell their skew."""
    mean, count = float(values.mean()), len(values)
    reach = float(stdtrit(count - 1, 0.975) * values.std(ddof=1)) / math.sqrt(count)
    return mean - reach, mean + reach


def binomial_interval(share: float, trials: float) -> Interval:
    """Clopper and Pearson's, which holds however few of the trials were hits."""
    hits, others = share * trials, (1 - share) * trials
    low = float(betaincinv(hits, others + 1, 0.025)) if hits > 1e-9 else 0.0
    return low, float(betaincinv(hits + 1, others, 0.975)) if others > 1e-9 else 1.0


def widest(*intervals: Interval) -> Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def possible(name: str, interval: Interval) -> Interval:
    """The part of a figure's interval that can be true: no energy is negative, and no share is above the whole."""
    least, most = _RANGES.get(name, (0.0, math.inf))
    return max(interval[0], least), min(interval[1], most)


def across(runs: list[Result], name: str) -> tuple[float, Interval] | None:
    """The mean of a figure over runs, with its interval; None if they lack it.

    Runs can agree by chance, and they share their episodes. So the interval is never narrower than their own are.
    """
    own = [getattr(run, f"{name}_ci") for run in runs]
    if None in own:
        return None
    values, (low, high) = np.array([getattr(run, name) for run in runs]), np.mean(own, axis=0).tolist()
    if len(runs) > 1:
        low, high = widest((low, high), student_interval(values))
    return float(values.mean()), possible(name, (low, high))


def effective_count(values: Floats) -> float:
    """How many equal values would be as concentrated as these, of which none is negative."""
    if not values.max() > 0:
        return 0.0
    scaled = values / values.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def has_heavy_tail(values: Floats) -> bool:
    """Whether a few of these values, none negative, carry so much that an interval for their mean is doubtful.

    That is so if Hill's estimate of the tail index, from the √n largest, is below 2.5: at 2 the variance is infinite.
    It is also so if they weigh no more than ten equal values would, which Hill's estimate misses among many zeros.
    """
    count = math.isqrt(len(values))
    if count < 10 or not values.max() > 0:
        return False
    largest = np.partition(values / values.max(), -count - 1)[-count - 1 :]
    is_concentrated = effective_count(values) < 10
    return bool(is_concentrated or (largest[0] > 0 and np.log(largest[1:] / largest[0]).mean() > 1 / 2.5))
