"""Tables of candidates: task, size, probability."""

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.content import offering_other_kinds, open_table
from lp_gym.inputs.tables.formats.records import read_records
from lp_gym.inputs.tables.labels import read_names
from lp_gym.inputs.tables.options import TABLE_OPTIONS, TableOptions, check_keys, quoted
from lp_gym.inputs.tables.table import TOTALS, Reading, Table
from lp_gym.inputs.tasks import quantities, roles
from lp_gym.model import checks

CANDIDATE_OPTIONS = ("path", "columns", "unit", *TABLE_OPTIONS)
_ROLES = ("task", "size", "probability")


class CandidateTable(NamedTuple):
    names: list[str]
    sizes: list[float]  # In bits.
    probabilities: list[float]
    reading: Reading
    notices: tuple[str, ...]  # How it was read, and any warnings.


def read_candidates(spec: Mapping[str, Any] | list[Any]) -> CandidateTable:
    """The table that `{"path": ..., **options}` names, or one given as a list of records."""
    if isinstance(spec, list):
        table, spec = read_records(Path("candidates"), spec, TableOptions("candidates")), {}
    else:
        check_keys("candidates", spec, CANDIDATE_OPTIONS)
        table = open_table(texts.as_path("candidates.path", spec.get("path")), TableOptions.of("candidates", spec))
    with offering_other_kinds(table, "columns" not in spec):
        return _from_table(table, spec)


def _from_table(table: Table, spec: Mapping[str, Any]) -> CandidateTable:
    chosen = roles.chosen_columns("candidates.columns", spec.get("columns"), (*_ROLES, "count"))
    order = _ROLES[1:] if len(table.columns) == 2 and not table.has_header else _ROLES
    found = roles.assign(table, chosen, order, stand_ins={"probability": "count"})
    roles.require(table, found, "size", "probability")
    words = [each for each in table.columns if each.words and not table.holds_values(each)]
    if "task" not in found and len(words) == 1:
        found["task"] = words[0]
    rows = table.read(list(found.values()))
    texts.check_count(table.path, len(rows) - 1, checks.MAX_CANDIDATES, "candidates")
    roles.drop_or_refuse_misfits(rows)

    unit = quantities.size_unit("candidates.unit", spec.get("unit"))
    sizes, unit = quantities.read_sizes(rows, found["size"], unit, "bits")
    chances = quantities.read_chances(rows, found["probability"])
    # A task may be called "total", so the row must also add up.
    sums = [
        math.isclose(each[-1], np.nansum(each[:-1]), rel_tol=0.02) or np.isnan(each[-1]) for each in (sizes, chances)
    ]
    if rows.may_end_in_totals and len(rows) > 1 and all(sums):
        rows.discard(len(rows) - 1, TOTALS)
    kept = [position for position in range(len(rows)) if position not in rows.faults]
    for role, values in (("size", sizes), ("probability", chances)):
        for position in (position for position in kept if np.isnan(values[position])):
            raise rows.error(position, f"the {role} is missing. Give one, or remove the row.")
    written = read_names(rows, found["task"]) if "task" in found else [""] * len(rows)
    names = [written[position] or str(number) for number, position in enumerate(kept)]
    repeated = [name for name, times in Counter(written).items() if name and times > 1]
    if not table.has_header and math.isclose(sizes[kept].sum(), 1) and chances[kept].sum() > 2:
        hint = table.options.hint("columns.probability", str(found["size"].index + 1))
        if "probability" not in dict(chosen):
            raise table.error(f"the sizes sum to 1, like probabilities. Add a header, or give {hint}.")
    are_counts = found["probability"].role == "count"
    chances, warnings = quantities.normalised(f"the probabilities in {table.path.name}", chances[kept], are_counts)
    warnings += [f"The task {quoted(name)} has several rows; each is a candidate." for name in repeated[:1]]
    reading = rows.reading(roles.labels(found), unit, warnings)
    notices = (reading.summary(f"{table.path.name} as {len(names):,} candidates"), *reading.warnings)
    return CandidateTable(names, sizes[kept].tolist(), chances.tolist(), reading, notices)
