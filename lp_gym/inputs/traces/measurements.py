"""A trace file as linear gains, link by link, with the places where one sample does not follow another."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables import content
from lp_gym.inputs.tables.labels import Where, matching_rows
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.table import TOTALS, Reading, Rows, Table
from lp_gym.inputs.tables.times import date_beside, runs_backwards
from lp_gym.inputs.traces import clocks, links
from lp_gym.inputs.traces import levels as signal
from lp_gym.inputs.traces.clocks import Clock, Timing
from lp_gym.model.arrays import Bools, Floats, Ints, frozen

_MOST_REPEATS = 0.2  # The share of rows that may repeat a time. A clock in whole seconds that jitters gives a tenth.


class TraceOptions(NamedTuple):
    table: TableOptions
    column: str | None
    unit: str | None
    time_column: str | None
    time_format: str | None
    max_gap: float | None
    missing: tuple[str, ...]
    valid_range: tuple[float, ...]  # The least and the greatest value to keep.
    link_columns: tuple[str, ...] | None  # None finds them, and () says that there is one link.
    where: Where


class Link(NamedTuple):
    """One series."""

    name: str  # Empty if its file has no other.
    gains: Floats  # (samples,) linear, not yet scaled
    after_gap: Bools  # (samples,)
    gaps: dict[str, int]  # How many, for each cause.
    timing: Timing | None
    times: Floats  # (samples,) or empty without a clock


class Measurements(NamedTuple):
    links: list[Link]
    is_ratio: bool  # Whether the signal is an SNR or SINR, whose level means something to a radio.
    unit_reason: str
    reading: Reading


class _Sheet(NamedTuple):
    """What was read of the rows that `where` keeps."""

    rows: Rows
    places: Ints  # Their positions among all rows.
    gains: Floats  # NaN in a row that was dropped.
    is_empty: Bools  # The signal's cell holds nothing at all.
    clock: Clock | None


def read_measurements(path: Path, options: TraceOptions) -> Measurements:
    table = content.open_table(path, options.table)
    with content.offering_other_kinds(table, options.column is None and options.unit is None):
        return _measurements(table, options)


def _measurements(table: Table, options: TraceOptions) -> Measurements:
    if not table.sample:
        table.read(table.columns)  # That it has no rows is the first thing to say.
    filters = [table.named("where", name) for name, _ in options.where]
    named = [column for name in options.link_columns or () for column in table.all_named("link_column", name)]
    timers = [each for each in clocks.clock_columns(table, options.time_column) if each not in named]
    parts = signal.signal_columns(table, options.column, [*timers, *named, *filters])
    timers = [each for each in timers if each not in parts]
    dates = [date for timer in timers if (date := date_beside(table, timer))]
    witnesses = signal.other_signals(table, parts)
    suspects = links.suspects(table, [*parts, *timers, *dates, *named])
    rows = table.read([*parts, *timers, *dates, *witnesses, *named, *suspects, *filters])
    if rows.may_end_in_totals:
        rows.discard(len(rows) - 1, TOTALS)
    places = matching_rows(rows, options.where)
    rows = rows.select(places, "not chosen by where") if options.where else rows

    levels = signal.read_levels(rows, parts, witnesses, options.unit, options.missing)
    if options.column is None:
        signal.refuse_a_clock(table, parts[0], levels.values)
    least, most = options.valid_range
    signal.drop(rows, levels.gains, (levels.values < least) | (levels.values > most), "outside valid_range")
    clock = clocks.best_clock(rows, [each for each in timers if each not in dates], options.time_format)
    if clock is None and options.max_gap is not None:
        raise table.error(f"max_gap needs a time column. Give {table.options.hint('time_column', 'NAME')}.")
    times = clock.times.values if clock else np.arange(len(rows), dtype=float)
    gains = levels.gains
    signal.drop(rows, gains, np.isnan(times), "no time")
    warnings = list(levels.warnings)
    if options.link_columns != ():
        named, doubts = links.link_columns(rows, named, suspects, 10 * np.log10(gains), times)
        warnings += doubts
    names, numbers = links.links_of(rows, named)
    signal.drop(rows, gains, numbers < 0, "no link")

    is_empty = np.array([not cell.strip() for cell in rows.cells[parts[0].index]])
    is_empty[list(rows.faults)] = False
    sheet, order = _Sheet(rows, places, gains, is_empty, clock), np.argsort(numbers, kind="stable")
    nowhere, *groups = np.split(order, np.searchsorted(numbers[order], np.arange(len(names))))
    found = [
        _link(name if len(names) > 1 else "", sheet, group, nowhere, options.max_gap)
        for name, group in zip(names, groups, strict=True)
        if not np.isnan(gains[group]).all()
    ]
    warnings += signal.stray_samples(rows, levels, groups) + _doubts(rows, found)
    columns = {"signal": parts, "time": [clock.column] if clock else [], "link": named}
    labels = {role: " and ".join(each.label for each in group) for role, group in columns.items() if group}
    used = [each.index for group in (*columns.values(), dates, filters) for each in group]
    reading = rows.reading(labels, levels.unit, warnings, used)
    return Measurements(found, signal.is_ratio(parts[0]), levels.reason, reading)


def _link(name: str, sheet: _Sheet, own: Ints, nowhere: Ints, max_gap: float | None) -> Link:
    """The series of the rows `own`. The rows `nowhere` have no link, so any of them may have been this one's."""
    if sheet.clock is None or not name:
        own = np.union1d(own, nowhere)
    ranks = np.flatnonzero(~np.isnan(sheet.gains[own]))
    kept, timing, causes = own[ranks], None, {"dropped rows": np.diff(ranks) > 1}
    if sheet.clock:
        # An export with one metric in each row leaves the others' cells empty, and has lost nothing.
        only_empty = np.diff(np.cumsum(~sheet.is_empty[own])[ranks]) == 1
        if newest_first := runs_backwards(sheet.clock.times.values[kept]):
            kept, only_empty, causes = kept[::-1], only_empty[::-1], {"dropped rows": causes["dropped rows"][::-1]}
        timing, by_time = clocks.time_gaps(sheet.rows.table, sheet.clock, kept, max_gap, newest_first)
        steps, skips = np.diff(sheet.clock.times.values[kept]), causes["dropped rows"] & only_empty
        if 3 * skips.sum() > len(skips):
            causes["dropped rows"] &= ~skips
        elif not clocks.jitters(steps, timing.step) and np.mean(np.abs(steps - timing.step) < timing.step / 4) > 0.8:
            causes["dropped rows"] &= ~(skips & (steps < 1.25 * timing.step))
        causes |= by_time
    elif len(kept) > 1 and (jumps := np.diff(sheet.places[kept]) > np.diff(kept)).mean() < 0.1:
        causes["rows not chosen by where"] = jumps  # They are other stretches of time, not other links.
    after_gap, gaps = np.zeros(len(kept), dtype=bool), {}
    for cause, breaks in causes.items():
        if count := int((breaks & ~after_gap[1:]).sum()):
            gaps[cause] = count
        after_gap[1:] |= breaks
    times = sheet.clock.times.values[kept] if sheet.clock else np.zeros(0)
    return Link(name, frozen(sheet.gains[kept]), frozen(after_gap), gaps, timing, times)


def _doubts(rows: Rows, found: list[Link]) -> list[str]:
    doubts, repeated = [], sum(link.timing.repeated for link in found if link.timing)
    if repeated > _MOST_REPEATS * sum(len(link.gains) for link in found):
        doubts.append(
            f"{repeated:,} rows repeat the time before them, and each became a slot. Either the clock is coarse, or "
            "the rows mix links that no column was seen to tell apart."
        )
    if len(rows.table.columns) == 1 and (blanks := int((np.diff(rows.lines) - 1).sum())):
        doubts.append(f"{blanks:,} blank rows or comments were skipped. Write NA where a value is missing.")
    if len(found[0].gains) > 20 and (np.diff(found[0].gains) >= 0).all() and len(set(found[0].gains)) > 5:
        doubts.append("The signal only ever rises, as a time or a counter does. Check the column.")
    return doubts
