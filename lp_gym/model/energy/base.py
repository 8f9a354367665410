"""What an energy law is."""

import math
from abc import ABC, abstractmethod

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.libraries import Array, at_most, is_numpy, is_single_precision, like, namespace, repeat

_MOST_BITS, _RUNGS, _LOG_RUNG, _HALVINGS = 1e18, 10, 8.0, 26


class EnergyLaw(ABC):
    """The energy of sending bits in one slot. Subclass it and call `register_radio` to bring your own.

    Only `energy` is required. Methods get arrays that broadcast against each other. One that takes only numbers works
    too, but slowly. A law that calls no function of NumPy's also runs on torch and JAX, in `make_functional`.

    Attributes:
        late_price: The joules charged for each bit that misses the deadline. Infinite, the default, means that the
            last slot sends all that is owed. A law with a finite `capacity` needs a finite price.
    """

    late_price: float = math.inf

    @abstractmethod
    def energy(self, bits: Floats, gain: Floats) -> Floats:
        """The energy of one slot. It must be 0 for no bits, and rise convexly from there.

        Args:
            bits: How many are sent; never more than `capacity`.
            gain: The slot's power gain.

        Returns:
            Joules.
        """

    def capacity(self, gain: Floats) -> Floats:
        """The most that one slot can carry.

        Args:
            gain: The slot's power gain.

        Returns:
            Bits; by default infinitely many.
        """
        return _filled(gain, math.inf)

    def bits_at(self, price: Floats, gain: Floats) -> Floats:
        """The most bits, within the capacity, of which none costs more than a price.

        Args:
            price: Joules a bit.
            gain: The slot's power gain.

        Returns:
            Bits. The default finds them by bisection; a closed form is much quicker.
        """
        xp, step = namespace(gain), 3e-3 if is_single_precision(gain) else 1e-6  # Of the bits, for a slope.
        most = at_most(self.capacity(gain), _MOST_BITS) + _filled(price * gain, 0.0)

        def is_cheap(bits: Array) -> Array:
            with np.errstate(all="ignore"):
                return self.energy(bits, gain) - self.energy(bits * (1 - step), gain) <= price * bits * step

        def climb_down(found: tuple[Array, ...]) -> tuple[Array, ...]:
            low, rung = found
            return xp.where((low == 0) & is_cheap(rung), rung, low), rung * math.exp(-_LOG_RUNG)

        def halve(found: tuple[Array, ...]) -> tuple[Array, ...]:
            low, factor = found
            middle = xp.minimum(low * factor, most)
            return xp.where(is_cheap(middle), middle, low), xp.sqrt(factor)

        # Go down a ladder first. Far below the answer, the rounding in a law such as 2**x − 1 hides its slope.
        low, _ = repeat(_RUNGS + 1, climb_down, (_filled(most, 0.0), most))
        bits: Floats = repeat(_HALVINGS, halve, (low, like(most, math.exp(_LOG_RUNG / 2))))[0]
        return bits

    def last_bits(self, owed: Floats, gain: Floats) -> Floats:
        """What the last slot sends: every bit that fits and costs less than `late_price`.

        Args:
            owed: The bits that are still needed.
            gain: The slot's power gain.

        Returns:
            Bits.
        """
        if self.late_price == math.inf:
            return owed + _filled(gain, 0.0)
        sent: Floats = namespace(gain).minimum(owed, self.bits_at(like(gain, self.late_price), gain))
        return sent

    def last_cost(self, owed: Floats, gain: Floats) -> Floats:
        """What the last slot costs.

        Args:
            owed: The bits that are still needed.
            gain: The slot's power gain.

        Returns:
            The energy of `last_bits`, plus the price of the bits that are late.
        """
        if self.late_price == math.inf:
            return self.energy(owed, gain)
        sent = self.last_bits(owed, gain)
        return self.energy(sent, gain) + self.late_price * (owed - sent)


def _filled(model: Array, value: float) -> Floats:
    """An array of one value, in the shape and the library of `model`."""
    filled: Floats = np.full(np.shape(model), value) if is_numpy(model) else namespace(model).full_like(model, value)
    return filled
