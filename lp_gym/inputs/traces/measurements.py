"""A trace file as linear gains, with the places where one sample does not follow another."""

import functools
import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.content import open_table
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import TableOptions, quoted
from lp_gym.inputs.tables.spelling import read_number
from lp_gym.inputs.tables.table import TOTALS, Reading, Rows, Table
from lp_gym.inputs.tables.text import Stamp
from lp_gym.inputs.tables.times import Times, date_beside, read_times, runs_backwards
from lp_gym.inputs.traces import levels as signal
from lp_gym.model.arrays import Bools, Floats, Ints, frozen
from lp_gym.model.checks import InputError


class TraceOptions(NamedTuple):
    table: TableOptions
    column: str | None
    unit: str | None
    time_column: str | None
    time_format: str | None
    max_gap: float | None
    missing: tuple[str, ...]


class Timing(NamedTuple):
    """What the time column shows. Durations are in seconds, or else in the column's own unit."""

    in_seconds: bool
    step: float  # The median of the steps forward.
    max_gap: float
    repeated: int
    newest_first: bool


@dataclass(frozen=True)
class Measurements:
    gains: Floats  # (samples,) linear, not yet scaled
    after_gap: Bools  # (samples,)
    gaps: dict[str, int]  # How many, for each cause.
    timing: Timing | None
    unit_reason: str
    reading: Reading


@functools.lru_cache(maxsize=4)
def read_measurements(file: Stamp, options: TraceOptions) -> Measurements:
    table = open_table(file.path, options.table)
    clocks = _clock_columns(table, options.time_column)
    column = signal.signal_column(table, options.column, clocks)
    clocks = [each for each in clocks if each != column]
    witnesses = [each for each in signal.power_columns(table) if each != column]
    dates = [date for clock in clocks if (date := date_beside(table, clock))]
    rows = table.read([column, *clocks, *dates, *witnesses])
    if rows.may_end_in_totals:
        rows.discard(len(rows) - 1, TOTALS)
    powers = [power for each in witnesses if (power := signal.read_power(rows, each)) is not None]
    levels = signal.read_levels(rows, column, options.unit, options.missing, bool(powers))
    clock, times = _steadiest(rows, [each for each in clocks if each not in dates], options.time_format)

    used = np.ones(len(rows), dtype=bool)
    used[list(rows.faults)] = False
    dropped = Counter(rows.faults.values())
    outage = np.logical_or.reduce([~used, *((power == 0) | (power <= -200) for power in powers)])
    for reason, unusable in (
        ("no value", np.isnan(levels.values)),
        ("a sentinel or impossible value", levels.is_sentinel),
        ("an outage: RSRP or RSSI is 0 or at most -200", outage),
        ("no time", np.isnan(times.values) if times else ~used),
    ):
        dropped[reason] += int((used & unusable).sum())
        used &= ~unusable
    kept = np.flatnonzero(used)
    if not len(kept):
        raise table.error(f"every row was dropped ({', '.join(+dropped)}). Choose another column or file.")

    timing, causes = None, dict[str, Bools]()
    if clock and times:
        newest_first = runs_backwards(times.values[kept])
        kept = kept[::-1] if newest_first else kept
        timing, causes = _time_gaps(table, clock, times, kept, options.max_gap, newest_first)
    elif options.max_gap is not None:
        raise table.error(f"max_gap needs a time column. Give {table.options.hint('time_column', 'NAME')}.")
    after_gap, gaps = np.zeros(len(kept), dtype=bool), {}
    for cause, breaks in ({"dropped rows": np.abs(np.diff(kept)) > 1} | causes).items():
        gaps[cause] = int((breaks & ~after_gap[1:]).sum())
        after_gap[1:] |= breaks

    gains = 10 ** (levels.values[kept] / 10) if levels.unit == "dB" else levels.values[kept]
    if not 1e-100 < gains.min() <= gains.max() < min(1e100, float(gains.min()) * 1e15):
        raise table.error(
            f"{quoted(column.label)} runs from {levels.values[kept].min():g} to "
            f"{levels.values[kept].max():g}, more than a channel can. If one of these means no measurement, "
            f"give {table.options.hint('missing', 'VALUE')}."
        )
    outliers = signal.outlier_warnings(table, levels.values[kept], levels.unit)
    warnings = (*table.warnings, *levels.warnings, *outliers, *_doubts(rows, gains, timing))
    labels = {"signal": column.label} | ({"time": clock.label} if clock else {})
    reading = Reading(table.form, labels, levels.unit, len(rows), dict(+dropped), warnings)
    return Measurements(frozen(gains), frozen(after_gap), dict(+Counter(gaps)), timing, levels.reason, reading)


def _clock_columns(table: Table, wanted: str | None) -> list[Column]:
    """Columns named as times; else counters; else a first column of dates, or nameless ones that rise."""
    if wanted is not None:
        return [] if wanted.lower() == "none" else [table.named("time_column", wanted)]
    for role in ("time", "counter"):
        found = [each for each in table.with_role(role) if _advances(table, each, each.exact and role == "time")]
        if found:
            return found
    if len(table.columns) == 1 or signal.may_be_one_column(table):
        return []
    first = table.columns[0]
    has_dates = table.holds_values(first) and not any(read_number(row[0]) for row in table.sample)
    if first.role is None and (has_dates or not first.words) and _advances(table, first, False):
        return [first]
    valued = [] if table.has_header else [each for each in table.columns if table.holds_values(each)]
    rising = [each for each in valued if _advances(table, each, False)]
    return rising if len(rising) < len(valued) else []


def _advances(table: Table, column: Column, trusted: bool) -> bool:
    """Whether the column's first cells could be a clock's, unlike those of a round-trip time."""
    cells = [cell for row in table.sample if any(map(str.isdigit, cell := row[column.index]))]
    numbers = [n.with_point or n.with_comma or 0.0 for n in map(read_number, cells) if n]
    if trusted or len(numbers) < len(cells) / 2:
        return bool(cells) and (trusted or table.holds_values(column))
    rises = sum(later > earlier for earlier, later in itertools.pairwise(numbers))
    falls = sum(later < earlier for earlier, later in itertools.pairwise(numbers))
    return max(rises, falls) > max(20 * min(rises, falls), len(numbers) / 20)


def _steadiest(rows: Rows, clocks: list[Column], time_format: str | None) -> tuple[Column | None, Times | None]:
    """Of several clocks, such as of sending and of receipt, the one with the most even steps."""
    found, errors = {}, []
    for clock in clocks:
        try:
            found[clock] = read_times(rows, clock, time_format)
        except InputError as error:
            errors.append(error)
    if errors and not found:
        raise InputError(f"{errors[0]} To do without times, give {rows.table.options.hint('time_column', 'none')}.")

    def unsteadiness(clock: Column) -> tuple[float, str]:
        values = found[clock].values
        steps = np.abs(np.diff(values[~np.isnan(values)]))
        usual = float(np.median(steps[steps > 0])) if steps.any() else math.inf
        return -int((np.abs(steps / usual - 1) < 0.25).sum()), clock.name

    best = min(found, key=unsteadiness, default=None)
    return best, found[best] if best else None


def _time_gaps(
    table: Table, clock: Column, times: Times, kept: Ints, max_gap: float | None, newest_first: bool
) -> tuple[Timing, dict[str, Bools]]:
    steps = np.diff(times.values[kept])
    if (steps < 0).sum() > max(2, (steps != 0).sum() / 10):
        raise table.error(
            f"{quoted(clock.label)} goes back {(steps < 0).sum():,} times, so the rows are not one trace in "
            f"time order. Sort them, or keep their order with {table.options.hint('time_column', 'none')}."
        )
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0
    if max_gap is None:
        # Lost rows only lengthen steps. Short steps show a clock that jitters, whose long steps mean less.
        jitters = ((steps >= 0) & (steps < 0.7 * step)).sum() > 0.05 * len(steps)
        max_gap = step * (3.5 if jitters else 1.5)
    rounding = 4 * float(np.spacing(np.abs(times.values[kept]).max()))
    timing = Timing(times.in_seconds, step, max_gap, int((steps == 0).sum()), newest_first)
    return timing, {"time jumps": steps > max_gap + rounding, "time goes back": steps < 0}


def _doubts(rows: Rows, gains: Floats, timing: Timing | None) -> list[str]:
    doubts = []
    if timing and timing.repeated > 0.4 * len(gains):
        doubts.append(
            f"{timing.repeated:,} rows repeat the time before them, and each became a slot. If the file "
            "mixes several links, keep the rows of one."
        )
    if len(rows.table.columns) == 1 and (blanks := int((np.diff(rows.lines) - 1).sum())):
        doubts.append(f"{blanks:,} blank rows or comments were skipped. Write NA where a value is missing.")
    if len(gains) > 20 and (np.diff(gains) > 0).all():
        doubts.append("The signal rises in every row, as a time or a counter does. Check the column.")
    return doubts
