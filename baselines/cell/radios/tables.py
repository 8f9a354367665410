"""What each radio of a cell does at each gain and each price of airtime, as a table, which serves any convex law alike.

A table's error can cost a plan or a bound a little, but makes no bound false: the bound asks the laws themselves.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.energy.processor import Processor
from lp_gym.model.prices.radios import radios_of
from lp_gym.model.scenario import Scenario

_STEP = 1 / 16  # In log gain between rows; and the most, in the log of any entry, between levels.
_E_FOLDS_AT_ONCE = 4  # Tables cover so many more gains at a time, so that few are built.
_MOST_LEVELS = 1024


class AirTables(NamedTuple):
    """A row is one phone at one gain. Equal phones share their rows."""

    levels: Floats  # (V,) the prices of a slot's airtime, ascending
    values: Floats  # (rows, V, 3) the cost of a bit, its airtime, and the bits that the processor does for less
    unit_rows: Floats  # (K,) where each phone's gain of 1 lies
    late_price: Floats  # (K,)
    processors: Processor  # (K,) each; a phone without one has a capacity of 0

    def rows(self, gains: Floats) -> Floats:
        """Where the gains (..., K) lie: a row, and a fraction of the way to the next."""
        return np.log(gains) / _STEP + self.unit_rows


def tables_for(cell: Scenario, gains: Floats) -> AirTables:
    """Tables that cover these gains."""
    low, high = (math.floor(math.log(gain) / _E_FOLDS_AT_ONCE) for gain in (gains.min(), gains.max()))
    return _tables(cell, _E_FOLDS_AT_ONCE * low, _E_FOLDS_AT_ONCE * (high + 1))


def bit_costs(cell: Scenario, airtime_price: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """(..., K) The least cost of a bit with its airtime, and that airtime, by the phones' own laws."""
    rate, joules = radios_of(cell).cheapest(airtime_price, gains)
    airtime = 1 / np.maximum(rate, 1e-100)
    return np.minimum((joules + airtime_price) * airtime, 1e100), airtime


@functools.lru_cache(maxsize=4)
def _tables(cell: Scenario, low: int, high: int) -> AirTables:
    gains = np.exp(np.arange(low - _STEP, high + 2 * _STEP, _STEP))
    phones = list({id(phone): phone for phone in cell.phones}.values())
    levels = _levels(phones, cell.num_phones)
    values = np.zeros((len(phones), len(gains), len(levels), 3))
    for own, phone in zip(values, phones, strict=True):
        own[..., 0], own[..., 1] = _on_grid(phone, gains, levels)
        own[..., 2] = phone.processor.bits_at(own[..., 0]) if phone.processor else 0.0
    numbers = np.array([[id(each) for each in phones].index(id(phone)) for phone in cell.phones])
    processors = np.array([phone.processor or Processor(1.0, 0.0) for phone in cell.phones]).T.copy()
    unit_rows = len(gains) * numbers + 1 - low / _STEP
    return AirTables(
        levels, values.reshape(-1, len(levels), 3), unit_rows, radios_of(cell).late_price, Processor(*processors)
    )


def _on_grid(phone: Scenario, gains: Floats, levels: Floats) -> tuple[Floats, Floats]:
    cost, airtime = bit_costs(phone, *np.broadcast_arrays(levels[:, None], gains[:, None, None]))
    return cost[..., 0], airtime[..., 0]


def _levels(phones: list[Scenario], num_phones: int) -> Floats:
    """Prices that lie close where the phones respond to them. They do not depend on the gains of a batch."""
    probes = [np.geomspace(law.gains[0] / 100, law.gains[-1] * 10, 12) for law in (p.channel.law for p in phones)]
    ends = np.log([_price_range(phone, gains) for phone, gains in zip(phones, probes, strict=True)])
    logs = np.linspace(ends.min(), max(ends.max(), ends.min() + 1), 400)
    responses = np.log([_on_grid(phone, gains, np.exp(logs)) for phone, gains in zip(phones, probes, strict=True)])
    distances = np.append(0.0, np.abs(np.diff(responses)).max(axis=(0, 1, 2)).cumsum())
    count = min(math.ceil(distances[-1] / _STEP) + 2, _MOST_LEVELS)
    return np.exp(np.interp(np.linspace(0, distances[-1], count), distances, logs))


def _price_range(phone: Scenario, gains: Floats) -> tuple[float, float]:
    """A price of airtime too low to matter, and one at which the phone needs no more than its own slot."""
    law, most, usual_gain = phone.energy, np.asarray(phone.total_bits), np.asarray(phone.channel.law.typical_gain)
    usual_bits = np.minimum(most / (phone.num_candidates * phone.num_slots), law.capacity(usual_gain))
    computed = phone.processor.energy(usual_bits) if phone.processor else math.inf
    lowest = 1e-7 * float(np.min([law.energy(usual_bits, usual_gain), law.late_price * usual_bits, computed])) + 1e-100
    if math.isfinite(law.late_price):  # It would rather be late than pay more.
        return lowest, 2 * law.late_price * float(np.minimum(law.capacity(gains), most).max()) + lowest
    with np.errstate(over="ignore", invalid="ignore"):
        rise = 100 * (law.energy(1.01 * most, gains) - law.energy(most, gains))
    return lowest, float(np.fmin(rise, 1e100).max()) + lowest
