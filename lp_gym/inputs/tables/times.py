"""Columns of times: numbers, dates and times of day."""

import itertools
import math
import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import SECONDS, is_missing, is_moment, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Floats

# Spellings that pandas does not know, and what it does.
_RESPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)[T _-]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)(?=[T _-])", r"\1-\2-\3"),
    (r"^(\w+[-/.]\w+[-/.]\d+)(?:[_:-]|, )(?=\d\d)", r"\1 "),
    (r"(?<=\d[ T])(\d\d)[.-]?(\d\d)[.-]?(\d\d)(?=$|\.\d)", r"\1:\2:\3"),
    (r"(?<=:\d\d),(?=\d)|(?<=[ T]\d\d:\d\d:\d\d):(?=\d{3}$)", "."),
    (r"^([A-Z][a-z]{2} +\d\d?) (?=\d\d:[\d:.]+$)", r"\1 2000 "),  # syslog has no year, and this one has 29 February.
    (r" ?(?:GMT|UTC)(?=[+-]\d)", " "),
)
# Abbreviations of zones are ambiguous, but within one file only the hour of summer time matters.
_ZONE, _SUMMER = re.compile(r" ?(?<![A-Za-z])(?:UTC|[A-Z]{1,4}T)\b"), re.compile(r"\b(?:[A-Z]{1,2}DT|[CEWM]EST|BST)\b")
_AFTER_OFFSET = re.compile(
    r"(:\d\d[\d.]* ?(?:GMT)?(?:Z|[+-]\d\d:?\d\d))(?: [(A-Z]|\[).*"
)  # A zone's name adds nothing.
_DAY_AND_MONTH = re.compile(r"(?:[A-Za-z]+,? )?(\d\d?)([-/.])(\d\d?)\2\d{2,4}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:?[\d.]* ?(?:Z|[+-][\d:]+)?)?")
_PACKED = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d")  # 20240131235959
_DURATION = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d+|:\d{3})?)")


class Times(NamedTuple):
    values: Floats  # From any origin, with NaN where one is missing.
    in_seconds: bool  # Otherwise in the column's own, unstated unit.


def date_beside(table: Table, column: Column) -> Column | None:
    """The column of dates that completes a column of times of day."""
    dates = [each for each in table.with_role("time") if each.name == "date" and each != column]
    cells = [row[column.index].strip() for row in table.sample[:20]]
    return dates[0] if dates and any(re.match(r"\d\d?:\d\d", cell) for cell in cells) else None


def read_times(rows: Rows, column: Column, time_format: str | None) -> Times:
    """`rows` must hold `date_beside(column)` too. Words without a digit are missing values.

    `time_format` is a strptime format, or the unit of a column of numbers.
    """
    if time_format == "days":  # As spreadsheets and MATLAB count dates.
        return Times(24 * _from_numbers(rows, replace(column, unit="h")).values, True)
    if time_format in SECONDS:
        return _from_numbers(rows, replace(column, unit=time_format))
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


def moves_one_way(values: list[float]) -> bool:
    """Whether the values keep rising, or keep falling, as a clock's do."""
    rises = sum(later > earlier for earlier, later in itertools.pairwise(values))
    falls = sum(later < earlier for earlier, later in itertools.pairwise(values))
    return max(rises, falls) > max(20 * min(rises, falls), len(values) / 20)


def are_dates_in_order(cells: list[str]) -> bool:
    """Whether nearly all cells are dates or times of day, which keep moving one way."""
    texts = [cell.strip() for cell in cells if is_moment(cell)]
    if len(texts) < max(0.9 * len(cells), 8):
        return False
    return any(moves_one_way(_parsed(texts, day_first).tolist()) for day_first in (False, True))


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
    in_seconds, known = bool(units & SECONDS.keys()), values[values > 0]
    # Unix times up to 2096 show their unit by their size: seconds from 1989, and the finer ones from 2001.
    for ticks, first in ((1, 6e8), (1e3, 1e9), (1e6, 1e9), (1e9, 1e9)):
        if not in_seconds and len(known) and first <= known.min() / ticks <= known.max() / ticks < 4e9:
            values, scale, in_seconds = values / ticks, 1 / ticks, True
    cells = [rows.cells[column.index][position].strip() for position in np.flatnonzero(~np.isnan(values))]
    if cells and all(len(cell) > 15 and cell.isdecimal() for cell in cells):  # Floats would lose their last digits.
        origin = min(map(int, cells))
        values[~np.isnan(values)] = [(int(cell) - origin) * scale for cell in cells]
    return Times(values, in_seconds)


def _duration(text: str) -> float:
    """Hours, minutes and seconds; with two parts, hours and minutes unless there is a fraction."""
    match = _DURATION.fullmatch(text.strip())
    if match is None:
        return math.nan
    seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(re.sub("[,:]", ".", match[3]))
    return 60 * seconds if match[1] is None and match[3].isdigit() else seconds


def _from_dates(rows: Rows, column: Column, texts: list[str], time_format: str | None) -> Floats:
    if not texts:
        return np.zeros(0)
    if time_format is None and _AFTER_OFFSET.search(texts[0]):
        texts = [_AFTER_OFFSET.sub(r"\1", text) for text in texts]
    cells = np.array(texts, dtype=object)
    if time_format is not None or _ISO.fullmatch(texts[0]):
        try:
            return _seconds(cells, time_format or "ISO8601")
        except (ValueError, re.error):
            raise rows.table.error(f"time_format {quoted(time_format)} is not a strptime format.") from None
    orders = [match for text in texts if (match := _DAY_AND_MONTH.match(text))]
    firsts, seconds = (max((int(match[group]) for match in orders), default=0) for group in (1, 3))
    choices = [False] if not orders or seconds > 12 else [True] if firsts > 12 else [True, False]
    readings = [_parsed(texts, day_first) for day_first in choices]
    if len(readings) > 1 and not np.allclose(
        np.diff(readings[0]), np.diff(readings[1]), rtol=0, atol=1e-3, equal_nan=True
    ):
        forms = [_form_of(orders[0], day_first) for day_first in choices]
        raise rows.table.error(
            f"the dates in {quoted(column.label)} may have the day or the month first. "
            f'Give {rows.table.options.hint("time_format", forms[0])}, or "{forms[1]}".'
        )
    return readings[0]


def _form_of(date: re.Match[str], day_first: bool) -> str:
    """The strptime format of a text that begins with this day and month."""
    weekday, rest = date.string[: date.start(1)], date.string[date.end() :]
    year = "%Y" if date.end() - date.end(3) > 3 else "%y"
    rest, is_halved = re.subn(r"(?i)(?<![a-z])[ap]m\b", "%p", re.sub(r"(?<=\d\d)( ?)[+-]\d\d:?\d\d$", r"\1%z", rest))
    fields = iter(("%I" if is_halved else "%H", "%M", "%S"))
    return (
        re.sub("[A-Za-z]+", lambda name: "%a" if len(name[0]) == 3 else "%A", weekday)
        + date[2].join(("%d", "%m", year) if day_first else ("%m", "%d", year))
        + re.sub(r"(?<=[.,:])\d{3,}|\d\d?", lambda _: next(fields, "%f"), rest)
    )


def _parsed(texts: list[str], day_first: bool) -> Floats:
    """By the forms that pandas finds, which is quick; and what is left by dateutil, if it is shaped like a date."""
    cells, seconds = np.array(_respelled(texts), dtype=object), np.full(len(texts), np.nan)
    forms = {None, "%Y", "%Y%m", "%m-%Y", "%Y-%m"}
    while len(left := np.flatnonzero(np.isnan(seconds))) and (form := _guessed(cells[left[0]], day_first)) not in forms:
        forms.add(form)  # Rows may differ, as in their fractions.
        seconds[left] = _seconds(cells[left], form)
    if dates := [position for position in left.tolist() if is_moment(cells[position]) or is_moment(texts[position])]:
        seconds[dates] = _seconds(cells[dates], "mixed", day_first)
    if any(map(_ZONE.search, (texts[0], texts[-1]))):
        seconds -= [3600 * bool(_SUMMER.search(text)) for text in texts]
    return seconds


def _respelled(texts: list[str]) -> list[str]:
    for pattern, replacement in (*_RESPELLINGS, (_ZONE, "")):
        if any(re.search(pattern, text) for text in (*texts[:50], texts[-1])):
            texts = list(map(partial(re.compile(pattern).sub, replacement), texts))
    return texts


def _guessed(text: str, day_first: bool) -> str | None:
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        form: str | None = guess_datetime_format(text, dayfirst=day_first)
    return form


def _seconds(cells: Any, form: str | None, day_first: bool = False) -> Floats:
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.to_datetime(cells, format=form, errors="coerce", utc=True, dayfirst=day_first)
    return np.array((moments - pd.Timestamp(0, tz="UTC").as_unit("s")).total_seconds(), dtype=np.float64)
