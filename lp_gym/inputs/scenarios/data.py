"""The files of data that a scenario reads: gathering them, and comparing scenarios by their content."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lp_gym.inputs.traces.channel import trace_channel
from lp_gym.model.kinds import require_imported
from lp_gym.model.phones import overlaid

_IGNORED = ("kind", "resample", "fading")  # These may need the radio, and do not change which files are read.
_HOLDERS = ("channel", "program", "replay")


def gathered(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Path]]:
    """Keywords that name the files under a folder inputs/, and the file that belongs at each such path.

    Phones that read the same files get one copy, and so stay equal.
    """
    moved, places = _with_own_specs(keywords), dict[str, Path]()
    firsts: dict[frozenset[tuple[str, Path]], str] = {}
    for own_place, spec, readers in _specs(moved):
        files = _files_of(readers)
        place = firsts.setdefault(frozenset(files.items()), own_place) if "/" in own_place else own_place
        places |= {f"inputs/{place}/{name}": path for name, path in files.items()}
        is_lone = len(files) == 1 and "/" not in next(iter(files))
        spec["path"] = f"inputs/{place}/{next(iter(files))}" if is_lone else f"inputs/{place}"
    return moved, places


def anchored(keywords: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keywords that `gathered` gave, with paths that work from anywhere."""
    require_imported(keywords)  # They come from a stored file, which may be a stranger's.
    found = _with_own_specs(keywords)
    for _, spec, _ in _specs(found):
        spec["path"] = str(folder.resolve() / spec["path"])
    return found


def by_content(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with a digest in place of each path, so that a copy equals its original."""
    found = _with_own_specs(keywords)
    for _, spec, readers in _specs(found):
        digests = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in _files_of(readers).items()}
        whole = hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()
        spec["path"] = next(iter(digests.values())) if len(digests) == 1 else whole
    return found


def _files_of(readers: list[dict[str, Any]]) -> dict[str, Path]:
    """The files that are read with any of these options, by the names that keep a set's splits as they are."""
    files = {}
    for spec in readers:
        if spec.get("kind") != "trace":
            files[Path(spec["path"]).name] = Path(spec["path"])
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The environment has given them.
            found = trace_channel(**{key: value for key, value in spec.items() if key not in _IGNORED}).collection
        files |= {found.entries[name].stored_name: found.entries[name].path for name in found.read}
    return files


def _with_own_specs(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A copy whose paths can be changed. Phones that share one mapping get one each."""
    found: dict[str, Any] = json.loads(json.dumps(keywords))
    return found


def _specs(keywords: dict[str, Any]) -> list[tuple[str, dict[str, Any], list[dict[str, Any]]]]:
    """Each section that names a path: its folder under inputs/, itself, and the whole options of each that reads it."""
    found, phones = [], keywords.get("phones") or [{}]
    for holder in _HOLDERS:
        shared, readers = keywords.get(holder) or {}, []
        for number, phone in enumerate(phones):
            whole = dict(overlaid(keywords, phone).get(holder) or {})
            if (phone.get(holder) or {}).get("path"):
                found.append((f"phones/{number}/{holder}", phone[holder], [whole]))
            elif whole.get("path"):
                readers.append(whole)
        if shared.get("path"):
            found.append((holder, shared, readers or [dict(shared)]))
    return found
