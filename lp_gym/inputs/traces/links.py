"""Several links in one file: choosing rows, and noticing links that take turns."""

import re
from collections.abc import Sequence

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import numbered, same_value
from lp_gym.inputs.tables.spelling import is_moment, read_number
from lp_gym.inputs.tables.table import Rows, Table
from lp_gym.model.arrays import Bools, Floats, Ints

_LINK_NAME = re.compile(
    r"(?:c?rnti|imsi|imei|ue|user|link|node|device|dev|deveui|devaddr|eui|mac|addr|address|b?ssid|sensor|receiver|"
    r"transmitter|sender|gateway|gw|station|sta|ap|beacon|anchor|tag|antenna|ant|cell|pci|enb|gnb|rx|tx|src)(?:id|index)?"
)
# What follows the signal, or what one link hops through.
_OTHER_NAME = re.compile(
    r"cqi|mcs|rsrq|lqi|qual|rate|modul|sf$|spread|rank|^ri$|freq|chan|^ch$|crc|ok$|succ|err|ack|stat[eu]|los"
)
_MOST_SUSPECTS, _LEAST_ROWS, _MOST_TURNS = 8, 4, 16


def suspects(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The columns that could tell links apart, the likeliest first."""
    found = []
    for column in (each for each in table.columns if each.index not in {other.index for other in taken}):
        cells = {same_value(row[column.index]) for row in table.sample} - {""}
        is_label = all(_is_label(cell) for cell in cells)
        is_other = column.role in ("signal", "time", "size") or (column.unit and not _is_named(column))
        is_plausible = len(cells) * _LEAST_ROWS <= len(table.sample) and not _OTHER_NAME.search(
            "".join(column.words[-2:])
        )
        if cells and is_label and not is_other and (is_plausible or _is_named(column)):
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


def interleaving(
    rows: Rows, columns: Sequence[Column], used: Bools, levels: Floats, times: Floats | None
) -> list[Column]:
    """Those of the columns by which the rows, with their `levels` in dB, are links that take turns."""
    found: list[Column] = []
    for column in columns:
        known, own = links_of(rows, found)[1], numbered(rows, column)[1]
        order = np.flatnonzero(used & (own >= 0) & (known >= 0))
        order = order[np.argsort(known[order], kind="stable")]
        if 2 * len(order) > used.sum() and _takes_turns(
            column, own[order], levels[order], known[order], None if times is None else times[order]
        ):
            found.append(column)
    return found


def turns_without_a_column(levels: Floats) -> int:
    """How many links seem to take turns, or 0. Values that repeat exactly are a test pattern, not links."""
    if len(levels) < 16 or np.ptp(levels[1:]) == 0 or np.ptp(levels[:-1]) == 0:
        return 0
    jump = float(np.abs(np.diff(levels)).mean())
    if jump > 3 and np.corrcoef(levels[:-1], levels[1:])[0, 1] < 0.3:
        for count in range(2, min(_MOST_TURNS, len(levels) // 8) + 1):
            changes = np.abs(levels[count:] - levels[:-count])
            if changes.mean() < 0.4 * jump:
                return 0 if _is_invented(levels, count) else count
    return 0


def _is_invented(levels: Floats, count: int) -> bool:
    lags = range(count, min(len(levels) // 2, 200))
    return len(np.unique(levels)) <= count or any(np.allclose(levels[lag:], levels[:-lag]) for lag in lags)


def _takes_turns(column: Column, links: Ints, levels: Floats, known: Ints, times: Floats | None) -> bool:
    counts = np.bincount(links)
    counts, within = counts[counts > 0], known[1:] == known[:-1]
    if len(counts) < 2 or len(links) < _LEAST_ROWS * len(counts) or not within.any():
        return False
    switches = (links[1:] != links[:-1]) & within
    rate, by_chance = switches.sum() / within.sum(), 1 - float(np.square(counts / len(links)).sum())
    order = np.lexsort((links, known))
    stays = (np.diff(links[order]) == 0) & (np.diff(known[order]) == 0)
    if not switches.any() or not stays.any():
        return False
    is_smoother = np.abs(np.diff(levels[order]))[stays].mean() < 0.6 * np.abs(np.diff(levels))[within].mean()
    if _is_named(column):  # A handover also changes a cell's id, but seldom.
        return bool(rate > 0.5 * by_chance or (is_smoother and switches.sum() > 4 * len(counts) and rate > 0.05))
    is_in_rotation = 1 - rate < 0.3 * (1 - by_chance)
    if is_in_rotation and times is not None and (np.diff(times)[within] == 0).mean() > 0.4:
        return bool((np.diff(times[order])[stays] != 0).mean() > 0.95)
    return bool(is_smoother and rate > 0.7 * by_chance and not _grades(links, levels, is_in_rotation))


def _grades(labels: Ints, levels: Floats, is_in_rotation: bool) -> bool:
    """Whether labels only grade the signal, as a CQI does: they then cut its range into slices that touch."""
    slices = sorted(np.quantile(levels[labels == label], [0.5, 0, 0.1, 0.9, 1]).tolist() for label in np.unique(labels))
    _, least, low, high, most = np.array(slices).T
    step = float(np.median(np.diff(np.unique(levels))))
    are_slices = (
        np.mean((low[1:] >= high[:-1] - 0.25 * (high - low)[1:]) & (least[1:] - most[:-1] < max(3 * step, 1.5))) > 0.7
    )
    return bool(are_slices and not is_in_rotation)


def _is_named(column: Column) -> bool:
    words = [word for word in column.words if word not in ("id", "name", "no", "nr", "num", "number", "index")]
    return bool(words) and any(_LINK_NAME.fullmatch("".join(words[-count:])) for count in (1, 2))


def _is_label(cell: str) -> bool:
    """Whether a cell could name a link: a whole number or a word, but no measurement, time or array."""
    is_fraction = read_number(cell) is not None and not re.fullmatch(r"-?\w+", cell)
    return not (is_fraction or cell.startswith(("[", "a group")) or is_moment(cell))
