"""From `--env`, `--scenario` and `--set` to an environment's id and its keywords."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lp_gym.inputs.predictions.by_period import has_row_per_period
from lp_gym.inputs.scenarios.keywords import KEYWORDS, SECTIONS, changed_phones, implied_kind, overlay, tidy
from lp_gym.inputs.scenarios.settings import parse_settings
from lp_gym.inputs.tables import content
from lp_gym.inputs.tables.document import read_document
from lp_gym.inputs.tables.options import TABLE_OPTIONS, TableOptions, quoted
from lp_gym.inputs.tables.table import Table
from lp_gym.inputs.tables.text import as_path
from lp_gym.inputs.tasks.candidates import CandidateTable, read_candidates
from lp_gym.inputs.tasks.events import LOG_OPTIONS
from lp_gym.inputs.traces.sets import is_set
from lp_gym.model import checks
from lp_gym.model.cell import make_scenario
from lp_gym.model.checks import InputError
from lp_gym.model.ids import ENV_DEFAULTS
from lp_gym.model.kinds import import_kinds, require_imported
from lp_gym.model.phones import MAX_PHONES

__all__ = ["Request", "candidate_names", "merge", "read_document", "resolve", "understand"]

_ENV_OF_KEYWORD = {"num_phones": "Cell-v0", "phones": "Cell-v0", "replay": "Replay-v0", "program": "Program-v0"}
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
    tables: dict[int | None, CandidateTable]  # Those that gave sizes and probabilities, by phone; None is for all.
    family: dict[str, Any] | None = None  # Ranges to train over.

    def single(self) -> tuple[str, dict[str, Any]]:
        """The id and the keywords, where a family would be lost."""
        if self.family is not None:
            raise InputError("A family of scenarios is only for lp-gym train: leave family out here.")
        return self.env_id, self.keywords

    @property
    def notices(self) -> tuple[str, ...]:
        """What a result must say of the tables of candidates, of which the scenario keeps only the numbers."""
        tables = self.tables.items()
        return tuple(each if k is None else f"Phone {k}: {each}" for k, table in tables for each in table.notices)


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
    _, keywords, tables, _ = understand(None, file, settings)
    table = tables.get(None)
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
        of_id = ENV_DEFAULTS[_full_id(env_id or "Fast-v0")]
        is_program = "program" in sections or "program" in of_id
        is_by_period = not is_program and has_row_per_period(found, sections.get("replay", {}))
        kind = content.PREDICTIONS if is_by_period else content.table_kind(found)
        section = _SECTIONS.get(str(kind), "channel")
        for name, options in sections.items():  # Naming the columns also says what the table is.
            if "columns" in options or (name != "channel" and kind is None):
                section = name
        is_cells_log = kind == content.EVENTS and not is_program and {"num_phones", "phones"} & {*of_id, *given}
        if is_cells_log or (kind != content.TRACE and ("replay" in sections or "replay" in of_id)):
            section = "replay"
        if "column" in form and not sections.keys() - {"channel"}:
            section = "channel"
    elif "tasks" in found:
        section = "program"
    else:
        return tidy(path.name, found, path.parent)
    return {section: ({"kind": "trace"} if section == "channel" else {}) | {"path": str(path)}}


def _complete(env_id: str | None, keywords: dict[str, Any]) -> Request:
    """The user's keywords over those of the id, with each channel's kind named and each table of candidates read."""
    named, family = keywords.pop("env", None), keywords.pop("family", None)
    keywords["channel"] = _with_kind(keywords.get("channel") or {})
    env_id = _full_id(next(each for each in (env_id, named, _suitable_id(keywords)) if each is not None))
    defaults = copy.deepcopy(ENV_DEFAULTS[env_id])
    for key in ("num_phones", "phones"):
        if keywords.get(key) is not None and "num_phones" not in defaults:
            raise InputError(f"{key} is for Cell-v0 and Edge-v0: give one of them as --env, or leave it out.")
    phones = _listed_phones(keywords, defaults)
    has_no_cpu = "cpu" in defaults and keywords.get("cpu", {}) is None
    keywords = _without_nulls(overlay(defaults, keywords))
    for key, default in defaults.items():  # `gymnasium.make` would put these back.
        keywords.setdefault(key, None if key == "cpu" and has_no_cpu else default)
    if phones is not None:
        keywords |= {"num_phones": len(phones), "phones": [_own(phone, keywords["channel"]) for phone in phones]}

    tables: dict[int | None, CandidateTable] = {}
    for number, layer in ((None, keywords), *enumerate(keywords.get("phones", []))):
        if "candidates" in layer:
            table = tables[number] = read_candidates(layer.pop("candidates"))
            layer |= {"sizes": table.sizes, "probabilities": table.probabilities} | layer
    return Request(env_id, keywords, tables, family)


def _suitable_id(keywords: Mapping[str, Any]) -> str:
    """Never Edge-v0, whose defaults would change what the keywords leave open."""
    stated = {key for key, value in keywords.items() if value is not None}
    by_kind = _ENV_OF_KIND.get(str(keywords["channel"].get("kind")), "Radio-v0" if stated & {"radio", "cpu"} else None)
    return next((name for key, name in _ENV_OF_KEYWORD.items() if key in stated), by_kind or "Fast-v0")


def _with_kind(channel: dict[str, Any], usual: Any = None) -> dict[str, Any]:
    """A channel that names the kind which its keys show, unless that is the `usual` one, to which it only adds."""
    kind, fading = implied_kind(channel), channel.get("fading")
    named = {} if kind in (None, usual) else {"kind": kind}
    return channel | named | ({} if fading is None else {"fading": fading | {"kind": implied_kind(fading) or "gamma"}})


def _listed_phones(keywords: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[dict[str, Any]] | None:
    """`phones` as a list. Settings may have given only some of them, by their numbers."""
    phones, count = keywords.get("phones"), keywords.get("num_phones")
    if isinstance(phones, dict):
        count = checks.whole("num_phones", defaults["num_phones"] if count is None else count, 1, MAX_PHONES)
        phones = changed_phones([{}] * count, phones)
    if phones is not None and count not in (None, len(phones)):
        raise InputError(f"phones lists {len(phones)} phones, but num_phones is {count}: leave out num_phones.")
    return phones


def _own(phone: dict[str, Any], cells_channel: Mapping[str, Any]) -> dict[str, Any]:
    """One phone's keywords. Its null for `cpu` stays, and says that it has no processor."""
    own = _without_nulls(phone)
    if phone.get("cpu", {}) is None:
        own["cpu"] = None
    return own | ({"channel": _with_kind(own["channel"], cells_channel["kind"])} if "channel" in own else {})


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
