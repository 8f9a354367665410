"""A trace's clock: which column it is, and the gaps that it shows."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.content import may_be_one_column
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import SECONDS, read_complex, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.inputs.tables.times import Times, are_dates_in_order, moves_one_way, read_times
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError


class Timing(NamedTuple):
    """What the time column shows. Durations are in seconds, or else in the column's own unit."""

    in_seconds: bool
    step: float  # The median of the steps forward.
    max_gap: float
    repeated: int
    newest_first: bool


class Clock(NamedTuple):
    column: Column
    times: Times


def clock_columns(table: Table, wanted: str | None) -> list[Column]:
    """Columns named as times; else counters; else a first column of dates, or others that count, date or rise."""
    if wanted is not None:
        return [] if wanted.lower() == "none" else [table.named("time_column", wanted)]
    for role in ("time", "counter"):
        found = [each for each in table.with_role(role) if _advances(table, each, each.exact and role == "time")]
        if found:  # A column that is just called ms or millis may be the finer one.
            in_units = (each for each in table.with_role(None) if each.name in SECONDS)
            return found + [each for each in in_units if role == "time" and _advances(table, each, False)]
    if len(table.columns) == 1 or may_be_one_column(table):
        return []
    first = table.columns[0]
    has_dates = table.holds_values(first) and not any(read_number(row[0]) for row in table.sample)
    if first.role is None and (has_dates or not first.words) and _advances(table, first, False):
        return [first]
    if table.has_header:
        others = [each for each in table.columns if each.role is None]
        counting = [each for each in others if not each.unit and _counts(table, each)]
        return counting or [each for each in others if _dates(table, each)]
    valued = [each for each in table.columns if table.holds_values(each)]
    rising = [each for each in valued if _advances(table, each, False)]
    return rising if len(rising) < len(valued) else []


def _counts(table: Table, column: Column) -> bool:
    """Whether a column numbers the packets, whatever its name: whole numbers that mostly rise by one."""
    cells = (re.fullmatch(r"(\d{1,18})(?:[.,]0+)?", row[column.index].strip()) for row in table.sample)
    numbers = [int(cell[1]) for cell in cells if cell]
    steps = [abs(later - earlier) for earlier, later in itertools.pairwise(numbers)]
    is_whole = len(numbers) >= max(0.9 * len(table.sample), 8) and 2 * len(set(numbers)) > len(numbers)
    return is_whole and 2 * steps.count(1) > len(steps) and _advances(table, column, False)


def _dates(table: Table, column: Column) -> bool:
    """Whether a column dates the rows. Rising numbers could be a total of bytes, so they need a name like `sent_at`."""
    cells = table.first_cells(column)
    if 2 * sum(read_number(cell) is not None for cell in cells) > len(cells):
        return column.words[-1:] in (("at",), ("when",), ("stamp",), ("created",)) and _advances(table, column, False)
    return are_dates_in_order(cells)


def _advances(table: Table, column: Column, trusted: bool) -> bool:
    """Whether the column's first cells could be a clock's, unlike those of a round-trip time."""
    cells = [cell for row in table.sample if any(map(str.isdigit, cell := row[column.index]))]
    numbers = [n.with_point or n.with_comma or 0.0 for n in map(read_number, cells) if n]
    if any(read_complex(cell) is not None for cell in cells[:20]):
        return False
    if trusted or len(numbers) < len(cells) / 2:
        return bool(cells) and (trusted or table.holds_values(column))
    return moves_one_way(numbers)


def best_clock(rows: Rows, columns: list[Column], time_format: str | None) -> Clock | None:
    """Of several clocks, one that is fine enough to tell the rows apart; and of those, the most even."""
    found, errors = [], []
    for column in columns:
        try:
            found.append(Clock(column, read_times(rows, column, time_format)))
        except InputError as error:
            errors.append(error)
    if errors and not found:
        raise InputError(f"{errors[0]} To do without times, give {rows.table.options.hint('time_column', 'none')}.")

    def faults(clock: Clock) -> tuple[int, int, str]:
        values = clock.times.values
        steps = np.abs(np.diff(values[~np.isnan(values)]))
        usual = float(np.median(steps[steps > 0])) if steps.any() else math.inf
        tenths_lost = 10 * (len(values) - 1 - int((steps > 0).sum())) // len(values)
        return tenths_lost, -int((np.abs(steps / usual - 1) < 0.25).sum()), clock.column.name

    return min(found, key=faults, default=None)


def jitters(steps: Floats, usual: float) -> bool:
    """Lost rows only lengthen steps. Short steps show a coarse or unsteady clock, whose long steps mean less."""
    return bool(((steps >= 0) & (steps < 0.7 * usual)).sum() > 0.05 * len(steps))


def time_gaps(
    table: Table, clock: Clock, kept: Ints, max_gap: float | None, newest_first: bool
) -> tuple[Timing, dict[str, Bools]]:
    times = clock.times
    steps = np.diff(times.values[kept])
    if (steps < 0).sum() > max(2, (steps != 0).sum() / 10):
        raise table.error(
            f"{quoted(clock.column.label)} goes back {(steps < 0).sum():,} times, so the rows are not one trace in "
            f"time order. Sort them, or keep their order with {table.options.hint('time_column', 'none')}."
        )
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0
    max_gap = max_gap or _usual_gap(steps, step)
    rounding = 4 * float(np.spacing(np.abs(times.values[kept]).max()))
    timing = Timing(times.in_seconds, step, max_gap, int((steps == 0).sum()), newest_first)
    return timing, {"time jumps": steps > max_gap + rounding, "time goes back": steps < 0}


def _usual_gap(steps: Floats, step: float) -> float:
    """A long step that comes back every few rows is the clock's rhythm, not a loss."""
    gap = step * (3.5 if jitters(steps, step) else 1.5)
    for period in range(2, min(5, len(steps) // 4)):
        if np.mean(steps > gap) > 0.2 and np.mean(np.abs(steps[period:] - steps[:-period]) < step / 4) > 0.8:
            return float(np.quantile(steps, 0.85, method="lower")) + step / 2
    return gap
