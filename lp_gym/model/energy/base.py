"""What an energy law is."""

import math
from abc import ABC, abstractmethod

import numpy as np

from lp_gym.model.arrays import Bools, Floats

_MOST_BITS, _RUNGS, _LOG_RUNG, _HALVINGS = 1e18, 10, 8.0, 26
_STEP = 1e-6  # Of the bits, for a slope by differences.


class EnergyLaw(ABC):
    """The energy of sending bits in one slot. Subclass it and call `register_radio` to bring your own.

    Only `energy` is required. Methods get arrays that broadcast against each other. One that takes only numbers works
    too, but slowly.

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
        return np.full(np.shape(gain), np.inf)

    def bits_at(self, price: Floats, gain: Floats) -> Floats:
        """The most bits, within the capacity, of which none costs more than a price.

        Args:
            price: Joules a bit.
            gain: The slot's power gain.

        Returns:
            Bits. The default finds them by bisection; a closed form is much quicker.
        """
        most = np.minimum(self.capacity(gain), _MOST_BITS) + np.zeros(np.broadcast(price, gain).shape)

        def is_cheap(bits: Floats) -> Bools:
            with np.errstate(all="ignore"):
                return self.energy(bits, gain) - self.energy(bits * (1 - _STEP), gain) <= price * bits * _STEP

        # Go down a ladder first. Far below the answer, the rounding in a law such as 2**x − 1 hides its slope.
        low = np.where(is_cheap(most), most, 0.0)
        for rung in range(1, _RUNGS + 1):
            if low.all():
                break
            bits = most * math.exp(-rung * _LOG_RUNG)
            low = np.where((low == 0) & is_cheap(bits), bits, low)
        for halving in range(1, _HALVINGS + 1):
            middle = np.minimum(low * math.exp(_LOG_RUNG / 2**halving), most)
            low = np.where(is_cheap(middle), middle, low)
        return low

    def last_bits(self, owed: Floats, gain: Floats) -> Floats:
        """What the last slot sends: every bit that fits and costs less than `late_price`.

        Args:
            owed: The bits that are still needed.
            gain: The slot's power gain.

        Returns:
            Bits.
        """
        if self.late_price == math.inf:
            return owed + np.zeros(np.shape(gain))
        return np.minimum(owed, self.bits_at(np.asarray(self.late_price), gain))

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
