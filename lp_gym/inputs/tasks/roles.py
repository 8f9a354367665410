"""What tables of tasks share: finding the column for each role, and reading names."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import check_keys, listed, optional_text
from lp_gym.inputs.tables.spelling import MISSING, is_missing
from lp_gym.inputs.tables.table import HEADER, TOTALS, Rows, Table

Chosen = tuple[tuple[str, str], ...]  # The `columns` option: pairs of a role and a column's name.

_NO_NAME = MISSING - {"none", "."}  # Those two can be names.


def chosen_columns(field: str, given: Any, roles: Collection[str]) -> Chosen:
    if given is None:
        return ()
    check_keys(field, given, roles)
    return tuple((role, str(optional_text(f"{field}.{role}", name))) for role, name in sorted(given.items()))


def assign(
    table: Table,
    chosen: Chosen,
    order: Sequence[str],
    others: Sequence[str] = (),
    filters: Sequence[Column] = (),
    stand_ins: Mapping[str, str] | None = None,
) -> dict[str, Column]:
    """The column for each role that has one. Without a header, columns come in `order`.

    The `filters` choose the rows, or follow those that do. One gets a role only if no other column can.
    `stand_ins` gives, for a role, another whose column may take its place, as a count does a probability's.
    """
    names, stand_ins = dict(chosen), stand_ins or {}
    every_role = (*order, *others, *stand_ins.values())
    check_keys(f"{table.options.section}.columns", names, every_role)
    found = {
        role: replace(table.named(f"columns.{role}", name), role=role)
        for role, name in names.items()
        if name.lower() != "none"
    }
    taken = {column.index for column in found.values()}
    free = [column for column in table.columns if column.index not in taken]
    if not table.has_header:
        filled = [column for column in free if any(row[column.index].strip() for row in table.sample)]
        found |= dict(zip((role for role in order if role not in names), filled, strict=False))
    for role in (role for role in every_role if role not in names):
        columns = [column for column in free if column.role == role]
        columns = [column for column in columns if column.exact] or columns
        columns = [column for column in columns if column not in filters] or columns
        if role == "time" and len(columns) == 2:  # A date beside a time of day is read with it.
            columns = [column for column in columns if column.name != "date"] or columns
        if len(columns) > 1:
            raise table.undecided(f"columns.{role}", f"may hold the {role}", columns)
        if columns:
            found[role] = columns[0]
    for role, stand_in in stand_ins.items():
        if (column := found.pop(stand_in, None)) and (stand_in in names or role not in found | names):
            found[role] = column
    return found


def require(table: Table, found: Mapping[str, Column], *roles: str, optional: Collection[str] = ()) -> None:
    """Each role needs a column. Of the `optional` ones the user may say that there is none."""
    for role in (role for role in roles if role not in found):
        raise table.error(
            f"none of its columns ({listed(column.label for column in table.columns)}) holds the {role}. "
            f"Add one called {role}, or name it with {table.options.hint(f'columns.{role}', 'NAME')}"
            + (', or give "none" there.' if role in optional else ".")
        )


def drop_or_refuse_misfits(rows: Rows, needed: Sequence[Column] = ()) -> None:
    """Losing a row would change the probabilities of the others, so a row that does not fit is an error.

    A last row of totals is dropped if it lacks one of the `needed` cells.
    """
    for position, reason in rows.faults.items():
        if reason != HEADER:
            raise rows.error(
                position,
                f"it has {reason}. Give it {len(rows.table.columns)} fields, with - for a missing value and "
                "quotes around a cell that holds the separator.",
            )
    empty = set(range(len(rows)))
    for cells in rows.cells.values():
        empty = {position for position in empty if is_missing(cells[position])}
    for position in sorted(empty - rows.faults.keys()):
        rows.discard(position, "no values")
    if rows.may_end_in_totals and not all(read_names(rows, column)[-1] for column in needed):
        rows.discard(len(rows) - 1, TOTALS)
    if len(rows.faults) == len(rows):
        raise rows.table.error("none of its rows holds a value. Give a file with data below the header.")


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name.replace("\xa0", " ").strip())


def read_names(rows: Rows, column: Column) -> list[str]:
    """Names as text, with "" where one is missing."""
    cells = rows.cells[column.index]
    names = {cell: "" if cell.strip().lower() in _NO_NAME else clean_name(cell) for cell in set(cells)}
    return [names[cell] for cell in cells]


def labels(found: Mapping[str, Column]) -> dict[str, str]:
    return {role: column.label for role, column in found.items()}
