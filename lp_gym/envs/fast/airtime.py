"""`prices/airtime.py` as loops, for Shannon radios. A rate is in nats, so that a slot at it draws e^rate − 1."""

import math
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, compiled
from lp_gym.model.prices import Bill, Price
from lp_gym.model.prices.airtime import SharedAir
from lp_gym.model.prices.radios import ShannonRadios

# The columns of `phones`: the fields of `ShannonRadios` and of `Processor`, and then what holds in the present slot.
_PER_RATE, _SNR, _PEAK, _CIRCUIT, _LATE_PRICE, _CPU_COST, _CPU_ROOM = range(7)
_SLOT_SNR, _FULL_RATE, _AMPLIFIER, _DUE, _MOST_LOCAL, _LAST_RATE, _GIVES_UP_AT = range(7, 14)
# The rows of a split, and the three splits that a search holds.
_LOCAL, _LATE, _AIRTIME, _BATTERY = range(4)
_LATEST, _CROWDED, _FITTING = range(3)


def quickened(price: Price) -> Price:
    """The same price, compiled if it is that of Shannon radios that share the air."""
    if type(price) is not SharedAir or not isinstance(price.radios, ShannonRadios):
        return price
    return _SharedAir(np.column_stack([*price.radios, *price.processors]))


class _SharedAir(NamedTuple):
    constants: Floats  # (K, 7)

    def __call__(self, asked: Floats, gain: Floats, is_demand: Bools, is_last: Bools) -> Bill:
        rows, size = asked.shape[:-1], asked.shape[-1]
        bits, gains = (
            np.array(np.broadcast_to(each, asked.shape), np.float64).reshape(-1, size) for each in (asked, gain)
        )
        demand, last = (np.array(np.broadcast_to(each, (*rows, 1))).ravel() for each in (is_demand, is_last))
        phones = np.hstack([self.constants, np.empty((size, 7))])
        battery, fine, *rest = _share_air(bits, gains, demand, last, phones).reshape(6, *asked.shape)
        return Bill((battery + fine) @ np.full(size, 1 / size), battery, fine, *rest)


def _cheapest_rate(overhead: float, guess: float, full: float) -> tuple[float, float]:
    """The rate with e^rate (rate − 1) + 1 = overhead, and e^rate − 1. A series, or else Halley's method."""
    root = math.sqrt(2 * overhead)
    if root < 0.01:
        rate = max(root * (1 - root * (1 / 3 - root * (11 / 72 - root * (43 / 540)))), 1e-30)
        return rate, math.expm1(rate)
    rate, grown = guess if 0.01 < guess < root else min(2 * math.log(1 + root / 2), full), 0.0
    for _ in range(60):
        power = math.exp(rate)
        move = (power * (rate - 1) + 1 - overhead) / (power * rate)
        move /= max(1 - move * (rate + 1) / (2 * rate), 0.5) if move > -1 else -move
        rate, grown = rate - move, power * (1 - move * (1 - move * (0.5 - move / 6))) - 1
        if abs(move) < 2e-4 * min(rate, 1.0):
            break
    return rate, grown


def _split(price: float, is_last: bool, phones: Floats, splits: Floats) -> tuple[float, float]:
    """`SharedAir._split` in one cell. Return the air used, and its slope in the price."""
    used = slope = 0.0
    for k in range(len(phones)):
        amplifier, circuit, late_price = phones[k, _AMPLIFIER], phones[k, _CIRCUIT], phones[k, _LATE_PRICE]
        rate, grown, quickening = phones[k, _FULL_RATE], phones[k, _SLOT_SNR], 0.0
        overhead = (circuit + price) / amplifier
        if overhead < (1 + grown) * rate - grown:
            rate, grown = _cheapest_rate(overhead, phones[k, _LAST_RATE], rate)
            phones[k, _LAST_RATE] = rate
            quickening = 1 / (amplifier * rate * rate * (1 + grown))  # The slope of log(rate) in the price.
        slot_energy, per_bit = amplifier * grown + circuit, 1 / (phones[k, _PER_RATE] * rate)
        bit_cost, local = (slot_energy + price) * per_bit, 0.0
        gives_up = is_last and bit_cost > late_price
        if phones[k, _MOST_LOCAL]:
            local = math.sqrt((late_price if gives_up else bit_cost) / (3 * phones[k, _CPU_COST]))
            local = min(local, phones[k, _MOST_LOCAL])
        late = phones[k, _DUE] - local if gives_up else 0.0
        airtime = 0.0 if gives_up else (phones[k, _DUE] - local) * per_bit
        splits[_LATEST, _LOCAL, k], splits[_LATEST, _LATE, k], splits[_LATEST, _AIRTIME, k] = local, late, airtime
        splits[_LATEST, _BATTERY, k] = airtime * slot_energy + phones[k, _CPU_COST] * local**3
        used, slope = used + airtime, slope - airtime * quickening
        if local < phones[k, _MOST_LOCAL] and not gives_up:
            slope -= local / (2 * bit_cost) * per_bit * per_bit
    return used, slope


def _share_that_fits(phones: Floats) -> float:
    """By Newton's method from above."""
    share, earlier = 1.0, 2.0
    while share < earlier:
        needed = spared = 0.0
        for k in range(len(phones)):
            if share * phones[k, _DUE] > phones[k, _MOST_LOCAL]:
                capacity = phones[k, _PER_RATE] * phones[k, _FULL_RATE]
                needed, spared = needed + phones[k, _DUE] / capacity, spared + phones[k, _MOST_LOCAL] / capacity
        earlier, share = share, min(share, (len(phones) + spared) / max(needed, 0.5))
    return share


def _highest_price(is_last: bool, phones: Floats) -> float:
    """That at which all is sent at full power, or late. Also note the price at which each phone gives up."""
    highest = 0.0
    for k in range(len(phones)):
        snr, full, amplifier = phones[k, _SLOT_SNR], phones[k, _FULL_RATE], phones[k, _AMPLIFIER]
        per_rate, late_price = phones[k, _PER_RATE], phones[k, _LATE_PRICE]
        dearest = max(amplifier * (1 + snr) / per_rate, 3 * phones[k, _CPU_COST] * phones[k, _MOST_LOCAL] ** 2)
        phones[k, _GIVES_UP_AT] = -1.0
        if is_last:
            dearest, reach = max(dearest, late_price), max(late_price * per_rate / amplifier, 1.0)
            rate, grown = (full, snr) if reach >= 1 + snr else (math.log(reach), reach - 1)
            phones[k, _GIVES_UP_AT] = late_price * per_rate * rate - amplifier * grown - phones[k, _CIRCUIT]
        highest = max(highest, dearest * per_rate * full)
    return highest


def _search(is_cut: bool, is_last: bool, phones: Floats, splits: Floats) -> float:
    """Find the price by Newton's method within a bracket, after the prices at which phones give up.

    Return the weight of the crowded split, which fills the air that the fitting one leaves.
    """
    size, shift = len(phones), phones[:, _CIRCUIT].min()
    low, high, too_much, fitting = 0.0, 2 * _highest_price(is_last, phones), np.inf, -1.0
    price = high if is_cut else 2e-22
    for _ in range(200):
        used, slope = _split(price, is_last, phones, splits)
        fits = price >= high or used - size < 1e-10 * size
        for field in range(4):
            for k in range(size):
                splits[_FITTING if fits else _CROWDED, field, k] = splits[_LATEST, field, k]
        if fits:
            high, fitting = price, used
        else:
            low, too_much = price, used
        if fitting >= 0 and (not low or size - fitting < 1e-10 * size or high - low < 1e-9 * high):
            break
        if slope < 0:
            shifted = price + shift
            price = shifted * math.exp(min((size - used) * used / (size * slope * shifted), 30.0)) - shift
        if slope >= 0 or not low < price < high:
            price = math.sqrt((low + shift) * (high + shift)) - shift
        for k in range(size):
            if low < phones[k, _GIVES_UP_AT] < high:
                below, above = phones[k, _GIVES_UP_AT] * (1 - 1e-10), phones[k, _GIVES_UP_AT] * (1 + 1e-10)
                price = below if below > low else above if above < high else price
        if not low < price < high or high - low < 1e-9 * high:
            price = high
    return max(size - fitting, 0.0) / (too_much - fitting) if too_much < np.inf else 0.0


@compiled(_cheapest_rate, _split, _share_that_fits, _highest_price, _search)
def _share_air(asked: Floats, gain: Floats, is_demand: Bools, is_last: Bools, phones: Floats) -> Floats:
    """(6, B, K) The fields of a `Bill` after its cost."""
    count, size = asked.shape
    bills, splits = np.empty((6, count, size)), np.zeros((3, 4, size))
    for row in range(count):
        for k in range(size):
            snr = phones[k, _SLOT_SNR] = gain[row, k] * phones[k, _SNR]
            phones[k, _FULL_RATE], phones[k, _AMPLIFIER] = math.log1p(snr), phones[k, _PEAK] / snr
            phones[k, _DUE], phones[k, _LAST_RATE] = asked[row, k], 0.0
            phones[k, _MOST_LOCAL] = phones[k, _CPU_ROOM] if is_demand[row] else 0.0
        share = 1.0 if is_last[row] else _share_that_fits(phones)
        for k in range(size):
            phones[k, _DUE] *= share
            phones[k, _MOST_LOCAL] = min(phones[k, _MOST_LOCAL], phones[k, _DUE])
        weight = _search(share < 1, is_last[row], phones, splits)
        for k in range(size):
            for field in range(4 if weight else 0):
                splits[_FITTING, field, k] += weight * (splits[_CROWDED, field, k] - splits[_FITTING, field, k])
            late = splits[_FITTING, _LATE, k]
            bills[0, row, k], bills[1, row, k] = splits[_FITTING, _BATTERY, k], late * phones[k, _LATE_PRICE]
            bills[2, row, k], bills[3, row, k] = phones[k, _DUE] - late, splits[_FITTING, _LOCAL, k]
            bills[4, row, k], bills[5, row, k] = late, splits[_FITTING, _AIRTIME, k]
    return bills
