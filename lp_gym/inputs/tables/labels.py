"""Columns of labels, such as a link's or an event's name, and the option `where`, which keeps rows by them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import as_list, listed, quoted
from lp_gym.inputs.tables.spelling import NO_NAME, is_missing, is_moment, is_value, read_number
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


def read_names(rows: Rows, column: Column) -> list[str]:
    """Names as text, with "" where one is missing. A word such as NA is a name, unless it stands among numbers."""
    cells = rows.cells[column.index]
    names = {cell: "" if cell.strip().lower() in NO_NAME else clean_name(cell) for cell in set(cells)}
    others = [name for name in names.values() if not is_missing(name)]
    if rows.table.delimiter is not None and others and all(map(is_value, others)):
        names = {cell: "" if is_missing(name) else name for cell, name in names.items()}
    return [names[cell] for cell in cells]


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name.replace("\xa0", " ").strip())


def doubtful_names(rows: Rows, columns: Iterable[Column]) -> list[str]:
    """Plain text cannot tell the name NA from a missing value, as the typed formats can."""
    return [
        f"{quoted(name)} in {quoted(column.label)} was taken as a name. If it means no name, write - instead."
        for column in (columns if rows.table.delimiter is not None else ())
        for name in sorted(set(read_names(rows, column)))
        if name and is_missing(name)
    ]


def alike_names(tasks: Iterable[str]) -> list[str]:
    """A warning, if some tasks may be one that was typed in two ways."""
    plain = {name: unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in tasks if name}
    spellings = Counter(plain.values())
    alike = [quoted(name) for name in plain if spellings[plain[name]] > 1][:1]
    return [f"Names that differ only in case or a last dot, such as {name}, are different tasks." for name in alike]


def numbered(rows: Rows, column: Column) -> tuple[list[str], Ints]:
    """A column's distinct names in order of appearance, and each row's position among them, or −1."""
    written = read_names(rows, column)
    spelled = {name: same_value(name) for name in dict.fromkeys(written)}
    names = list(filter(None, dict.fromkeys(spelled.values())))
    positions = {name: position for position, name in enumerate(names)}
    lookup = {cell: positions.get(name, -1) for cell, name in spelled.items()}
    return names, np.fromiter(map(lookup.__getitem__, written), np.int64, len(written))


def in_order_of_names(names: list[str]) -> tuple[list[str], Ints]:
    """The sorted distinct names, with "" always at 0, and the position of each name among them."""
    distinct = sorted({"", *names})
    positions = {name: position for position, name in enumerate(distinct)}
    return distinct, np.fromiter(map(positions.__getitem__, names), np.int64, len(names))


def is_label(cell: str) -> bool:
    """Whether a cell could name something: a whole number or a word, but no measurement, time or array."""
    is_fraction = read_number(cell) is not None and not re.fullmatch(r"-?\w+", cell)
    return not (is_fraction or cell.startswith(("[", "{")) or is_moment(cell))


def same_value(cell: str) -> str:
    """One spelling for 1, 1.0 and " 1"."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFKC", cell).strip())
