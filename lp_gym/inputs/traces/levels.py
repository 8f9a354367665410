"""A trace's signal: which column, in which unit, and which of its values are not measurements."""

import re
from typing import NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import listed, quoted
from lp_gym.inputs.tables.spelling import DECIBELS, LINEAR, as_cell, is_missing, read_complex, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.measured import symptoms

_POWER = re.compile("rsrp|rss(?!nr)|rscp|rxlev|signalstrength")
_RATIO = re.compile("snr|sinr|snir|cinr|cnr|signaltonoise")
_NO_SIGNAL = re.compile(
    "^(?:lat|lon|lng|alt|tx|[xyz]$|id$)|rnti|imsi|utm|pos|speed|veloc|head|bearing|dist|freq|delay|latency|rtt|rate|"
    "throughput|temp|noise|batt|antenna"
)
_PARTS = ({"re", "real", "i"}, {"im", "imag", "imaginary", "q"})
_CODES = (-128, -127, -99.9, -99, 99, 127, 255, 999, 9999, 32767, 65535, 99999, 2**31 - 1, 2**32 - 1)
_OUTAGE = "an outage, as another signal in the row shows"
_FAR_DB = 15.0  # A value this far beyond all others does not belong with them.
_FEW = 5  # A logger has at most this many codes for "no measurement".


class Levels(NamedTuple):
    values: Floats  # As written.
    gains: Floats  # Linear, with NaN in a row that holds no measurement.
    unit: str  # "dB" or "linear"
    reason: str  # How the unit is known.
    warnings: list[str]


def unit_of(word: str) -> str | None:
    return "dB" if word.lower() in DECIBELS else "linear" if word.lower() in LINEAR else None


def is_ratio(column: Column) -> bool:
    return bool(_RATIO.search(column.name))


def signal_columns(table: Table, wanted: str | None, others: list[Column]) -> list[Column]:
    """The column that the user names, else the only one that can hold the signal; or a real and an imaginary part."""
    if wanted is not None:
        return [table.named("column", wanted)]
    found = table.with_role("signal")
    free = [each for each in table.columns if each not in others and each not in found and table.holds_values(each)]
    if not found and (parts := _complex_columns(table, free)):
        return parts
    if all("gain" in each.name and not each.exact for each in found):  # None, or perhaps only an antenna's gain.
        found += [each for each in free if (not each.unit or unit_of(each.unit)) and not _NO_SIGNAL.search(each.name)]
    if not found:
        raise table.error(
            f"no column looks like a signal ({listed(each.label for each in table.columns)}). Name one "
            f"snr, sinr, rsrp, rssi or gain, or give {table.options.hint('column', 'NAME')}."
        )
    if len(found) > 1 or _is_doubtful(table, found[0]):
        found.sort(
            key=lambda each: (not each.exact, not (each.role or _is_dbm(_loosely_read(table.first_cells(each)))))
        )
        raise table.undecided("column", "may hold the signal", found)
    return found


def _is_doubtful(table: Table, column: Column) -> bool:
    """Any quantity can be negative. Under a name that says nothing, only a received power shows by its values."""
    if "gain" in column.name:
        return not column.exact and bool(_NO_SIGNAL.search(column.name))
    values = _loosely_read(table.first_cells(column))
    is_unknown = bool(column.words) and not column.role and not column.unit and len(table.columns) > 1
    return is_unknown and bool((values < 0).any()) and not _is_dbm(values)


def _complex_columns(table: Table, free: list[Column]) -> list[Column]:
    """The only column of complex numbers, or else the only two that are named as their parts."""
    whole = [each for each in free if any(read_complex(row[each.index]) is not None for row in table.sample[:50])]
    if len(whole) > 1:
        raise table.undecided("column", "may hold the signal", whole)
    real, imaginary = ([each for each in free if names & set(each.words)] for names in _PARTS)
    return whole or (real + imaginary if len(real) == len(imaginary) == 1 and real != imaginary else [])


def other_signals(table: Table, parts: list[Column]) -> list[Column]:
    is_signal = re.compile(f"{_POWER.pattern}|{_RATIO.pattern}|rsrq").search
    return [each for each in table.columns if each not in parts and is_signal(each.name)]


def read_levels(
    rows: Rows, parts: list[Column], witnesses: list[Column], unit: str | None, missing: tuple[str, ...]
) -> Levels:
    """The signal in `parts`. The `witnesses` are the table's other signals, which show its unit and its outages."""
    table, column = rows.table, parts[0]
    others = {each: _loosely_read(rows.cells[each.index]) for each in witnesses}
    powers = {each: dbm for each, dbm in others.items() if _POWER.search(each.name) and _is_dbm(dbm)}
    if (squares := _powers(rows, parts, missing)) is None:
        levels, is_sentinel = _real_levels(rows, column, unit, missing, any(each.exact for each in powers))
    elif unit == "dB":
        raise table.error(f"{quoted(column.label)} holds complex coefficients, which are never in dB. Leave unit out.")
    else:
        levels = Levels(squares, np.ones(len(rows)), "linear", "as the power of complex coefficients", [])
        is_sentinel = squares == 0
    values, gains = levels.values, levels.gains
    gains[list(rows.faults)] = np.nan
    drop(rows, gains, np.isnan(values), "no value")
    drop(rows, gains, is_sentinel, "a sentinel or impossible value")
    hinted = np.zeros(len(rows), dtype=bool)
    for witness, other in others.items():
        is_out = (other == 0) | (other <= -200) if witness in powers else other <= -60
        if witness.exact and witness in powers:
            drop(rows, gains, is_out, _OUTAGE)
        elif 2 * is_out.sum() < len(rows):
            hinted |= is_out
    # These witnesses may be another cell's, so the signal must agree: it is lower than in any other row.
    drop(rows, gains, hinted & (values < values[~np.isnan(gains) & ~hinted].min(initial=np.inf)), _OUTAGE)
    used = ~np.isnan(gains)
    gains[used] = 10 ** (values[used] / 10) if levels.unit == "dB" else values[used]
    if not 1e-100 < gains[used].min() <= gains[used].max() < min(1e100, float(gains[used].min()) * 1e15):
        raise table.error(
            f"{quoted(column.label)} runs from {values[used].min():g} to {values[used].max():g}, more than a "
            f"channel can. If one of these means no measurement, give {table.options.hint('missing', 'VALUE')}."
        )
    return levels


def drop(rows: Rows, gains: Floats, unusable: Bools, reason: str) -> None:
    """Put NaN in the gains of some rows, and count those that had one."""
    rows.unusable[reason] += int((unusable & ~np.isnan(gains)).sum())
    gains[unusable] = np.nan
    if np.isnan(gains).all():
        raise rows.table.error(f"every row was dropped ({', '.join(+rows.unusable)}). Choose another column or file.")


def stray_samples(rows: Rows, levels: Levels, links: list[Ints]) -> list[str]:
    """Energy goes with 1/g, and gains are scaled by their mean, so a few strays at either end can decide a result."""

    def strays_among(is_kept: Bools, power: int) -> Ints:
        usable = (own[is_kept[own]] for own in links)
        return np.concatenate([own[symptoms.strays(levels.gains[own], power)] for own in usable])

    warnings, values, is_used = [], levels.values, ~np.isnan(levels.gains)
    for power, mean in ((-1, "E[1/g], and so of the energy"), (1, "the mean gain")):
        if not len(strays := strays_among(is_used, power)):
            continue
        odd = np.unique(values[strays])
        if len(odd) <= 2:
            option, left = ("missing", ",".join(map(as_cell, odd.tolist()))), is_used & ~np.isin(values, odd)
        else:
            left = is_used & (power * values < (power * odd).min())
            bounds = (values[left].min(initial=np.inf), values[left].max(initial=-np.inf))
            option = ("valid_range", ",".join(as_cell(float(bound)) for bound in bounds))
        mends = 2 * left.sum() > is_used.sum() and not len(strays_among(left, power))
        warnings.append(
            f"{len(strays):,} sample(s) carry most of {mean}: {rows.at(strays)}. They were kept."
            + (f" If they are no measurements, give {rows.table.options.hint(*option)}." if mends else "")
        )
    return warnings


def _loosely_read(cells: list[str]) -> Floats:
    """The values of a column that is not the signal. Its unreadable cells are missing, not errors."""
    numbers = {cell: read_number(cell) for cell in set(cells)}
    lookup = {cell: n.with_point or n.with_comma or 0.0 for cell, n in numbers.items() if n}
    return np.array([lookup.get(cell, np.nan) for cell in cells])


def _is_dbm(values: Floats) -> bool:
    return bool(((values > -200) & (values < -20)).any())


def _real_levels(
    rows: Rows, column: Column, unit: str | None, missing: tuple[str, ...], has_dbm: bool
) -> tuple[Levels, Bools]:
    table, written = rows.table, set[str]()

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
    if {"loss", "pathloss", "attenuation"} & set(column.words) and np.nanmedian(values) >= 0:
        raise table.error(f"{quoted(column.label)} is a loss, not a gain. Negate its dB values.")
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
            other = "linear" if stated == "dB" else "dB"
            ways = [table.options.hint("unit", other)] if _sentinels(column, distinct, other).sum() <= _FEW else []
            if 2 * is_sentinel.sum() <= len(distinct):
                ways.append(f"{table.options.hint('unit', stated)} to drop them")
            raise table.error(f"{problem}. Rescale the column{''.join(f', or give {way}' for way in ways)}.")
        warnings.append(f"{problem}, and were dropped. Check the unit.")
    return Levels(values, np.ones(len(rows)), stated, reason, warnings), np.isin(values, distinct[is_sentinel])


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


def refuse_a_clock(table: Table, column: Column, values: Floats) -> None:
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    is_named = column.role == "signal" or unit_of(column.unit)
    if not is_named and len(values) >= 12 and values[0] >= 0 and steps.min() >= 0 and (steps > 0).sum() >= 5:
        raise table.error(
            f"{quoted(column.label)} never falls, so it is a clock or a counter, not a signal. Choose a column of SNR, "
            "RSRP, RSSI or gain. A list of delivery times, as Mahimahi has, holds no channel gains."
        )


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
    if not column.unit and negatives > max(1, 0.8 * len(ordinary)):
        return "dB", "because the values are negative, as no linear power is"
    is_tiny = len(ordinary) > 2 and ordinary[0] >= 0 and ordinary[-1] < 0.05
    if is_tiny and not column.unit and not re.search("amp|mag|abs|env", column.name):
        return "linear", "because all values are tiny and none is negative"
    raise table.error(
        f"{quoted(column.label)}, from {distinct[0]:g} to {distinct[-1]:g}, may be in dB or linear. "
        f'Give {table.options.hint("unit", "dB")}, or "linear".'
    )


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
