"""The keyword `replay`: recorded fetch periods, from a table of predictions or an event log."""

import copy
import functools
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lp_gym.inputs.predictions import frames
from lp_gym.inputs.predictions.by_period import has_row_per_period, read_by_period
from lp_gym.inputs.predictions.columns import ROLES, read_by_candidate
from lp_gym.inputs.predictions.frequencies import predict_by_frequency
from lp_gym.inputs.predictions.table import records_of
from lp_gym.inputs.tables import content
from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.options import TABLE_OPTIONS, TableOptions, check_keys, quoted
from lp_gym.inputs.tables.table import Reading, Table
from lp_gym.inputs.tasks import roles
from lp_gym.inputs.tasks.events import EVENT_ROLES, LOG_OPTIONS, read_events
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.recorded import RecordedPeriods, Records

EXAMPLE_TABLE = texts.EXAMPLES / "synthetic_predictions.csv"
_ONLY_FOR_PREDICTIONS = ("sizes", "classes", "scores")
REPLAY_OPTIONS = (
    *("path", "holdout", "max_candidates", "columns", "unit"),
    *(*_ONLY_FOR_PREDICTIONS, *LOG_OPTIONS, *TABLE_OPTIONS),
)
_ONLY_FOR_LOGS = ("size_rule", "max_pause")
_SYNTHETIC = "These predictions are synthetic: an invented, overconfident predictor. Give your own as replay.path."
_FROM_LOG = "Each period is predicted from how often one task followed another in other runs, and never in a test run."


class FileReplay(RecordedPeriods):
    """Recorded periods that know how they were read: from what `kind` of table, and with which `options`."""

    def __init__(
        self, records: Records, names: list[str], limit: int, kind: str, reading: Reading, options: dict[str, Any]
    ) -> None:
        super().__init__(records, names, limit)
        self.kind, self.reading, self.options = kind, reading, options
        #: Where the predictions come from, unless they are the user's own.
        self.predictor = _FROM_LOG if kind == content.EVENTS else None if "path" in options else _SYNTHETIC
        notices = [reading.summary(f"the {kind} {Path(options['path']).name}")] if "path" in options else []
        self.notices = tuple(filter(None, (*notices, self.predictor, *reading.warnings)))

    def keywords(self) -> dict[str, Any]:
        return {"replay": copy.deepcopy(self.options)}

    def identity(self) -> dict[str, Any]:
        """Each process has its own copy of a DataFrame, in a folder that is named by its content."""
        path = Path(self.options.get("path", ""))
        return {"replay": self.options | {"path": path.parent.name}} if frames.is_copy(path) else self.keywords()


def load_replay(spec: Any) -> FileReplay:
    """The periods of `{"path": ...}`, of a path or of a DataFrame; `{}` is the shipped example."""
    if isinstance(spec, str | os.PathLike) or frames.is_frame(spec):
        spec = {"path": spec}
    check_keys("replay", spec, REPLAY_OPTIONS)
    options = {key: value for key, value in spec.items() if value is not None}
    if frames.is_frame(options.get("path")):
        options |= frames.options_of_copy(options["path"])
    path = texts.as_path("replay.path", options.get("path", EXAMPLE_TABLE))
    if "path" in options:
        options["path"] = str(path)
    try:
        key = json.dumps(options, default=lambda number: number.tolist())
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise InputError(f"replay must hold plain JSON values, not {quoted(options)}.") from None
    source = _from_file(texts.stamp(path), key)
    for warning in source.reading.warnings:
        warnings.warn(warning, stacklevel=1)
    return source


@functools.lru_cache(maxsize=texts.CACHED_FILES)
def _from_file(file: texts.Stamp, key: str) -> FileReplay:
    options = json.loads(key)
    holdout = checks.number("replay.holdout", options.get("holdout", 0.3), 0, 1)
    limit = checks.whole("replay.max_candidates", options.get("max_candidates", 8), 1, checks.MAX_CANDIDATES - 1)
    table = content.open_table(file.path, TableOptions.of("replay", options))
    if frames.is_copy(file.path):
        table = _as_frame(table)
    is_by_period = has_row_per_period(table, options)
    is_log = not is_by_period and _is_log(table, options)
    for name in (name for name in (_ONLY_FOR_PREDICTIONS if is_log else _ONLY_FOR_LOGS) if name in options):
        kinds = ("an event log", "a table of predictions")
        raise InputError(f"replay.{name} is for {kinds[is_log]}, and this is {kinds[not is_log]}: leave it out.")
    if is_log:
        log = read_events(table, options)
        records = predict_by_frequency(log, holdout, limit)
        return FileReplay(records, log.names, limit, content.EVENTS, log.reading, options)
    listing = (read_by_period if is_by_period else read_by_candidate)(table, options)
    records, reading = records_of(listing, options, holdout, limit)
    return FileReplay(records, listing.names, limit, content.PREDICTIONS, reading, options)


def _is_log(table: Table, options: Mapping[str, Any]) -> bool:
    """A table is an event log unless it has a column that only predictions have."""
    known = dict.fromkeys((*ROLES, *EVENT_ROLES))
    named = {role for role, _ in roles.chosen_columns("replay.columns", options.get("columns"), known)}
    if named - set(EVENT_ROLES) or "time" in named:
        return "time" in named
    if not table.has_header:
        return bool(named) or len(table.columns) <= len(EVENT_ROLES)
    return not any(column.name == "ran" or column.role == "probability" for column in table.columns)


def _as_frame(table: Table) -> Table:
    """Messages then name the frame's rows, counted from 0 as `iloc` does, and not the lines of its copy."""

    def rows() -> Any:
        return enumerate(row for _, row in table.rows())

    return replace(table, path=Path("The DataFrame"), form="DataFrame", row_word="row", rows=rows, delimiter=None)
