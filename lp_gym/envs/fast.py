"""The rules, the view and the price of shared air once more, compiled for NumPy.

Nothing is decided here. A property test holds this module equal to `rules.py`, `view.py` and `prices/airtime.py`, so
read those. The loops index flat arrays, in which a row is one phone of one episode and a cell is one of its candidates.
They go through runs of episodes that are in the same slot, since no loop over such a run has to ask which slot it is.
"""

import math
from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from lp_gym.envs import rules as pure
from lp_gym.envs.rules import Outcome, Rules, World
from lp_gym.envs.spaces import MAX_OBSERVED_GAIN
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, columns, compiled
from lp_gym.model.episodes import Episodes
from lp_gym.model.prices import Bill, Price, price_for
from lp_gym.model.prices.airtime import SharedAir
from lp_gym.model.prices.radios import ShannonRadios
from lp_gym.model.scenario import Scenario


class Step(NamedTuple):
    """Where B episodes stand, what the slot before did, and what the policy now sees."""

    world: World
    outcome: Outcome
    observations: Floats32


def begin(rules: Rules, episodes: Episodes) -> Step:
    return look(rules, opened(rules, episodes))


def opened(rules: Rules, episodes: Episodes) -> World:
    """`rules.begin`."""
    if not rules.prefetch_slots:
        return pure.begin(rules, episodes)
    sizes, probabilities = episodes.sizes[:, :, 0], episodes.probabilities[:, :, 0]
    start = np.zeros(len(sizes), dtype=np.int64)
    return World(episodes, np.ascontiguousarray(sizes), np.ascontiguousarray(probabilities), start, start)


def look(rules: Rules, world: World) -> Step:
    """Where a world stands. No time passes, so nothing is sent."""
    shape = world.remaining.shape
    task, finished, nothing = np.empty(shape[:2], np.int64), np.empty(shape[0], np.bool_), np.zeros((7, *shape[:2]))
    _status(world.slot, world.period, rules.num_slots, rules.prefetch_slots, world.episodes.tasks, task, finished)
    bill = Bill(np.zeros(shape[0]), *nothing[1:])
    return Step(world, Outcome(np.zeros(shape), bill, task, finished), _observations(rules, world))


def step(rules: Rules, world: World, actions: Floats) -> Step:
    """`rules.step` and `view.observe`. The actions are (B, K × L), and free of NaN."""
    episodes, remaining, probabilities, slot, period = world
    num_slots, prefetch_slots, spaces, price = rules
    count, phones, width = shape = remaining.shape
    candidates, actions = columns(width, count * phones), np.ascontiguousarray(actions, np.float64)
    if actions.size != remaining.size:
        raise ValueError(f"There are {actions.size} actions for {remaining.size} candidates.")

    bits, asked, gain = np.empty(shape), np.empty((count, phones)), np.empty((count, phones))
    is_demand, is_last = np.empty((count, 1), np.bool_), np.empty((count, 1), np.bool_)
    _ask(
        slot, period, candidates, num_slots, prefetch_slots, spaces.action_units == "share", remaining, probabilities,
        episodes.gains, actions, bits, asked, gain, is_demand, is_last,
    )  # fmt: skip
    bill = _quick(price)(asked, gain, is_demand, is_last)
    if bill.handled is not asked:
        _cut(asked, candidates, bill.handled, bits)

    after = World(episodes, np.empty(shape), np.empty(shape), np.empty(count, np.int64), np.empty(count, np.int64))
    task, finished = np.empty((count, phones), np.int64), np.empty(count, np.bool_)
    _move(
        slot, period, candidates, num_slots, prefetch_slots, remaining, probabilities, bits, episodes.sizes,
        episodes.probabilities, episodes.tasks, episodes.periods, episodes.unannounced, *after[1:], task, finished,
    )  # fmt: skip
    return Step(after, Outcome(bits, bill, task, finished), _observations(rules, after))


def _observations(rules: Rules, world: World) -> Floats32:
    episodes, remaining, probabilities, slot, period = world
    (count, phones, width), spaces = remaining.shape, rules.spaces
    observations = np.empty((count, spaces.observation_size), np.float32)
    _observe(
        slot, period, columns(width, count * phones), rules.num_slots, remaining, probabilities, episodes.gains,
        spaces.per_bit, observations,
    )  # fmt: skip
    if spaces.phone_size > 2 * width + 2 or episodes.history.size or episodes.noise.size:
        _observe_more(
            slot, period, width, rules.num_slots, spaces.gain_history, episodes.context, episodes.gains,
            episodes.history, episodes.noise, spaces.trait_table, observations.reshape(count, phones, -1),
        )  # fmt: skip
    return observations


def _end_of_run(slot: Ints, period: Ints, first: int) -> int:
    end, slots, periods = first + 1, slot.flat, period.flat
    while end < len(slot) and slots[end] == slots[first] and periods[end] == periods[first]:
        end += 1
    return end


@compiled(_end_of_run, after_rows=300)
def _ask(
    slot: Ints, period: Ints, candidates: Sized, num_slots: int, prefetch_slots: int, as_share: bool, remaining: Floats,
    probabilities: Floats, gains: Floats, actions: Floats, bits: Floats, asked: Floats, gain: Floats, is_demand: Bools,
    is_last: Bools,
) -> None:  # fmt: skip
    width, phones, length, end = len(candidates), gains.shape[1], gains.shape[2], 0
    left, chances, wanted, sent = remaining.flat, probabilities.flat, actions.flat, bits.flat
    while end < len(slot):
        first, end = end, _end_of_run(slot, period, end)
        now, cells = slot[first], range(first * phones * width, end * phones * width)
        if now >= num_slots - 1:
            for cell in cells:
                sent[cell] = left[cell] if chances[cell] > 0 and now < num_slots else 0.0
        elif as_share:
            for cell in cells:
                sent[cell] = left[cell] * min(max(0.5 * (wanted[cell] + 1.0), 0.0), 1.0)
        else:
            for cell in cells:
                sent[cell] = min(max(wanted[cell], 0.0), left[cell])
        clock = period[first] * num_slots + min(now, num_slots - 1)
        for row in range(first * phones, end * phones):
            total = 0.0
            for each in range(width):
                total += sent[row * width + each]
            asked.flat[row], gain.flat[row] = total, gains.flat[row * length + clock]
        for episode in range(first, end):
            is_demand.flat[episode], is_last.flat[episode] = now >= prefetch_slots, now == num_slots - 1


@compiled(after_rows=300)
def _cut(asked: Floats, candidates: Sized, handled: Floats, bits: Floats) -> None:
    width, sent = len(candidates), bits.flat
    for row in range(asked.size):
        share = handled.flat[row] / asked.flat[row] if handled.flat[row] < asked.flat[row] else 1.0
        for each in range(width):
            sent[row * width + each] *= share


@compiled(_end_of_run, after_rows=300)
def _move(
    slot: Ints, period: Ints, candidates: Sized, num_slots: int, prefetch_slots: int, remaining: Floats,
    probabilities: Floats, bits: Floats, sizes: Floats, predictions: Floats, tasks: Ints, periods: Ints,
    unannounced: Floats, new_remaining: Floats, new_probabilities: Floats, new_slot: Ints, new_period: Ints, task: Ints,
    finished: Bools,
) -> None:  # fmt: skip
    width, phones, most, end = len(candidates), tasks.shape[1], tasks.shape[2], 0
    left, chances = new_remaining.flat, new_probabilities.flat
    for cell in range(bits.size):
        left[cell], chances[cell] = remaining.flat[cell] - bits.flat[cell], probabilities.flat[cell]
    while end < len(slot):
        first, end = end, _end_of_run(slot, period, end)
        now, number = min(slot[first] + 1, num_slots), period[first]
        for episode in range(first, end):
            new_slot.flat[episode], new_period.flat[episode], finished.flat[episode] = now, number, now == num_slots
        for row in range(first * phones, end * phones):
            task.flat[row] = tasks.flat[row * most + number] if now >= prefetch_slots else -1
        if now == num_slots and number + 1 < most:  # Programs may go on. They have one phone.
            for row in range(first, end):
                if number + 1 < periods.flat[row]:
                    new_slot[row], new_period[row], finished[row] = 0, number + 1, False
                    for each in range(width):
                        opening = (row * most + number + 1) * width + each
                        left[row * width + each], chances[row * width + each] = (
                            sizes.flat[opening],
                            predictions.flat[opening],
                        )
        if slot[first] < num_slots and prefetch_slots in (now, now - num_slots):
            for episode in range(first, end):
                if new_slot.flat[episode] == prefetch_slots:
                    for row in range(episode * phones, (episode + 1) * phones):
                        place = row * most + new_period.flat[episode]
                        runs = row * width + tasks.flat[place]
                        needed = left[runs] + unannounced.flat[place]
                        for each in range(width):
                            left[row * width + each], chances[row * width + each] = 0.0, 0.0
                        left[runs], chances[runs] = needed, 1.0


@compiled(after_rows=300)
def _status(
    slot: Ints, period: Ints, num_slots: int, prefetch_slots: int, tasks: Ints, task: Ints, finished: Bools
) -> None:
    for episode in range(len(slot)):
        finished[episode] = slot[episode] == num_slots
        for phone in range(tasks.shape[1]):
            task[episode, phone] = tasks[episode, phone, period[episode]] if slot[episode] >= prefetch_slots else -1


@compiled(_end_of_run, after_rows=300)
def _observe(
    slot: Ints, period: Ints, candidates: Sized, num_slots: int, remaining: Floats, probabilities: Floats,
    gains: Floats, per_bit: Floats, observations: Floats32,
) -> None:  # fmt: skip
    width, phones, length, end = len(candidates), gains.shape[1], gains.shape[2], 0
    shown, size = observations.flat, observations.shape[1] // phones
    while end < len(slot):
        first, end = end, _end_of_run(slot, period, end)
        elapsed, clock = slot[first] / num_slots, period[first] * num_slots + min(slot[first], num_slots - 1)
        for phone in range(phones):
            unit = per_bit[phone]
            for episode in range(first, end):
                row = episode * phones + phone
                for each in range(width):
                    shown[row * size + each] = remaining.flat[row * width + each] * unit
                shown[row * size + width] = elapsed
                shown[row * size + width + 1] = min(gains.flat[row * length + clock], MAX_OBSERVED_GAIN)
                for each in range(width):
                    shown[row * size + width + 2 + each] = probabilities.flat[row * width + each]


@compiled(after_rows=300)
def _observe_more(
    slot: Ints, period: Ints, width: int, num_slots: int, earlier: int, context: Floats, gains: Floats, history: Floats,
    noise: Floats, traits: Floats, observations: Floats32,
) -> None:  # fmt: skip
    """What only some scenarios show: a program's context, earlier or estimated gains, and traits."""
    start, before = 2 * width + 2 + context.shape[3], history.shape[2]
    for episode in range(len(slot)):
        clock = period[episode] * num_slots + min(slot[episode], num_slots - 1)
        for phone in range(gains.shape[1]):
            for each in range(context.shape[3]):
                observations[episode, phone, 2 * width + 2 + each] = context[episode, phone, period[episode], each]
            for each in range(earlier + 1):
                place = clock + each
                gain = history[episode, phone, place] if place < before else gains[episode, phone, place - before]
                if noise.shape[2]:
                    gain *= noise[episode, phone, place]
                observations[episode, phone, start + each if each < earlier else width + 1] = min(
                    gain, MAX_OBSERVED_GAIN
                )
            for each in range(traits.shape[1]):
                observations[episode, phone, start + earlier + each] = traits[phone, each]


def quick_price(scenario: Scenario) -> Price:
    """`price_for`, for arrays of (B, K) in NumPy."""
    return _quick(price_for(scenario))


def _quick(price: Price) -> Price:
    if type(price) is not SharedAir or not isinstance(price.radios, ShannonRadios):
        return price
    phones = np.array([*price.radios, *price.processors])

    def quick(asked: Floats, gain: Floats, is_demand: Bools, is_last: Bools) -> Bill:
        rows, size = asked.shape[:-1], asked.shape[-1]
        flat = [np.array(np.broadcast_to(each, asked.shape), np.float64).reshape(-1, size) for each in (asked, gain)]
        flags = [np.array(np.broadcast_to(each, (*rows, 1))).ravel() for each in (is_demand, is_last)]
        found = _share_air(*flat, *flags, phones)
        battery, fine, *rest = found.reshape(6, *asked.shape)
        return Bill((battery + fine) @ np.full(size, 1 / size), battery, fine, *rest)

    return quick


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
