"""Event logs, whose rows say which task ran, when, and in which run, as sequences of tasks."""

import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.labels import (
    alike_names,
    doubtful_names,
    in_order_of_names,
    matching_rows,
    read_names,
    where_option,
)
from lp_gym.inputs.tables.options import optional_text, quoted
from lp_gym.inputs.tables.table import Reading, Rows, Table
from lp_gym.inputs.tables.times import date_beside, read_times, runs_backwards
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints

EVENT_ROLES = ("run", "time", "task", "size")
LOG_OPTIONS = ("size_rule", "time_format", "default_size", "where", "max_pause")  # Beside `columns` and `unit`.
_SIZE_RULES: dict[str, Callable[[Floats], Any]] = {"max": np.max, "mean": np.mean, "median": np.median}
_LONG_PAUSE = 1800.0  # Seconds. The usual end of a visit in web analytics.


class EventLog(NamedTuple):
    """Events in order, run by run. Runs are numbered from 0 as they start."""

    names: list[str]  # Sorted; the last stands for the end of a run, and no event has it.
    runs: Ints  # (events,)
    tasks: Ints  # (events,) positions in `names`
    times: Floats  # (events,) in seconds, else in the column's own unit, else the rows' positions
    sizes: Floats  # (events,) in bits, NaN where missing
    size_rule: str
    default_size: float  # In bits, NaN if there is none.
    reading: Reading

    @property
    def num_runs(self) -> int:
        return int(self.runs[-1]) + 1

    @property
    def following(self) -> Ints:
        """The task after each event, or the end of its run."""
        is_last = np.append(np.diff(self.runs) != 0, True)
        return np.where(is_last, len(self.names) - 1, np.roll(self.tasks, -1))

    @property
    def has_long_pauses(self) -> bool:
        return bool((np.diff(self.times)[np.diff(self.runs) == 0] > _LONG_PAUSE).any())

    def task_sizes(self, runs: range) -> Floats:
        """Each task's size by these runs alone: 0 if they lack it, and the default if none of its rows has a size."""
        chosen = (self.runs >= runs.start) & (self.runs < runs.stop)
        tasks, amounts, sizes = self.tasks[chosen], self.sizes[chosen], np.zeros(len(self.names))
        for task, group in enumerate(np.split(amounts[np.argsort(tasks)], np.cumsum(np.bincount(tasks))[:-1])):
            if len(known := np.sort(group[~np.isnan(group)])):
                sizes[task] = _SIZE_RULES[self.size_rule](known)
            elif len(group):
                sizes[task] = self.default_size
        return sizes


def read_events(table: Table, options: Mapping[str, Any]) -> EventLog:
    """The runs in a table. Of the user's `options` it reads `columns`, `unit` and the `LOG_OPTIONS`."""
    section = table.options.section
    unit = quantities.size_unit(f"{section}.unit", options.get("unit"))
    rule = checks.choice(f"{section}.size_rule", options.get("size_rule", "max"), _SIZE_RULES)
    time_format = optional_text(f"{section}.time_format", options.get("time_format"))
    default_size, max_pause = np.nan, np.inf
    if "default_size" in options:
        default_size = quantities.size_in_bits(f"{section}.default_size", options["default_size"], unit)
    if "max_pause" in options:
        max_pause = checks.positive(f"{section}.max_pause", options["max_pause"])

    found, rows = _chosen_rows(table, options)
    written = read_names(rows, found["run"]) if "run" in found else ["all"] * len(rows)
    _, runs = in_order_of_names([unicodedata.normalize("NFKC", name) for name in written])
    runs[list(rows.faults)] = 0
    names, tasks = in_order_of_names(read_names(rows, found["task"]))
    times, in_seconds = np.arange(len(rows), dtype=float), False
    if "time" in found:
        times, in_seconds = read_times(rows, found["time"], time_format)
    if "size" in found:
        sizes, unit = quantities.read_sizes(rows, found["size"], unit, None if table.has_header else "bytes")
    else:
        sizes, unit = np.full(len(rows), np.nan), "the default size"

    # Joining the neighbours of an event that cannot be placed would invent a transition, so its run goes.
    kept, late = _in_order(np.flatnonzero((runs > 0) & ~np.isin(runs, runs[np.isnan(times)])), runs, times)
    numbers = _numbered_as_they_start(runs[kept], times[kept], max_pause)
    by_run = np.argsort(numbers, kind="stable")
    by_run = by_run[~np.isin(numbers[by_run], numbers[tasks[kept] == 0])]
    kept, numbers = kept[by_run], np.unique(numbers[by_run], return_inverse=True)[1]
    if not len(kept):
        raise table.error("no run has a task and a time in each of its rows. Fill them in, or remove those rows.")
    rows.unusable["no run"] = int((runs == 0).sum()) - len(rows.faults)
    rows.unusable["its run has a row without a task or a time"] = int((runs > 0).sum()) - len(kept)

    used, tasks = np.unique(tasks[kept], return_inverse=True)
    names = [names[index] for index in used]
    checks.whole("The number of tasks", len(names) + 1, 1, checks.MAX_TASKS)
    end = "(end)"
    while end in names:
        end = f"({end})"
    warnings = _varied_sizes(section, tasks, sizes[kept]) + alike_names(names)
    warnings += doubtful_names(rows, [found[role] for role in ("run", "task") if role in found])
    if "task" not in (options.get("columns") or {}):
        warnings += _other_task_column(table, found, len(names))
    if late:
        warnings.append(f"Time goes back {late:,} time(s) within a run; its rows were put in order of time.")
    if "max_pause" in options and not in_seconds:
        warnings.append(f"{quoted(found['time'].label)} states no unit, such as (s), so max_pause counts in its own.")
    if "run" not in found and "max_pause" not in options:
        warnings += _long_pauses(rows, kept, times)
    reading = rows.reading(roles.labels(found), unit, warnings)
    return EventLog([*names, end], numbers, tasks, times[kept], sizes[kept], rule, default_size, reading)


def _chosen_rows(table: Table, options: Mapping[str, Any]) -> tuple[dict[str, Column], Rows]:
    """The column for each role, and the rows that are events."""
    where = where_option(f"{table.options.section}.where", options.get("where"))
    filters = [table.named("where", name) for name, _ in where]
    fixed = [column for column, (_, values) in zip(filters, where, strict=True) if len(values) == 1]
    found = _columns(table, options, [each for each in table.columns if any(_follows(table, each, by) for by in fixed)])
    stages = [column for column in table.columns if column.name in ("lifecycle", "lifecycletransition")]
    date = date_beside(table, found["time"]) if "time" in found else None
    rows = table.read([*found.values(), *filters, *stages, *([date] if date else [])])
    roles.drop_or_refuse_misfits(rows, [column for role, column in found.items() if role != "size"])
    if where:
        rows = rows.select(matching_rows(rows, where), "not chosen by where")
    for column in stages:  # Process logs may list a task when it is scheduled, starts and completes.
        words = np.array([cell.strip().lower() for cell in rows.cells[column.index]])
        if (words == "complete").any():
            rows = rows.select(np.flatnonzero(np.isin(words, ("complete", ""))), "another stage of a task than its end")
    return found, rows


def _follows(table: Table, column: Column, other: Column) -> bool:
    """Whether the value in `other` decides that in `column`, as far as the first rows show."""
    pairs = {(row[other.index], row[column.index]) for row in table.sample}
    return len(pairs) == len(dict(pairs))


def _columns(table: Table, options: Mapping[str, Any], constant: list[Column]) -> dict[str, Column]:
    hint = table.options.hint
    chosen = roles.chosen_columns(f"{table.options.section}.columns", options.get("columns"), EVENT_ROLES)
    found = roles.assign(table, chosen, EVENT_ROLES, ["counter"], constant)
    if "max_pause" in options and "time" not in found:
        raise table.error(f"max_pause needs a column of times. Name it with {hint('columns.time', 'NAME')}.")
    if (counter := found.pop("counter", None)) and "time" not in found and "time" not in dict(chosen):
        found["time"] = counter
    needed = [role for role in ("run", "time") if role not in dict(chosen)]
    if "max_pause" in options and len({each.index for each in (*found.values(), *constant)}) == len(table.columns):
        needed = []  # No column is left that could hold the runs.
    roles.require(table, found, *needed, "task", optional=needed)
    if "size" in found and "size" not in dict(chosen):
        roles.require_clear_size(table, found["size"], "default_size" in options, is_in_place=len(found) == 4)
    if "size" not in found and "default_size" not in options:
        raise table.error(
            f"this event log holds no sizes. Name a column of them with {hint('columns.size', 'NAME')}, "
            f"or give every task a default size with {hint('default_size', '100kB')}."
        )
    return found


def _in_order(kept: Ints, runs: Ints, times: Floats) -> tuple[Ints, int]:
    """The rows `kept` in order of time, and how often time went back within a run."""
    by_run = kept[np.argsort(runs[kept], kind="stable")]
    steps = np.diff(times[by_run])[np.diff(runs[by_run]) == 0]
    if runs_backwards(np.cumsum(np.append(0.0, np.sign(steps)))):  # Then ties are newest first too.
        kept, steps = kept[::-1], -steps
    return kept[np.argsort(times[kept], kind="stable")], int((steps < 0).sum())


def _numbered_as_they_start(runs: Ints, times: Floats, max_pause: float) -> Ints:
    """For events in order of time, the position of the first event of their run. A longer pause starts a new run."""
    by_run = np.argsort(runs, kind="stable")
    starts = np.diff(runs[by_run], prepend=-1) != 0
    rounding = 4 * np.spacing(np.abs(times).max(initial=0))
    starts[1:] |= np.diff(times[by_run]) > max_pause + rounding
    first = np.empty_like(runs)
    first[by_run] = by_run[starts][np.cumsum(starts) - 1]
    return first


def _other_task_column(table: Table, found: dict[str, Column], count: int) -> list[str]:
    """A column with a few values, such as "open" and "close", may hold kinds of event while another holds the tasks."""
    task, taken = found["task"], {column.index for column in found.values()}
    if task.exact and count > 4:
        return []
    for other in (each for each in table.columns if each.index not in taken and not each.unit):
        cells = table.first_cells(other)
        is_names = other.role == "task" or "id" in other.words or not table.holds_values(other)
        is_rival = is_names and 2 * count <= len(set(cells)) <= 0.7 * len(cells)
        if is_rival and not ("run" in found and _follows(table, other, found["run"])):
            doubt = (
                f"{quoted(task.label)} has only {count:,} value(s), and {quoted(other.label)} has many more. Say which "
                f"holds the tasks, such as {table.options.hint('columns.task', other.label)}."
            )
            if not task.exact:
                raise table.error(doubt)
            return [f"{doubt} The first was taken."]
    return []


def _long_pauses(rows: Rows, kept: Ints, times: Floats) -> list[str]:
    """A log that is one run may span nights."""
    steps = np.diff(times[kept])
    if not len(steps) or not len(long := np.flatnonzero(steps > max(_LONG_PAUSE, 30 * np.median(steps)))):
        return []
    return [
        f"The log is one run, so {len(long):,} long pause(s) count as transitions, before {rows.at(kept[1:][long])}. "
        f"To end a run at a pause, give {rows.table.options.hint('max_pause', '1800')}."
    ]


def _varied_sizes(section: str, tasks: Ints, sizes: Floats) -> list[str]:
    largest = np.full(tasks.max() + 1, -np.inf)
    np.fmax.at(largest, tasks, sizes)
    if not (varied := len(np.unique(tasks[sizes < largest[tasks]]))):
        return []
    return [f"{varied:,} task(s) have rows of different sizes. {section}.size_rule picks one: max if unset."]
