"""A radio with Shannon's rate, a peak power and circuit power. docs/environments/radio.md gives the model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats, compiled
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.libraries import Array, at_least, at_most, is_numpy, namespace

_BURST_INTERVALS, _MAX_ROOT_RATE = 16_384, 12.0
_SERIES_BELOW = 0.01  # Newton's method loses digits on smaller rates.


@dataclass(frozen=True)
class ShannonRadio(EnergyLaw):
    """A rate of y nats a second and hertz needs the power P (e^y − 1) ÷ (g SNR), and the radio picks the cheapest y.

    While it is on it also draws circuit power, so it sends small amounts in a short burst, at the rate that costs
    least a bit. Larger amounts fill the slot.
    """

    bandwidth_hz: float
    slot_seconds: float
    max_power_watts: float
    snr: float  # Linear, at full power and gain 1.
    circuit_power_watts: float
    amplifier_efficiency: float
    late_price: float

    def energy(self, bits: Array, gain: Array) -> Array:
        xp, snr = namespace(gain), gain * self.snr
        rate = xp.maximum(bits * (1 / self.bits_per_rate), self._burst_rate(snr, xp.log1p(snr)))
        return bits * self._joules_per_bit(rate, snr)

    def capacity(self, gain: Array) -> Array:
        return self.bits_per_rate * namespace(gain).log1p(gain * self.snr)

    def bits_at(self, price: Array, gain: Array) -> Array:
        xp, snr = namespace(gain), gain * self.snr
        burst = self._burst_rate(snr, full := xp.log1p(snr))
        # In a full slot the marginal energy grows as e^y. This is the rate at which it reaches the price.
        reached = xp.log(snr * (price * (self.bits_per_rate / (self.slot_seconds * self.peak_draw))) + 1e-300)
        most = self.bits_per_rate * xp.minimum(xp.maximum(reached, burst), full)
        return xp.where(self._joules_per_bit(burst, snr) <= price, most, 0.0)

    @property
    def bits_per_rate(self) -> float:
        """The bits of a whole slot at a rate of 1."""
        return self.bandwidth_hz * self.slot_seconds / math.log(2)

    @property
    def peak_draw(self) -> float:
        """The watts that the amplifier draws at full power."""
        return self.max_power_watts / self.amplifier_efficiency

    def _joules_per_bit(self, rate: Array, snr: Array) -> Array:
        seconds = self.slot_seconds / self.bits_per_rate  # For one bit at a rate of 1.
        amplifier = namespace(rate).expm1(rate) * (self.peak_draw * seconds) / snr
        return (amplifier + self.circuit_power_watts * seconds) / rate

    def _burst_rate(self, snr: Array, full: Array) -> Array:
        """The cheapest rate up to that of `full` power.

        Solvers ask so often that NumPy looks it up. Energy is flat there, so the table's error enters squared.
        """
        if is_numpy(full):
            flat = np.ravel(full).astype(np.float64, copy=False)
            return _looked_up(flat, self._burst_table).reshape(np.shape(full))
        cheapest = cheapest_rate(snr * (self.circuit_power_watts / self.peak_draw))
        return namespace(full).minimum(at_least(cheapest, 1e-12), full)

    @cached_property
    def _burst_table(self) -> Floats:
        """Lines through the cheapest rate, against the root of the rate at full power."""
        snr = np.expm1(np.linspace(0, _MAX_ROOT_RATE, _BURST_INTERVALS + 1) ** 2)
        rate = cheapest_rate(np.maximum(snr * self.circuit_power_watts / self.peak_draw, 1e-200))
        slopes = np.diff(rate)
        return np.column_stack([rate[:-1] - slopes * np.arange(_BURST_INTERVALS), slopes])


def cheapest_rate(overhead: Array) -> Array:
    """The y at which (e^y − 1 + overhead) ÷ y is least. It solves e^y (y − 1) + 1 = overhead."""
    xp = namespace(overhead)
    root = xp.sqrt(2 * overhead)
    small = at_most(root, _SERIES_BELOW)
    series = small * (1 - small * (1 / 3 - small * (11 / 72 - small * (43 / 540))))
    target = at_least(overhead, _SERIES_BELOW**2 / 2)
    rate = 2 * xp.log1p(xp.sqrt(target / 2))
    for _ in range(4):  # Newton's method, on the logarithm of both sides.
        rest = rate + xp.expm1(-rate)
        rate = rate - (rate + xp.log(rest / target)) * rest / rate
    return xp.where(root < _SERIES_BELOW, series, rate)


@compiled(after_rows=30_000)
def _looked_up(full: Floats, lines: Floats) -> Floats:
    """`lines` holds an offset and a slope for each interval."""
    rates, table = np.empty(len(full)), lines.flat
    for row in range(len(full)):
        position = np.sqrt(full[row]) * (_BURST_INTERVALS / _MAX_ROOT_RATE)
        rates[row] = position if position < _BURST_INTERVALS - 1 else _BURST_INTERVALS - 1
    for row in range(len(full)):
        line = 2 * np.int32(rates[row])
        rates[row] = min(table[line] + table[line + 1] * rates[row], full[row])
    return rates


def shannon_radio(
    bandwidth_hz: float = 1e6,
    slot_seconds: float = 0.01,
    max_power_watts: float | None = None,
    max_power_dbm: float | None = None,
    snr_db: float | None = None,
    path_loss_db: float | None = None,
    noise_dbm_per_hz: float | None = None,
    noise_figure_db: float | None = None,
    circuit_power_watts: float | None = None,
    circuit_power_dbm: float | None = None,
    amplifier_efficiency: float = 1.0,
    late_joules_per_bit: float = 1e-6,
) -> ShannonRadio:
    """The radio that a user's keys describe."""
    bandwidth = checks.number("radio.bandwidth_hz", bandwidth_hz, 1e-3, 1e13)
    peak = _watts("max_power", max_power_watts, max_power_dbm, 0.2, 1e-12)
    if snr_db is not None and (path_loss_db, noise_dbm_per_hz, noise_figure_db) != (None, None, None):
        raise InputError("radio: give either snr_db, or a link budget of path_loss_db and the noise; not both.")
    field = "radio.snr_db"
    if path_loss_db is not None:
        density = checks.number(
            "radio.noise_dbm_per_hz", -174 if noise_dbm_per_hz is None else noise_dbm_per_hz, -250, 0
        )
        figure = checks.number("radio.noise_figure_db", 0 if noise_figure_db is None else noise_figure_db, 0, 100)
        received = 10 * math.log10(1000 * peak) - checks.number("radio.path_loss_db", path_loss_db, 0, 400)
        field, snr_db = "The link budget's SNR in dB", received - density - 10 * math.log10(bandwidth) - figure
    elif (noise_dbm_per_hz, noise_figure_db) != (None, None):
        raise InputError("radio: a link budget needs path_loss_db beside the noise. Add it, or give snr_db alone.")
    return ShannonRadio(
        bandwidth,
        checks.number("radio.slot_seconds", slot_seconds, 1e-9, 1e6),
        peak,
        10 ** (checks.number(field, 20 if snr_db is None else snr_db, -100, 150) / 10),
        _watts("circuit_power", circuit_power_watts, circuit_power_dbm, 0.05, 0.0),
        checks.number("radio.amplifier_efficiency", amplifier_efficiency, 1e-6, 1),
        checks.number("radio.late_joules_per_bit", late_joules_per_bit, 1e-30, 1e6),
    )


def _watts(name: str, watts: float | None, dbm: float | None, default: float, least: float) -> float:
    if dbm is None:
        return checks.number(f"radio.{name}_watts", default if watts is None else watts, least, 1e6)
    if watts is not None:
        raise InputError(f"radio: give either {name}_watts or {name}_dbm; not both.")
    return float(10 ** (checks.number(f"radio.{name}_dbm", dbm, -90, 90) / 10 - 3))
