"""The radios of a cell side by side, each of which picks its rate once airtime has a price.

At a price of ν joules for a slot's air, a bit sent at x bits a slot costs (E(x, g) + ν) ÷ x. Arrays are (..., K).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.shannon import ShannonRadio, cheapest_rate
from lp_gym.model.libraries import Array, at_most, is_single_precision, like, namespace, repeat
from lp_gym.model.scenario import Scenario

_FASTEST, _LOG_SPAN, _HALVINGS = 1e6, 36.0, 30  # The rates searched, down from so many times Γ.


class Radios(Protocol):
    @property
    def late_price(self) -> Floats:
        """(K,) Joules a bit."""

    def capacity(self, gain: Array) -> Array:
        """The bits of a whole slot at full power."""

    def cheapest(self, airtime_price: Array, gain: Array) -> tuple[Array, Array]:
        """The rate x at which a bit costs least, and the energy E(x, g) of a whole slot at that rate."""


def radios_of(scenario: Scenario) -> Radios:
    laws = [phone.energy for phone in scenario.phones]
    shannon = [law for law in laws if isinstance(law, ShannonRadio)]
    if len(shannon) == len(laws):
        return ShannonRadios.of(shannon)
    return ConvexRadios(tuple(laws), _FASTEST * max(phone.total_bits for phone in scenario.phones))


class ShannonRadios(NamedTuple):
    """Each field is (K,). The price of airtime acts as circuit power does."""

    bits_per_rate: Floats
    snr: Floats
    peak_joules: Floats  # That the amplifier draws in a slot at full power.
    circuit_joules: Floats
    late_price: Floats

    @classmethod
    def of(cls, radios: list[ShannonRadio]) -> "ShannonRadios":
        rows = [
            (
                radio.bits_per_rate,
                radio.snr,
                radio.peak_draw * radio.slot_seconds,
                radio.circuit_power_watts * radio.slot_seconds,
                radio.late_price,
            )
            for radio in radios
        ]
        return cls._make(np.array(rows).T.copy())

    def capacity(self, gain: Array) -> Array:
        return like(gain, self.bits_per_rate) * namespace(gain).log1p(gain * like(gain, self.snr))

    def cheapest(self, airtime_price: Array, gain: Array) -> tuple[Array, Array]:
        xp, snr, circuit = namespace(gain), gain * like(gain, self.snr), like(gain, self.circuit_joules)
        amplifier = like(gain, self.peak_joules) / snr  # A slot at the rate y draws e^y − 1 times this.
        rate = xp.minimum(cheapest_rate((circuit + airtime_price) / amplifier), xp.log1p(snr))
        return like(gain, self.bits_per_rate) * rate, amplifier * xp.expm1(rate) + circuit


class ConvexRadios(NamedTuple):
    """Any convex laws. As the rate rises, the cost of a bit falls and then rises, so bisection finds the least."""

    laws: tuple[EnergyLaw, ...]
    fastest: float

    @property
    def late_price(self) -> Floats:
        return np.array([law.late_price for law in self.laws])

    def capacity(self, gain: Array) -> Array:
        return self._by_phone(lambda law: law.capacity, gain)

    def cheapest(self, airtime_price: Array, gain: Array) -> tuple[Array, Array]:
        xp, top = namespace(gain), at_most(self.capacity(gain), self.fastest)
        nudge = 1 - (3e-3 if is_single_precision(gain) else 1e-6)

        def bit_cost(rate: Array) -> Array:
            return (self._by_phone(lambda law: law.energy, rate, gain) + airtime_price) / rate

        def narrowed(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
            """Of the logarithm of the rate as a share of the top."""
            low, high = bracket
            middle = (low + high) / 2
            is_falling = bit_cost(top * xp.exp(middle)) < bit_cost(top * xp.exp(middle) * nudge)
            return xp.where(is_falling, middle, low), xp.where(is_falling, high, middle)

        with np.errstate(all="ignore"):  # A rate far too high may overflow, which only sends the search down.
            _, high = repeat(_HALVINGS, narrowed, (xp.full_like(gain, -_LOG_SPAN), xp.zeros_like(gain)))
        rate = top * xp.exp(high)
        return rate, self._by_phone(lambda law: law.energy, rate, gain)

    def _by_phone(self, method_of: Callable[[EnergyLaw], Callable[..., Array]], *arguments: Array) -> Array:
        if all(law is self.laws[0] for law in self.laws):
            return method_of(self.laws[0])(*arguments)
        columns = [method_of(law)(*(each[..., phone] for each in arguments)) for phone, law in enumerate(self.laws)]
        return namespace(arguments[0]).stack(columns, axis=-1)
