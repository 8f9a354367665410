"""Columns of times: numbers, dates and times of day."""

import math
import re
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import SECONDS, is_missing, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Floats

_DATES = (
    *(f"%Y{mark}%m{mark}%d" for mark in ("-", "/", ".", "")),
    *(mark.join(order) for mark in "/.-" for y in ("%Y", "%y") for order in (("%d", "%m", y), ("%m", "%d", y))),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d/%b/%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
)
_CLOCKS = (
    *("%H:%M:%S", "%H:%M:%S.%f", "%H:%M:%S,%f", "%H:%M", "%H:%M:%S %z", "%H:%M:%S UTC"),
    *("%H.%M.%S", "%H.%M.%S.%f", "%H-%M-%S", "%H%M%S", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M %p"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]* ?(?:Z|[+-][\d:]+)?)?")
_PACKED = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d")  # 20240131235959
_DURATION = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)")


class Times(NamedTuple):
    values: Floats  # NaN where missing.
    in_seconds: bool  # Otherwise in the column's own, unstated unit.


def date_beside(table: Table, column: Column) -> Column | None:
    """The column of dates that completes a column of times of day."""
    dates = [each for each in table.with_role("time") if each.name == "date" and each != column]
    cells = [row[column.index].strip() for row in table.sample[:20]]
    return dates[0] if dates and any(re.match(r"\d\d?:\d\d", cell) for cell in cells) else None


def read_times(rows: Rows, column: Column, time_format: str | None) -> Times:
    """`rows` must hold `date_beside(column)` too. Words without a digit are missing values."""
    cells = rows.cells[column.index]
    if (date := date_beside(rows.table, column)) is not None:
        days = (day.strip().removesuffix(" 00:00:00") for day in rows.cells[date.index])
        pairs = zip(days, cells, strict=True)
        cells = ["" if is_missing(day) or is_missing(time) else f"{day} {time.strip()}" for day, time in pairs]
    first = next((cell.strip() for cell in cells if re.search(r"\d", cell)), "0")
    if time_format is None and read_number(first) is not None and not _PACKED.fullmatch(first):
        return _from_numbers(rows, column)
    texts = [cell for cell in dict.fromkeys(cells) if re.search(r"\d", cell)]
    if time_format is None and _DURATION.fullmatch(first):
        seconds = np.array([_duration(text) for text in texts])
    else:
        seconds = _from_dates(rows, column, [text.strip() for text in texts], time_format)
    for position in np.flatnonzero(np.isnan(seconds))[:1]:
        raise rows.error(
            cells.index(texts[position]),
            f"{quoted(texts[position])} in {quoted(column.label)} is not a time in a known form. Correct it, "
            f"or give its form, such as {rows.table.options.hint('time_format', '%d/%m/%Y %H:%M:%S')}.",
        )
    lookup = dict(zip(texts, seconds.tolist(), strict=True))
    return Times(np.array([lookup.get(cell, math.nan) for cell in cells]), True)


def runs_backwards(times: Floats) -> bool:
    """Whether the rows are listed newest first."""
    steps = np.diff(times[~np.isnan(times)])
    return bool((steps < 0).sum() > 9 * (steps > 0).sum())


def _from_numbers(rows: Rows, column: Column) -> Times:
    units = {column.unit.lower()}

    def convert(value: float, unit: str) -> float:
        if not unit:
            return value * scale
        if unit.lower() not in SECONDS:
            raise ValueError("is not a time. Correct it.")
        units.add(unit.lower())
        return value * SECONDS[unit.lower()]

    scale = SECONDS.get(column.unit.lower(), 1.0)
    values = read_numbers(rows, column, convert, skip_words=True)
    values[~(np.abs(values) < 1e100)] = np.nan
    if units & SECONDS.keys():
        return Times(values, True)
    known = values[values > 0]
    for ticks in (1, 1e3, 1e6, 1e9):  # Unix times from 2001 to 2096 show their unit by their size.
        if len(known) and 1e9 <= known.min() / ticks <= known.max() / ticks < 4e9:
            return Times(values / ticks, True)
    return Times(values, False)


def _duration(text: str) -> float:
    """Hours, minutes and seconds; with two parts, hours and minutes unless there is a fraction."""
    match = _DURATION.fullmatch(text.strip())
    if match is None:
        return math.nan
    seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return 60 * seconds if match[1] is None and match[3].isdigit() else seconds


def _from_dates(rows: Rows, column: Column, texts: list[str], time_format: str | None) -> Floats:
    if not texts:
        return np.zeros(0)
    cells = np.array(texts, dtype=object)
    if time_format is not None or _ISO.fullmatch(texts[0]):
        try:
            return _seconds(cells, time_format or "ISO8601")
        except (ValueError, re.error):
            raise rows.table.error(f"time_format {quoted(time_format)} is not a strptime format.") from None
    readings = {}
    for date in ("", *_DATES):
        seconds = np.full(len(cells), np.nan)
        forms: list[str] = []
        while len(left := np.flatnonzero(np.isnan(seconds))):  # Rows may differ, as in their fractions.
            form = _form_of(cells[left[0]], date)
            if form is None or form in forms:
                break
            forms.append(form)
            seconds[left] = _seconds(cells[left], form)
        if forms:
            readings[forms[0]] = seconds
    whole = [(form, seconds) for form, seconds in readings.items() if not np.isnan(seconds).any()]
    for form, seconds in whole[1:]:
        if not np.allclose(np.diff(seconds), np.diff(whole[0][1]), rtol=0, atol=1e-3):
            raise rows.table.error(
                f"the dates in {quoted(column.label)} may have the day or the month first. "
                f'Give {rows.table.options.hint("time_format", whole[0][0])}, or "{form}".'
            )
    return min(readings.values(), key=lambda each: np.isnan(each).sum(), default=np.full(len(cells), np.nan))


def _form_of(text: str, date: str) -> str | None:
    shape = re.sub("%[bB]", "[A-Za-z]+", re.sub("%[dmy]", r"\\d\\d?", re.escape(date))).replace("%Y", r"\d{4}")
    if not re.match(shape, text):  # Trying a form is slow.
        return None
    joints = [joint for joint in (" ", "_", "T", ", ", ":", "-", "") if joint in text] if date else [""]
    for form in (date, *(date + joint + clock for joint in joints for clock in _CLOCKS)):
        try:
            datetime.strptime(text, form)
        except ValueError:
            continue
        if "%H%M%S" not in form or re.search(r"\d{6}$", text):
            return form
    return None


def _seconds(cells: Any, form: str) -> Floats:
    import pandas as pd

    moments = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
    return np.array((moments - pd.Timestamp(0, tz="UTC").as_unit("s")).total_seconds(), dtype=np.float64)
