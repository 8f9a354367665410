"""Tables of predictions with a row for each period, as classifiers write them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lp_gym.inputs.predictions import columns as shared
from lp_gym.inputs.predictions import lists, shapes
from lp_gym.inputs.predictions.columns import Listing, refuse
from lp_gym.inputs.predictions.shapes import Finder, Shape
from lp_gym.inputs.tables import content, labels
from lp_gym.inputs.tables.headers import Column
from lp_gym.inputs.tables.numbers import read_numbers
from lp_gym.inputs.tables.options import as_list, listed, quoted
from lp_gym.inputs.tables.spelling import PERCENT
from lp_gym.inputs.tables.table import SAMPLE_ROWS, TOTALS, Rows, Table, is_total
from lp_gym.inputs.tasks import roles
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints

_OTHER_ROLES = ("period", "time", "run", "split", "size")
_SCORES = ("probabilities", "percent", "logits", "log_probabilities")
_LIST_WORDS = shapes.CHANCE | shapes.GUESS | shapes.ITEM
_EQUAL_SIZE = "5 kB"  # Where nothing gives a size. It is that of a task of Radio-v0, on average.


def has_row_per_period(table: Table, options: Mapping[str, Any]) -> bool:
    """Whether the options or the table show this shape."""
    if "classes" in options or "scores" in options:
        return True
    given = options.get("columns")
    if isinstance(given, Mapping) and not given.keys() <= {*shared.ROLES, "time"}:
        return False
    chosen = _chosen(options)
    if ("time" in chosen and not chosen.keys() & {"ran", "probability"}) or shared.has_row_per_candidate(table, chosen):
        return False
    table = lists.spread(table, _LIST_WORDS, whole=False)
    if "probability" in chosen and len(table.all_named("columns.probability", chosen["probability"])) > 1:
        return True
    if not table.has_header or not table.sample:
        return False
    named = [each for each in table.columns if each.name == "ran"]
    for column in [table.named("columns.ran", chosen["ran"])] if "ran" in chosen else named[:1]:
        if not any(map(shared.is_flag, table.first_cells(column))):
            return True
    finder, kind, found = Finder(table), content.table_kind(table), shared.with_own_roles(table).columns
    exact = {each.role for each in found if each.exact}
    if {"task", "probability"} <= exact and exact & {"period", "ran"}:
        return False  # It has a row for each candidate, and lacks a column.
    is_labelled = any(map(shapes.says_what_ran, shapes.label_columns(table)))
    called_so = [each for each in finder.numbers if is_labelled or set(each.words) & shapes.CHANCE]
    if finder.proves_predictions() or (kind != content.TRACE and finder.summing([], called_so)):
        return True
    is_other = kind == content.TRACE or bool(kind and table.with_role("size") and not _has_guess(table))
    has_top_one = kind is None and all(finder.lists(numbered=False))
    return has_top_one or (not is_other and finder.suggests_predictions())


def _has_guess(table: Table) -> bool:
    return any(set(each.words) & shapes.GUESS and each.role != "size" for each in table.columns)


def read_by_period(table: Table, options: Mapping[str, Any]) -> Listing:
    chosen, table = _chosen(options), lists.spread(table, _LIST_WORDS, whole=True)
    alone = table.all_named("columns.task", chosen["task"]) if "task" in chosen else []
    if len(alone) == 1 and not chosen.keys() & {"ran", "probability"} and not set(alone[0].words) & shapes.GUESS:
        chosen["ran"] = chosen.pop("task")  # As in an event log, it is the task that ran.
    where = labels.where_option("replay.where", options.get("where"))
    rows = shared.whole_rows(_without_totals(table.read(table.columns)), where, [])
    table = replace(table, sample=_sample(rows))
    classes = [labels.same_value(str(name)) for name in as_list(options["classes"])] if "classes" in options else None
    shape = Finder(table).shape(chosen, classes)

    chances = _probabilities(rows, shape, options.get("scores"))
    offered = np.array([_names(rows, each) for each in shape.tasks] or [[name] for name in shape.classes], dtype=object)
    offered = np.broadcast_to(offered.T, chances.shape)
    refuse(rows, ((offered == "") & (chances > 0)).any(axis=1), "a candidate has no name. Give it one.")
    if "ran" in chosen:
        ran = table.named("columns.ran", chosen["ran"])
    else:
        some = _sampled(rows)
        ran = shapes.column_that_ran(table, shape, offered[some, chances[some].argmax(axis=1)].tolist())
    truth = np.array(_names(rows, ran), dtype=object)
    refuse(rows, truth == "", f"{quoted(ran.label)} is missing. Name the task that ran, or remove the row.")
    doubts = _compare_names(table, shape, ran, set(truth), set(offered.ravel() if shape.tasks else shape.classes))
    if len(shape.tasks) == 1:
        _refuse_false_top_one(rows, shape, ran, chances[:, 0], len({*truth, *offered[:, 0]}))

    # Each period has an entry for each candidate, and one more if the task that ran is none of them.
    is_hit = (offered == truth[:, None]) & (chances > 0)
    is_entry = np.column_stack([chances > 0, ~is_hit.any(axis=1)])
    periods = np.nonzero(is_entry)[0]
    written = np.column_stack([offered, truth])[is_entry]
    names, tasks = labels.in_order_of_names(written.tolist())
    has_run, tasks_that_ran = written == truth[periods], np.zeros(len(rows), dtype=np.int64)
    tasks_that_ran[periods[has_run]] = tasks[has_run]

    found = _other_columns(table, chosen, [ran, *shape.chances, *shape.tasks])
    sizes, unit, warnings = _sizes(rows, found.get("size"), options, names, tasks, tasks_that_ran)
    warnings += doubts + labels.doubtful_names(rows, [ran, *shape.tasks])
    parts = {"ran": [ran], "task": shape.tasks, "probability": shape.chances} | {r: [c] for r, c in found.items()}
    used = [each.index for group in parts.values() for each in group] + [
        table.named("where", n).index for n, _ in where
    ]
    reading = rows.reading({role: _span(group) for role, group in parts.items() if group}, unit, warnings, used)
    probabilities = np.pad(chances, ((0, 0), (0, 1)))[is_entry]
    return Listing(rows, found, reading, names, periods, periods, tasks, sizes, probabilities, has_run)


def _chosen(options: Mapping[str, Any]) -> dict[str, str]:
    return dict(roles.chosen_columns("replay.columns", options.get("columns"), (*shared.ROLES, "time")))


def _without_totals(rows: Rows) -> Rows:
    """A last row that says "Total" or "Mean" is no period, unless the header or another row has a task of that name."""
    words = {cells[-1] for cells in rows.cells.values() if is_total(cells[-1])}
    if words and not any(
        word in column.label or word in rows.cells[column.index][:-1] for word in words for column in rows.table.columns
    ):
        return rows.select(np.arange(len(rows) - 1), TOTALS)
    return rows


def _sampled(rows: Rows) -> list[int]:
    """Rows from all over the table, among them one with each label: a table may be sorted by its classes."""
    chosen = set(range(0, len(rows), -(-len(rows) // SAMPLE_ROWS)))
    for column in shapes.label_columns(rows.table):
        lasts = dict(zip(rows.cells[column.index], range(len(rows)), strict=True))
        chosen.update(lasts.values() if len(lasts) <= len(rows.table.columns) * 2 else ())
    return sorted(chosen)


def _sample(rows: Rows) -> list[Any]:
    return [[cells[position] for cells in rows.cells.values()] for position in _sampled(rows)]


def _names(rows: Rows, column: Column) -> list[str]:
    names, numbers = labels.numbered(rows, column)
    found: list[str] = np.array([*names, ""], dtype=object)[numbers].tolist()
    return found


def _span(group: list[Column]) -> str:
    shown = [each.label for each in group]
    return " | ".join(shown) if len(shown) <= 8 else f"{shown[0]} to {shown[-1]} ({len(shown):,} columns)"


def _probabilities(rows: Rows, shape: Shape, scores: Any) -> Floats:
    """(periods, columns), with 0 for an empty cell."""
    table, is_list = rows.table, bool(shape.tasks)

    def convert(value: float, unit: str) -> float:
        if unit not in ("", "%") or not math.isfinite(value):
            raise ValueError("is not a probability. Write it like 0.25 or 25%.")
        return value / 100 if unit else value

    never = ("-inf", "-Inf", "-Infinity")
    values = np.column_stack([read_numbers(rows, each, convert, small=True, missing=never) for each in shape.chances])
    is_empty = np.isnan(values)
    if is_list:
        is_named = np.transpose([labels.numbered(rows, each)[1] >= 0 for each in shape.tasks])
        refuse(rows, (is_empty & is_named).any(axis=1), "a candidate has no probability. Give it one.")
    else:
        refuse(rows, is_empty.all(axis=1), "no class has a probability. Give some, or remove the row.")
        if shapes.sum_to_one(list(np.nan_to_num(values).T)):  # An empty cell then means 0 only if its row adds up too.
            sums = np.nansum(values, axis=1)
            refuse(rows, is_empty.any(axis=1) & (sums < 0.98 * np.median(sums)), "a probability is missing. Give it.")
    if scores is None:
        is_marked = all(each.unit.lower() in PERCENT for each in shape.chances)
        is_percent = is_marked or shapes.sum_to_one(list(np.nan_to_num(values).T), wholes=(100,))
        scores = "percent" if is_percent else "probabilities"
        is_called_so = any("logit" in each.name for each in shape.chances) and not shapes.sum_to_one(list(values.T))
        if not is_percent and (is_called_so or np.mean(((values < 0) | (values > 1.01)).any(axis=1)) > 0.1):
            raise table.error(
                f"{_span(shape.chances)} run from {np.nanmin(values):g} to {np.nanmax(values):g}, and are no "
                f"probabilities. {_advice_on_scores(table, values, is_list, is_called_so)}"
            )
    scores = checks.choice("replay.scores", scores, _SCORES)
    if scores == "logits":
        if is_list:
            raise table.error(
                "the logits of the top few do not give probabilities. Apply softmax to all classes first."
            )
        values = np.exp(values - np.nanmax(values, axis=1, keepdims=True))
        values /= np.nansum(values, axis=1, keepdims=True)
    elif scores == "log_probabilities":
        values = np.exp(np.minimum(values, 100))
    refuse(rows, (values < 0).any(axis=1), "a probability is negative. Correct it.")
    is_bare = np.transpose([["%" not in cell for cell in rows.cells[each.index]] for each in shape.chances])
    return np.nan_to_num(values) / np.where(is_bare & (scores == "percent"), 100, 1)


def _advice_on_scores(table: Table, values: Floats, is_list: bool, are_logits: bool) -> str:
    """The readings under which every row is a distribution."""
    sums = np.nansum(np.exp(np.minimum(values, 100)), axis=1)
    fits = {
        "log_probabilities": (0 if is_list else 0.98) < sums.min() and sums.max() < 1.02,
        "percent": np.nanmin(values) >= 0 and np.nansum(values, axis=1).max() < 102 and not are_logits,
        "logits": not is_list,
    }
    for scores in (scores for scores, does_fit in fits.items() if does_fit):
        return f"If they are {scores.replace('_', ' ')}, give {table.options.hint('scores', scores)}."
    return "Turn them into probabilities over all classes, before the top few are chosen."


def _compare_names(table: Table, shape: Shape, ran: Column, truth: set[str], offered: set[str]) -> list[str]:
    """Classes may be numbered where labels are named, or counted from 0 where labels count from 1."""
    are_numbers = not shape.tasks and all(name.isdecimal() for name in offered)
    if truth & offered and not (are_numbers and truth - offered and offered - truth):
        new = listed(sorted(truth - offered), 5)
        return [f"Some tasks ran but were never predicted: {new}. Check their spelling."] if new else []
    if len(truth) == len(shape.classes):
        in_order = sorted(truth, key=lambda name: name.zfill(30) if name.isdecimal() else name)
        advice = f"If the columns are in sorted order, give {table.options.hint('classes', ','.join(in_order))}."
    else:
        advice = "Write both alike." if shape.tasks else "Give replay.classes, the task of each column in their order."
    raise table.error(
        f"{quoted(ran.label)} holds {listed(sorted(truth), 5)}, but the predictions are of "
        f"{listed(sorted(offered - {''}), 5)}. {advice}"
    )


def _refuse_false_top_one(rows: Rows, shape: Shape, ran: Column, chances: Floats, num_tasks: int) -> None:
    """Two other tables have one task and one probability in each row."""
    tasks, truth = (labels.numbered(rows, each)[1] for each in (shape.tasks[0], ran))
    for column in (each for each in shapes.label_columns(rows.table) if each not in (ran, *shape.tasks)):
        groups = labels.numbered(rows, column)[1] + 1
        count, with_truth, with_task = (len(set(zip(groups, each, strict=True))) for each in (groups, truth, tasks))
        if 2 <= count == with_truth <= len(rows) / 2 and with_task == len(rows):
            raise rows.table.error(
                f"rows with the same {quoted(column.label)} seem to be the candidates of one period. Call that column "
                f"period, and add a column ran: 1 where {quoted(shape.tasks[0].label)} equals {quoted(ran.label)}."
            )
    problem = f"the likelier of two tasks has under 50%, so {quoted(shape.chances[0].label)} is one class's alone."
    refuse(rows, (chances < 0.499) & (num_tasks == 2), f"{problem} Give a column for each class.")


def _other_columns(table: Table, chosen: Mapping[str, str], taken: list[Column]) -> dict[str, Column]:
    """A row may also hold any of the predictor's inputs, so only a name that is just its role's counts."""
    indices = {each.index for each in taken}
    columns = tuple(
        each
        if each.index not in indices and (each.exact or (each.role == "size" and each.unit))
        else replace(each, role=None)
        for each in shared.with_own_roles(table).columns
    )
    named = tuple((role, name) for role, name in chosen.items() if role in _OTHER_ROLES)
    return roles.assign(replace(table, columns=columns, has_header=True), named, _OTHER_ROLES)


def _sizes(
    rows: Rows, column: Column | None, options: Mapping[str, Any], names: list[str], tasks: Ints, ran: Ints
) -> tuple[Floats, str, list[str]]:
    """Each entry's size, the unit, and any warnings. A row's size is that of the task that `ran` in it."""
    table, warnings = rows.table, []
    if column is None and "sizes" not in options and "default_size" not in options:
        options = {"default_size": _EQUAL_SIZE}
        warnings.append(
            f"The table gives no sizes, so every task was given {_EQUAL_SIZE}. Give each its own, as in "
            f"{table.options.hint(f'sizes.{names[1]}', '30kB')}, or all one with replay.default_size."
        )
    in_rows, unit = shared.sizes_in_rows(rows, column, options)
    least, most = np.full((2, len(names)), np.nan)
    np.fmin.at(least, ran, in_rows)
    np.fmax.at(most, ran, in_rows)
    most[least < most] = -1  # A size that is known only once its task has run would give away which did.
    sizes, doubts = shared.with_stated_sizes(most, names, np.arange(len(names)), options)
    for task in (np.flatnonzero(~(sizes[1:] >= 0)) + 1)[:1]:
        problem = (
            "has no size" if np.isnan(sizes[task]) else "has different sizes, but a candidate needs one in advance"
        )
        hint = table.options.hint(f"sizes.{names[task]}", "30kB")
        raise table.error(f"the task {quoted(names[task])} {problem}. Give it one, as in {hint}.")
    return sizes[tasks], unit, warnings + doubts
