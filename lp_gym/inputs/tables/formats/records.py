"""Tables in JSON: records, rows, columns or one list of values."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.document import too_deep
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.layout import table_of_rows
from lp_gym.inputs.tables.options import TableOptions, listed
from lp_gym.inputs.tables.spelling import as_cell, is_moment
from lp_gym.inputs.tables.table import SAMPLE_ROWS, Row, Table, table_of_columns
from lp_gym.model.checks import InputError

_UNIX_TIME = re.compile(r"[1-3]\d{9}(?:\d{3}){0,3}")


def read_records(path: Path, value: Any, options: TableOptions) -> Table:
    """Nested records give columns such as `rx.snr`. An absent key, or a null record, is a missing value."""
    if isinstance(value, Mapping):
        value = _unwrapped(path, value)
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        rows: list[Row] = [(line, [_cell(each) for each in row]) for line, row in enumerate(value, start=1)]
        return table_of_rows(path, options, "JSON", rows, "record")
    if isinstance(value, list) and any(isinstance(record, Mapping) for record in value):
        value = _columns_of(path, _unnested(value))
    elif isinstance(value, list):
        value = {"": value}
    if not isinstance(value, Mapping) or not value or not all(value.values()):
        raise InputError(f'{path.name} holds no table: give records such as [{{"snr_db": 3.5}}, ...].')
    cells = [[_cell(each) for each in values] for values in value.values()]
    table = table_of_columns(path, options, "JSON", list(value), len(cells[0]), lambda at, count: cells[at][:count])
    return replace(table, row_word="record", cells_of=None)  # Read row by row, which finds a record of totals.


def holds_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(each, Mapping | list) for each in value[:SAMPLE_ROWS])


def _unwrapped(path: Path, document: Mapping[str, Any]) -> Any:
    """The one list of records in a document, or else its columns."""
    if isinstance(document.get("columns"), list) and holds_records(document.get("data")):
        names, rows, labels = document["columns"], document["data"], document.get("index")
        if isinstance(labels, list) and len(labels) == len(rows) and _is_clock(labels, names):
            return [
                [*row, label] if isinstance(row, list) else row
                for row, label in zip([names, *rows], ["time", *labels], strict=True)
            ]
        return [names, *rows]
    tables = [key for key, value in document.items() if holds_records(value)]
    if len(tables) > 1:
        raise InputError(f"{path.name} holds several tables ({listed(tables)}): keep only one.")
    if tables:
        return document[tables[0]]
    columns = {key: value for key, value in document.items() if isinstance(value, list)}
    if not columns and all(isinstance(value, Mapping) for value in document.values()):  # As pandas writes them.
        labels = dict.fromkeys(label for value in document.values() for label in value)
        texts.check_count(path, len(labels) * len(document), texts.MAX_CELLS, "cells")
        columns = {key: [value.get(label) for label in labels] for key, value in document.items()}
        columns |= {"time": list(labels)} if _is_clock(list(labels), list(columns)) else {}
    if len({len(values) for values in columns.values()}) > 1:
        raise InputError(f"{path.name}: its lists {listed(columns)} differ in length. Make them equally long.")
    return columns


def _is_clock(labels: list[Any], names: list[Any]) -> bool:
    """Whether the labels of pandas' rows are dates or Unix times, and no column is named as a time."""
    is_dated = all(is_moment(cell) or _UNIX_TIME.fullmatch(cell) for cell in map(_cell, labels))
    return bool(labels) and is_dated and all(describe_column(0, str(name)).role != "time" for name in names)


def _unnested(records: list[Any]) -> list[Any]:
    """If only a list inside the records holds a signal, a record for each item of that list."""

    def leaves(record: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        for key, value in record.items() if isinstance(record, dict) and len(keys) < texts.MAX_NESTING else ():
            yield from leaves(value, (*keys, key)) if isinstance(value, dict) else [((*keys, key), value)]

    def has_signal(each: list[Any]) -> bool:
        names = {keys[-1] for record in each for keys, value in leaves(record, ()) if not isinstance(value, list)}
        return any(describe_column(0, str(name)).role == "signal" for name in names)

    def spread(record: Any, keys: tuple[str, ...]) -> list[Any]:
        if not keys:
            return (record if isinstance(record, list) else [record]) or [None]
        if not isinstance(record, dict) or keys[0] not in record:
            return [record]
        return [record | {keys[0]: item} for item in spread(record[keys[0]], keys[1:])]

    lists = (leaf for record in records[:SAMPLE_ROWS] for leaf in leaves(record, ()) if isinstance(leaf[1], list))
    place = next((keys for keys, items in lists if has_signal(items[:10])), None)
    if place is None or has_signal(records[:SAMPLE_ROWS]):
        return records
    return [each for record in records for each in spread(record, place)]


def _columns_of(path: Path, records: list[Any]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}

    def add(position: int, record: Mapping[str, Any], prefix: str, depth: int) -> None:
        if depth > texts.MAX_NESTING:
            raise too_deep(path.name)
        for key, value in record.items():
            name = f"{prefix}{key}"
            if isinstance(value, dict):
                add(position, value, f"{name}.", depth + 1)
            elif value is not None:
                if name not in columns:
                    texts.check_count(path, len(columns) + 1, texts.MAX_COLUMNS, "columns")
                    texts.check_count(path, (len(columns) + 1) * len(records), texts.MAX_CELLS, "cells")
                    columns[name] = [None] * len(records)
                columns[name][position] = value

    for position, record in enumerate(records):
        if isinstance(record, Mapping):
            add(position, record, "", 2)
        elif record is not None:
            raise InputError(f"{path.name}, record {position + 1}: it has no keys. Write it like the others.")
    return _merged_spellings(columns)


def _merged_spellings(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Keys that differ only in letter case, and never share a record, are one column."""
    merged: dict[str, list[Any]] = {}
    first_spelling: dict[str, str] = {}
    for name, values in columns.items():
        first = first_spelling.setdefault(name.strip().casefold(), name)
        pairs = list(zip(merged[first], values, strict=True)) if first in merged else []
        if pairs and all(None in pair for pair in pairs):
            merged[first] = [new if old is None else old for old, new in pairs]
        else:
            merged[name] = values
    return merged


def _cell(value: Any) -> str:
    try:
        return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else as_cell(value)
    except RecursionError:
        raise too_deep("A value") from None
