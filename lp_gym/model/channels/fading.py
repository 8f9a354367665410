"""Channels without memory: a constant gain, and i.i.d. fading."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.law import GainLaw

_TAIL = 1e-15  # The probability that the quadrature rule leaves out at either end.
_RARE = 1e-9
_DEEPEST = 1e-16  # How far below its cut a law is tabulated for costs that need it.
_NEGLIGIBLE = 1e-6  # The share of a mean cost that such a table may miss.


def checked_gain(field: str, value: Any) -> float:
    return checks.number(f"channel.{field}", value, checks.MIN_GAIN, checks.MAX_GAIN)


class ConstantChannel(Channel):
    """Slow fading: the same gain in every slot."""

    def __init__(self, gain: float = 1.0) -> None:
        self.gain = checked_gain("gain", gain)

    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        return np.full((count, length), self.gain)

    @cached_property
    def law(self) -> GainLaw:
        return GainLaw.independent(np.array([self.gain]), np.ones(1))


class FadingChannel(Channel):
    """Independent gains max(mean × X, min_gain), where X is continuous with mean 1."""

    _infinite_inverse = ""  # What to blame if E[1/X] is infinite.

    def __init__(self, mean: float, min_gain: float | None) -> None:
        self.mean = checked_gain("mean", mean)
        self.min_gain = 0.0 if min_gain is None else checked_gain("min_gain", min_gain)

    @abstractmethod
    def _draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        """Samples of X."""

    @abstractmethod
    def _distribution(self) -> Any:
        """X as a frozen scipy distribution."""

    def _deep_fades(self) -> tuple[float, float]:
        """A cut below which X is rare, and the harmonic mean of X below it, which keeps E[1/X] exact."""
        if self.min_gain:  # The floor serves as the cut.
            return 0.0, 0.0
        cut = max(float(self._distribution().ppf(_RARE)), _RARE)  # E[1/X] is infinite, so no law here relies on it.
        return cut, cut

    def require_finite_inverse(self) -> None:
        if self._infinite_inverse and not self.min_gain:
            raise checks.InputError(
                f"{self._infinite_inverse} has infinite E[1/g], so the expected energy of the last slot is infinite: "
                f"give channel.min_gain, a floor such as {0.01 * self.mean:g}."
            )

    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        gains = self._draw(rng, (count, length))
        if self.mean != 1:
            gains *= self.mean
        floor = self.min_gain or 1e-37  # Stays above 0 as float32 too.
        is_clear = gains.size and gains.item(gains.argmin()) >= floor  # Looking is quicker than flooring.
        return gains if is_clear else np.maximum(gains, floor, out=gains)

    @cached_property
    def law(self) -> GainLaw:
        """Gauss-Legendre panels in log gain, and one atom for everything below them."""
        distribution, floor = self._distribution(), self.min_gain / self.mean
        cut, atom = self._deep_fades()
        if floor:
            cut = atom = max(floor, cut)
        top = max(float(distribution.isf(_TAIL)), cut * 1.001)
        values, masses = _panels(distribution, cut, top, 512)
        return GainLaw.independent(self.mean * np.append(atom, values), np.append(distribution.cdf(cut), masses))

    def law_for_costs(self, costs: Callable[[Floats], Floats]) -> GainLaw | None:
        """`law` with more panels in place of its lowest atom, if that atom misjudges any of the costs."""
        law, distribution, floor = self.law, self._distribution(), self.min_gain / self.mean
        cut = self._deep_fades()[0]
        if floor >= cut:
            return law
        bottom = floor or _DEEPEST * cut
        # Just below the cut the density may still fall steeply, so the panels there are as fine as the law's.
        knee = max(cut * cut * self.mean / law.gains[-1], cut / 20, math.sqrt(bottom * cut))
        far = _panels(distribution, bottom, knee, math.ceil(8 * math.log(knee / bottom)))
        values, masses = np.hstack([far, _panels(distribution, knee, cut, 256)])
        if floor:
            values, masses = np.append(floor, values), np.append(distribution.cdf(floor), masses)
        gains, masses = self.mean * values[masses > 0], masses[masses > 0]
        usual, deep = costs(law.gains) * law.stationary, costs(gains) * masses
        if not (np.isfinite(deep).all() and np.isfinite(usual[:, law.stationary > 0]).all()):
            return None
        negligible = _NEGLIGIBLE * np.nansum(usual, axis=1)
        if not floor and len(masses) == len(values):
            # Down here the parts fall by a steady factor. The deepest panels take on the rest of that series.
            deepest, above = deep[:, :64].sum(axis=1), deep[:, 64:128].sum(axis=1)
            factor = np.max(deepest / np.maximum(above, 1e-300), where=deepest > 1e-6 * negligible, initial=0.0)
            if factor > 0.999:
                return None
            masses[:64] /= 1 - factor
            deep[:, :64] /= 1 - factor
        if (np.abs(deep.sum(axis=1) - usual[:, 0]) <= negligible).all():
            return law
        matters = (np.cumsum(deep, axis=1) > negligible[:, None]).any(axis=0)
        return GainLaw.independent(
            np.append(gains[matters], law.gains[1:]), np.append(masses[matters], law.stationary[1:])
        )


def _panels(distribution: Any, low: float, high: float, count: int) -> tuple[Floats, Floats]:
    """The values and masses of `count` Gauss-Legendre panels in the logarithm, with 8 values each, ascending."""
    borders = np.linspace(math.log(low), math.log(high), count + 1)
    points, weights = np.polynomial.legendre.leggauss(8)
    half = (borders[1] - borders[0]) / 2
    values = np.exp(borders[:-1, None] + half * (1 + points))
    return values.ravel(), (distribution.pdf(values) * values * weights * half).ravel()


class _Gamma:
    """What is needed of `scipy.stats.gamma` with a mean of 1. That module takes half a second to import."""

    def __init__(self, shape: float) -> None:
        from scipy import special

        self._shape, self._special = shape, special

    def pdf(self, x: Floats) -> Floats:
        k = self._shape
        result: Floats = k * np.exp((k - 1) * np.log(k * x) - k * x - math.lgamma(k))
        return result

    def cdf(self, x: float) -> float:
        return float(self._special.gammainc(self._shape, self._shape * x))

    def ppf(self, chance: float) -> float:
        return float(self._special.gammaincinv(self._shape, chance)) / self._shape

    def isf(self, chance: float) -> float:
        return float(self._special.gammainccinv(self._shape, chance)) / self._shape


class GammaChannel(FadingChannel):
    """Gamma gains (Nakagami fading), as in the paper's Section VI."""

    def __init__(self, shape: float = 2.0, mean: float = 1.0, min_gain: float | None = None) -> None:
        super().__init__(mean, min_gain)
        self.shape = checks.number("channel.shape", shape, 0.05, 1e6)
        if self.shape <= 1:
            self._infinite_inverse = f"channel.shape = {self.shape:g} (1 is Rayleigh fading)"

    def _draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        if self.shape not in (1, 2, 3):
            return rng.gamma(self.shape, 1 / self.shape, shape)
        product = rng.random(shape)  # A sum of exponentials has the same law, and is much quicker to draw.
        for _ in range(int(self.shape) - 1):
            product *= rng.random(shape)
        product += 1e-300
        np.log(product, product)
        product *= -1 / self.shape
        return product

    def _distribution(self) -> Any:
        return _Gamma(self.shape)

    def _deep_fades(self) -> tuple[float, float]:
        from scipy.special import gammainc, gammaincinv

        k = self.shape
        if k <= 1:
            return super()._deep_fades()
        if self.min_gain:  # Cut where even the share of E[1/X] is negligible, or else at the floor.
            return float(gammaincinv(k - 1, _TAIL)) / k, 0.0
        cut = float(gammaincinv(k, _TAIL))
        return cut / k, _TAIL * (k - 1) / (k * float(gammainc(k - 1, cut)))


def rayleigh_channel(mean: float = 1.0, min_gain: float | None = None) -> GammaChannel:
    """Rayleigh fading: exponential gains, which under the monomial need a floor."""
    return GammaChannel(1.0, mean, min_gain)


class RicianChannel(FadingChannel):
    """Rician fading with the linear ratio `k_factor` of direct to scattered power."""

    def __init__(self, k_factor: float, mean: float = 1.0, min_gain: float | None = None) -> None:
        super().__init__(mean, min_gain)
        self.k_factor = checks.number("channel.k_factor", k_factor, 0.0, 1000.0)
        self._infinite_inverse = "Rician fading, whatever its k_factor,"

    def _draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.noncentral_chisquare(2, 2 * self.k_factor, shape) / (2 + 2 * self.k_factor)

    def _distribution(self) -> Any:
        from scipy import stats

        return stats.ncx2(2, 2 * self.k_factor, scale=1 / (2 + 2 * self.k_factor))


class LogNormalChannel(FadingChannel):
    """Log-normal shadowing with a standard deviation of `sigma_db` decibels."""

    def __init__(self, sigma_db: float, mean: float = 1.0, min_gain: float | None = None) -> None:
        super().__init__(mean, min_gain)
        self.sigma = checks.number("channel.sigma_db", sigma_db, 0.01, 20.0) * math.log(10) / 10

    def _draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        return rng.lognormal(-(self.sigma**2) / 2, self.sigma, shape)

    def _distribution(self) -> Any:
        from scipy import stats

        return stats.lognorm(self.sigma, scale=math.exp(-(self.sigma**2) / 2))

    def _deep_fades(self) -> tuple[float, float]:
        cut = math.exp(-1.5 * self.sigma**2 - 8 * self.sigma)  # 8σ below the peak of the density times 1/X.
        return cut, cut
