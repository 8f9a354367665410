"""Columns of labels, such as a link's or an event's name, and the option `where`, which keeps rows by them."""

import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import as_list, listed, quoted
from lp_gym.inputs.tables.spelling import is_missing, is_moment, read_number
from lp_gym.inputs.tables.table import Rows
from lp_gym.model.arrays import Ints
from lp_gym.model.checks import InputError

Where = tuple[tuple[str, tuple[str, ...]], ...]  # Pairs of a column's name and the values to keep.


def where_option(field: str, given: Any) -> Where:
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(
        as_list(values) and all(isinstance(value, str | Real) for value in as_list(values)) for values in given.values()
    ):
        raise InputError(f'{field} must map columns to a value or a list, as in {{"mode": 1}}; not {quoted(given)}.')
    return tuple((str(name), tuple(map(str, as_list(values)))) for name, values in given.items())


def matching_rows(rows: Rows, where: Where) -> Ints:
    """The rows that have a wanted value in each of the columns. Those with a fault stay, as they may be such rows."""
    table, kept = rows.table, np.ones(len(rows), dtype=bool)
    for name, values in where:
        column = table.named("where", name)
        names, numbers = numbered(rows, column)
        wanted = {same_value(value) for value in values}
        if not wanted & set(names):
            names, wanted = [name.casefold() for name in names], {value.casefold() for value in wanted}
        if not wanted & set(names):
            raise table.error(
                f"no row has {quoted(column.label)} = {quoted(values[0])}. "
                f"Set {table.options.section}.where to one of {listed(names, 12)}."
            )
        kept &= np.array([name in wanted for name in names] + [False])[numbers]
    if not kept.any():
        raise table.error(f"no row has all the values in {table.options.section}.where. Leave one of them out.")
    kept[list(rows.faults)] = True
    return np.flatnonzero(kept)


def numbered(rows: Rows, column: Column) -> tuple[list[str], Ints]:
    """A column's distinct values in order of appearance, and each row's position among them, or −1."""
    cells = rows.cells[column.index]
    spelled = {cell: same_value(cell) for cell in dict.fromkeys(cells)}
    names = list(filter(None, dict.fromkeys(spelled.values())))
    positions = {name: position for position, name in enumerate(names)}
    lookup = {cell: positions.get(name, -1) for cell, name in spelled.items()}
    return names, np.fromiter(map(lookup.__getitem__, cells), np.int64, len(cells))


def is_label(cell: str) -> bool:
    """Whether a cell could name something: a whole number or a word, but no measurement, time or array."""
    is_fraction = read_number(cell) is not None and not re.fullmatch(r"-?\w+", cell)
    return not (is_fraction or cell.startswith(("[", "a group")) or is_moment(cell))


def same_value(cell: str) -> str:
    """One spelling for 1, 1.0 and " 1"; "" for a missing value."""
    cell = unicodedata.normalize("NFKC", cell).strip()
    return "" if is_missing(cell) else re.sub(r"^(-?\d+)\.0+$", r"\1", cell)
