"""The compiled loops that play one slot of many episodes. They move bits and clocks, and know no energy law."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, borrows, compiled
from lp_gym.model.episodes import Episodes

MAX_OBSERVED_GAIN = 1e30


class Rules(NamedTuple):
    """What all episodes share. The sized fields have the lengths L, C and H."""

    num_slots: int
    prefetch_slots: int
    total_bits: float
    as_share: bool
    candidates: Sized
    context: Sized
    history: Sized


class Position(NamedTuple):
    """Where B episodes stand."""

    period: Ints  # (B,)
    slot: Ints  # (B,) slots elapsed in the period; N once finished, and -1 for an episode that is to begin
    remaining: Floats  # (B, L) bits
    probabilities: Floats  # (B, L)
    gain: Floats  # (B,) of the slot to be played


class Report(NamedTuple):
    """What the compiled step fills in. The energy law prices it."""

    observations: Floats32
    bits: Floats
    task: Ints
    finished: Bools
    total: Floats  # (B,) the sum of `bits`
    gain: Floats  # (B,) of the slot that was played


@compiled()
@borrows
def sum_owed(rules: Rules, position: Position, totals: Floats) -> None:
    """Write the bits that may still be needed."""
    for row in range(len(totals)):
        total = 0.0
        for column in range(len(rules.candidates)):
            total += position.remaining[row, column] * (position.probabilities[row, column] > 0)
        totals[row] = total


@borrows
def _are_in_step(position: Position) -> bool:
    """Whether all episodes stand in one period and slot. They usually do, and the loops over them then vectorise."""
    differences = 0
    for row in range(len(position.slot)):
        differences |= (position.slot[row] ^ position.slot[0]) | (position.period[row] ^ position.period[0])
    return len(position.slot) > 1 and differences == 0


@borrows
def _send(
    actions: Floats,
    limits: Floats | None,
    rules: Rules,
    position: Position,
    rows: range,
    bits: Floats,
    totals: Floats,
) -> None:
    """Take what the actions of rows in step ask for off their remaining bits. `bits` and `totals` get what is sent."""
    width, is_deadline = len(rules.candidates), position.slot[rows.start] == rules.num_slots - 1
    wanted, chances, owed, sent = actions.flat, position.probabilities.flat, position.remaining.flat, bits.flat
    cells = range(rows.start * width, rows.stop * width)
    for cell in cells:
        action = np.float64(wanted[cell])
        if is_deadline:  # Whatever may still be needed goes now.
            sent[cell] = owed[cell] if chances[cell] > 0 else 0.0
        elif rules.as_share:
            sent[cell] = owed[cell] * min(max(0.5 * (action + 1.0), 0.0), 1.0)
        else:
            sent[cell] = min(max(action, 0.0), owed[cell])
    for row in rows:
        total = 0.0
        for column in range(width):
            total += sent[row * width + column]
        if limits is not None:
            granted = limits[row] / total if total > limits[row] else 1.0  # Above the cap, all are cut in proportion.
            total = min(total, limits[row])
            for column in range(width):
                sent[row * width + column] *= granted
        totals[row] = total
    for cell in cells:
        owed[cell] -= sent[cell]


@borrows
def _open_period(rules: Rules, episodes: Episodes, position: Position, row: int, period: int) -> None:
    for column in range(len(rules.candidates)):
        position.remaining[row, column] = episodes.sizes[row, period, column]
        position.probabilities[row, column] = episodes.probabilities[row, period, column]


@borrows
def _reveal(rules: Rules, position: Position, row: int, task: int) -> None:
    owed = position.remaining[row, task]
    for column in range(len(rules.candidates)):
        position.remaining[row, column], position.probabilities[row, column] = 0.0, 0.0
    position.remaining[row, task], position.probabilities[row, task] = owed, 1.0


@borrows
def _observe(rules: Rules, episodes: Episodes, position: Position, rows: range, observations: Floats32) -> None:
    width, period, slot = len(rules.candidates), max(position.period[rows.start], 0), position.slot[rows.start]
    clock, unit = max(period * rules.num_slots + min(slot, rules.num_slots - 1), 0), 1 / rules.total_bits
    for row in rows:
        position.gain[row] = episodes.gains[row, clock]
        for column in range(width):
            observations[row, column] = position.remaining[row, column] * unit
            observations[row, width + 2 + column] = position.probabilities[row, column]
        observations[row, width] = slot / rules.num_slots
        observations[row, width + 1] = min(position.gain[row], MAX_OBSERVED_GAIN)
        for column in range(len(rules.context)):
            observations[row, 2 * width + 2 + column] = episodes.context[row, period, column]
        for column in range(len(rules.history)):
            back = clock + column - len(rules.history)
            gain = episodes.gains[row, back] if back >= 0 else episodes.history[row, clock + column]
            observations[row, 2 * width + 2 + len(rules.context) + column] = min(gain, MAX_OBSERVED_GAIN)


@borrows
def _advance(
    actions: Floats,
    limits: Floats | None,
    rules: Rules,
    episodes: Episodes,
    position: Position,
    rows: range,
    report: Report,
) -> None:
    """For rows in step: send, move the clock, open a period if one is due, and reveal the task."""
    period, slot = max(position.period[rows.start], 0), position.slot[rows.start]  # max spares the checks for -1.
    begins, sends = slot < 0, len(actions) > 0 and slot < rules.num_slots
    if sends:
        _send(actions, limits, rules, position, rows, report.bits, report.total)
    else:
        for row in rows:
            report.total[row] = 0.0
            for column in range(len(rules.candidates)):
                report.bits[row, column] = 0.0
    period, slot = (0, 0) if begins else (period, slot + sends)
    for row in rows:
        position.period[row], position.slot[row] = period, slot
        report.task[row] = episodes.tasks[row, period] if slot >= rules.prefetch_slots else -1
    may_go_on = slot == rules.num_slots and period + 1 < episodes.tasks.shape[1]
    if begins or (sends and (may_go_on or slot == rules.prefetch_slots)):
        for row in rows:
            goes_on = may_go_on and period + 1 < episodes.periods[row]
            if goes_on:
                position.period[row], position.slot[row] = period + 1, 0
            if begins or goes_on:
                _open_period(rules, episodes, position, row, period + goes_on)
            if position.slot[row] == rules.prefetch_slots:
                _reveal(rules, position, row, max(episodes.tasks[row, period + goes_on], 0))


@compiled(_send)
@borrows
def preview(actions: Floats, limits: Floats, rules: Rules, position: Position, bits: Floats, totals: Floats) -> None:
    for row in range(len(actions)):
        _send(actions, limits, rules, position, range(row, row + 1), bits, totals)


@compiled(_are_in_step, _send, _open_period, _reveal, _observe, _advance)
@borrows
def play(
    actions: Floats, limits: Floats | None, rules: Rules, episodes: Episodes, position: Position, report: Report
) -> None:
    """Advance every episode, and observe it. Without rows of `actions`, nothing is sent."""
    width, count = len(rules.candidates), len(position.slot)
    # These also tell the compiler the arrays' strides.
    assert width == actions.shape[1] == position.remaining.shape[1] == position.probabilities.shape[1]
    assert width == report.bits.shape[1]
    assert report.observations.shape[1] == 2 * width + 2 + len(rules.context) + len(rules.history)
    if _are_in_step(position):
        _advance(actions, limits, rules, episodes, position, range(count), report)
    else:
        for row in range(count):
            _advance(actions, limits, rules, episodes, position, range(row, row + 1), report)
    for row in range(count):
        report.gain[row], report.finished[row] = position.gain[row], position.slot[row] == rules.num_slots
    if _are_in_step(position):
        _observe(rules, episodes, position, range(count), report.observations)
    else:
        for row in range(count):
            _observe(rules, episodes, position, range(row, row + 1), report.observations)
