"""Cells that hold a whole list of predictions, spread over a column for each item."""

import ast
import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.headers import Column, describe_column
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import as_cell, is_missing
from lp_gym.inputs.tables.table import Table

_TYPED = re.compile(r"np\.\w+\(([^()]*)\)")  # How NumPy 2 prints a number or a name inside a list.
_TEXT_OR_BLANKS = re.compile(r"""('[^']*'|"[^"]*")|(?<![\[,:\s])\s+(?=[^\s\],:}])""")


def spread(table: Table, words: Collection[str], whole: bool) -> Table:
    """The table with the lists in columns that have one of these `words` in their names spread out.

    A list `top` gives `top 0`, `top 1` and so on. Pairs of a name and a number give `top task 0`, `top probability 0`
    and so on, the likeliest first. Unless the `whole` table is wanted, only its first rows decide how many there are.
    """
    lists = [each for each in table.columns if set(each.words) & set(words) and _holds_lists(table, each)]
    if not lists:
        return table
    rows = table.read(lists).cells if whole else {each.index: table.first_cells(each) for each in lists}
    items = {each.index: {cell.strip(): _items(table, cell) for cell in rows[each.index]} for each in lists}
    names, widths = list[str](), dict[int, int]()
    for column in table.columns:
        if column not in lists:
            names.append(column.label if column.words else "")
            continue
        parsed = items[column.index].values()
        parts = (" task", " probability") if any(is_pairs for is_pairs, _ in parsed) else ("",)
        widths[column.index] = max(len(cells) for _, cells in parsed)
        names += [f"{column.label}{part} {at}" for at in range(widths[column.index] // len(parts)) for part in parts]
    texts.check_count(table.path, len(names), texts.MAX_COLUMNS, "columns and items of lists")

    def cells_of(row: Sequence[str]) -> Iterator[str]:
        for index, cell in enumerate(row):
            cells = items[index].get(cell.strip(), (False, []))[1] if index in items else [cell]
            yield from cells + [""] * (widths.get(index, 1) - len(cells))

    def spread_rows() -> Iterator[tuple[int, Sequence[str] | str]]:
        return ((line, row if isinstance(row, str) else list(cells_of(row))) for line, row in table.rows())

    columns = tuple(describe_column(index, name) for index, name in enumerate(names))
    sample: list[Sequence[str]] = [list(cells_of(row)) for row in table.sample]
    return replace(table, columns=columns, sample=sample, rows=spread_rows, cells_of=None)


def _holds_lists(table: Table, column: Column) -> bool:
    cells = [cell for cell in table.first_cells(column) if not is_missing(cell)]
    return bool(cells) and all(cell[0] + cell[-1] in ("[]", "{}") and _parsed(cell) is not None for cell in cells[:20])


def _parsed(cell: str) -> Any:
    """JSON, or what Python prints, or what NumPy does, which leaves out the commas. None if it is none of them."""
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        with_commas = _TEXT_OR_BLANKS.sub(lambda found: found[1] or ",", _TYPED.sub(r"\1", cell))
    try:
        return None if "..." in cell else ast.literal_eval(with_commas)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def _items(table: Table, cell: str) -> tuple[bool, list[str]]:
    """Whether a cell holds pairs, and its items one after another."""
    value = [] if is_missing(cell) else _parsed(cell.strip())
    value = list(value.items()) if isinstance(value, dict) else value
    if isinstance(value, list) and not any(isinstance(item, list | tuple | dict) for item in value):
        return False, list(map(as_cell, value))
    pairs = [_pair(item) for item in value] if isinstance(value, list) else [None]
    if None in pairs:
        raise table.error(f"{quoted(cell)} is no list of names, of numbers, or of pairs of them. Write it as JSON.")
    return True, [as_cell(each) for pair in sorted(filter(None, pairs), key=lambda pair: -pair[1]) for each in pair]


def _pair(item: Any) -> tuple[Any, float] | None:
    """A name and its number, from ("scan", 0.7) or {"label": "scan", "score": 0.7}."""
    values: Iterable[Any] = item.values() if isinstance(item, dict) else item if isinstance(item, list | tuple) else ()
    match sorted(values, key=lambda value: (not isinstance(value, str), isinstance(value, float))):
        case [str() | int() as name, int() | float() as number]:
            return name, number
    return None
