"""The phone's own processor, which may compute part of a task once that is revealed."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.libraries import Array, like, namespace

ASSUMED_SLOT_SECONDS = 0.01


class Processor(NamedTuple):
    """With c cycles a bit, u bits in a slot of T seconds need the frequency f = c u ÷ T, and cost κ f³ T.

    Both fields are numbers; or arrays, with an entry for each phone of a cell.
    """

    coefficient: Array  # κ c³ ÷ T²
    capacity: Array  # The bits of one slot at the highest frequency.

    def energy(self, bits: Array) -> Array:
        return like(bits, self.coefficient) * bits**3

    def marginal(self, bits: Array) -> Array:
        """The joules that one bit more would cost."""
        return 3 * like(bits, self.coefficient) * bits**2

    def bits_at(self, price: Array) -> Array:
        """The most bits, within the capacity, of which none costs more than a price."""
        xp = namespace(price)
        return xp.minimum(xp.sqrt(price / (3 * like(price, self.coefficient))), like(price, self.capacity))


def make_processor(spec: Any, radio_slot_seconds: float | None) -> Processor:
    """Build the processor that a mapping such as {"max_hz": 1e9} describes, beside a radio that may know its slot."""
    if not isinstance(spec, Mapping):
        raise InputError(f'cpu must be a mapping such as {{}} or {{"max_hz": 1e9}}, not {reprlib.repr(spec)}.')
    if radio_slot_seconds is not None and spec.get("slot_seconds", radio_slot_seconds) != radio_slot_seconds:
        raise InputError(f"cpu.slot_seconds differs from the radio's slot of {radio_slot_seconds:g} s: leave it out.")
    return checks.build("cpu", _processor, {"slot_seconds": radio_slot_seconds or ASSUMED_SLOT_SECONDS, **spec})


def _processor(
    slot_seconds: float, cycles_per_bit: float = 100.0, capacitance: float = 1e-26, max_hz: float = 3e8
) -> Processor:
    seconds = checks.number("cpu.slot_seconds", slot_seconds, 1e-9, 1e6)
    cycles = checks.number("cpu.cycles_per_bit", cycles_per_bit, 1e-6, 1e12)
    coefficient = checks.number("cpu.capacitance", capacitance, 1e-40, 1e6) * cycles**3 / seconds**2
    return Processor(coefficient, checks.number("cpu.max_hz", max_hz, 0, 1e15) * seconds / cycles)
