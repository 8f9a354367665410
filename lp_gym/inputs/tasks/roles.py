"""What tables of tasks share: finding the column for each role, and refusing rows that do not fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import read_names
from lp_gym.inputs.tables.options import as_list, check_keys, listed, optional_text, quoted
from lp_gym.inputs.tables.spelling import is_missing
from lp_gym.inputs.tables.table import HEADER, TOTALS, Rows, Table

Chosen = tuple[tuple[str, str], ...]  # The `columns` option: pairs of a role and a column's name.


def chosen_columns(field: str, given: Any, roles: Collection[str]) -> Chosen:
    if given is None:
        return ()
    check_keys(field, given, roles)
    return tuple(
        (role, ",".join(str(optional_text(f"{field}.{role}", name)) for name in as_list(names)))
        for role, names in sorted(given.items())
    )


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
        filled = [column for column in free if any(table.first_cells(column))]
        left = [role for role in order if role not in names]
        spare = names.get(order[-1], "").lower() == "none"  # Passing over the last column shifts no other.
        if left and len(filled) > len(left) + spare:
            raise table.undecided(f"columns.{left[0]}", f"have no header, and may hold the {left[0]}", filled)
        found |= dict(zip(left, filled, strict=False))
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


def require_clear_size(table: Table, column: Column, has_default: bool, is_in_place: bool = True) -> None:
    """Any numbers would do as sizes, so neither a column's place nor a name like font_size overrules a default size.

    Without a header, a column `is_in_place` if the table has all the columns that its kind can have.
    """
    is_doubtful = has_default if table.has_header else has_default or not is_in_place
    if is_doubtful and not column.exact and not column.unit:
        raise table.error(
            f"{quoted(column.label)} may hold the sizes or something else. If it holds them, give "
            f'{table.options.hint("columns.size", column.label)}; if not, give "none" there'
            + ("." if has_default else ", and a default_size.")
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


def labels(found: Mapping[str, Column]) -> dict[str, str]:
    return {role: column.label for role, column in found.items()}
