"""Task graphs: written out as a document or as a table of edges, or estimated from an event log."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.labels import clean_name, doubtful_names, read_names
from lp_gym.inputs.tables.options import check_keys, listed, optional_text, quoted
from lp_gym.inputs.tables.table import Reading, Table
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.inputs.tasks.events import EventLog
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.program import TaskGraph

EDGE_ROLES = ("source", "target", "probability", "size")
_MAX_EDGES = 2_000_000


def graph_from_tasks(tasks: Any, start: Any, unit: str | None) -> tuple[TaskGraph, list[str]]:
    """The graph of `{name: {"size": ..., "next": {name: probability}}}`, and any warnings."""
    if isinstance(tasks, list) and all(isinstance(task, Mapping) and "name" in task for task in tasks):
        entries = [(task["name"], {key: task[key] for key in task if key != "name"}) for task in tasks]
    elif isinstance(tasks, Mapping):
        entries = list(tasks.items())
    else:
        raise InputError(f'tasks must map each name to {{"size": ..., "next": ...}}, not be {quoted(tasks)}.')
    checks.whole("The number of tasks", len(entries), 1, checks.MAX_TASKS)
    sizes, edges, warnings = {}, {}, list[str]()
    for written, task in entries:
        name = _name(written)
        if name in sizes:
            raise InputError(f"The task {quoted(name)} is listed twice: rename or remove one.")
        task = task if isinstance(task, Mapping) else {"size": task}
        check_keys(f"The task {quoted(name)}", task, ("size", "next"))
        if "size" not in task:
            raise InputError(f"The task {quoted(name)} has no size: give one, or 0 if it needs no input.")
        sizes[name] = quantities.size_in_bits(f"The size of task {quoted(name)}", task["size"], unit)
        if task.get("next") not in (None, {}, []):
            edges[name] = _distribution(f"the probabilities after task {quoted(name)}", task["next"], warnings)
    return _graph(sizes, edges, start, warnings), warnings


def graph_from_edges(table: Table, chosen: roles.Chosen, start: Any, unit: str | None) -> tuple[TaskGraph, Reading]:
    """The graph of rows (from, to, probability, size), where the size is that of the task in `to`."""
    found = roles.assign(table, chosen, EDGE_ROLES, stand_ins={"probability": "count", "source": "task"})
    roles.require(table, found, *EDGE_ROLES)
    if found["source"].role == "task" and "size" not in dict(chosen) and found["size"].exact:
        raise table.error(
            f"{quoted(found['size'].label)} may be the size of the task or of the next one. If it is that of "
            f"the next, give {table.options.hint('columns.size', found['size'].label)}; else write a TOML "
            "graph."
        )
    rows = table.read(list(found.values()))
    texts.check_count(table.path, len(rows), _MAX_EDGES, "edges")
    roles.drop_or_refuse_misfits(rows, [found["source"], found["target"]])
    sources, targets = read_names(rows, found["source"]), read_names(rows, found["target"])
    amounts, unit = quantities.read_sizes(rows, found["size"], unit, "bits")
    chances = quantities.read_chances(rows, found["probability"])
    sizes: dict[str, float] = {}
    edges: dict[str, dict[str, float]] = {}
    for position in (position for position in range(len(rows)) if position not in rows.faults):
        source, target, size = sources[position], targets[position], float(amounts[position])
        if not source or not target or np.isnan(chances[position]):
            raise rows.error(position, "an edge needs both its tasks and a probability. Fill in the row.")
        if target in edges.setdefault(source, {}):
            raise rows.error(position, f"the edge from {quoted(source)} to {quoted(target)} is repeated. Keep one.")
        edges[source][target] = chances[position]
        if not np.isnan(size) and not np.isclose(sizes.setdefault(target, size), size, rtol=1e-12, atol=0):
            raise rows.error(
                position,
                f"{quoted(target)} has {size:g} bits here and {sizes[target]:g} above. The size is that of "
                "the task that the edge leads to: give each task one size.",
            )
    warnings = doubtful_names(rows, [found["source"], found["target"]])
    for source, row in edges.items():
        for target in (target for target in row if target not in sizes):
            raise table.error(f"no edge to {quoted(target)} gives its size. Give one, or 0 if it needs no input.")
        field = f"the probabilities after task {quoted(source)}"
        shares, notes = quantities.normalised(field, np.array([*row.values()]), found["probability"].role == "count")
        edges[source] = dict(zip(row, shares.tolist(), strict=True))
        warnings += notes
    # A task that no edge leads to is never fetched, so it needs no size.
    sizes = {name: sizes.get(name, 0.0) for name in (*edges, *sizes)}
    graph = _graph(sizes, edges, start, warnings)
    return graph, rows.reading(roles.labels(found), unit, warnings)


def graph_from_log(log: EventLog, runs: range) -> TaskGraph:
    """Transition frequencies and sizes from these runs alone. Every graph of one log lists the same tasks."""
    chosen, count = (log.runs >= runs.start) & (log.runs < runs.stop), len(log.names)
    tasks, following, sizes = log.tasks[chosen], log.following[chosen], log.task_sizes(runs)
    for task in following[np.isnan(sizes[following])][:1]:
        raise InputError(
            f"The task {quoted(log.names[task])} has no size in any row of the runs that the graph is "
            "estimated from: give it one, or 0 if it needs no input, or set program.default_size."
        )
    pairs, counts = np.unique(tasks * count + following, return_counts=True)
    visits = np.bincount(tasks)
    edges: dict[str, dict[str, float]] = {}
    for index in np.argsort(-counts, kind="stable").tolist():  # The likeliest successor comes first.
        source, target = divmod(int(pairs[index]), count)
        edges.setdefault(log.names[source], {})[log.names[target]] = counts[index] / visits[source]
    firsts = Counter(tasks[np.diff(log.runs[chosen], prepend=-1) != 0].tolist())
    start = {log.names[task]: times / len(runs) for task, times in firsts.items()}
    return TaskGraph(dict(zip(log.names, np.nan_to_num(sizes).tolist(), strict=True)), edges, start)


def _graph(sizes: dict[str, float], edges: dict[str, dict[str, float]], start: Any, warnings: list[str]) -> TaskGraph:
    if not edges:
        raise InputError("No task of the program has a successor: give at least one a next task.")
    if start is None:
        targets = {target for source, row in edges.items() for target in row if target != source}
        roots = [name for name in edges if name not in targets]
        if len(roots) > 1:
            raise InputError(
                f'The program may start at {listed(roots)}. Choose with "start" in program (--set program.start=NAME).'
            )
        start = (roots or list(edges))[0]
        if not roots:
            warnings.append(f"The first task listed, {quoted(start)}, was taken as the start. See program.start.")
    return TaskGraph(sizes, edges, _distribution("the start probabilities", start, warnings))


def _distribution(field: str, given: Any, warnings: list[str]) -> dict[str, float]:
    """One name, or a mapping of names to probabilities."""
    if not isinstance(given, Mapping):
        return {_name(given): 1.0}
    names = [_name(name) for name in given]
    if len(set(names)) < len(names):
        raise InputError(f"A task appears twice in {field}: keep one.")
    each = f"Each of {field}"
    chances = [checks.number(each, quantities.plain_number(each, value), 0, 100) for value in given.values()]
    shares, notes = quantities.normalised(field, np.array(chances))
    warnings += notes
    return dict(zip(names, shares.tolist(), strict=True))


def _name(written: Any) -> str:
    name = clean_name(optional_text("A task's name", written) or "")
    if not name:
        raise InputError("A task's name is empty: give it one.")
    return name
