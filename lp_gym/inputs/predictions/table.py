"""From the candidates that a table lists to recorded periods, with their runs and splits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lp_gym.inputs.predictions.columns import Listing, meanings_of, numbered
from lp_gym.inputs.predictions.ranking import Candidates, likeliest
from lp_gym.inputs.predictions.splits import splits_of_runs
from lp_gym.inputs.tables.labels import alike_names
from lp_gym.inputs.tables.options import listed, optional_text, quoted
from lp_gym.inputs.tables.spelling import is_value
from lp_gym.inputs.tables.table import Reading
from lp_gym.inputs.tables.times import read_times
from lp_gym.inputs.tasks.quantities import rounding_of_sum
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.recorded import TEST, TRAIN, VALIDATION, Records

# What a sum of probabilities may exceed 1 by, if a predictor computed them in single or in half precision.
_SINGLE_ERROR, _HALF_ERROR = 1e-5, 0.004
_SPLITS = (
    dict.fromkeys(("train", "training"), TRAIN)
    | dict.fromkeys(("validation", "valid", "val", "dev"), VALIDATION)
    | dict.fromkeys(("test", "testing"), TEST)
)


def records_of(listing: Listing, options: Mapping[str, Any], holdout: float, limit: int) -> tuple[Records, Reading]:
    """The periods in order of appearance, each with up to `limit` candidates; and how the table was read."""
    rows, found, periods = listing.rows, listing.found, listing.periods
    first_rows = listing.places[np.unique(periods, return_index=True)[1]]
    _refuse_repeated_tasks(listing)
    ran = _entries_that_ran(listing)
    probabilities, warnings = _at_most_one(listing)
    warnings += alike_names(listing.names)

    offered = probabilities > 0
    candidates = Candidates(listing.tasks[offered], listing.sizes[offered], probabilities[offered])
    shown = likeliest(periods[offered], candidates, len(first_rows), limit)
    if crowded := int((np.bincount(periods[offered]) > limit).sum()):
        warnings.append(
            f"{crowded:,} period(s) have more than {limit} candidates, and only the likeliest are offered. "
            "To keep more, raise replay.max_candidates."
        )

    runs = numbered(rows, found["run"])[first_rows] if "run" in found else np.arange(len(first_rows))
    if "split" in found:
        splits = _given_splits(listing, first_rows)
        warnings += _runs_in_several_splits(listing, first_rows, runs, splits)
        if "holdout" in options:
            warnings.append("replay.holdout has no effect, because a column of the table gives the splits.")
    else:
        times = _times(listing, first_rows, optional_text("replay.time_format", options.get("time_format")))
        starts = np.full(runs.max() + 1, np.inf)
        np.minimum.at(starts, runs, times)
        splits = splits_of_runs(len(starts), holdout)[np.argsort(np.argsort(starts, kind="stable"))[runs]]
    reading = replace(listing.reading, warnings=(*listing.reading.warnings, *warnings))
    return Records(*shown, listing.tasks[ran], listing.sizes[ran], runs, splits), reading


def _cell(listing: Listing, role: str, row: int) -> str:
    return listing.rows.cells[listing.found[role].index][row].strip()


def _error(listing: Listing, entry: int, message: str) -> InputError:
    row = listing.places[entry]
    period = f"period {quoted(_cell(listing, 'period', row))}" if "period" in listing.found else "the period"
    run = f" of run {quoted(_cell(listing, 'run', row))}" if "run" in listing.found else ""
    return listing.rows.error(row, f"{period}{run} {message}")


def _refuse_repeated_tasks(listing: Listing) -> None:
    keys = listing.periods * len(listing.names) + listing.tasks
    order = np.argsort(keys, kind="stable")
    for entry in np.sort(order[1:][np.diff(keys[order]) == 0])[:1]:
        may_be_runs = "run" not in listing.found and len(listing.places) == len(listing.rows)
        advice = "Keep one" + (", or add a column run if each run counts its own periods." if may_be_runs else ".")
        raise _error(listing, entry, f"lists the task {quoted(listing.names[listing.tasks[entry]])} twice. {advice}")


def _entries_that_ran(listing: Listing) -> Ints:
    """For each period, the entry of its one task that ran."""
    marked, periods = np.flatnonzero(listing.ran), listing.periods
    for period in np.flatnonzero(np.bincount(periods, listing.ran) != 1)[:1]:
        if len(entries := marked[periods[marked] == period]):
            where = listing.rows.at(listing.places[entries])
            raise _error(listing, entries[1], f"has {len(entries)} tasks that ran ({where}). Mark only one.")
        advice = "Mark one; if it was not predicted, add a row for it with probability 0."
        raise _error(listing, int((periods == period).argmax()), f"has no task that ran. {advice}")
    return marked[np.argsort(periods[marked])]


def _at_most_one(listing: Listing) -> tuple[Floats, list[str]]:
    """Probabilities whose sum is at most 1 in each period. It may be written above 1 by rounding alone."""
    chances, periods = listing.probabilities, listing.periods
    sums, counts = np.bincount(periods, chances), np.bincount(periods, chances > 0)
    above = np.flatnonzero(sums[periods] > 1 + _SINGLE_ERROR)
    rounding = np.maximum(rounding_of_sum(chances[above], counts[periods[above]]), _HALF_ERROR)
    for entry in above[sums[periods[above]] > 1 + rounding - 1e-12][:1]:
        where = listing.rows.at(listing.places[periods == periods[entry]])
        problem = f"has probabilities that sum to {sums[periods[entry]]:.6g}, which is above 1 ({where})."
        raise _error(listing, entry, f"{problem} Correct them, or divide by their sum.")
    warnings = []
    if rounded := len(np.unique(periods[above])):
        warnings.append(f"The probabilities of {rounded:,} period(s) sum to just over 1; they were scaled to sum to 1.")
    return chances / np.maximum(sums, 1.0)[periods], warnings


def _given_splits(listing: Listing, first_rows: Ints) -> Ints:
    splits = meanings_of(listing.rows, listing.found["split"], _SPLITS, "train, validation or test")
    for entry in np.flatnonzero(splits[listing.places] != splits[first_rows][listing.periods])[:1]:
        raise _error(listing, entry, "is in another split in an earlier row. Give all its rows the same one.")
    return splits[first_rows]


def _runs_in_several_splits(listing: Listing, first_rows: Ints, runs: Ints, splits: Ints) -> list[str]:
    firsts = np.unique(runs, return_index=True)[1]
    if not len(shared := np.unique(runs[splits != splits[firsts][runs]])):
        return []
    names = listed((_cell(listing, "run", row) for row in first_rows[firsts[shared]]), 5)
    return [
        f"{len(shared):,} run(s) lie in more than one split: {names}. Periods of one run depend on each other, so "
        "whatever is fitted to one split has seen something of the other. Give each run one split."
    ]


def _times(listing: Listing, first_rows: Ints, time_format: str | None) -> Floats:
    """Numbers that put the periods in order: their times, or labels that no two runs share; else all 0."""
    rows, column = listing.rows, listing.found.get("time") or listing.found.get("period")
    written = [rows.cells[column.index][row].strip() for row in first_rows.tolist()] if column else []
    is_order = "time" in listing.found or len(set(written)) == len(first_rows)
    if column is None or not is_order or not (time_format or all(map(is_value, written))):
        return np.zeros(len(first_rows))
    if all(label.isdecimal() for label in written):  # Ids may have more digits than a float holds.
        return np.unique(np.char.zfill(written, max(map(len, written))), return_inverse=True)[1].astype(float)
    alone = replace(rows.table, columns=(column,))
    labels = replace(rows, table=alone, lines=rows.lines[first_rows], cells={column.index: written})
    return read_times(labels, column, time_format).values
