"""Tables in xlsx workbooks."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.layout import first_rows, table_of_rows
from lp_gym.inputs.tables.options import TableOptions, listed, quoted
from lp_gym.inputs.tables.spelling import as_cell, is_value
from lp_gym.inputs.tables.table import Row, Table
from lp_gym.model.checks import InputError

_MAX_SHEET_ROWS = 2**20  # The format's own limit.


def read_workbook(path: Path, content: bytes, options: TableOptions, peek: bool) -> Table:
    """The sheet that `options` names, else the only one that holds a table."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not change values.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(path, book.worksheets, options)
            filled = (row for row in _rows(path, sheet) if row[1])
            rows = first_rows(filled) if peek else list(filled)
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged workbook fails in the zip, XML or cell layer, each with errors of its own.
        raise InputError(
            f"{path.name} is a zip archive but not a readable xlsx workbook: unpack it, or save it as xlsx or CSV."
        ) from None
    if not rows:
        raise InputError(f"{path.name}: the sheet {quoted(sheet.title)} is empty. Give one with a table.")
    width = max(len(cells) for _, cells in rows)
    texts.check_count(path, width * len(rows), texts.MAX_CELLS, "cells")
    margin = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, [*cells[margin:], *[""] * (width - len(cells))]) for line, cells in rows]
    return table_of_rows(path, options, f"xlsx, sheet {quoted(sheet.title)}", rows, "row")


def _choose_sheet(path: Path, sheets: list[Any], options: TableOptions) -> Any:
    if options.sheet is not None:
        found = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
        if not found:
            names = listed(sheet.title for sheet in sheets)
            raise InputError(f"{path.name} has no sheet {quoted(options.sheet)}: choose one of {names}.")
        return found[0]
    found = [
        sheet
        for sheet in sheets
        if len(sheets) > 1
        and sheet.sheet_state == "visible"
        and sum(any(map(is_value, cells)) for _, cells in first_rows(_rows(path, sheet))) > 1
    ]
    if len(found) > 1:
        raise InputError(
            f"{path.name} has tables on the sheets {listed(sheet.title for sheet in found)}. "
            f"Choose one, such as {options.hint('sheet', found[0].title)}."
        )
    return (found or sheets)[0]


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table short.
    total = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        total += len(values)
        texts.check_count(path, line, _MAX_SHEET_ROWS, "rows")
        texts.check_count(path, total, texts.MAX_CELLS, "cells")
        cells = [as_cell(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells
