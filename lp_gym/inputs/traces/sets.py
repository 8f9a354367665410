"""Which files a folder, a pattern, an archive or a list stands for, and the split that each belongs to."""

import glob
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.formats import archives
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.checks import InputError

MAX_FILES = 100_000
_FOLDERS = {"training": "train", "val": "validation", "valid": "validation", "testing": "test"}
_FOLDERS |= {split: split for split in SPLITS}


class Entry(NamedTuple):
    """One file of a set."""

    name: str  # Its path from the set's root, which stays the same wherever the set is moved.
    path: Path
    member: str | None  # Where `path` is a zip archive.
    version: tuple[int, ...]  # Changes when the file does.

    @property
    def stored_name(self) -> str:
        """The name of `path` itself."""
        return self.name if self.member is None else self.name[: -len(self.member) - 1]


def is_set(path: Path) -> bool:
    """Whether a path stands for more than one ordinary file."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on long names.)
        return glob.has_magic(str(path))
    return path.is_dir() or (path.suffix.lower() == ".zip" and len(_members(path)) > 1)


def entries_of(given: Any) -> tuple[Entry, ...]:
    """The files behind `channel.path`, by name. One that is reached in two ways comes once."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    paths = [texts.as_path("channel.path", item) for item in items]
    if not paths:
        raise InputError("channel.path is an empty list: name at least one file.")
    files: dict[str, Path] = {}
    for file in (file for path in paths for file in _files(path)):
        files.setdefault(os.path.realpath(file), file)
        if len(files) > MAX_FILES:
            raise InputError(f"channel.path reaches more than {MAX_FILES:,} files, the limit: name a smaller folder.")
    root = paths[0] if len(paths) == 1 and paths[0].is_dir() else os.path.commonpath([f.parent for f in files.values()])
    found = []
    for file in files.values():
        name, status = file.relative_to(root).as_posix(), file.stat()
        version = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
        if len(members := _members(file) if file.suffix.lower() == ".zip" else []) > 1:
            found += [Entry(f"{name}/{member}", file, member, version) for member in members]
        else:
            found.append(Entry(name, file, None, version))
    return tuple(sorted(found, key=lambda entry: entry.name))


def folder_split(name: str) -> str | None:
    """The split that the innermost such folder on a file's path gives it."""
    folders = (_FOLDERS.get(part.lower()) for part in reversed(PurePosixPath(name).parent.parts))
    return next(filter(None, folders), None)


def assign(names: Sequence[str], shares: Floats) -> dict[str, str]:
    """The split of each file. Folders give it if any do, and then `shares` only take validation files from training."""
    splits = {name: split for name in names if (split := folder_split(name))}
    if not splits:
        return _dealt(names, shares)
    if "validation" in splits.values():
        return splits
    return splits | _dealt([name for name in splits if splits[name] == "train"], shares * [1, 1, 0])


def _dealt(names: Sequence[str], shares: Floats) -> dict[str, str]:
    """In the order of a hash of the names. Each split with a share gets a file while they last; validation last."""
    counts = np.zeros(3, dtype=np.int64)
    counts[[split for split in (0, 2, 1) if shares[split]][: len(names)]] = 1
    for _ in range(len(names) - counts.sum()):
        counts[np.argmax(shares / max(shares.sum(), 1e-300) * len(names) - counts)] += 1
    order = sorted(names, key=lambda name: hashlib.sha256(os.fsencode(name)).digest())
    return dict(zip(order, np.repeat(SPLITS, counts).tolist(), strict=True))


def _files(path: Path) -> list[Path]:
    if os.path.exists(path) or not glob.has_magic(str(path)):  # noqa: PTH110
        roots = [path]
    else:
        # A folder that exists is meant as it is written, even with brackets in its name.
        base = next(parent for parent in path.parents if os.path.isdir(parent))  # noqa: PTH112
        matches = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
        roots = [base / match for match in sorted(matches)]
    found = []
    for root in roots:
        if os.path.isdir(root):  # noqa: PTH112
            found += _walked(root)
        elif root == path or root.is_file():
            found.append(root if root.is_file() else texts.stamp(root).path)
    if not found:
        raise InputError(f"{path} is an empty folder, or a pattern that matches no file: check the path.")
    return found


def _walked(root: Path) -> list[Path]:
    found, seen = [], set()
    for folder, folders, files in os.walk(root, followlinks=True):
        seen.add(os.path.realpath(folder))
        visible = (name for name in sorted(folders) if not archives.is_hidden((name,)))
        folders[:] = [name for name in visible if os.path.realpath(Path(folder, name)) not in seen]
        found += [Path(folder, name) for name in sorted(files) if not archives.is_hidden((name,))]
        if len(found) > MAX_FILES:
            break
    return [file for file in found if file.is_file()]


def _members(path: Path) -> list[str]:
    """Those of a zip archive. One that cannot be opened has none here, and says why when it is read."""
    try:
        return archives.members(path, path) or []
    except InputError:
        return []
