"""A trace file as linear gains, link by link, with the places where one sample does not follow another."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.content import open_table
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import Where, matching_rows
from lp_gym.inputs.tables.options import TableOptions, quoted
from lp_gym.inputs.tables.table import TOTALS, Reading, Rows, Table
from lp_gym.inputs.tables.times import Times, date_beside, runs_backwards
from lp_gym.inputs.traces import clocks, links
from lp_gym.inputs.traces import levels as signal
from lp_gym.inputs.traces.clocks import Timing
from lp_gym.model.arrays import Bools, Floats, Ints, frozen


class TraceOptions(NamedTuple):
    table: TableOptions
    column: str | None
    unit: str | None
    time_column: str | None
    time_format: str | None
    max_gap: float | None
    missing: tuple[str, ...]
    link_columns: tuple[str, ...] | None = None  # None finds them, and () says that there is one link.
    where: Where = ()


@dataclass(frozen=True)
class Link:
    """One series."""

    name: str  # Empty if its file has no other.
    gains: Floats  # (samples,) linear, not yet scaled
    after_gap: Bools  # (samples,)
    gaps: dict[str, int]  # How many, for each cause.
    timing: Timing | None


@dataclass(frozen=True)
class Measurements:
    links: list[Link]
    is_ratio: bool  # Whether the signal is an SNR or SINR, whose level means something to a radio.
    unit_reason: str
    reading: Reading
    notices: tuple[str, ...]  # Those of the reading's warnings that a user of the library must hear too.

    @property
    def gains(self) -> Floats:
        """Those of all links, end to end."""
        return np.concatenate([link.gains for link in self.links])

    @property
    def after_gap(self) -> Bools:
        """Likewise. Each link after the first begins with a gap."""
        parts = (np.append(number > 0, link.after_gap[1:]) for number, link in enumerate(self.links))
        return np.concatenate(list(parts))

    @property
    def gaps(self) -> dict[str, int]:
        return dict(sum((Counter(link.gaps) for link in self.links), Counter()))

    @property
    def timing(self) -> Timing | None:
        """That of the first link."""
        return self.links[0].timing


class _Columns(NamedTuple):
    signal: list[Column]  # One, or the real and the imaginary part.
    clocks: list[Column]
    dates: list[Column]
    witnesses: list[Column]
    links: list[Column]  # Those that the user names, or else those that may be.
    filters: list[tuple[Column, tuple[str, ...]]]


class _Sheet(NamedTuple):
    """What was read of the rows that `where` keeps."""

    rows: Rows
    places: Ints  # Their positions among all rows.
    levels: signal.Levels
    used: Bools
    is_empty: Bools  # The signal's cell holds nothing at all.
    clock: Column | None
    times: Times | None


def read_measurements(path: Path, options: TraceOptions) -> Measurements:
    table = open_table(path, options.table)
    columns = _columns(table, options)
    every_row = table.read([column for group in columns[:-1] for column in group] + [c for c, _ in columns.filters])
    if every_row.may_end_in_totals:
        every_row.discard(len(every_row) - 1, TOTALS)
    sheet, dropped = _sheet(every_row, columns, options)
    link_columns, notices = columns.links, list[str]()
    if options.link_columns is None:
        link_columns, notices = _found_links(sheet, columns.links)
    names, numbers = links.links_of(sheet.rows, link_columns)
    dropped["no link"] = int((sheet.used & (numbers < 0)).sum())
    order = np.argsort(numbers, kind="stable")
    nowhere, *groups = np.split(order, np.searchsorted(numbers[order], np.arange(len(names))))
    found = [
        _link(name if len(names) > 1 else "", sheet, group, nowhere, options.max_gap)
        for name, group in zip(names, groups, strict=True)
        if sheet.used[group].any()
    ]
    if not found:
        raise table.error(f"every row was dropped ({', '.join(+dropped)}). Choose another column or file.")
    values, unit = sheet.levels.values[sheet.used], sheet.levels.unit
    outliers = signal.outlier_warnings(table, values, unit)
    warnings = (*table.warnings, *sheet.levels.warnings, *outliers, *_doubts(sheet.rows, found), *notices)
    labels = {"signal": " and ".join(column.label for column in columns.signal)}
    labels |= {"time": sheet.clock.label} if sheet.clock else {}
    labels |= {"link": " and ".join(column.label for column in link_columns)} if link_columns else {}
    reading = Reading(table.form, labels, unit, len(every_row), dict(+dropped), warnings)
    return Measurements(found, signal.is_ratio(columns.signal[0]), sheet.levels.reason, reading, tuple(notices))


def _columns(table: Table, options: TraceOptions) -> _Columns:
    filters = [(table.named("where", name), values) for name, values in options.where]
    named = [table.named("link_column", name) for name in options.link_columns or ()]
    labels = [*named, *(column for column, _ in filters)]
    times = [each for each in clocks.clock_columns(table, options.time_column) if each not in named]
    parts = signal.signal_columns(table, options.column, [*times, *labels])
    times = [each for each in times if each not in parts]
    witnesses = [each for each in signal.power_columns(table) if each not in parts]
    dates = [date for clock in times if (date := date_beside(table, clock))]
    if options.link_columns is None:
        named = links.suspects(table, [*parts, *times, *dates])
    return _Columns(parts, times, dates, witnesses, named, filters)


def _sheet(rows: Rows, columns: _Columns, options: TraceOptions) -> tuple[_Sheet, Counter[str]]:
    table, places = rows.table, np.arange(len(rows))
    dropped = Counter(rows.faults.values())
    if columns.filters:
        places = matching_rows(rows, options.where)
        dropped["not chosen by where"], rows = len(rows) - len(places), rows.select(places)
    powers = [power for each in columns.witnesses if (power := signal.read_power(rows, each)) is not None]
    levels = signal.read_levels(rows, columns.signal, options.unit, options.missing, bool(powers))
    clock, times = clocks.steadiest(rows, [c for c in columns.clocks if c not in columns.dates], options.time_format)
    if times is None and options.max_gap is not None:
        raise table.error(f"max_gap needs a time column. Give {table.options.hint('time_column', 'NAME')}.")

    used = np.ones(len(rows), dtype=bool)
    used[list(rows.faults)] = False
    is_empty, cells = np.zeros(len(rows), dtype=bool), rows.cells[columns.signal[0].index]
    is_empty[[row for row in np.flatnonzero(used & np.isnan(levels.values)).tolist() if not cells[row].strip()]] = True
    outage = np.logical_or.reduce([~used, *((power == 0) | (power <= -200) for power in powers)])
    for reason, unusable in (
        ("no value", np.isnan(levels.values)),
        ("a sentinel or impossible value", levels.is_sentinel),
        ("an outage: RSRP or RSSI is 0 or at most -200", outage),
        ("no time", np.isnan(times.values) if times else ~used),
    ):
        dropped[reason] += int((used & unusable).sum())
        used &= ~unusable
    if not used.any():
        raise table.error(f"every row was dropped ({', '.join(+dropped)}). Choose another column or file.")
    gains = levels.gains(used)
    if not 1e-100 < gains.min() <= gains.max() < min(1e100, float(gains.min()) * 1e15):
        raise table.error(
            f"{quoted(columns.signal[0].label)} runs from {levels.values[used].min():g} to "
            f"{levels.values[used].max():g}, more than a channel can. If one of these means no measurement, "
            f"give {table.options.hint('missing', 'VALUE')}."
        )
    return _Sheet(rows, places, levels, used, is_empty, clock, times), dropped


def _found_links(sheet: _Sheet, suspects: list[Column]) -> tuple[list[Column], list[str]]:
    """The columns that tell interleaved links apart, and what to say of them."""
    table, decibels = sheet.rows.table, np.zeros(len(sheet.rows))
    decibels[sheet.used] = 10 * np.log10(sheet.levels.gains(sheet.used))
    as_one = table.options.hint("link_column", "none")
    if found := links.interleaving(sheet.rows, suspects, sheet.used, decibels, sheet.times and sheet.times.values):
        names, count = " and ".join(quoted(each.label) for each in found), len(links.links_of(sheet.rows, found)[0])
        return found, [
            f"The rows are {count:,} links that take turns, and were separated by {names}. "
            f"If they are one, give {as_one}."
        ]
    if count := links.turns_without_a_column(decibels[sheet.used]):
        raise table.error(
            f"values {count} rows apart are far more alike than neighbours, so {count} links seem to take turns. Name "
            f"the column that tells them apart with {table.options.hint('link_column', 'NAME')}, or if they are one "
            f"link give {as_one}."
        )
    return [], []


def _link(name: str, sheet: _Sheet, own: Ints, nowhere: Ints, max_gap: float | None) -> Link:
    """The series of the rows `own`. The rows `nowhere` have no link, so any of them may have been this one's."""
    if sheet.times is None or not name:
        own = np.union1d(own, nowhere)
    ranks = np.flatnonzero(sheet.used[own] & ~np.isin(own, nowhere))
    kept, timing, causes = own[ranks], None, {"dropped rows": np.diff(ranks) > 1}
    if sheet.clock and sheet.times:
        # An export with one metric in each row leaves the others' cells empty, and has lost nothing.
        only_empty = np.diff(np.cumsum(~sheet.is_empty[own])[ranks]) == 1
        if newest_first := runs_backwards(sheet.times.values[kept]):
            kept, only_empty, causes = kept[::-1], only_empty[::-1], {"dropped rows": causes["dropped rows"][::-1]}
        timing, by_time = clocks.time_gaps(sheet.rows.table, sheet.clock, sheet.times, kept, max_gap, newest_first)
        steps, skips = np.diff(sheet.times.values[kept]), causes["dropped rows"] & only_empty
        if 3 * skips.sum() > len(skips):
            causes["dropped rows"] &= ~skips
        elif not clocks.jitters(steps, timing.step) and np.mean(np.abs(steps - timing.step) < timing.step / 4) > 0.8:
            causes["dropped rows"] &= ~(skips & (steps < 1.25 * timing.step))
        causes |= by_time
    elif len(kept) > 1 and (jumps := np.diff(sheet.places[kept]) > np.diff(kept)).mean() < 0.1:
        causes["rows not chosen by where"] = jumps  # They are other stretches of time, not other links.
    after_gap, gaps = np.zeros(len(kept), dtype=bool), Counter[str]()
    for cause, breaks in causes.items():
        gaps[cause] = int((breaks & ~after_gap[1:]).sum())
        after_gap[1:] |= breaks
    return Link(name, frozen(sheet.levels.gains(kept)), frozen(after_gap), dict(+gaps), timing)


def _doubts(rows: Rows, found: list[Link]) -> list[str]:
    doubts, repeated = [], sum(link.timing.repeated for link in found if link.timing)
    if repeated > 0.4 * sum(len(link.gains) for link in found):
        doubts.append(
            f"{repeated:,} rows repeat the time before them, and each became a slot. If the file mixes several "
            f"links, give {rows.table.options.hint('link_column', 'NAME')}."
        )
    if len(rows.table.columns) == 1 and (blanks := int((np.diff(rows.lines) - 1).sum())):
        doubts.append(f"{blanks:,} blank rows or comments were skipped. Write NA where a value is missing.")
    if len(found[0].gains) > 20 and (np.diff(found[0].gains) > 0).all():
        doubts.append("The signal rises in every row, as a time or a counter does. Check the column.")
    return doubts
