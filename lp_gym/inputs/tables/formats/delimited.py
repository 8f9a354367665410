"""Tables of text, split by the standard library's CSV reader."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.layout import MOST_SERIES_IN_ROWS, Layout, build_table, find_layout, first_rows, transposed
from lp_gym.inputs.tables.options import DELIMITERS, TableOptions
from lp_gym.inputs.tables.spelling import DECIBELS, is_missing, is_unit, is_value
from lp_gym.inputs.tables.table import Row, Table
from lp_gym.model.checks import InputError

_SAMPLE_BYTES = 2**19
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.,+Z-]*|[AP]M")
_SPACED_DIGITS = re.compile(r"\s*[+-]?\d+ \d[\d .,]*")
# A cell such as [1 2 3] or [1, 2, 3]. While rows are split, private characters stand for the separators in it.
_ARRAY = re.compile(r"\[ *+[-+.\d][-+.\deij]*+(?:[ ,;]++[-+.\d][-+.\deij]*+)++[ ,;]*+\]")
_HIDE, _SHOW = str.maketrans(" ,;", "\uf8f0\uf8f1\uf8f2"), str.maketrans("\uf8f0\uf8f1\uf8f2", " ,;")
_HIDDEN = re.compile(b"\xef\xa3[\xb0-\xb2]")
_MARKED = ("semicolon", "bar", "comma")


class _Dialect(NamedTuple):
    delimiter: str
    rejoin: bool = False  # Whether "1.5 MB", or a date and its time, are one cell although spaces separate cells.


def read_delimited(path: Path, text: str, encoding: str, options: TableOptions) -> Table:
    """Try each separator on the first rows, and keep the one that makes the most sense of them.

    `csv.Sniffer` and CleverCSV choose wrongly on ordinary files, such as those with spaces in their dates.
    """
    texts.check_count(path, text.count("\n") - 1, texts.MAX_ROWS, "lines")
    wanted = options.delimiter
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):  # Excel's way to name the separator.
        wanted = wanted or {mark: name for name, mark in DELIMITERS.items()}.get(declared[1])
        text = text[declared.end() - 1 :]
    if (table := _along_rows(path, text, encoding, options, wanted)) is not None:
        return table
    content = _ARRAY.sub(lambda found: found[0].translate(_HIDE), text).encode(errors="replace")
    if re.search(rb"(?m)^.{%d}" % _SAMPLE_BYTES, content):
        raise InputError(f"{path.name} has a line past the limit of 512 KiB: put each row on a line of its own.")
    head = content if len(content) <= _SAMPLE_BYTES else content[:_SAMPLE_BYTES].rpartition(b"\n")[0]
    names = [wanted] if wanted else [name for name, mark in DELIMITERS.items() if mark.encode() in head]
    if not wanted:
        names += ["space", "none"] if b"\t" in head and "space" not in names else ["none"]
        if options.decimal == "comma":  # Ties go to the earlier.
            names.sort(key=lambda name: name == "comma")
    layouts = {}
    for dialect in (_Dialect(name, rejoin) for name in names for rejoin in (False, True)[: 1 + (name == "space")]):
        try:
            rows = first_rows(_rows(path, head, dialect, strict=False))
        except InputError:
            continue
        if rows:
            texts.check_count(path, len(rows[-1][1]), texts.MAX_COLUMNS, "columns")
            layouts[dialect] = find_layout(rows, partial(_names, dialect))
    if not layouts:
        raise InputError(f"{path.name} does not begin like a table: give it one row of values on each line.")
    tabs, blanks = layouts.get(_Dialect("tab")), layouts.get(_Dialect("space"))
    if tabs and blanks and tabs.width == blanks.width and len(tabs.whole_rows) > len(blanks.whole_rows):
        layouts = {each: layouts[each] for each in layouts if each.delimiter != "space"}  # Cells are empty.
    if blanks and any(_is_cut_by_spaces(blanks, layouts.get(_Dialect(name)), DELIMITERS[name]) for name in _MARKED):
        layouts = {each: layouts[each] for each in layouts if each.delimiter != "space"}
    dialect = max(layouts, key=lambda each: _sense(each, layouts[each]))
    layout = layouts[dialect]
    form = "one column of text" if layout.width == 1 else f"{dialect.delimiter}-separated text"
    body = partial(_rows, path, content, dialect, layout.skip)
    table = build_table(path, options, f"{form}, {encoding}", layout, body, dialect.delimiter)
    if encoding == texts.GUESSED_ENCODING and options.encoding is None:
        warning = (
            f"The file is not Unicode and was read as {encoding}. If names look wrong, give its code page, "
            f"such as {options.hint('encoding', 'cp1251')}."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return table


def _along_rows(path: Path, text: str, encoding: str, options: TableOptions, wanted: str | None) -> Table | None:
    """The table of a file that has each series on one line, as MATLAB and NumPy save a row vector."""
    if text.count("\n") > MOST_SERIES_IN_ROWS and len(text) < 2 * texts.MAX_COLUMNS * text.count("\n"):
        return None
    lines = [line.strip(" []") for line in text.split("\n") if not line.startswith(("#", "%"))] or [""]
    longest = max(lines, key=len)
    name = wanted or next((name for name, mark in DELIMITERS.items() if longest.count(mark) >= 9), "none")
    if name == "comma" and not wanted and re.fullmatch(r"(?:-?\d+,\d+ +)+-?\d+,\d+", longest):  # Decimal commas.
        name = "space"
    rows = [[cell.strip(' "') for cell in line.split(None if name == "space" else DELIMITERS[name])] for line in lines]
    filled = [sum(map(bool, row)) for row in rows]
    rows = [row for row, count in zip(rows, filled, strict=True) if 2 * count > max(filled)]  # The rest are titles.
    has_header = not all(any(map(is_value, row[:50])) for row in rows)
    if has_header or re.search(r"\[ *[-+.\d]", longest):  # An array in a cell makes a row long, too.
        return None
    table = transposed(path, options, f"{name}-separated text, {encoding}", rows)
    return table and replace(table, delimiter=name)


def _is_cut_by_spaces(blanks: Layout, marked: Layout | None, mark: str) -> bool:
    """Whether a mark divides the rows evenly, and spaces leave pieces such as "AP,-70,0.5" with several of it."""
    if marked is None or marked.width < 3 or 10 * len(marked.whole_rows) < 9 * len(marked.sample):
        return False
    rows = blanks.sample[-20:]
    is_cut = all(any(cell.strip(mark).count(mark) > 1 and not is_value(cell) for cell in row) for row in rows)
    return is_cut and all(any(map(is_value, row)) for row in marked.whole_rows[-20:])


def _sense(dialect: _Dialect, layout: Layout) -> tuple[bool, bool, bool, int, float]:
    """A good separator yields numbers under as many names, the more of them known the better."""
    rows = layout.whole_rows[-50:]
    cells = [cell for row in rows for cell in row if not is_missing(cell)]
    values = sum(is_value(cell) and not _SPACED_DIGITS.fullmatch(cell) for cell in cells)
    splits = layout.width > 1 or dialect.delimiter == "none"
    fits = bool(layout.names) and not layout.extra_fields and 4 * len(rows) > len(layout.sample[-50:])
    known = sum(describe_column(0, name).exact for name in layout.names)
    has_values = values > (len(cells) / 2 if dialect.delimiter == "none" else 0)
    return splits, has_values, fits, known, values / max(len(cells), 1)


def _rows(path: Path, content: bytes, dialect: _Dialect, skip: int = 0, strict: bool = True) -> Iterator[Row]:
    file = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")
    lines: Iterator[str] = itertools.islice(file, skip, None)
    if dialect.delimiter == "space":  # Any run of blanks separates, so an empty cell makes the row short.
        lines = (line.replace("\t", " ").strip() for line in lines)
    else:
        lines = ("" if line.isspace() else line for line in lines)
    mark = "\x1f" if dialect.delimiter == "none" else DELIMITERS[dialect.delimiter]
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=strict)
    line, has_arrays = skip, _HIDDEN.search(content) is not None
    try:
        for cells in reader:
            line = skip + reader.line_num
            if has_arrays:
                cells = [cell.translate(_SHOW) for cell in cells]
            yield line, _rejoined(cells) if dialect.rejoin else cells
    except csv.Error as error:
        raise InputError(
            f"{path.name}, line {line + 1}: {error}. Check that each quote there closes at the end of its cell."
        ) from None


def _rejoined(cells: list[str]) -> list[str]:
    joined = cells[:1]
    for cell in cells[1:]:
        is_clock = bool(_CLOCK.fullmatch(cell)) and not joined[-1].isdigit()
        is_its_unit = cell in ("B", "%") or (len(cell) > 1 and cell.isalpha() and is_unit(cell))
        if (is_clock or is_its_unit) and is_value(joined[-1]) and is_value(f"{joined[-1]} {cell}"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _names(dialect: _Dialect, cells: Sequence[str]) -> list[str]:
    """A header without its comment mark, and with units that the separator cut off put back."""
    first = cells[0].lstrip("#% ") if len(cells[0]) > 1 or dialect.delimiter == "space" else cells[0]
    names = [first] if first or dialect.delimiter != "space" else []
    for cell in cells[1:]:
        is_open = bool(names) and names[-1].count("(") > names[-1].count(")")
        is_its_unit = dialect.delimiter == "comma" and len(cells) == 2 and cell.lower() in DECIBELS
        if dialect.delimiter == "space":
            is_its_unit = is_open or cell[:1] in ("(", "[") or cell.lower() in DECIBELS
            is_its_unit |= dialect.rejoin and is_unit(cell)
        if is_its_unit and names and (dialect.delimiter == "space" or "time" not in names[-1].lower()):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names
