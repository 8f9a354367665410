"""Lets users write an energy law as they find natural, while the rest of lp-gym relies on one form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.libraries import is_numpy, namespace


def on_arrays(law: EnergyLaw, most_bits: float, gains: Floats) -> EnergyLaw:
    """The law itself if it has the form that `Adapted` gives, on these bits and gains; else that."""
    adapted = Adapted(law)
    bits = np.minimum(adapted.capacity(gains).min(), most_bits) * np.array([0.0, 0.1, 1.0])
    prices = np.array([1e-30, 1e-9, 1e-6, 1.0, 1e30])
    try:
        hash(law)
        for gain in (gains[:, None], np.asarray(gains[0])):
            calls: list[tuple[Any, ...]] = [("capacity", gain)]
            calls += [("energy", each, gain) for each in (bits, np.asarray(bits[1]))]
            if _overrides(law, "bits_at"):
                calls += [("bits_at", each, gain) for each in (prices, np.asarray(prices[1]))]
            for method, *arguments in calls:
                found = getattr(law, method)(*map(_read_only, arguments))
                if found.dtype != np.float64 or not np.array_equal(found, getattr(adapted, method)(*arguments)):
                    return adapted
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError):
        return adapted
    return law


class Adapted(EnergyLaw):
    """A user's law that can be hashed, leaves its arguments alone, and returns floats of the shape they broadcast to.

    The user's own may be a dataclass, ignore the gain, return a plain number, divide 0 by 0 for no bits, leave
    `bits_at` unclipped, or take only one number at a time. Its other attributes show through.
    """

    def __init__(self, law: EnergyLaw) -> None:
        self.original, self.late_price = law, float(law.late_price)

    def energy(self, bits: Floats, gain: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            energy = _broadcast(self.original.energy, bits, gain)
        xp = namespace(energy)
        defined: Floats = xp.where(xp.isnan(energy) & (bits == 0), 0.0, energy)[()]
        return defined

    def capacity(self, gain: Floats) -> Floats:
        return _broadcast(self.original.capacity, gain)

    def bits_at(self, price: Floats, gain: Floats) -> Floats:
        if not _overrides(self.original, "bits_at"):
            return super().bits_at(price, gain)
        with np.errstate(invalid="ignore", divide="ignore"):
            bits = _broadcast(self.original.bits_at, price, gain)
        xp = namespace(bits)
        clipped: Floats = xp.minimum(xp.where(bits > 0, bits, 0.0), self.capacity(gain))
        return clipped

    def last_bits(self, owed: Floats, gain: Floats) -> Floats:
        if _overrides(self.original, "last_bits"):
            return _broadcast(self.original.last_bits, owed, gain)
        return super().last_bits(owed, gain)

    def last_cost(self, owed: Floats, gain: Floats) -> Floats:
        if _overrides(self.original, "last_cost"):
            return _broadcast(self.original.last_cost, owed, gain)
        return super().last_cost(owed, gain)

    def __getattr__(self, name: str) -> Any:
        if name == "original" or name.startswith("__"):  # Copying and unpickling ask before `__init__` has run.
            raise AttributeError(name)
        return getattr(self.original, name)


def _overrides(law: EnergyLaw, method: str) -> bool:
    return getattr(type(law), method) is not getattr(EnergyLaw, method)


def _read_only(values: Floats) -> Floats:
    return np.broadcast_to(values, values.shape)


def _broadcast(function: Callable[..., Any], *arguments: Floats) -> Floats:
    """Call it on flat copies of equal length; or, if it takes no arrays, on one number at a time."""
    if not is_numpy(arguments[-1]):
        xp = namespace(arguments[-1])
        return function(*xp.broadcast_arrays(*arguments)) + xp.zeros_like(sum(arguments))  # type: ignore[no-any-return]
    whole = np.broadcast_arrays(*(np.asarray(each, dtype=np.float64) for each in arguments))
    try:
        found = function(*(each.flatten() for each in whole))
    except (TypeError, ValueError, ArithmeticError):
        found = [_one(function, numbers) for numbers in zip(*(each.ravel().tolist() for each in whole), strict=True)]
    result = np.empty(whole[0].size)
    result[:] = found
    return result.reshape(whole[0].shape)[()]


def _one(function: Callable[..., Any], numbers: tuple[float, ...]) -> float:
    """Python raises where NumPy gives infinity or NaN."""
    try:
        return float(function(*numbers))
    except OverflowError:
        return np.inf
    except ZeroDivisionError:
        return np.nan
