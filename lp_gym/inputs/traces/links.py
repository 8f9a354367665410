"""Several links in one file, and the columns of labels that tell them apart."""

import re
from collections.abc import Sequence

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import is_label, numbered, same_value
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import is_missing
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.measured import symptoms

_LINK_NAME = re.compile(
    r"(?:c?rnti|imsi|imei|ue|user|link|node|device|dev|deveui|devaddr|eui|mac|addr|address|b?ssid|sensor|receiver|"
    r"transmitter|sender|gateway|gw|station|sta|ap|beacon|anchor|tag|antenna|ant|cell|pci|enb|gnb|rx|tx|src)(?:id|index)?"
)
_FOLLOWS_SIGNAL = re.compile(r"cqi|mcs|rsrq|lqi|qual|grade|rate|modul|rank|^ri$|crc|ok$|succ|^err|^n?ack")
_STATE_OF_A_LINK = re.compile(r"freq|chan|^ch$|sf$|spread|stat[eu]|los")
_MOST_SUSPECTS, _LEAST_ROWS = 8, 4
_SOME, _MUCH, _MOST = 0.15, 0.3, 0.6  # Of a share of variance, or of a rise in correlation.
_NO, _POSSIBLE, _LIKELY, _CLEAR = range(4)  # That a column holds links. The last three warn, ask and act.


def suspects(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The columns that could tell links apart, the likeliest first."""
    found = []
    for column in (each for each in table.columns if each not in taken):
        cells = {same_value(cell) for cell in table.first_cells(column) if not is_missing(cell)}
        repeats = len(cells) * _LEAST_ROWS <= len(table.sample)
        is_plausible = _is_named(column) or (repeats and not column.unit and not _has_word(column, _FOLLOWS_SIGNAL))
        are_labels = all(map(is_label, cells)) and sum(cell.startswith("-") for cell in cells) < 2  # −1 is a code.
        if is_plausible and cells and are_labels and column.role not in ("signal", "time", "size"):
            found.append((not _is_named(column), len(cells) == 1, column.index))
    return [table.columns[index] for *_, index in sorted(found)[:_MOST_SUSPECTS]]


def links_of(rows: Rows, columns: Sequence[Column]) -> tuple[list[str], Ints]:
    """The names of the links that some columns tell apart, and each row's link: −1 where a value is missing."""
    names, numbers = [""], np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        values, own = numbered(rows, column)
        known = (own >= 0) & (numbers >= 0)
        pairs, inverse = np.unique((numbers * len(values) + own)[known], return_inverse=True)
        numbers = np.full(len(rows), -1)
        numbers[known] = inverse
        names = [f"{names[p // len(values)]}, {column.label} {values[p % len(values)]}".lstrip(", ") for p in pairs]
    return names, numbers


def link_columns(
    rows: Rows, given: list[Column], others: list[Column], levels: Floats, times: Floats
) -> tuple[list[Column], list[str]]:
    """The `given` columns, else those of the `others` that clearly hold links; and what to warn of.

    `levels` are in dB, with NaN in rows that were dropped. Where links are only likely, this stops and asks.
    """
    table, found, warnings = rows.table, list(given), []
    as_one = f"If they are one link, give {table.options.hint('link_column', 'none')}."
    while True:
        verdicts = {column: _verdict(rows, found, column, levels, times) for column in others}
        best = max(verdicts, key=verdicts.__getitem__, default=None)
        if given or best is None or verdicts[best][0] != _CLEAR:
            break
        found = sorted([*found, best], key=others.index)
    if found and not given:
        names, count = " and ".join(quoted(each.label) for each in found), len(links_of(rows, found)[0])
        warnings.append(f"The rows are {count:,} links that take turns, and were separated by {names}. {as_one}")
    if best is not None and verdicts[best][0] != _NO:
        option = ",".join(each.label if each.words else str(each.index + 1) for each in (*found, best))
        doubt = (
            f"The signal depends on the {len(numbered(rows, best)[0]):,} values of {quoted(best.label)}, so the rows "
            f"may mix links. If they do, give {table.options.hint('link_column', option)}."
        )
        if verdicts[best][0] == _LIKELY and not found:
            raise table.error(f"{doubt} {as_one}")
        warnings.append(doubt if found else f"{doubt} {as_one}")
    if not found and (count := symptoms.count_turns(levels[~np.isnan(levels)])):
        raise table.error(
            f"values {count} rows apart are far more alike than neighbours, so {count} links seem to take turns. No "
            f"column was seen to tell them apart: add one, or give each link a file. {as_one}"
        )
    return found, warnings


def _verdict(rows: Rows, found: list[Column], column: Column, levels: Floats, times: Floats) -> tuple[int, float]:
    """How sure it is that one more column divides those `found` into links, and a score to choose among equals."""
    links, parts = links_of(rows, found)[1], links_of(rows, [*found, column])[1]
    order = np.flatnonzero(~np.isnan(levels) & (parts >= 0))
    order = order[np.argsort(links[order], kind="stable")]
    links, parts = (np.unique(each[order], return_inverse=True)[1] for each in (links, parts))
    count = len(np.unique(parts))
    if count == len(np.unique(links)) or len(order) < max(_LEAST_ROWS * count, (~np.isnan(levels)).sum() / 2):
        return _NO, 0
    seen = symptoms.divide(levels[order], times[order], links, parts)
    score, strength, is_mixed = (
        max(seen.regularity, 0) + seen.memory,
        max(seen.explained, seen.memory),
        seen.mixing > 0.5,
    )
    in_bursts = seen.mixing > 0.07 and seen.switches > 4 * count and seen.explained > _MOST
    if _is_named(column) and (is_mixed or in_bursts):  # A handover also changes a cell's id, but seldom.
        return _CLEAR, np.inf
    if seen.untangles:
        return _CLEAR, 2 + score
    if _measures_the_signal(rows, column, levels):
        return (_CLEAR if seen.memory > _MUCH or seen.regularity > _MOST else _NO), score
    if not _has_word(column, _STATE_OF_A_LINK):
        # A label that only follows the signal explains it too, but neither takes turns nor hides its memory.
        if seen.memory > _MUCH or (seen.regularity > 0.4 and seen.explained > _MUCH):
            return _CLEAR, score
        if is_mixed and seen.correlation < _MUCH and strength > _MUCH:
            return _LIKELY, score
    if is_mixed:
        return (_POSSIBLE if strength > _SOME else _NO), score
    in_blocks = 2 <= seen.switches < count  # No label comes back, as where files were joined.
    return (_POSSIBLE if seen.restarts or strength > (_MUCH if in_blocks else _MOST) else _NO), score


def _measures_the_signal(rows: Rows, column: Column, levels: Floats) -> bool:
    """Whether a column holds many numbers that rise or fall with the signal, as a second measure of it does."""
    names, numbers = numbered(rows, column)
    known = (numbers >= 0) & ~np.isnan(levels)
    if _is_named(column) or len(np.unique(numbers[known])) < 6 or not all(re.fullmatch(r"-?\d{1,9}", n) for n in names):
        return False
    values = np.array(names, dtype=float)[numbers[known]]
    return bool(np.ptp(values) and np.ptp(levels[known]) and abs(np.corrcoef(values, levels[known])[0, 1]) > 0.5)


def _is_named(column: Column) -> bool:
    words = [word for word in column.words if word not in ("id", "name", "no", "nr", "num", "number", "index")]
    return bool(words) and any(_LINK_NAME.fullmatch("".join(words[-count:])) for count in (1, 2))


def _has_word(column: Column, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, column.words[-2:]))
