"""The keyword `program`: a task graph from a document, an edge table or an event log."""

import functools
import json
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lp_gym.inputs.tables import content
from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.document import check_version
from lp_gym.inputs.tables.options import TABLE_OPTIONS, TableOptions, check_keys, quoted
from lp_gym.inputs.tables.table import Reading, Table
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.inputs.tasks.events import EVENT_ROLES, LOG_OPTIONS, read_events
from lp_gym.inputs.tasks.graph import EDGE_ROLES, graph_from_edges, graph_from_log, graph_from_tasks
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.program import Program, TaskGraph

EXAMPLE_PROGRAM = texts.EXAMPLES / "example_program.toml"
_GRAPH_KEYS = ("tasks", "start", "max_tasks", "unit")
_LOG_KEYS = ("holdout", *LOG_OPTIONS)
PROGRAM_OPTIONS = ("path", *_GRAPH_KEYS, *_LOG_KEYS, "columns", *TABLE_OPTIONS)


class Origin(NamedTuple):
    """A graph, and how it was read."""

    kind: str
    graph: TaskGraph
    held_out: TaskGraph | None = None
    max_tasks: Any = 10
    reading: Reading | None = None  # Of a table.
    runs: tuple[int, int] | None = None  # Of an event log: those in the graph, and those held out.
    warnings: tuple[str, ...] = ()


class FileProgram(Program):
    """A program that knows how it was read."""

    def __init__(self, origin: Origin, max_tasks: int, notices: tuple[str, ...]) -> None:
        super().__init__(origin.graph, max_tasks, origin.held_out)
        self.origin, self.notices = origin, notices


def load_program(spec: Mapping[str, Any]) -> FileProgram:
    """The program of `{"path": ...}` or `{"tasks": ...}`; `{}` is the shipped example. See docs/guides/inputs.md."""
    check_keys("program", spec, PROGRAM_OPTIONS)
    options = {key: value for key, value in spec.items() if value is not None}
    max_tasks = options.pop("max_tasks", None)
    if "tasks" in options:
        if "path" in options:
            raise InputError("program has both a path and tasks: give one of them.")
        origin, notices = _from_document(options, {}), []
    else:
        path = texts.as_path("program.path", options.pop("path", EXAMPLE_PROGRAM))
        try:
            key = json.dumps(options)
        except (TypeError, ValueError, RecursionError):
            raise InputError(f"program must hold plain JSON values, not {quoted(options)}.") from None
        origin = _from_file(texts.stamp(path), key)
        notices = [] if path == EXAMPLE_PROGRAM else _how_it_was_read(path, origin, options)
    for warning in origin.warnings:
        warnings.warn(warning, stacklevel=1)
    return FileProgram(origin, origin.max_tasks if max_tasks is None else max_tasks, (*notices, *origin.warnings))


def _how_it_was_read(path: Path, origin: Origin, options: Mapping[str, Any]) -> list[str]:
    if origin.reading is None:
        return [f"Read {path.name} as a task graph of {len(origin.graph.names):,} tasks."]
    if origin.runs is None:
        return [origin.reading.summary(f"{path.name} as an edge table")]
    command = ["lp-gym", "benchmark", "--env", "Replay-v0", "--scenario", str(path)]
    for key, value in options.items():
        if (key, value) != ("holdout", 0):
            command += ["--set", f"replay.{key}={json.dumps(value, ensure_ascii=False)}"]
    return [
        origin.reading.summary(f"{path.name} as an event log of {sum(origin.runs):,} run(s)"),
        "This result takes the log's frequencies as the true probabilities, which a phone would have to predict. To "
        "replay the log with what was known before each run, add your other settings to this command:",
        shlex.join(command),
    ]


@functools.lru_cache(maxsize=4)
def _from_file(file: texts.Stamp, key: str) -> Origin:
    options = json.loads(key)
    found = content.open_file(file.path, TableOptions.of("program", options))
    if not isinstance(found, Table):
        check_version(found.pop("format_version", 1))
        check_keys(f"The task graph {file.path.name}", found, _GRAPH_KEYS)
        return _from_document(options, found)
    with content.offering_other_kinds(found, "columns" not in options):
        return _from_table(found, options)


def _from_table(found: Table, options: Mapping[str, Any]) -> Origin:
    chosen = roles.chosen_columns(
        "program.columns", options.get("columns"), dict.fromkeys((*EVENT_ROLES, *EDGE_ROLES, "count"))
    )
    unit = quantities.size_unit("program.unit", options.get("unit"))
    named = {role for role, _ in chosen}
    kind = content.table_kind(found)
    if not found.has_header and not named and kind not in (content.EDGES, content.EVENTS):
        raise found.error(
            "without a header, it may be an edge table or an event log. Add one, or give "
            f"{found.options.hint('columns.source', '1')} for edges or "
            f"{found.options.hint('columns.run', '1')} for a log."
        )
    is_edges = kind in (content.EDGES, content.CANDIDATES)
    if named & {"source", "target"} or (is_edges and not named & {"run", "time"}):
        _refuse(options, _LOG_KEYS, "an edge table")
        graph, reading = graph_from_edges(found, chosen, options.get("start"), unit)
        return Origin(content.EDGES, graph, reading=reading, warnings=reading.warnings)
    _refuse(options, ("start",), "an event log, whose runs show where it starts")
    return _from_log(found, options)


def _from_document(options: Mapping[str, Any], document: Mapping[str, Any]) -> Origin:
    _refuse(options, (*_LOG_KEYS, "columns", "sheet", "delimiter", "decimal", "extra_fields"), "a task graph")
    given = {**document, **options}
    unit = quantities.size_unit("program.unit", given.get("unit"))
    graph, doubts = graph_from_tasks(given.get("tasks"), given.get("start"), unit)
    max_tasks = quantities.plain_number("max_tasks", given.get("max_tasks", 10))
    return Origin(content.GRAPH, graph, max_tasks=max_tasks, warnings=tuple(doubts))


def _from_log(table: Table, options: Mapping[str, Any]) -> Origin:
    share = checks.number("program.holdout", options.get("holdout", 0), 0, 1)
    log = read_events(table, options)
    held = int(share * log.num_runs + 0.5)
    if share and not 0 < held < log.num_runs:
        at_pauses = f"end runs at pauses with {table.options.hint('max_pause', '1800')}"
        raise InputError(
            f"program.holdout = {share:g} of {log.num_runs:,} run(s) leaves one side without a run: change it, or "
            f"{at_pauses if log.has_long_pauses else 'give more runs'}."
        )
    border = log.num_runs - held
    graph = graph_from_log(log, range(border))
    held_out = graph_from_log(log, range(border, log.num_runs)) if held else None
    return Origin(
        content.EVENTS, graph, held_out, reading=log.reading, runs=(border, held), warnings=log.reading.warnings
    )


def _refuse(options: Mapping[str, Any], keys: tuple[str, ...], what: str) -> None:
    for key in (key for key in keys if options.get(key, 0) != 0):
        raise InputError(f"program.{key} does not apply to {what}: leave it out.")
