"""A trace's signal: which column, in which unit, and which of its values are not measurements."""

import re
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import listed, quoted
from lp_gym.inputs.tables.spelling import DECIBELS, LINEAR, is_missing, read_complex, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError

_POWER = re.compile("rsrp|rss(?!nr)|rscp|rxlev|signalstrength")
_RATIO = re.compile("snr|sinr|snir|cinr|cnr|signaltonoise")
_NO_SIGNAL = re.compile(
    "^(?:lat|lon|lng|alt|[xyz]$|id$)|rnti|imsi|utm|pos|speed|veloc|head|bearing|dist|freq|delay|latency|rtt|rate|throughput|temp"
)
_PARTS = ({"re", "real", "i"}, {"im", "imag", "imaginary", "q"})
_CODES = (-128, -127, -99.9, -99, 99, 127, 255, 999, 9999, 32767, 65535, 99999, 2**31 - 1, 2**32 - 1)
_FAR_DB = 15.0  # A value this far beyond all others does not belong with them.
_FEW = 5  # A logger has at most this many codes for "no measurement".


class Levels(NamedTuple):
    values: Floats  # As written, with NaN where missing.
    is_sentinel: Bools
    unit: str  # "dB" or "linear"
    reason: str  # How the unit is known.
    warnings: list[str]

    def gains(self, rows: Bools | Ints) -> Floats:
        return 10 ** (self.values[rows] / 10) if self.unit == "dB" else self.values[rows]


def unit_of(word: str) -> str | None:
    return "dB" if word.lower() in DECIBELS else "linear" if word.lower() in LINEAR else None


def is_ratio(column: Column) -> bool:
    return bool(_RATIO.search(column.name))


def signal_columns(table: Table, wanted: str | None, others: list[Column]) -> list[Column]:
    """The column that the user names, else the only one that can hold the signal; or a real and an imaginary part."""
    if wanted is not None:
        return [table.named("column", wanted)]
    found = table.with_role("signal") or [each for each in table.columns if unit_of(each.unit)]
    free = [each for each in table.columns if each not in others and each not in found and table.holds_values(each)]
    if not found and (parts := _complex_columns(table, free)):
        return parts
    if not found and table.has_header:
        free = [each for each in free if not each.unit and not _NO_SIGNAL.search(each.name)]
    if not found and (not free or (len(free) > 1 and table.has_header)):
        raise table.error(
            f"no column looks like a signal ({listed(each.label for each in table.columns)}). Name one "
            f"snr, sinr, rsrp, rssi or gain, or give {table.options.hint('column', 'NAME')}."
        )
    if all("gain" in each.name and not each.exact for each in found):  # Perhaps an antenna's gain.
        found += free
    if len(found) > 1:
        error = table.undecided("column", "may hold the signal", sorted(found, key=lambda each: not each.exact))
        raise _or_decimal_commas(table, error)
    return found


def _complex_columns(table: Table, free: list[Column]) -> list[Column]:
    """The only column of complex numbers, or else the only two that are named as their parts."""
    whole = [each for each in free if any(read_complex(row[each.index]) is not None for row in table.sample[:50])]
    if len(whole) > 1:
        raise table.undecided("column", "may hold the signal", whole)
    real, imaginary = ([each for each in free if names & set(each.words)] for names in _PARTS)
    return whole or (real + imaginary if len(real) == len(imaginary) == 1 and real != imaginary else [])


def power_columns(table: Table) -> list[Column]:
    """The RSRP and RSSI columns, which show outages whichever column is replayed."""
    return [each for each in table.with_role("signal") if each.exact and _POWER.search(each.name)]


def read_power(rows: Rows, column: Column) -> Floats | None:
    """The column's values if they are in dBm. It is only a witness, so unreadable cells are missing."""
    cells = rows.cells[column.index]
    numbers = {cell: read_number(cell) for cell in set(cells)}
    lookup = {cell: n.with_point or n.with_comma or 0.0 for cell, n in numbers.items() if n}
    values = np.array([lookup.get(cell, np.nan) for cell in cells])
    return values if ((values > -200) & (values < -20)).any() else None


def read_levels(rows: Rows, parts: list[Column], unit: str | None, missing: tuple[str, ...], has_dbm: bool) -> Levels:
    table, written, column = rows.table, set[str](), parts[0]
    if (powers := _powers(rows, parts, missing)) is not None:
        if unit == "dB":
            raise table.error(
                f"{quoted(column.label)} holds complex coefficients, which are never in dB. Leave unit out."
            )
        return Levels(powers, powers == 0, "linear", "as the power of complex coefficients", [])
    if {"loss", "pathloss", "attenuation"} & set(column.words):
        raise table.error(f"{quoted(column.label)} is a loss, not a gain. Negate its dB values and rename it.")

    def convert(value: float, cell_unit: str) -> float:
        if cell_unit:
            written.add(cell_unit.lower())
            if unit_of(cell_unit) not in ((stated,) if stated else ("dB", "linear")) or len(written) > 1:
                raise ValueError("has a unit that does not suit the column. Give all values in dB, or all linear.")
        return value

    stated = unit or unit_of(column.unit)
    small = stated == "dB" or (stated is None and column.role == "signal" and "gain" not in column.name)
    values = read_numbers(rows, column, convert, small=small, skip_words=True, missing=missing)
    codes = [n.with_point if n.with_point is not None else n.with_comma for n in map(read_number, missing) if n]
    values[np.isin(values, np.array(codes, dtype=np.float64)) | np.isinf(values)] = np.nan
    distinct = np.unique(values[~np.isnan(values)])
    if not len(distinct):
        reasons = "".join(f" Rows have {reason}." for reason in sorted(set(rows.faults.values()))[:1])
        raise table.error(f"{quoted(column.label)} holds no numbers.{reasons} Correct it, or choose another column.")
    _refuse_a_clock(table, column, values[~np.isnan(values)])
    reason = "as given" if unit else "from the header"
    if stated is None and written:
        stated, reason = unit_of(written.pop()), "from the cells"
    if stated is None:
        stated, reason = _infer_unit(table, column, distinct, has_dbm)
    is_sentinel = _sentinels(column, distinct, stated)
    warnings = []
    if is_sentinel.all() or is_sentinel.sum() > _FEW:
        problem = (
            f"{is_sentinel.sum():,} different values in {quoted(column.label)}, such as "
            f"{distinct[is_sentinel][0]:g}, are impossible as {stated} values"
        )
        if unit is None or 2 * is_sentinel.sum() > len(distinct):
            other = table.options.hint("unit", "linear" if stated == "dB" else "dB")
            raise table.error(f'{problem}. Give {other}, or "{stated}" to drop them, or rescale the column.')
        warnings.append(f"{problem}, and were dropped. Check the unit.")
    return Levels(values, np.isin(values, distinct[is_sentinel]), stated, reason, warnings)


def _powers(rows: Rows, parts: list[Column], missing: tuple[str, ...]) -> Floats | None:
    """|h|², if the signal is complex."""
    if len(parts) == 2:
        real, imaginary = (
            read_numbers(rows, p, lambda value, _: value, skip_words=True, missing=missing) for p in parts
        )
        return _squared(np.hypot(real, imaginary))
    cells = rows.cells[parts[0].index]
    if not any(read_complex(cell) is not None for cell in cells[:400]):
        return None
    amplitudes = dict.fromkeys(cells, np.nan)
    for cell in (cell for cell in amplitudes if not is_missing(cell) and "nan" not in cell.lower()):
        value, real_part = read_complex(cell), read_number(cell)
        if value is None and (real_part is None or real_part.with_point is None):
            raise rows.error(cells.index(cell), f"{quoted(cell)} is not a complex number. Write it like 0.3-1.2j.")
        amplitudes[cell] = abs(real_part.with_point or 0.0) if real_part else abs(value or 0.0)
    return _squared(np.array([amplitudes[cell] for cell in cells]))


def _squared(amplitudes: Floats) -> Floats:
    return np.minimum(amplitudes, 1e100) ** 2


def _refuse_a_clock(table: Table, column: Column, values: Floats) -> None:
    steps = np.diff(values)
    is_named = column.role == "signal" or unit_of(column.unit)
    if not is_named and len(values) >= 12 and values[0] >= 0 and steps.min() >= 0 and (steps > 0).sum() >= 5:
        raise table.error(
            f"{quoted(column.label)} never falls, so it is a clock or a counter, not a signal. Choose a column of SNR, "
            "RSRP, RSSI or gain. A list of delivery times, as Mahimahi has, holds no channel gains."
        )


def outlier_warnings(table: Table, values: Floats, unit: str) -> list[str]:
    distinct = np.unique(values)
    return [
        f"The value {value:g} lies over {_FAR_DB:g} dB from all others and was kept. If it means "
        f'"no measurement", give {table.options.hint("missing", f"{value:g}")}.'
        for value in distinct[_far_out(distinct, unit)]
    ]


def _infer_unit(table: Table, column: Column, distinct: Floats, has_dbm: bool) -> tuple[str, str]:
    """The unit where the values leave no doubt. Codes such as -1 and -999 are no evidence."""
    is_snr = is_ratio(column)
    ordinary = distinct[(distinct > (-60 if is_snr else -200)) & ~np.isin(distinct, (-1, *_CODES))]
    negatives, are_whole = int((ordinary < 0).sum()), bool((distinct == np.round(distinct)).all())
    if not column.unit and (column.role == "signal" or not column.words):
        if negatives > (0 if is_snr or _POWER.search(column.name) else 1):
            return "dB", "because some values are negative"
        if is_snr and ordinary.max(initial=0) <= 60 and (has_dbm or are_whole):
            return "dB", "like the received power beside it" if has_dbm else "because all are whole numbers"
        if "gain" in column.name and not negatives and not (are_whole and -1 in distinct):
            return "linear", "because it is a gain without negative values"
    is_tiny = len(ordinary) > 2 and ordinary[0] >= 0 and ordinary[-1] < 0.05
    if is_tiny and not column.unit and not re.search("amp|mag|abs|env", column.name):
        return "linear", "because all values are tiny and none is negative"
    error = table.error(
        f"{quoted(column.label)}, from {distinct[0]:g} to {distinct[-1]:g}, may be in dB or linear. "
        f'Give {table.options.hint("unit", "dB")}, or "linear".'
    )
    raise _or_decimal_commas(table, error)


def _sentinels(column: Column, distinct: Floats, unit: str) -> Bools:
    if unit == "linear":
        impossible = distinct <= 0
    else:
        impossible = (distinct <= (-60 if _RATIO.search(column.name) and distinct[-1] > -60 else -200)) | (
            distinct >= 99
        )
        is_power = _POWER.search(column.name) or column.unit.lower() == "dbm" or not column.words
        possible = distinct[~impossible & (distinct != 0)]
        if is_power and len(possible) and np.median(possible) < -30:
            impossible |= (distinct == 0) | ((distinct > 0) & (possible[possible < 0].max() < -_FAR_DB))
    for _ in range(_FEW):
        left = np.flatnonzero(~impossible)
        impossible[left] = _far_out(distinct[left], unit) & np.isin(distinct[left], _CODES)
    return impossible


def _far_out(distinct: Floats, unit: str) -> Bools:
    """Marks the lowest and the highest value if they stand far from the rest."""
    far = np.zeros(len(distinct), dtype=bool)
    if len(distinct) > 2:
        steps = np.diff(distinct if unit == "dB" else 10 * np.log10(distinct))
        far[0], far[-1] = steps[0] > _FAR_DB, steps[-1] > _FAR_DB
    return far


def _or_decimal_commas(table: Table, error: InputError) -> InputError:
    if not may_be_one_column(table):
        return error
    return InputError(f"{error} If each line is one number, give {table.options.hint('decimal', 'comma')}.")


def may_be_one_column(table: Table) -> bool:
    """Whether lines such as `3,25` were split in two although they may hold a decimal comma."""
    is_split = table.delimiter == "comma" and not table.has_header and len(table.columns) == 2
    return is_split and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in table.sample)
