"""From `--env`, `--scenario` and `--set` to an environment's id and its keywords."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lp_gym.inputs.predictions.by_period import has_row_per_period
from lp_gym.inputs.scenarios.keywords import KEYWORDS, SECTIONS, implied_kind, overlay, tidy
from lp_gym.inputs.scenarios.settings import parse_settings
from lp_gym.inputs.tables import content
from lp_gym.inputs.tables.document import read_document
from lp_gym.inputs.tables.options import TABLE_OPTIONS, TableOptions, quoted
from lp_gym.inputs.tables.table import Table
from lp_gym.inputs.tables.text import as_path
from lp_gym.inputs.tasks.candidates import CandidateTable, read_candidates
from lp_gym.inputs.tasks.events import LOG_OPTIONS
from lp_gym.inputs.traces.sets import is_set
from lp_gym.model.cell import make_scenario
from lp_gym.model.checks import InputError
from lp_gym.model.ids import ENV_DEFAULTS
from lp_gym.model.kinds import import_kinds, require_imported

__all__ = ["Request", "candidate_names", "merge", "read_document", "resolve", "understand"]

_ENV_OF_KEYWORD = {"num_phones": "Cell-v0", "replay": "Replay-v0", "program": "Program-v0"}
_ENV_OF_KIND = {"constant": "Slow-v0", "markov": "Correlated-v0", "trace": "Trace-v0"}
_SECTIONS = {
    content.CANDIDATES: "candidates",
    content.EDGES: "program",
    content.EVENTS: "program",
    content.PREDICTIONS: "replay",
}
# Options that may stand without their section when the scenario has only one file of data.
_FILE_OPTIONS = ("column", "columns", "unit", "time_column", "max_gap", "link_column", *LOG_OPTIONS, *TABLE_OPTIONS)


class Request(NamedTuple):
    env_id: str
    keywords: dict[str, Any]
    candidates: CandidateTable | None  # The table that gave the sizes and probabilities.
    family: dict[str, Any] | None = None  # Ranges to train over.

    def single(self) -> tuple[str, dict[str, Any]]:
        """The id and the keywords, where a family would be lost."""
        if self.family is not None:
            raise InputError("A family of scenarios is only for lp-gym train: leave family out here.")
        return self.env_id, self.keywords

    @property
    def notices(self) -> tuple[str, ...]:
        """What a result must say of the table of candidates, of which the scenario keeps only the numbers."""
        return self.candidates.notices if self.candidates else ()


def resolve(env_id: str | None, file: Path | None, settings: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The full id and the complete, checked, plain JSON keywords for `gymnasium.make`.

    Settings win over the file, and the file over the id's defaults.
    """
    env_id, keywords = understand(env_id, file, settings).single()
    make_scenario({key: value for key, value in keywords.items() if key != "action_units"})
    return env_id, keywords


def merge(
    env_id: str | None, keywords: Mapping[str, Any], base_dir: str | os.PathLike[str] | None = None
) -> tuple[str, dict[str, Any]]:
    """Like `resolve`, from what a scenario file in `base_dir` would hold. Values are checked when used."""
    request = _complete(env_id, tidy("The scenario", keywords, None if base_dir is None else Path(base_dir)))
    return request.single()


def candidate_names(file: Path | None, settings: Sequence[str] = ()) -> list[str] | None:
    """The tasks' names, if the candidates come from a table."""
    _, keywords, table, _ = understand(None, file, settings)
    return table.names if table is not None and len(table.names) == len(keywords["sizes"]) else None


def understand(env_id: str | None, file: Path | dict[str, Any] | None, settings: Sequence[str]) -> Request:
    """What the command line asks for, before the model checks it. `file` may be the keywords that one holds."""
    given = parse_settings(settings)
    import_kinds(given)
    if isinstance(file, dict | None):
        lower, is_stored = file or {}, file is not None
    else:
        path = as_path("The file", file)
        lower, is_stored = _from_file(path, given, env_id or given.get("env")), (path.parent / "run.json").exists()
    with_files = [name for name, part in lower.items() if isinstance(part, dict) and "path" in part]
    if len(with_files) == 1:
        loose = {key: given.pop(key) for key in _FILE_OPTIONS if key in given}
        if loose and isinstance(given.setdefault(with_files[0], {}), dict):
            given[with_files[0]] |= loose
    request = _complete(env_id, overlay(lower, tidy("--set", given, None)))
    admit = require_imported if is_stored else import_kinds  # Only the user's own file may cause an import.
    admit(request.keywords)
    admit(request.family)
    return request


def _from_file(path: Path, given: dict[str, Any], env_id: Any) -> dict[str, Any]:
    """The keywords in a scenario file, or those that name a file of data."""
    if is_set(path):
        return {"channel": {"kind": "trace", "path": str(path)}}
    sections = {
        name: options
        for name in ("candidates", "program", "replay", "channel")
        if isinstance(options := given.get(name), dict) and "path" not in options
    }
    form = {key: value for options in (*sections.values(), given) for key, value in options.items()}
    found = content.open_file(path, TableOptions.of("", form), KEYWORDS, peek=True)
    if isinstance(found, Table):
        is_program = "program" in sections or _full_id(env_id or "Fast-v0").endswith("/Program-v0")
        is_by_period = not is_program and has_row_per_period(found, sections.get("replay", {}))
        kind = content.PREDICTIONS if is_by_period else content.table_kind(found)
        section = _SECTIONS.get(str(kind), "channel")
        for name, options in sections.items():  # Naming the columns also says what the table is.
            if "columns" in options or (name != "channel" and kind is None):
                section = name
        if kind != content.TRACE and ("replay" in sections or _full_id(env_id or "Fast-v0").endswith("/Replay-v0")):
            section = "replay"
        if "column" in form and not sections.keys() - {"channel"}:
            section = "channel"
    elif "tasks" in found:
        section = "program"
    else:
        return tidy(path.name, found, path.parent)
    return {section: ({"kind": "trace"} if section == "channel" else {}) | {"path": str(path)}}


def _complete(env_id: str | None, keywords: dict[str, Any]) -> Request:
    named, family = keywords.pop("env", None), keywords.pop("family", None)
    channel = keywords["channel"] = keywords.get("channel") or {}
    kind = implied_kind(channel)
    if env_id is None and named is None:
        fading_id = "Fast-v0" if keywords.get("radio") is None else "Radio-v0"
        by_keyword = [name for key, name in _ENV_OF_KEYWORD.items() if keywords.get(key) is not None]
        named = by_keyword[0] if by_keyword else _ENV_OF_KIND.get(str(kind), fading_id)
    env_id = _full_id(named if env_id is None else env_id)
    if keywords.get("num_phones") is not None and env_id != "LivePrefetch/Cell-v0":
        raise InputError("num_phones is for Cell-v0: give --env Cell-v0, or leave it out.")
    if kind is not None:
        channel["kind"] = kind
    if (fading := channel.get("fading")) is not None:
        fading["kind"] = implied_kind(fading) or "gamma"
    keywords = _without_nulls(overlay(copy.deepcopy(ENV_DEFAULTS[env_id]), keywords))
    for key, default in ENV_DEFAULTS[env_id].items():  # `gymnasium.make` would put these back.
        keywords.setdefault(key, copy.deepcopy(default))
    table = read_candidates(keywords.pop("candidates")) if "candidates" in keywords else None
    if table is not None:
        keywords = {"sizes": table.sizes, "probabilities": table.probabilities} | keywords
    return Request(env_id, keywords, table, family)


def _full_id(given: Any) -> str:
    short = str(given).strip().removeprefix("lp_gym:").lower().removeprefix("liveprefetch/")
    for env_id in ENV_DEFAULTS:
        if env_id.lower() in (f"liveprefetch/{short}", f"liveprefetch/{short}-v0"):
            return env_id
    raise InputError(f"There is no environment {quoted(given)}. Choose one of {', '.join(ENV_DEFAULTS)}.")


def _without_nulls(keywords: dict[str, Any]) -> dict[str, Any]:
    """A null removes its key, which restores the model's default."""
    kept = {key: value for key, value in keywords.items() if value is not None}
    return kept | {key: _without_nulls(kept[key]) for key in SECTIONS if isinstance(kept.get(key), dict)}
