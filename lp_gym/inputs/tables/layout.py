"""Finding the header and the width of a grid of cells, and fitting its rows to them."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.spelling import is_missing, is_unit, is_value, read_number
from lp_gym.inputs.tables.table import BLANK, HEADER, LONG, SAMPLE_ROWS, SHORT, Row, Table, table_of_columns
from lp_gym.model.checks import InputError

MOST_SERIES_IN_ROWS = 30  # Unless the rows are too long to be those of a table.
_LIST = re.compile(r"[\[{].*\d[.,]\d|[\[{]\W*['\"]")
_UNIT_MARKS = " ()[]"
_SPLIT_NUMBER = re.compile(r"(?:^|,) *[+-]?\d+,\d+ ?[%A-Za-z]*(?:,|$)")


@dataclass(frozen=True)
class Layout:
    names: list[str]  # Empty without a header.
    header: Sequence[str]  # The header's row as it stands.
    skip: int  # Lines up to this one hold no data.
    width: int  # Fields in a whole row.
    sample: list[Sequence[str]]  # Rows below `skip`, of any width.

    @property
    def whole_rows(self) -> list[Sequence[str]]:
        return [row for row in self.sample if len(row) == self.width]

    @property
    def extra_fields(self) -> int:
        """How many more fields the rows fill than the header has."""
        return max(0, max(map(_filled, self.whole_rows), default=0) - len(self.names)) if self.names else 0


def first_rows(rows: Iterable[Row]) -> list[Row]:
    return list(itertools.islice((row for row in rows if "".join(row[1]).strip()), SAMPLE_ROWS))


def table_of_rows(path: Path, options: TableOptions, form: str, rows: list[Row], row_word: str) -> Table:
    """A table whose rows are all in memory."""
    if table := transposed(path, options, form, [cells for _, cells in rows]):
        return table
    layout = find_layout(first_rows(rows) or [(0, ["-"])])
    table = build_table(path, options, form, layout, lambda: (row for row in rows if row[0] > layout.skip))
    return replace(table, row_word=row_word)


def transposed(path: Path, options: TableOptions, form: str, rows: Sequence[Sequence[str]]) -> Table | None:
    """The table whose columns these rows are, if they are a few long vectors, each perhaps behind its name."""
    if len(rows) > MOST_SERIES_IN_ROWS and len(rows[-1]) <= texts.MAX_COLUMNS:
        return None
    rows = [row[: _filled(row)] for row in rows if any(map(is_value, row[:50]))]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < min(10 * len(rows), texts.MAX_COLUMNS):
        return None
    is_named = any(_is_name(row[0]) for row in rows)
    if any(_is_name(cell) for row in rows for cell in row[1:50]):
        return None
    names, vectors = [row[0] * is_named for row in rows], [list(row[is_named:]) for row in rows]
    texts.check_count(path, len(vectors[0]), texts.MAX_ROWS, "values in a row")
    form = f"{form}, {len(vectors):,} series of {len(vectors[0]):,} values, one in each row"
    table = table_of_columns(path, options, form, names, len(vectors[0]), lambda index, count: vectors[index][:count])
    return replace(table, row_word="value")


def find_layout(rows: list[Row], read_names: Callable[[Sequence[str]], list[str]] = list) -> Layout:
    """The header is the row without numbers that best names those below it. Titles above are skipped."""
    valued = [any(is_value(cell) or _LIST.match(cell) for cell in cells) for _, cells in rows]
    valued[0] = valued[0] and not _numbers_classes([cells for _, cells in rows[:50]])
    data = [cells for (_, cells), has in zip(rows, valued, strict=True) if has] or [row[1] for row in rows]
    usual = _commonest([_filled(cells) for cells in data[len(data) // 2 :]])
    scores: dict[int, tuple[bool, bool, bool, int, int]] = {}
    data_above = 0
    # Among words alone, those of the data show by coming again.
    repeats = Counter(place for _, cells in rows if not any(valued) for place in enumerate(cells) if place[1].strip())
    for position, (_, cells) in enumerate(rows):
        if valued[position]:
            data_above += is_value(cells[0]) and _filled(cells) >= usual
        elif scores and any(repeats[place] > 1 for place in enumerate(cells)):
            continue
        elif any(map(_is_word, cells)) and not (position - 1 in scores and _is_units(cells)):
            names = read_names(cells)
            known = sum(describe_column(0, name).role is not None for name in names)
            below = position + 1 + (position + 1 < len(rows) and _is_units(rows[position + 1][1]))
            if (2 * _filled(names) > usual or known > 1) and (known or not data_above):
                leads = below < len(rows) and (valued[below] or not any(valued))
                scores[position] = (known > 0, leads, _filled(names) == usual, known, -position)
        if data_above > 2:
            break
    if not scores:
        start = next((i for i, row in enumerate(rows) if valued[i] and _filled(row[1]) >= usual), 0)
        sample = [cells for _, cells in rows[start:]]
        return Layout([], (), rows[start - 1][0] if start else 0, _commonest(list(map(len, sample))), sample)
    position = max(scores, key=scores.__getitem__)
    header = rows[position][1]
    names = read_names(header)
    if position + 1 < len(rows) and _is_units(units := rows[position + 1][1]):
        position += 1
        for index, unit in enumerate(cell.strip(_UNIT_MARKS) for cell in units[: len(names)]):
            names[index] += "" if is_missing(unit) or f"({unit})" in names[index] else f" ({unit})"
    sample = [cells for _, cells in rows[position + 1 :]]
    widths = [len(cells) for cells in sample]
    wide_enough = [w for w in widths if w >= len(names)] or [w for w in widths if w >= _filled(names)]
    return Layout(names, header, rows[position][0], _commonest(wide_enough or [len(names)]), sample)


def build_table(
    path: Path,
    options: TableOptions,
    form: str,
    layout: Layout,
    rows: Callable[[], Iterator[Row]],
    delimiter: str | None = None,
) -> Table:
    """`rows` yields the rows below `layout.skip`."""
    texts.check_count(path, layout.width, texts.MAX_COLUMNS, "columns")
    extra = layout.extra_fields
    names = [""] * (extra if options.extra_fields == "first" else 0) + layout.names
    names = (names + [""] * layout.width)[: layout.width]
    columns = tuple(describe_column(index, name) for index, name in enumerate(names))

    def fitted() -> Iterator[tuple[int, Sequence[str] | str]]:
        if options.extra_fields is None and _may_be_shifted(layout, delimiter):
            raise InputError(
                f"{path.name}: rows have more fields than the header has names. If the extra ones come last, "
                f'give {options.hint("extra_fields", "last")}, or "first" for row labels. '
                "If cells hold the separator, as with decimal commas, put them in quotes."
            )
        return _fit(layout, rows(), options.extra_fields == "last")

    first = _fit(layout, enumerate(layout.sample), options.extra_fields == "last")
    sample = [row for _, row in first if not isinstance(row, str)]
    table = Table(path, options, form, columns, sample, fitted, bool(layout.names), delimiter)
    if extra and options.extra_fields is None:
        warning = (
            f"Rows have {extra} more field(s) than the header has names; the last were taken as unnamed. "
            f"If the unnamed ones come first, give {options.hint('extra_fields', 'first')}."
        )
        table = replace(table, warnings=(warning,))
    return table


def _fit(layout: Layout, rows: Iterable[Row], cut: bool) -> Iterator[tuple[int, Sequence[str] | str]]:
    """A short row is padded only if it lacks just text and ends in a number: then nothing has shifted."""
    width, header, whole = layout.width, layout.header, layout.whole_rows
    filled = max(map(_filled, whole), default=width)
    numbers_end = max((i + 1 for row in whole[:50] for i, cell in enumerate(row) if is_value(cell)), default=width)
    for line, cells in rows:
        first = cells[0] if cells else ""
        if not first.strip() and not "".join(cells).strip() and list(cells) != [""]:
            yield line, BLANK
        elif cells == header:
            yield line, HEADER
        elif first[:1] == "#" and (first[:2] in ("#", "# ") or len(cells) != width):
            yield line, BLANK
        elif len(cells) == width:
            yield line, cells
        elif len(cells) > width:
            yield line, cells[:width] if cut or _filled(cells) <= max(filled, _filled(layout.names)) else LONG
        elif (len(cells) >= filled and cells[-1].strip()) or (len(cells) >= numbers_end and is_value(cells[-1])):
            yield line, [*cells, *[""] * (width - len(cells))]
        else:
            yield line, SHORT


def _may_be_shifted(layout: Layout, delimiter: str | None) -> bool:
    """Whether fields beyond the header may be row labels, or pieces of cells that hold the separator."""
    named = len(layout.names)
    rows = [row for row in layout.sample if _filled(row) > named]
    if not named or not rows or (not layout.extra_fields and 10 * len(rows) <= len(layout.sample)):
        return False
    labels = [row[0].strip() for row in rows]
    counts = ([str(number + base) for number in range(len(layout.sample))] for base in (0, 1))
    if layout.extra_fields == 1 and labels in counts:
        return True
    if delimiter not in ("comma", "space") or len(rows) == 1 < len(layout.sample):
        return False
    if not all(is_value(row[named - 1]) or is_missing(row[named - 1]) for row in rows):
        return True
    has_points = any("." in cell and read_number(cell) for row in rows for cell in row)
    start = named - 1 if has_points else 0
    return delimiter == "comma" and all(_SPLIT_NUMBER.search(",".join(row[start:])) for row in rows)


def _numbers_classes(rows: list[Sequence[str]]) -> bool:
    """Whether the first row is a header such as "0,1,2,label", above a predictor's output for numbered classes."""
    first, *others = rows
    places = [index for index, cell in enumerate(first) if is_value(cell)]
    others = [row for row in others if len(row) == len(first)]
    if len(places) < 2 or not others or not all(re.fullmatch(r"-?\d{1,9}(\.0)?", first[at].strip()) for at in places):
        return False
    numbers, below = [float(first[at]) for at in places], [row[at].strip() for row in others for at in places]
    names = [(at, cell) for at, cell in enumerate(first) if _is_name(cell)]
    if not names or len(set(numbers)) < len(numbers) or any(row[at] == name for row in others for at, name in names):
        return False
    counts = numbers == list(range(len(numbers))) and all("." in cell or "," in cell for cell in below)
    return counts or all(re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?|\d([.,]\d+)?[eE]-\d+", cell) for cell in below)


def _is_units(cells: Sequence[str]) -> bool:
    """Whether a row gives the units of the columns above it."""
    words = [cell.strip(_UNIT_MARKS) for cell in cells if not is_missing(cell.strip(_UNIT_MARKS))]
    names = [word for word in words if not is_unit(word) and describe_column(0, word).exact]
    units = [word for word in words if is_unit(word) and word.lower() != "b"]
    bracketed = all(cell.strip()[:1] in ("", "(", "[") for cell in cells)
    return bool(words) and not any(map(is_value, words)) and (bracketed or (bool(units) and not names))


def _is_name(cell: str) -> bool:
    return _is_word(cell) and not is_value(cell) and cell.strip(" +-").lower() not in ("inf", "infinity")


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_missing(cell)


def _filled(cells: Sequence[str]) -> int:
    """The width of a row without its empty cells at the end."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def _commonest(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=1)
