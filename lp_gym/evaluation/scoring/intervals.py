"""95% intervals for means and ratios of means, and a warning for samples that they cannot be trusted on."""

import math

import numpy as np
from scipy.special import stdtrit

from lp_gym.evaluation.results import Interval
from lp_gym.model.arrays import Floats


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


def bootstrap_interval(values: Floats, seed: int) -> Interval:
    """The percentile bootstrap of a mean over runs or files."""
    rng = np.random.default_rng(seed)
    means = np.concatenate([rng.choice(values, (500, len(values))).mean(axis=1) for _ in range(20)])
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


def has_heavy_tail(values: Floats) -> bool:
    """Whether a few of these values, none negative, carry so much that an interval for their mean is doubtful.

    That is so if Hill's estimate of the tail index, from the √n largest, is below 2.5: at 2 the variance is infinite.
    It is also so if they weigh no more than ten equal values would, which Hill's estimate misses among many zeros.
    """
    count = math.isqrt(len(values))
    if count < 10 or not values.max() > 0:
        return False
    scaled = values / values.max()
    largest = np.partition(scaled, -count - 1)[-count - 1 :]
    is_concentrated = scaled.sum() ** 2 < 10 * (scaled @ scaled)
    return bool(is_concentrated or (largest[0] > 0 and np.log(largest[1:] / largest[0]).mean() > 1 / 2.5))
