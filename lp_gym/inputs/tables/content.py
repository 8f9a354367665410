"""Opening any file as a table or a document, and telling from its content what it is."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lp_gym.inputs.tables import document
from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.formats import archives, arrays, records
from lp_gym.inputs.tables.formats.delimited import read_delimited
from lp_gym.inputs.tables.formats.foreign import refuse_foreign
from lp_gym.inputs.tables.formats.logs import read_log
from lp_gym.inputs.tables.formats.workbook import read_workbook
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.spelling import read_number
from lp_gym.inputs.tables.table import Table
from lp_gym.model.checks import InputError

GRAPH = "task graph"
TRACE, CANDIDATES, EDGES, EVENTS = "trace", "candidates", "edge table", "event log"
PREDICTIONS = "table of predictions"
_MEASURE = re.compile(r"-\d|\d{1,8}[.,]\d+$")


def open_file(
    path: Path, options: TableOptions, keywords: Collection[str] = (), peek: bool = False
) -> Table | dict[str, Any]:
    """A table, or the document of a graph or a scenario.

    `keywords` are the keys that mark a scenario. With `peek`, a table may hold only its first rows.
    """
    path, content = archives.unpacked(path, options.member)
    refuse_foreign(path, content)
    if content.startswith(archives.ZIP):
        if archives.holds_arrays(zipfile.ZipFile(io.BytesIO(content)).namelist()):
            return arrays.read_arrays(path, content, options, "npz")
        return read_workbook(path, content, options, peek)
    if form := arrays.form_of(content):
        return arrays.read_arrays(path, content, options, form)
    text, encoding = texts.decode(path, content, options.encoding)
    del content
    if (log := read_log(path, text, options)) is not None:
        return log
    syntax = document.syntax_of(path, text)
    if syntax is None:
        return read_delimited(path, text, encoding, options)
    value = document.parse(path, text, syntax)
    del text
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


@contextmanager
def offering_other_kinds(table: Table, is_guess: bool) -> Iterator[None]:
    """If it `is_guess` what a table holds, an error also gives the other reading that its columns allow."""
    try:
        yield
    except InputError as error:
        is_trace = table.options.section == "channel"
        has_spare_numbers = any(map(table.holds_values, table.with_role(None, "signal")))
        # A log has tasks, and runs or times. None of them is negative, and only a time has a fraction.
        labels = [each for each in table.columns if not any(map(_MEASURE.match, table.first_cells(each)))]
        if may_be_one_column(table):
            other = f"each line is one number, give {table.options.hint('decimal', 'comma')}"
        elif is_guess and is_trace and len(labels) > 1 and not table.with_role("signal"):
            other = (
                "the file is no trace, name the column of tasks: --set program.columns.task=NAME for an event log, or "
                "--set replay.columns.ran=NAME for predictions"
            )
        elif is_guess and not is_trace and has_spare_numbers:
            other = "the file is a trace instead, give --set channel.column=NAME (in lp-gym inspect, --column NAME)"
        else:
            raise
        raise InputError(f"{error} If {other}.") from None


def may_be_one_column(table: Table) -> bool:
    """Whether lines such as `3,25` were split in two although they may hold a decimal comma."""
    is_split = table.delimiter == "comma" and not table.has_header and len(table.columns) == 2
    return is_split and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in table.sample)


def _is_table(found: Mapping[str, Any], keywords: Collection[str]) -> bool:
    others = {key: value for key, value in found.items() if key not in keywords}
    if len(others) < len(found):
        return any(isinstance(value, list) and value and isinstance(value[0], dict) for value in others.values())
    return any(
        records.holds_records(value) or (isinstance(value, list | dict) and describe_column(0, key).role)
        for key, value in others.items()
    )


def _kind_without_header(table: Table) -> str | None:
    columns = [column for column in table.columns if any(table.first_cells(column))]
    shape = "".join("n" if table.holds_values(column) else "t" for column in columns)
    numbers = [read_number(row[columns[-1].index]) for row in table.sample] if columns else []
    last = [number.with_point or number.with_comma or 0.0 for number in numbers if number]
    if 2 * sum(value < 0 for value in last) > len(last):  # Tables of tasks end in a size or a probability.
        return None
    if shape in ("nn", "nnn"):  # Candidates only if the last column adds up as probabilities do.
        whole = 100 if any(number and number.unit == "%" for number in numbers) else 1
        return CANDIDATES if min(last, default=-1) >= 0 and abs(sum(last) / whole - 1) < 1e-6 else None
    return {"ttnn": EDGES, "nntn": EVENTS, "tntn": EVENTS, "tnn": CANDIDATES}.get(shape)
