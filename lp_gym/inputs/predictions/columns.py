"""The columns of a table of predictions, as arrays with a value for each row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables import labels
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.table import Reading, Rows, Table
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.tasks.recorded import TEST, TRAIN, VALIDATION

ROLES = ("period", "task", "size", "probability", "ran", "run", "split")  # In their order, where there is no header.
# Roles that no other kind of table has, by the names of their columns.
_OWN_ROLES = {"period": "period", "periodid": "period", "ran": "ran", "split": "split"}
_RAN = dict.fromkeys(("1", "true", "t", "yes", "y", "x"), 1) | dict.fromkeys(("0", "false", "f", "no", "n", ""), 0)
_SPLITS = (
    dict.fromkeys(("train", "training"), TRAIN)
    | dict.fromkeys(("validation", "valid", "val", "dev"), VALIDATION)
    | dict.fromkeys(("test", "testing"), TEST)
)


class Columns(NamedTuple):
    """Periods and runs are numbered in order of appearance, and tasks in the order of their names."""

    rows: Rows
    found: dict[str, Column]
    names: list[str]
    periods: Ints
    tasks: Ints
    sizes: Floats  # In bits.
    probabilities: Floats
    ran: Bools
    runs: Ints | None
    splits: Ints | None
    reading: Reading

    def cell(self, role: str, position: int) -> str:
        """A cell as messages quote it."""
        return quoted(self.rows.cells[self.found[role].index][position].strip())


def read_columns(table: Table, options: Mapping[str, Any]) -> Columns:
    """Read each cell, and refuse one that is impossible whatever the other rows hold."""
    where = labels.where_option("replay.where", options.get("where"))
    filters = [table.named("where", name) for name, _ in where]
    found = _assign(table, options, filters)
    rows = table.read([*found.values(), *filters])
    roles.drop_or_refuse_misfits(rows, [found["period"], found["task"]])
    if rows.faults:
        rows = rows.select(np.delete(np.arange(len(rows)), list(rows.faults)), "a header, totals or no values")
    if where:
        rows = rows.select(labels.matching_rows(rows, where), "not chosen by where")

    periods = _labels(rows, found["period"])
    runs = _labels(rows, found["run"]) if "run" in found else None
    splits = _words(rows, found["split"], _SPLITS, "train, validation or test") if "split" in found else None
    ran = _words(rows, found["ran"], _RAN, "1 for the task that ran and 0 for the others") == 1
    sizes, unit = _sizes(rows, found.get("size"), options)
    probabilities = quantities.read_chances(rows, found["probability"])
    refuse(rows, np.isnan(probabilities), "the probability is missing. Write 0 for a task that was not predicted.")
    written = roles.read_names(rows, found["task"])
    names = sorted(set(written))
    positions = {name: position for position, name in enumerate(names)}
    tasks = np.fromiter(map(positions.__getitem__, written), np.int64, len(written))
    refuse(rows, (tasks == positions.get("", -1)) & (probabilities > 0), "the candidate has no name. Give it one.")
    is_used = ran | (probabilities > 0)
    refuse(rows, np.isnan(sizes) & is_used, "the size is missing. Give one, or set replay.default_size.")
    reading = rows.reading(roles.labels(found), unit, ())
    return Columns(rows, found, names, periods, tasks, sizes, probabilities, ran, runs, splits, reading)


def refuse(rows: Rows, is_bad: Bools, message: str) -> None:
    """Name the first of the marked rows, if there is one."""
    if is_bad.any():
        raise rows.error(int(is_bad.argmax()), message)


def _assign(table: Table, options: Mapping[str, Any], filters: list[Column]) -> dict[str, Column]:
    chosen = roles.chosen_columns("replay.columns", options.get("columns"), ROLES)
    columns = tuple(
        replace(column, role=_OWN_ROLES[column.name], exact=True) if column.name in _OWN_ROLES else column
        for column in table.columns
    )
    found = roles.assign(replace(table, columns=columns), chosen, ROLES, filters=filters)
    roles.require(table, found, "period", "task", "probability", "ran")
    if "default_size" not in options:
        roles.require(table, found, "size")
    return found


def _labels(rows: Rows, column: Column) -> Ints:
    numbers = labels.numbered(rows, column)[1]
    refuse(rows, numbers < 0, f"{quoted(column.label)} is missing. Fill it in on every row.")
    return numbers


def _words(rows: Rows, column: Column, meanings: Mapping[str, int], expected: str) -> Ints:
    written, numbers = labels.numbered(rows, column)
    values = np.array([meanings.get(word.lower(), -1) for word in (*written, "")], dtype=np.int64)[numbers]
    for position in np.flatnonzero(values < 0)[:1]:
        cell = quoted(rows.cells[column.index][position])
        raise rows.error(int(position), f"{quoted(column.label)} is {cell}. Write {expected}.")
    return values


def _sizes(rows: Rows, column: Column | None, options: Mapping[str, Any]) -> tuple[Floats, str]:
    unit = quantities.size_unit("replay.unit", options.get("unit"))
    if column is None:
        sizes, read_as = np.full(len(rows), np.nan), "the default size"
    else:
        sizes, read_as = quantities.read_sizes(rows, column, unit, "bits")
    if "default_size" in options:
        sizes[np.isnan(sizes)] = quantities.size_in_bits("replay.default_size", options["default_size"], unit)
    return sizes, read_as
