"""Whether the solvers can rely on a user's energy law."""

import math
import reprlib
from typing import Any

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import Channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.adapter import on_arrays
from lp_gym.model.energy.base import EnergyLaw

_SPANS = (1.0, 1e-2, 1e-4, 1e-6)  # Shares of the bits. A fixed cost for switching on shows only near 0.
_POINTS = 513


def checked_form(name: str, law: Any, most_bits: float, gains: Floats) -> EnergyLaw:
    """The law as the solvers need it, unless it is not convex for up to `most_bits` at these gains."""
    if not isinstance(law, EnergyLaw):
        raise InputError(f"{name} must be an instance of lp_gym.EnergyLaw, not {reprlib.repr(law)}.")
    if not law.late_price > 0:
        raise InputError(f"{name} needs a late_price above 0.")
    with np.errstate(all="ignore"):
        usable = on_arrays(law, most_bits, gains)
        capacities = usable.capacity(gains)
        if not (capacities >= 0).all():
            raise InputError(f"{name} needs a capacity that is not negative.")
        if law.late_price == math.inf and np.isfinite(capacities).any():
            raise InputError(f"{name} has a capacity, so bits can be late: give it a finite late_price.")
        for gain, top in zip(gains, np.minimum(capacities, most_bits), strict=True):
            _check_convex(name, usable, top, np.asarray(gain))
        if type(law).bits_at is not EnergyLaw.bits_at:
            _check_bits_at(name, usable, np.minimum(capacities, most_bits), gains)
        _check_last_slot(name, usable, most_bits, gains)
    return usable


def checked_on(name: str, law: Any, channel: Channel, most_bits: float) -> EnergyLaw:
    """`checked_form` on a channel's gains, where the law must also have a finite expected energy."""
    table = channel.law
    possible = table.gains[table.stationary > 0]
    usual = table.gains[np.searchsorted(np.cumsum(table.stationary), np.linspace(0.001, 0.999, 17))]
    usable = checked_form(name, law, most_bits, np.unique([*usual, *possible[:: len(possible) // 16 + 1]]))
    with np.errstate(all="ignore"):
        if not np.isfinite(usable.energy(np.minimum(usable.capacity(usual), most_bits), usual)).all():
            raise InputError(f"{name} has no finite energy for some of these bits: give it a capacity.")
    if usable.late_price == math.inf:  # Else the last slot costs at most the price of its bits.
        _require_finite_mean(name, usable, channel, most_bits)
    return usable


def rounding_noise(law: EnergyLaw, bits: Floats, gain: Floats) -> Floats:
    """The noise in a law's arithmetic near these bits. In 2**x − 1 it is the rounding of the 1, however small x is.

    Over so narrow a range of bits, third differences show nothing else.
    """
    wobble = np.abs(np.diff(law.energy(bits[..., None] * (1 + 1e-5 * np.arange(128)), gain[..., None]), 3))
    noise: Floats = wobble.max(axis=-1, where=np.isfinite(wobble), initial=0.0)
    return noise


def _require_finite_mean(name: str, law: EnergyLaw, channel: Channel, bits: float) -> None:
    def costs(gains: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return law.energy(np.asarray(bits), gains)[None]

    deep, deeper = costs(channel.law.typical_gain * np.array([1e-9, 1e-10]))[0]
    if deeper > 9.999 * deep:  # The energy grows at least as 1/g.
        channel.require_finite_inverse()
    table = channel.law_for_costs(costs)
    if table is None or not np.isfinite(costs(table.gains[table.stationary > 0])).all():
        raise InputError(
            f"{name} has an infinite expected energy on this channel, since the last slot must send in any fade: "
            "give the gains a floor, such as channel.min_gain, or give the law a late_price."
        )


def _check_convex(name: str, law: EnergyLaw, top: float, gain: Floats) -> None:
    bits = top * np.outer(_SPANS, np.linspace(0, 1, _POINTS))
    energy = law.energy(bits, gain)
    largest = energy[np.isfinite(energy)].max(initial=0.0)
    noise = min(2 * float(rounding_noise(law, np.asarray(0.0123 * top), gain)), 1e-6 * largest)
    steps = np.diff(energy)
    concave = np.diff(steps) < -1e-6 * np.abs(steps[:, 1:]) - 1e-12 * np.abs(energy[:, 2:]) - noise
    if concave.any():
        span, point = np.argwhere(concave)[0]
        raise InputError(
            f"{name} is not convex in bits: at gain {gain:.3g} the cost of a bit falls near "
            f"{bits[span, point + 1]:.3g} bits. The exact optimum needs a convex law: use its convex envelope, and "
            "compute it in float64."
        )
    if abs(energy[0, 0]) > noise or (steps < -noise).any():
        raise InputError(f"{name} must cost nothing for no bits, and never less for more bits.")


def _check_bits_at(name: str, law: EnergyLaw, tops: Floats, gains: Floats) -> None:
    """At any price, the user's closed form must earn as much, price × bits − energy, as any other amount does."""
    bits, gain = tops[:, None] * np.array([1e-3, 0.1, 0.5, 0.9]), gains[:, None]
    energy = law.energy(bits, gain)
    price = (law.energy(1.01 * bits, gain) - energy) / (0.01 * bits)
    price = np.where(np.isfinite(price) & (price > 0), price, np.nan)
    own = np.minimum(law.bits_at(price, gain), tops[:, None])
    wrong = law.energy(own, gain) - price * own > energy - price * bits * (1 - 1e-5)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} has a bits_at that disagrees with its energy: at gain {gains[row]:.3g} and price "
            f"{price[row, column]:.3g} it gives {own[row, column]:.4g} bits, not about {bits[row, column]:.4g}. "
            "Correct it, or leave it out."
        )


def _check_last_slot(name: str, law: EnergyLaw, most_bits: float, gains: Floats) -> None:
    """Steps and tables price the last slot by `energy` and `late_price`, so a user's own forms of it must agree."""
    owed, gain = most_bits * np.geomspace(1e-3, 1, 13), gains[:, None]

    def cost_of(sent: Floats) -> Floats:
        fits = (sent >= 0) & (sent <= np.minimum(owed, law.capacity(gain)) * (1 + 1e-9))
        fine = np.where(owed > sent, law.late_price * (owed - sent), 0.0)
        return np.where(fits, law.energy(np.where(fits, sent, 0.0), gain) + fine, np.inf)

    least = cost_of(EnergyLaw.last_bits(law, owed, gain))
    for method, own in (("last_bits", cost_of(law.last_bits(owed, gain))), ("last_cost", law.last_cost(owed, gain))):
        wrong = np.isfinite(least) & ~np.isclose(own, least, 1e-4, 0)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{name} has a {method} that disagrees with its energy and late_price: by it, {owed[column]:.4g} bits "
                f"in the last slot at gain {gains[row]:.3g} cost {own[row, column]:.4g}, not {least[row, column]:.4g}. "
                "Leave it out. To compute bits on the phone, use the keyword cpu."
            )
