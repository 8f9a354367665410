"""Sizes in bits and probabilities, from single values and from columns."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import PERCENT, SIZE_UNIT, Number, read_number
from lp_gym.inputs.tables.table import Rows
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError

_MOST_ROUNDING = 0.02  # The furthest from 1 that rounded probabilities may sum to.


def bits_per(unit: str, settled_by: str | None = None) -> float | None:
    """The bits in one `unit`, or None if it is no unit of size or, like Mb, may be bits or bytes."""
    match = SIZE_UNIT.fullmatch(unit)
    if match is None:
        return None
    prefix, base = match[1].lower(), match[2]
    if base == "b" and not (unit.islower() and prefix):
        if settled_by is None:
            return None
        base = "bit" if "bit" in settled_by.lower() else "B"
    power = "kmgt".index(prefix[0]) + 1 if prefix else 0
    return float((1024 if prefix.endswith("i") else 1000) ** power * (1 if "bit" in base.lower() else 8))


def size_unit(field: str, unit: Any) -> str | None:
    if unit is not None and (not isinstance(unit, str) or bits_per(unit) is None):
        raise InputError(f"{field} must be a unit such as bits, bytes, kB, MB, MiB or Mbit, not {quoted(unit)}.")
    return unit


def size_in_bits(field: str, value: Any, unit: str | None = None) -> float:
    """A number of `unit`, bits by default, or text such as "1.5 MB"."""
    written = ""
    if isinstance(value, str):
        value, written = _single(field, value)
    factor = _bits_per_written(written, unit) if written else bits_per(unit or "bits")
    if factor is None:
        raise InputError(f"{field} has the unclear unit {written!r}: write bits, bytes, kB, MB, MiB or Mbit.")
    return checks.number(field, value, 0, 1e280) * factor


def in_bits(field: str, sizes: str | Sequence[Any]) -> float | list[float]:
    """One size, or a list in which all or none have a unit."""
    if isinstance(sizes, str):
        return size_in_bits(field, sizes)
    refuse_mixed_units(field, sizes)
    return [size_in_bits(f"{field}[{number}]", size) for number, size in enumerate(sizes)]


def plain_number(field: str, value: Any) -> Any:
    """Text such as "0.25" or "25%" as a number. Other values are left for the model to check."""
    if not isinstance(value, str):
        return value
    number, unit = _single(field, value)
    if unit not in ("", "%"):
        raise InputError(f"{field} must be a number or a percentage, not {quoted(value)}.")
    return number / 100 if unit else int(number) if number.is_integer() and abs(number) < 2**53 else number


def read_sizes(rows: Rows, column: Column, unit: str | None, default: str | None) -> tuple[Floats, str]:
    """Sizes in bits, and the unit of the bare numbers: `unit`, else the header's, else `default`."""
    hint = rows.table.options.hint
    bare, seen = unit or column.unit or default, set[str]()
    factors = {"": bits_per(bare) if bare else None}

    def convert(value: float, written: str) -> float:
        if written not in factors:
            factors[written] = _bits_per_written(written, unit)
        seen.add(written)
        factor = factors[written]
        if factor is None or (len(seen) > 1 and "" in seen and not (unit or column.unit)):
            name = written if factor is None and written else column.unit
            if name and not SIZE_UNIT.fullmatch(name) and written:
                raise ValueError("is not a size. Write it like 1500, 12 kbit or 1.5 MB.")
            problem = f"has the unclear unit {name!r}" if name else "leaves the unit of bare numbers open"
            raise ValueError(f'{problem}. Give {hint("unit", "bytes")}, or "bits", "kB", "MB" or "Mbit".')
        if not 0 <= value < 1e280:
            raise ValueError("is not a possible size. Correct it, or leave the cell empty.")
        return value * factor

    sizes = read_numbers(rows, column, convert, whole=factors[""] == 8)
    return sizes, str(bare) if "" in seen else "as written in each cell"


def read_chances(rows: Rows, column: Column) -> Floats:
    """Probabilities, or counts, as written; percentages become fractions."""
    is_count = column.role == "count"
    in_percent = column.unit.lower() in PERCENT

    def convert(value: float, written: str) -> float:
        if written not in ("", "%") or not 0 <= value < 1e280:
            raise ValueError("is not a probability. Write it like 0.25, 25% or 1/4.")
        return value / 100 if written or in_percent else value

    return read_numbers(rows, column, convert, small=not is_count)


def normalised(field: str, chances: Floats, are_counts: bool = False) -> tuple[Floats, list[str]]:
    """Chances that sum to 1, and a warning if they did so only within the rounding of their last digit."""
    total = math.fsum(chances)
    if are_counts:
        return chances / checks.positive(f"The sum of {field}", total), []
    if abs(total - 100) <= 100 * _MOST_ROUNDING:  # Percentages without the sign.
        chances, total = chances / 100, total / 100
    if abs(total - 1) <= 1e-6:
        return chances, []
    if abs(total - 1) > rounding_of_sum(chances, len(chances)) + 1e-12:
        raise InputError(f"The sum of {field} is {total:.9g}, not 1: correct them, or divide them by their sum.")
    return chances / total, [f"The sum of {field} is {total:.9g}; they were scaled to sum to 1."]


def rounding_of_sum(chances: Floats, count: Any) -> Any:
    """How far the rounding of their last digit may move the sum of `count` of these."""
    digits = next((d for d in range(9) if np.allclose(chances, chances.round(d), rtol=0, atol=1e-12)), 9)
    return np.minimum(_MOST_ROUNDING, count * 0.5 * 10.0**-digits)


def _bits_per_written(unit: str, settled_by: str | None) -> float | None:
    """Beside a number, unlike in a lower-case header, kb may be the symbol for kilobits."""
    return bits_per("Kb" if unit == "kb" else unit, settled_by)


def _single(field: str, text: str) -> tuple[float, str]:
    number = read_number(text)
    if number is None:
        raise InputError(f"{field} must be a number, not {quoted(text)}.")
    point, comma, unit = number
    if point is not None and comma is not None and abs(point) > abs(comma):
        raise InputError(f"{field} is {quoted(text)}, which may be {point:g} or {comma:g}: write one of these.")
    return (comma or 0.0) if point is None else point, unit


def mixes_units(sizes: Sequence[Any]) -> bool:
    """Whether some sizes have a unit and others, which would then be bits, have none: 1.5 beside "2MB"."""
    numbers = [read_number(size) if isinstance(size, str) else Number(size, size, "") for size in sizes]
    return len({bool(number.unit) for number in numbers if number and (number.with_point or number.with_comma)}) > 1


def refuse_mixed_units(field: str, sizes: Sequence[Any]) -> None:
    if mixes_units(sizes):
        raise InputError(f"{field} has sizes with a unit and sizes without: give each its own, as in 1.5MB,2MB.")
