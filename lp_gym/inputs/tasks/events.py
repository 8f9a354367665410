"""Task graphs estimated from event logs: run, time, task, bytes."""

import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.table import TOTALS, Reading, Rows, Table
from lp_gym.inputs.tables.times import date_beside, read_times, runs_backwards
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.program import TaskGraph

EVENT_ROLES = ("run", "time", "task", "size")
SIZE_RULES: dict[str, Callable[[Floats], Any]] = {"max": np.max, "mean": np.mean, "median": np.median}


class EventLog(NamedTuple):
    """Events in order, run by run. Runs are numbered as they start."""

    names: list[str]  # Sorted; the last is the end of a run.
    runs: Ints  # (events,)
    tasks: Ints  # (events,) positions in `names`
    sizes: Floats  # (events,) in bits, NaN where missing
    reading: Reading

    @property
    def num_runs(self) -> int:
        return int(self.runs[-1]) + 1


def read_events(
    table: Table, chosen: roles.Chosen, unit: str | None, time_format: str | None, default_size: float | None = None
) -> EventLog:
    """`default_size`, in bits, is that of a task for which no row gives one."""
    found = roles.assign(table, chosen, EVENT_ROLES, ["counter"])
    if (counter := found.pop("counter", None)) and "time" not in found and "time" not in dict(chosen):
        found["time"] = counter
    roles.require(table, found, *(role for role in ("run", "time") if role not in dict(chosen)), "task")
    if "size" not in found and default_size is None:
        raise table.error(
            f"this event log holds no sizes. Name a column of them with {table.options.hint('columns.size', 'NAME')}, "
            f"or give every task a default size with {table.options.hint('default_size', '100kB')}."
        )
    stages = [column for column in table.columns if column.name in ("lifecycle", "lifecycletransition")]
    date = date_beside(table, found["time"]) if "time" in found else None
    rows = table.read([*found.values(), *([date] if date else []), *stages])
    num_rows, rows = len(rows), _completions(rows, stages)
    roles.drop_or_refuse_misfits(rows)
    last = [rows.cells[column.index][-1].strip() for role, column in found.items() if role != "size"]
    if rows.may_end_in_totals and not all(last):
        rows.discard(len(rows) - 1, TOTALS)
    written = roles.read_names(rows, found["run"]) if "run" in found else ["all"] * len(rows)
    run_names, runs = _numbered([unicodedata.normalize("NFKC", name) for name in written])
    names, tasks = _numbered(roles.read_names(rows, found["task"]))
    times = read_times(rows, found["time"], time_format).values if "time" in found else np.arange(len(rows)) * 1.0
    if "size" in found:
        sizes, unit = quantities.read_sizes(rows, found["size"], unit, None if table.has_header else "bytes")
    else:
        sizes, unit = np.full(len(rows), np.nan), "the default size"

    # Joining the neighbours of an event that cannot be placed would invent a transition, so its run goes.
    has_run = runs > 0

    dropped = Counter(rows.faults.values()) + Counter({"another stage of a task than its end": num_rows - len(rows)})
    dropped["no run"] = int((~has_run).sum()) - len(rows.faults)
    is_whole = ~np.isin(runs, runs[has_run & ((tasks == 0) | np.isnan(times))])
    dropped["its run has a row without a task or a time"] = int((has_run & ~is_whole).sum())
    kept = np.flatnonzero(has_run & is_whole)
    if not len(kept):
        raise table.error("no run has a task and a time in each of its rows. Fill them in, or remove those rows.")
    by_run = kept[np.argsort(runs[kept], kind="stable")]
    steps = np.diff(times[by_run])[np.diff(runs[by_run]) == 0]
    if runs_backwards(np.cumsum(np.append(0.0, np.sign(steps)))):  # Then ties are newest first too.
        kept, steps = kept[::-1], -steps
    warnings = list(table.warnings)
    if late := int((steps < 0).sum()):
        warnings.append(f"Time goes back {late:,} time(s) within a run; its rows were put in order of time.")
    kept = kept[np.argsort(times[kept], kind="stable")]
    first_event = np.zeros(len(run_names), dtype=np.int64)
    seen, first = np.unique(runs[kept], return_index=True)
    first_event[seen] = first
    kept = kept[np.argsort(first_event[runs[kept]], kind="stable")]
    used, tasks = np.unique(tasks[kept], return_inverse=True)
    names = [names[index] for index in used]
    checks.whole("The number of tasks", len(names) + 1, 1, checks.MAX_TASKS)
    end = "(end)"
    while end in names:
        end = f"({end})"
    reading = Reading(table.form, roles.labels(found), unit, num_rows, dict(+dropped), table.warnings)
    log = EventLog([*names, end], np.cumsum(np.append(0, np.diff(runs[kept]) != 0)), tasks, sizes[kept], reading)
    return log._replace(reading=replace(reading, warnings=(*warnings, *_doubts(log))))


def estimate_graph(log: EventLog, runs: range, size_rule: str, default_size: float | None = None) -> TaskGraph:
    """Transition frequencies and sizes from these runs alone. Every graph of one log lists the same tasks."""
    chosen = (log.runs >= runs.start) & (log.runs < runs.stop)
    tasks, amounts, end = log.tasks[chosen], log.sizes[chosen], len(log.names) - 1
    is_last = np.append(np.diff(log.runs[chosen]) != 0, True)
    following = np.where(is_last, end, np.roll(tasks, -1))
    pairs, counts = np.unique(tasks * (end + 1) + following, return_counts=True)
    visits = np.bincount(tasks)
    edges: dict[str, dict[str, float]] = {}
    for index in np.argsort(-counts, kind="stable").tolist():  # The likeliest successor comes first.
        source, target = divmod(int(pairs[index]), end + 1)
        edges.setdefault(log.names[source], {})[log.names[target]] = counts[index] / visits[source]

    sizes, fetched = dict.fromkeys(log.names, 0.0), set(following.tolist())
    for task, group in enumerate(np.split(amounts[np.argsort(tasks)], np.cumsum(visits)[:-1])):
        known = np.sort(group[~np.isnan(group)])
        if len(known):
            sizes[log.names[task]] = float(SIZE_RULES[size_rule](known))
        elif default_size is not None and len(group):
            sizes[log.names[task]] = default_size
        elif task in fetched:
            raise InputError(
                f"The task {quoted(log.names[task])} has no size in any row of the runs that the graph is "
                "estimated from: give it one, or 0 if it needs no input, or set program.default_size."
            )
    starts = Counter(tasks[np.roll(is_last, 1)].tolist())
    return TaskGraph(sizes, edges, {log.names[task]: count / len(runs) for task, count in starts.items()})


def _completions(rows: Rows, stages: list[Column]) -> Rows:
    """Process logs may list a task when it is scheduled, starts and completes. Only the last counts."""
    for column in stages:
        words = np.array([cell.strip().lower() for cell in rows.cells[column.index]])
        if (words == "complete").any():
            return rows.select(np.flatnonzero(np.isin(words, ("complete", ""))))
    return rows


def _numbered(names: list[str]) -> tuple[list[str], Ints]:
    """The sorted distinct names, with "" always at 0, and each row's position among them."""
    distinct = sorted({"", *names})
    positions = {name: position for position, name in enumerate(distinct)}
    return distinct, np.array([positions[name] for name in names], dtype=np.int64)


def _doubts(log: EventLog) -> list[str]:
    doubts = []
    largest = np.full(len(log.names), -np.inf)
    np.fmax.at(largest, log.tasks, log.sizes)
    if varied := len(np.unique(log.tasks[log.sizes < largest[log.tasks]])):
        doubts.append(f"{varied:,} task(s) have rows of different sizes. program.size_rule picks one: max by default.")
    spellings = Counter(name.casefold() for name in log.names)
    if alike := [name for name in log.names if spellings[name.casefold()] > 1]:
        doubts.append(f"Names that differ only in letter case, such as {quoted(alike[0])}, are different tasks.")
    return doubts
