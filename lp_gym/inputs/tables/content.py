"""Opening any file as a table or a document, and telling from its content what it is."""

import io
import re
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from lp_gym.inputs.tables import document
from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.formats import archives, arrays, records
from lp_gym.inputs.tables.formats.delimited import read_delimited
from lp_gym.inputs.tables.formats.logs import read_log
from lp_gym.inputs.tables.formats.workbook import read_workbook
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.spelling import read_number
from lp_gym.inputs.tables.table import Table
from lp_gym.model.checks import InputError

# DOT, after any comments; and Pegasus DAX, GraphML and GEXF.
_DRAWN_GRAPH = re.compile(
    r"(?is)(?:\s++|//[^\n]*+|#[^\n]*+|/\*.*?\*/)*+(?:(?:strict\s+)?(?:di)?graph\b[^{\n,;]*\s*\{|(?=<).*<(?:adag|graphml|gexf)\b)"
)
_DEPENDENCIES = {"parents", "children", "dependencies", "depends_on", "depends", "predecessors", "upstream"}
GRAPH = "task graph"
TRACE, CANDIDATES, EDGES, EVENTS = "trace", "candidates", "edge table", "event log"
PREDICTIONS = "table of predictions"


def open_file(
    path: Path, options: TableOptions, keywords: Collection[str] = (), peek: bool = False
) -> Table | dict[str, Any]:
    """A table, or the document of a graph or a scenario.

    `keywords` are the keys that mark a scenario. With `peek`, a table may hold only its first rows.
    """
    path, content = archives.unpacked(path, options.member)
    if content.startswith(archives.ZIP):
        if archives.holds_arrays(zipfile.ZipFile(io.BytesIO(content)).namelist()):
            return arrays.read_arrays(path, content, options, "npz")
        return read_workbook(path, content, options, peek)
    if form := arrays.form_of(content):
        return arrays.read_arrays(path, content, options, form)
    text, encoding = texts.decode(path, content, options.encoding)
    del content
    if _DRAWN_GRAPH.match(text[:8192]):
        raise _only_dependencies(path)
    if (log := read_log(path, text, options)) is not None:
        return log
    syntax = document.syntax_of(path, text)
    if syntax is None:
        return read_delimited(path, text, encoding, options)
    value = document.parse(path, text, syntax)
    del text
    if isinstance(value, dict) and not is_graph(value) and _is_workflow(value):
        raise _only_dependencies(path)
    if isinstance(value, dict) and (is_graph(value) or not _is_table(value, keywords)):
        document.check_nesting(path.name, value)
        return value
    return records.read_records(path, value, options)


def open_table(path: Path, options: TableOptions) -> Table:
    found = open_file(path, options)
    return found if isinstance(found, Table) else records.read_records(path, found, options)


def is_graph(found: Mapping[str, Any]) -> bool:
    tasks = found.get("tasks")
    if isinstance(tasks, list):
        return any(isinstance(task, Mapping) and "next" in task for task in tasks)
    return isinstance(tasks, Mapping)


def table_kind(table: Table) -> str | None:
    """What the names of the columns, or else their order and content, say that a table is."""
    if not table.has_header:
        return _kind_without_header(table)
    roles = {column.role for column in table.columns}
    names = {column.name for column in table.columns}
    if "signal" not in roles and ("ran" in names or (names & {"period", "periodid"} and "probability" in roles)):
        return PREDICTIONS
    has_chances = bool(roles & {"probability", "count"})
    if "target" in roles and roles & {"source", "task"} and (has_chances or not roles & {"signal", "time"}):
        return EDGES
    if {"source", "probability"} <= roles and "task" not in roles:
        return EDGES
    if {"run", "task", "size"} <= roles and ("time" in roles or "probability" not in roles):
        return EVENTS
    if {"size", "probability"} <= roles:
        return CANDIDATES
    if "signal" in roles:
        return TRACE
    if len(roles & {"run", "task", "size"}) > 1 and roles & {"run", "time"}:
        return EVENTS
    return CANDIDATES if "probability" in roles or {"task", "size"} <= roles else None


def _is_workflow(found: Any, depth: int = 0) -> bool:
    """Whether a document lists tasks with those that they wait for, as WfCommons does."""
    if not isinstance(found, dict) or depth > 2:
        return False
    lists = (found[key] for key in ("tasks", "jobs") if isinstance(found.get(key), list))
    if any(isinstance(task, dict) and _DEPENDENCIES & task.keys() for tasks in lists for task in tasks):
        return True
    return any(_is_workflow(found.get(key), depth + 1) for key in ("workflow", "specification", "dag"))


def _only_dependencies(path: Path) -> InputError:
    return InputError(
        f"{path.name} is a graph that gives dependencies and no branch probabilities, so it does not say which task "
        "runs next: give an edge table of from, to, probability and size, or an event log of real runs."
    )


def _is_table(found: Mapping[str, Any], keywords: Collection[str]) -> bool:
    others = {key: value for key, value in found.items() if key not in keywords}
    if len(others) < len(found):
        return any(isinstance(value, list) and value and isinstance(value[0], dict) for value in others.values())
    return any(
        records.holds_records(value) or (isinstance(value, list | dict) and describe_column(0, key).role)
        for key, value in others.items()
    )


def _kind_without_header(table: Table) -> str | None:
    columns = [column for column in table.columns if any(row[column.index].strip() for row in table.sample)]
    shape = "".join("n" if table.holds_values(column) else "t" for column in columns)
    if shape in ("ttn", "ttnn"):
        return EDGES
    if shape in ("nntn", "tntn"):
        return EVENTS
    if shape in ("nn", "nnn"):  # Candidates only if the last column adds up as probabilities do.
        numbers = [read_number(row[columns[-1].index]) for row in table.sample]
        values = [number.with_point or number.with_comma or 0.0 for number in numbers if number]
        whole = 100 if any(number and number.unit == "%" for number in numbers) else 1
        return CANDIDATES if min(values, default=-1) >= 0 and abs(sum(values) / whole - 1) < 1e-6 else None
    return CANDIDATES if shape == "tnn" else None
