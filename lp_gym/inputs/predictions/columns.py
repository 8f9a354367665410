"""Tables of predictions as lists of candidates: what all shapes share, and that with a row for each candidate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables import labels
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import listed, quoted
from lp_gym.inputs.tables.spelling import is_missing
from lp_gym.inputs.tables.table import Reading, Rows, Table
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError

ROLES = ("period", "task", "size", "probability", "ran", "run", "split")  # In their order, where there is no header.
# Roles that no other kind of table has, by the names of their columns.
_OWN_ROLES = {"period": "period", "periodid": "period", "ran": "ran", "split": "split"}
_RAN = dict.fromkeys(("1", "true", "t", "yes", "y", "x"), 1) | dict.fromkeys(("0", "false", "f", "no", "n", ""), 0)


class Listing(NamedTuple):
    """Flat arrays with an entry for each candidate of each period, and for each task that ran and was none.

    Periods are numbered in order of appearance, and tasks in the order of their names.
    """

    rows: Rows
    found: dict[str, Column]  # Those of period, run and split that the table has.
    reading: Reading
    names: list[str]
    places: Ints  # The entry's position among the rows.
    periods: Ints
    tasks: Ints
    sizes: Floats  # In bits.
    probabilities: Floats
    ran: Bools


def has_row_per_candidate(table: Table, chosen: Mapping[str, str]) -> bool:
    """Whether a table has every column of that shape, and marks what ran with a flag and not with a name."""
    try:
        found = _assign(table, tuple(chosen.items()), [])
    except InputError:
        return False
    return 2 * sum(map(is_flag, table.first_cells(found["ran"]))) > len(table.sample)


def is_flag(cell: str) -> bool:
    return is_missing(cell) or labels.same_value(cell).lower() in _RAN


def read_by_candidate(table: Table, options: Mapping[str, Any]) -> Listing:
    """Read each cell, and refuse one that is impossible whatever the other rows hold."""
    chosen = roles.chosen_columns("replay.columns", options.get("columns"), ROLES)
    where = labels.where_option("replay.where", options.get("where"))
    filters = [table.named("where", name) for name, _ in where]
    found = _assign(table, chosen, filters)
    if "default_size" not in options and "sizes" not in options:
        roles.require(table, found, "size")
    elif "size" in found and "size" not in dict(chosen):
        roles.require_clear_size(table, found["size"], has_default=True)
    rows = whole_rows(table.read([*found.values(), *filters]), where, [found["period"], found["task"]])

    keys = numbered(rows, found["period"])
    if "run" in found:  # Every run may count its periods afresh.
        keys = numbered(rows, found["run"]) * len(rows) + keys
    _, first_rows, periods = np.unique(keys, return_index=True, return_inverse=True)
    periods = np.argsort(np.argsort(first_rows))[periods]
    ran = meanings_of(rows, found["ran"], _RAN, "1 for the task that ran and 0 for the others") == 1
    probabilities = quantities.read_chances(rows, found["probability"])
    refuse(rows, np.isnan(probabilities), "the probability is missing. Write 0 for a task that was not predicted.")
    names, tasks = labels.in_order_of_names(labels.read_names(rows, found["task"]))
    refuse(rows, (tasks == 0) & (probabilities > 0), "the candidate has no name. Give it one.")

    in_rows, unit = sizes_in_rows(rows, found.get("size"), options)
    sizes, warnings = with_stated_sizes(in_rows, names, tasks, options)
    is_used = ran | (probabilities > 0)
    refuse(rows, np.isnan(sizes) & is_used, "the size is missing. Give one, or set replay.default_size.")
    warnings += labels.doubtful_names(rows, [found[role] for role in ("run", "task") if role in found])
    reading = rows.reading(roles.labels(found), unit, warnings)
    return Listing(rows, found, reading, names, np.arange(len(rows)), periods, tasks, sizes, probabilities, ran)


def whole_rows(rows: Rows, where: labels.Where, needed: Sequence[Column]) -> Rows:
    """The rows that hold predictions, and that the user wants."""
    roles.drop_or_refuse_misfits(rows, needed)
    if rows.faults:
        rows = rows.select(np.delete(np.arange(len(rows)), list(rows.faults)), "a header, totals or no values")
    return rows.select(labels.matching_rows(rows, where), "not chosen by where") if where else rows


def refuse(rows: Rows, is_bad: Bools | np.bool_, message: str) -> None:
    """Name the first of the marked rows, if there is one."""
    if is_bad.any():
        raise rows.error(int(is_bad.argmax()), message)


def with_own_roles(table: Table) -> Table:
    columns = tuple(
        replace(column, role=_OWN_ROLES[column.name], exact=True) if column.name in _OWN_ROLES else column
        for column in table.columns
    )
    return replace(table, columns=columns)


def numbered(rows: Rows, column: Column) -> Ints:
    numbers = labels.numbered(rows, column)[1]
    refuse(rows, numbers < 0, f"{quoted(column.label)} is missing. Fill it in on every row.")
    return numbers


def meanings_of(rows: Rows, column: Column, meanings: Mapping[str, int], expected: str) -> Ints:
    written, numbers = labels.numbered(rows, column)
    words = ("" if is_missing(word) else word.lower() for word in (*written, ""))
    values = np.array([meanings.get(word, -1) for word in words], dtype=np.int64)[numbers]
    for position in np.flatnonzero(values < 0)[:1]:
        cell = quoted(rows.cells[column.index][position])
        raise rows.error(int(position), f"{quoted(column.label)} is {cell}. Write {expected}.")
    return values


def sizes_in_rows(rows: Rows, column: Column | None, options: Mapping[str, Any]) -> tuple[Floats, str]:
    """In bits, with NaN where a row has none; and the unit that they were read in."""
    if column is None:
        return np.full(len(rows), np.nan), "as given" if "sizes" in options else "the default size"
    return quantities.read_sizes(rows, column, quantities.size_unit("replay.unit", options.get("unit")), "bits")


def with_stated_sizes(
    sizes: Floats, names: list[str], tasks: Ints, options: Mapping[str, Any]
) -> tuple[Floats, list[str]]:
    """The option `sizes` comes before the table's, and `default_size` after them. Also gives any warning."""
    unit, stated = quantities.size_unit("replay.unit", options.get("unit")), options.get("sizes", {})
    if not isinstance(stated, Mapping):
        raise InputError(f'replay.sizes must map tasks to sizes, as in {{"scan": "30 kB"}}; not {quoted(stated)}.')
    if unit is None:
        quantities.refuse_mixed_units("replay.sizes", list(stated.values()))
    bits = {
        labels.same_value(name): quantities.size_in_bits(f"replay.sizes.{name}", size, unit)
        for name, size in stated.items()
    }
    known = [labels.same_value(name) for name in names]
    given = np.array([bits.get(name, np.nan) for name in known])[tasks]
    sizes = np.where(np.isnan(given), sizes, given)
    if "default_size" in options:
        sizes[np.isnan(sizes)] = quantities.size_in_bits("replay.default_size", options["default_size"], unit)
    strangers = sorted(bits.keys() - set(known))
    return sizes, [f"replay.sizes names tasks that the table lacks: {listed(strangers, 5)}."] if strangers else []


def _assign(table: Table, chosen: roles.Chosen, filters: list[Column]) -> dict[str, Column]:
    found = roles.assign(with_own_roles(table), chosen, ROLES, filters=filters)
    roles.require(table, found, "period", "task", "probability", "ran")
    return found
