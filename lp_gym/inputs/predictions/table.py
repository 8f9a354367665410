"""Tables of predictions, with a row for each candidate of each period."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lp_gym.inputs.predictions.columns import Columns, read_columns
from lp_gym.inputs.predictions.ranking import Candidates, likeliest
from lp_gym.inputs.predictions.splits import splits_of_runs
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tables.spelling import is_value
from lp_gym.inputs.tables.table import Reading, Table
from lp_gym.inputs.tables.times import read_times
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.recorded import Records

_FLOAT_ERROR = 1e-5  # What a sum of single-precision probabilities may exceed 1 by.
_MOST_ROUNDING = 0.02


def read_predictions(
    table: Table, options: Mapping[str, Any], holdout: float, max_candidates: int
) -> tuple[Records, list[str], Reading]:
    """The periods in order of appearance, the names of their tasks, and how the table was read."""
    columns = read_columns(table, options)
    periods, first_rows = _periods(columns)
    _refuse_repeated_tasks(columns, periods)
    ran = _rows_that_ran(columns, periods, first_rows)
    probabilities, warnings = _at_most_one(columns, periods)

    offered = probabilities > 0
    listed = Candidates(columns.tasks[offered], columns.sizes[offered], probabilities[offered])
    shown = likeliest(periods[offered], listed, len(first_rows), max_candidates)
    if crowded := int((np.bincount(periods[offered]) > max_candidates).sum()):
        warnings.append(
            f"{crowded:,} period(s) have more than {max_candidates} candidates, and only the likeliest are offered. "
            "To keep more, raise replay.max_candidates."
        )

    runs = np.arange(len(first_rows)) if columns.runs is None else columns.runs[first_rows]
    if columns.splits is None:
        places = _places_in_time(columns, first_rows, runs)
        splits = splits_of_runs(len(places), holdout)[places[runs]]
    else:
        splits = _given_splits(columns, columns.splits, periods, first_rows)
        if "holdout" in options:
            warnings.append("replay.holdout has no effect, because a column of the table gives the splits.")
    reading = replace(columns.reading, warnings=(*columns.reading.warnings, *warnings))
    return Records(*shown, columns.tasks[ran], columns.sizes[ran], runs, splits), columns.names, reading


def _periods(columns: Columns) -> tuple[Ints, Ints]:
    """Each row's period, and each period's first row. Every run may count its periods afresh."""
    keys = columns.periods if columns.runs is None else columns.runs * len(columns.periods) + columns.periods
    _, first_rows, periods = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first_rows)
    return np.argsort(order)[periods], first_rows[order]


def _error(columns: Columns, position: int, message: str) -> InputError:
    run = f" of run {columns.cell('run', position)}" if "run" in columns.found else ""
    return columns.rows.error(position, f"period {columns.cell('period', position)}{run} {message}")


def _refuse_repeated_tasks(columns: Columns, periods: Ints) -> None:
    keys = periods * len(columns.names) + columns.tasks
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    if len(repeats):
        position = int(repeats.min())
        advice = "Keep one row" + (
            "." if "run" in columns.found else ", or add a column run if each run counts its own periods."
        )
        raise _error(
            columns, position, f"lists the task {quoted(columns.names[columns.tasks[position]])} twice. {advice}"
        )


def _rows_that_ran(columns: Columns, periods: Ints, first_rows: Ints) -> Ints:
    """For each period, the row of its one task that ran."""
    marked = np.flatnonzero(columns.ran)
    counts = np.bincount(periods[marked], minlength=len(first_rows))
    for period in np.flatnonzero(counts != 1)[:1]:
        rows = marked[periods[marked] == period]
        if len(rows):
            raise _error(
                columns, int(rows[1]), f"has {len(rows)} tasks that ran ({columns.rows.at(rows)}). Mark only one."
            )
        raise _error(
            columns,
            int(first_rows[period]),
            "has no task that ran. Mark one; if it was not predicted, add a row for it with probability 0.",
        )
    return marked[np.argsort(periods[marked])]


def _at_most_one(columns: Columns, periods: Ints) -> tuple[Floats, list[str]]:
    """Probabilities whose sum is at most 1 in each period. It may be written above 1 by rounding alone."""
    chances = columns.probabilities
    sums, counts = np.bincount(periods, chances), np.bincount(periods, chances > 0)
    above = np.flatnonzero(sums[periods] > 1 + _FLOAT_ERROR)
    written = chances[above]
    digits = next((d for d in range(9) if np.allclose(written, written.round(d), rtol=0, atol=1e-12)), 9)
    rounding = np.minimum(counts[periods[above]] * 0.5 * 10.0**-digits, _MOST_ROUNDING)
    for position in above[sums[periods[above]] > 1 + rounding - 1e-12][:1]:
        raise _error(
            columns,
            int(position),
            f"has probabilities that sum to {sums[periods[position]]:.6g}, which is above 1 "
            f"({columns.rows.at(np.flatnonzero(periods == periods[position]))}). Correct them, or divide by their sum.",
        )
    warnings = []
    if rounded := len(np.unique(periods[above])):
        warnings.append(f"The probabilities of {rounded:,} period(s) sum to just over 1; they were scaled to sum to 1.")
    return chances / np.maximum(sums, 1.0)[periods], warnings


def _given_splits(columns: Columns, splits: Ints, periods: Ints, first_rows: Ints) -> Ints:
    for position in np.flatnonzero(splits != splits[first_rows][periods])[:1]:
        raise _error(columns, int(position), "is in another split in an earlier row. Give all its rows the same one.")
    return splits[first_rows]


def _places_in_time(columns: Columns, first_rows: Ints, runs: Ints) -> Ints:
    """Each run's place in the order in which runs start.

    Periods that are numbers or times give that order, unless runs count their own. Otherwise the rows give it.
    """
    column, rows = columns.found["period"], columns.rows
    written = [rows.cells[column.index][position] for position in first_rows.tolist()]
    is_shared_count = columns.periods.max() + 1 == len(first_rows)
    starts = np.full(runs.max() + 1, np.inf)
    if is_shared_count and all(map(is_value, written)):
        alone = replace(rows.table, columns=(column,))
        labels = replace(rows, table=alone, lines=rows.lines[first_rows], cells={column.index: written})
        np.minimum.at(starts, runs, read_times(labels, column, None).values)
    return np.argsort(np.argsort(starts, kind="stable"))
