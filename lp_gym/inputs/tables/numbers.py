"""Columns of numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import Number, is_missing, read_number
from lp_gym.inputs.tables.table import Rows
from lp_gym.model.arrays import Floats

# A number that has one reading: not 1,234 or 1.234, whose mark may separate thousands.
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}[.,]\d{3}$)\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
_DIGIT, _PADDED = re.compile(r"\d"), re.compile(r"[.,]\d\d0$")


def read_numbers(
    rows: Rows,
    column: Column,
    convert: Callable[[float, str], float],
    *,
    small: bool = False,
    whole: bool = False,
    skip_words: bool = False,
    missing: Collection[str] | None = None,
) -> Floats:
    """The column's values, with NaN where one is missing.

    `convert(value, unit)` applies the unit written in a cell, or raises ValueError with the fix.
    `small` values never reach 1,000, and `whole` ones have no fraction: either helps to read `1,234`.
    With `skip_words`, words without a digit are missing values. So are the texts in `missing`.
    """
    cells = rows.cells[column.index]
    values = dict.fromkeys(cells, math.nan)
    mark = rows.table.options.decimal
    for cell in values:
        try:
            if missing and cell.strip() in missing:
                continue
            if _PLAIN.fullmatch(cell):
                values[cell] = convert(float(cell.replace(",", ".")), "")
            elif (number := read_number(cell)) is not None:
                readings = [each for each in number[:2] if isinstance(each, float)]
                value = min(readings, key=abs)
                if readings[0] != readings[-1] and (rows.table.options.decimal or not small):
                    mark = mark or _decimal_mark(rows, values, number, whole)
                    value = readings[mark == "comma"]
                values[cell] = convert(value, number.unit)
            elif (fraction := _fraction(cell)) is not None and small and not skip_words:
                values[cell] = convert(fraction, "")
            elif not is_missing(cell) and (not skip_words or _DIGIT.search(cell)):
                is_signal = missing is not None and skip_words  # Only a signal has that option.
                other = f", or give {rows.table.options.hint('missing', cell[:80])}" if is_signal else ""
                raise ValueError(f"is not a number. Correct it{other}.")
        except ValueError as error:
            raise rows.error(cells.index(cell), f"{quoted(cell)} in {quoted(column.label)} {error}") from None
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))


def _decimal_mark(rows: Rows, cells: Collection[str], number: Number, whole: bool) -> str:
    """The mark that the column's other numbers use; or else that of the table, unless the column speaks against it."""
    table = rows.table
    assert number.with_point is not None and number.with_comma is not None
    own = "point" if abs(number.with_point) < abs(number.with_comma) else "comma"  # The mark that the number holds.

    def marks_of(others: Iterable[str]) -> set[str]:
        numbers = filter(None, (read_number(cell) for cell in others if "." in cell or "," in cell))
        marks = {"comma" if n.with_point is None else "point" for n in numbers if None in n[:2]}
        # Typed numbers have a point whatever the writer's habit.
        return marks - {"point"} if table.delimiter is None and own == "comma" else marks

    if not (marks := marks_of(cells)):
        marks = marks_of(cell for row in table.sample for cell in row if cell.count(".") < 2)
        marks = marks or ({own} if own == "point" and table.delimiter != "semicolon" else set())
        # Beside 960, a 1.025 may well be over a thousand. So may a 1.000 beside 0, which has no decimals.
        bare = [cell for cell in map(str.strip, cells) if cell.isdigit()]
        if whole or any(len(cell) == 3 for cell in bare) or (bare and any(map(_PADDED.search, cells))):
            marks.discard(own)
            own = "comma" if own == "point" else "point"
    if len(marks) == 1:
        return marks.pop()
    raise ValueError(
        f"may be {number.with_point:g} or {number.with_comma:g}. Name the decimal mark: "
        f'{table.options.hint("decimal", own)}, or "{"comma" if own == "point" else "point"}".'
    )


def _fraction(cell: str) -> float | None:
    match = re.fullmatch(r"\s*(\d{1,15}) ?/ ?([1-9]\d{0,14})\s*", cell)
    return int(match[1]) / int(match[2]) if match else None
