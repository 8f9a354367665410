"""`prices/airtime.py` as loops, for Shannon radios."""

import math
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, compiled
from lp_gym.model.prices import Bill, Price
from lp_gym.model.prices.airtime import SharedAir
from lp_gym.model.prices.radios import ShannonRadios


def quickened(price: Price) -> Price:
    """The same price, compiled if it is that of Shannon radios that share the air."""
    if type(price) is not SharedAir or not isinstance(price.radios, ShannonRadios):
        return price
    return _SharedAir(np.array([*price.radios, *price.processors]))


class _SharedAir(NamedTuple):
    phones: Floats  # (7, K) the fields of `ShannonRadios`, and then those of `Processor`

    def __call__(self, asked: Floats, gain: Floats, is_demand: Bools, is_last: Bools) -> Bill:
        rows, size = asked.shape[:-1], asked.shape[-1]
        flat = [np.array(np.broadcast_to(each, asked.shape), np.float64).reshape(-1, size) for each in (asked, gain)]
        flags = [np.array(np.broadcast_to(each, (*rows, 1))).ravel() for each in (is_demand, is_last)]
        battery, fine, *rest = _share_air(*flat, *flags, self.phones).reshape(6, *asked.shape)
        return Bill((battery + fine) @ np.full(size, 1 / size), battery, fine, *rest)


_LOCAL, _LATE, _AIRTIME, _BATTERY = range(4)


def _split(
    price: float, is_last: bool, phones: Floats, work: Floats, split: Floats
) -> tuple[float, float]:  # fmt: skip
    """`SharedAir._split` in one cell. Return the air used, and its slope in the price."""
    used = slope = 0.0
    for k in range(work.shape[1]):
        per_rate, snr, circuit, late_price, coefficient = (
            phones[0, k],
            work[0, k],
            phones[3, k],
            phones[4, k],
            phones[5, k],
        )
        full, amplifier, due, most_local = work[1, k], work[2, k], work[3, k], work[4, k]
        overhead, rate, grown, quickening = (circuit + price) / amplifier, full, snr, 0.0  # `grown` is e^rate − 1.
        if overhead < (1 + snr) * full - snr:
            root = math.sqrt(2 * overhead)
            if root < 0.01:
                rate = max(root * (1 - root * (1 / 3 - root * (11 / 72 - root * (43 / 540)))), 1e-30)
                grown = math.expm1(rate)
            else:  # Halley's method, from where it last stood.
                rate = work[5, k] if 0.01 < work[5, k] < root else min(2 * math.log(1 + root / 2), full)
                for _ in range(60):
                    power = math.exp(rate)
                    move = (power * (rate - 1) + 1 - overhead) / (power * rate)
                    move /= max(1 - move * (rate + 1) / (2 * rate), 0.5) if move > -1 else -move
                    rate, grown = rate - move, power * (1 - move * (1 - move * (0.5 - move / 6))) - 1
                    if abs(move) < 2e-4 * min(rate, 1.0):
                        break
                work[5, k] = rate
            quickening = 1 / (amplifier * rate * rate * (1 + grown))  # The slope of log(rate) in the price.
        slot_energy, per_bit = amplifier * grown + circuit, 1 / (per_rate * rate)
        bit_cost = (slot_energy + price) * per_bit
        gives_up = is_last and bit_cost > late_price
        local = (
            min(math.sqrt(min(bit_cost, late_price if is_last else bit_cost) / (3 * coefficient)), most_local)
            if most_local
            else 0.0
        )
        airtime = 0.0 if gives_up else (due - local) * per_bit
        split[_LOCAL, k], split[_LATE, k], split[_AIRTIME, k] = local, due - local if gives_up else 0.0, airtime
        split[_BATTERY, k] = airtime * slot_energy + coefficient * local**3
        used, slope = used + airtime, slope - airtime * quickening
        if local < most_local and not gives_up:
            slope -= local / (2 * bit_cost) * per_bit * per_bit
    return used, slope


@compiled(_split)
def _share_air(asked: Floats, gain: Floats, is_demand: Bools, is_last: Bools, phones: Floats) -> Floats:
    """`SharedAir` for Shannon radios: (6, B, K), the fields of a `Bill` after its cost.

    It finds the price by Newton's method within a bracket, after it has tried the prices at which phones give up.
    """
    count, size = asked.shape
    bills, work, gives_up_at = np.empty((6, count, size)), np.empty((6, size)), np.empty(size)
    splits, room = np.empty((3, 4, size)), size * (1 + 1e-12)
    for row in range(count):
        highest, least_circuit, share, earlier = 0.0, np.inf, 1.0, 2.0
        for k in range(size):
            snr = gain[row, k] * phones[1, k]
            work[0, k], work[1, k], work[2, k] = snr, math.log1p(snr), phones[2, k] / snr
            work[4, k], work[5, k] = phones[6, k] if is_demand[row] else 0.0, 0.0
        while share < earlier and not is_last[row]:  # The share that fits, by Newton's method from above.
            needed = spared = 0.0
            for k in range(size):
                if share * asked[row, k] > work[4, k]:
                    needed += asked[row, k] / (phones[0, k] * work[1, k])
                    spared += work[4, k] / (phones[0, k] * work[1, k])
            earlier, share = share, min(share, (size + spared) / max(needed, 0.5))
        for k in range(size):
            snr, full, amplifier, per_rate = work[0, k], work[1, k], work[2, k], phones[0, k]
            work[3, k] = asked[row, k] * share
            work[4, k] = min(work[4, k], work[3, k])
            dearest = max(amplifier * (1 + snr) / per_rate, 3 * phones[5, k] * work[4, k] ** 2)
            gives_up_at[k], least_circuit = -1.0, min(least_circuit, phones[3, k])
            if is_last[row]:
                dearest, reach = max(dearest, phones[4, k]), phones[4, k] * per_rate / amplifier
                rate, grown = (full, snr) if reach >= 1 + snr else (math.log(max(reach, 1.0)), max(reach, 1.0) - 1)
                gives_up_at[k] = phones[4, k] * per_rate * rate - amplifier * grown - phones[3, k]
            highest = max(highest, dearest * per_rate * full)  # There all is at full power, or late.

        # `splits` holds the latest split, and those at the low and the high end of the bracket.
        low, high, too_much, fitting = 0.0, 2 * highest, np.inf, -1.0
        price = high if share < 1 else 2e-22
        for _ in range(200):
            used, slope = _split(price, is_last[row], phones, work, splits[0])
            end = 2 if used <= room or price >= high or used - size < 1e-10 * size else 1
            for field in range(4):
                for k in range(size):
                    splits[end, field, k] = splits[0, field, k]
            if end == 2:
                high, fitting = price, used
            else:
                low, too_much = price, used
            if fitting >= 0 and (not low or size - fitting < 1e-10 * size or high - low < 1e-9 * high):
                break
            shifted = price + least_circuit
            price = (
                shifted * math.exp(min((size - used) * used / (size * slope * shifted), 30.0)) - least_circuit
                if slope < 0
                else -1.0
            )
            if not low < price < high:
                price = math.sqrt((low + least_circuit) * (high + least_circuit)) - least_circuit
            for k in range(size):
                if low < gives_up_at[k] < high:
                    below, above = gives_up_at[k] * (1 - 1e-10), gives_up_at[k] * (1 + 1e-10)
                    price = below if below > low else above if above < high else price
            if not low < price < high or high - low < 1e-9 * high:
                price = high
        weight = max(size - fitting, 0.0) / (too_much - fitting) if too_much < np.inf else 0.0
        for k in range(size):
            for field in range(4):
                if weight:
                    splits[2, field, k] += weight * (splits[1, field, k] - splits[2, field, k])
            late = splits[2, _LATE, k]
            bills[0, row, k], bills[1, row, k], bills[2, row, k] = (
                splits[2, _BATTERY, k],
                late * phones[4, k],
                work[3, k] - late,
            )
            bills[3, row, k], bills[4, row, k], bills[5, row, k] = splits[2, _LOCAL, k], late, splits[2, _AIRTIME, k]
    return bills
