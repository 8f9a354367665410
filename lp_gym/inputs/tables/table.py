"""A table from any kind of file, read a few columns at a time."""

import array
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.headers import Column, describe_column, matching
from lp_gym.inputs.tables.options import TableOptions, listed, quoted
from lp_gym.inputs.tables.spelling import is_missing, is_value
from lp_gym.model.arrays import Ints
from lp_gym.model.checks import InputError

Row = tuple[int, Sequence[str]]  # Its line in the file, and its cells.

SAMPLE_ROWS = 400
BLANK, HEADER = "blank or a comment", "the header again"
SHORT, LONG, TOTALS = "too few fields, so columns may have shifted", "too many fields", "a row of totals"
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")


@dataclass(frozen=True)
class Table:
    """`rows` yields each row below the header: one cell for each column, or else what is wrong with it."""

    path: Path
    options: TableOptions
    form: str  # Such as "comma-separated text, utf-8".
    columns: tuple[Column, ...]
    sample: list[Sequence[str]]  # The first rows that fit the columns.
    rows: Callable[[], Iterator[tuple[int, Sequence[str] | str]]]
    has_header: bool = True
    delimiter: str | None = None  # None for JSON and workbooks.
    row_word: str = "line"
    warnings: tuple[str, ...] = ()
    cells_of: Callable[[int], list[str]] | None = None  # A whole column by its index, if the file is stored so.

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path.name}: {message}")

    def with_role(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def first_cells(self, column: Column) -> list[str]:
        return [row[column.index].strip() for row in self.sample]

    def holds_values(self, column: Column) -> bool:
        """Whether most of the column's first cells are numbers or times."""
        cells = [cell for cell in self.first_cells(column)[:200] if not is_missing(cell)]
        return 2 * sum(map(is_value, cells)) > len(cells)

    def named(self, key: str, wanted: str) -> Column:
        """The column that the option `key` names."""
        found = matching(self.columns, wanted)
        if len(found) > 1:
            raise self.undecided(key, f"are called {quoted(wanted)}", found)
        if not found:
            raise self.error(
                f"no column is called {quoted(wanted)}. Set {self.options.section}.{key} to one of "
                f"{listed(column.label for column in self.columns)}, or to its number, counted from 1."
            )
        return found[0]

    def all_named(self, key: str, wanted: str) -> list[Column]:
        """The columns of a pattern such as p_*, or of names between commas, unless one column has that very name."""
        if any(column.label == wanted for column in self.columns):
            return [self.named(key, wanted)]
        pattern = re.compile(".+".join(map(re.escape, wanted.split("*", 1))), re.IGNORECASE)
        found = [column for column in self.columns if "*" in wanted and pattern.fullmatch(column.label)]
        return found or [self.named(key, each.strip()) for each in wanted.split(",")]

    def undecided(self, key: str, claim: str, columns: Sequence[Column]) -> InputError:
        first = columns[0]
        ways = (first.name if first.unit else first.label, first.label) if first.words else ()
        value = next((way for way in ways if matching(self.columns, way) == [first]), first.index + 1)
        return self.error(
            f"{len(columns)} column{'s' * (len(columns) > 1)} {claim}: {listed(column.label for column in columns)}. "
            f"Choose one, such as {self.options.hint(key, str(value))}."
        )

    def read(self, columns: Sequence[Column]) -> "Rows":
        """One pass over the file that keeps only these columns."""
        if self.cells_of is not None:
            cells = {column.index: self.cells_of(column.index) for column in columns}
            return Rows(self, np.arange(len(cells[columns[0].index])) + 1, cells, {}, False)
        cells = {column.index: [] for column in columns}
        keepers = [(index, kept.append) for index, kept in cells.items()]
        lines, faults = array.array("q"), {}
        distinct: dict[str, str] = {}  # Equal cells share one string, which saves most of the memory.
        empty = [""] * len(self.columns)
        last: Sequence[str] = empty
        for line, row in self.rows():
            if isinstance(row, str):
                if row == BLANK:
                    continue
                faults[len(lines)], row = row, empty
            lines.append(line)
            last = row
            for index, keep in keepers:
                keep(distinct.setdefault(row[index], row[index]))
        if not lines:
            raise self.error("it has no rows of data. Give a file with rows below the header.")
        texts.check_count(self.path, len(lines), texts.MAX_ROWS, "rows")
        has_totals = any(map(is_total, last))
        return Rows(self, np.array(lines, dtype=np.int64), cells, faults, has_totals)


def is_total(cell: str) -> bool:
    return cell.strip(" :").lower() in _TOTALS


def table_of_columns(
    path: Path, options: TableOptions, form: str, names: list[str], length: int, cells: Callable[[int, int], list[str]]
) -> Table:
    """A table that is stored by column. `cells(index, count)` gives the first `count` cells of one."""
    texts.check_count(path, len(names), texts.MAX_COLUMNS, "columns")
    columns = tuple(describe_column(index, name) for index, name in enumerate(names))

    def first_rows(count: int) -> list[Sequence[str]]:
        return list(zip(*(cells(column.index, count) for column in columns), strict=True))

    def rows() -> Iterator[Row]:
        return enumerate(first_rows(length), 1)

    table = Table(path, options, form, columns, first_rows(SAMPLE_ROWS), rows, any(names), row_word="row")
    return replace(table, cells_of=lambda index: cells(index, length))


@dataclass
class Rows:
    """Some columns of every row. A row with a fault has empty cells."""

    table: Table
    lines: Ints
    cells: dict[int, list[str]]  # By the column's index.
    faults: dict[int, str]  # By the row's position.
    may_end_in_totals: bool
    left_out: Counter[str] = field(default_factory=Counter)  # How many rows `select` removed, for each reason.
    unusable: Counter[str] = field(default_factory=Counter)  # Likewise for those that a reader passes over.

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, position: int, message: str) -> InputError:
        return InputError(f"{self.table.path.name}, {self.table.row_word} {self.lines[position]}: {message}")

    def at(self, positions: Ints) -> str:
        """Where some rows stand in the file, such as "lines 4, 9 to 30 and 2 more"."""
        lines = np.unique(self.lines[positions])
        blocks = np.split(lines, np.flatnonzero(np.diff(lines) > (len(lines) > 5)) + 1)
        shown = ", ".join(f"{block[0]} to {block[-1]}" if len(block) > 1 else str(block[0]) for block in blocks[:5])
        more = f" and {sum(map(len, blocks[5:])):,} more" if len(blocks) > 5 else ""
        return f"{self.table.row_word}{'s' if len(lines) > 1 else ''} {shown}{more}"

    def select(self, positions: Ints, reason: str = "not chosen") -> "Rows":
        """Just these rows."""
        chosen = positions.tolist()
        cells = {index: [column[position] for position in chosen] for index, column in self.cells.items()}
        faults = {new: self.faults[old] for new, old in enumerate(chosen) if old in self.faults}
        left_out = self.left_out + Counter({reason: len(self) - len(chosen)})
        return Rows(self.table, self.lines[positions], cells, faults, False, left_out)

    def reading(
        self, columns: dict[str, str], unit: str, warnings: Iterable[str], used: Collection[int] | None = None
    ) -> "Reading":
        """`used` are the indices of the columns that had a part in it: by default, all that were read."""
        table, dropped = self.table, dict(Counter(self.faults.values()) + self.left_out + self.unusable)
        others = (each for each in table.columns if each.index not in (self.cells if used is None else used))
        unused = tuple(each.label for each in others if each.words or any(table.first_cells(each)))
        count = len(self) + self.left_out.total()
        return Reading(table.form, columns, unit, count, dropped, (*table.warnings, *warnings), unused)

    def discard(self, position: int, reason: str) -> None:
        self.faults[position] = reason
        for cells in self.cells.values():
            cells[position] = ""


@dataclass(frozen=True)
class Reading:
    """What was understood of a table."""

    form: str
    columns: dict[str, str]  # The label of the column that plays each role.
    unit: str
    rows: int
    dropped: dict[str, int] = field(default_factory=dict)  # How many rows, for each reason.
    warnings: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()  # The labels of the other columns.

    def summary(self, name: str) -> str:
        """The line in which a result says how the file `name` was read."""
        columns = ", ".join(f"{role} = {label}" for role, label in self.columns.items())
        reasons = "".join(f", {count:,} for {quoted(reason)}" for reason, count in self.dropped.items())
        dropped = f"{sum(self.dropped.values()):,} of {self.rows:,} rows dropped{reasons}"
        unused = f" Columns not used: {listed(self.unused, 12)}." if self.unused else ""
        return f"Read {name}: {columns}; unit: {self.unit}; {dropped}.{unused}"
