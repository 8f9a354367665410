"""The files of data that a scenario reads: gathering them, and comparing scenarios by their content."""

import hashlib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lp_gym.inputs.traces.channel import trace_channel
from lp_gym.model.kinds import require_imported

_HOLDERS = ("channel", "program", "replay")


def gathered(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Path]]:
    """Keywords that name the files under a folder inputs/, and the file that belongs at each such path."""
    moved, places = dict(keywords), dict[str, Path]()
    for holder, spec in _specs(keywords).items():
        files = files_of(holder, spec)
        places |= {f"inputs/{holder}/{name}": path for name, path in files.items()}
        is_lone = len(files) == 1 and "/" not in next(iter(files))
        moved[holder] = spec | {"path": f"inputs/{holder}/{next(iter(files))}" if is_lone else f"inputs/{holder}"}
    return moved, places


def anchored(keywords: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keywords that `gathered` gave, with paths that work from anywhere."""
    require_imported(keywords)  # They come from a stored file, which may be a stranger's.
    specs = _specs(keywords).items()
    return {**keywords} | {holder: spec | {"path": str(folder.resolve() / spec["path"])} for holder, spec in specs}


def by_content(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with a digest in place of each path, so that a copy equals its original."""
    found = dict(keywords)
    for holder, spec in _specs(keywords).items():
        digests = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files_of(holder, spec).items()}
        whole = hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()
        found[holder] = spec | {"path": next(iter(digests.values())) if len(digests) == 1 else whole}
    return found


def files_of(holder: str, spec: Mapping[str, Any]) -> dict[str, Path]:
    """The files that a section of the keywords uses, by the names that keep a set's splits as they are."""
    if holder != "channel" or spec.get("kind") != "trace":
        return {Path(spec["path"]).name: Path(spec["path"])}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The environment has given them.
        collection = trace_channel(**{key: value for key, value in spec.items() if key != "kind"}).collection
    return {collection.entries[name].stored_name: collection.entries[name].path for name in collection.read}


def _specs(keywords: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {holder: keywords[holder] for holder in _HOLDERS if (keywords.get(holder) or {}).get("path")}
