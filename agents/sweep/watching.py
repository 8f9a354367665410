"""Noticing what a job does, through Python's audit events and its stack. This catches accidents, not cheats."""

import contextlib
import functools
import importlib.util
import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from lp_gym.agents.sweep.code import OUR_FOLDERS, digest_of, is_library
from lp_gym.envs.stack import STEPPING, chain_of, described

# These use the optimum only to tell the user a score.
_SCORING = ("lp_gym.evaluation.comparison", "lp_gym.evaluation.recording", "lp_gym.agents.callback")
_listeners: dict[str, Callable[..., None]] = {}


def listen(event: str, listener: Callable[..., None] | None) -> None:
    """From now on, give the arguments of this event to this listener alone."""
    _add_hook()
    _listeners.pop(event, None)
    if listener:
        _listeners[event] = listener


@functools.cache
def _add_hook() -> None:
    sys.addaudithook(lambda event, arguments: _listeners[event](*arguments) if event in _listeners else None)


def is_for_scoring() -> bool:
    """Whether the present call comes from lp-gym's scoring, with none of the user's code in between."""
    for frame in _stack():
        module = frame.f_globals.get("__name__", "")
        if module in _SCORING:
            return True
        if module.partition(".")[0] not in {"lp_gym", *sys.stdlib_module_names}:
            break
    return False


def wrappers_on_stack() -> list[str]:
    """Those that are stepping just now, and that change or may change what a policy sees or does."""
    stepping = (frame.f_locals.get("self") for frame in _stack() if frame.f_code.co_name in STEPPING)
    return [name for env in stepping for name in changing_wrappers(env)]


def changing_wrappers(env: Any) -> list[str]:
    """The names of those around `env` in this process. No worker is asked, since it may be in the middle of a step."""
    chain = chain_of(env)
    found = map(described, chain, chain[1:])
    return [wrapper.name for wrapper in found if {"observations", "actions"} & set(wrapper.changes)]


def _stack() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


@contextlib.contextmanager
def files_read(root: Path, packages: list[Path], outputs: list[Path | None]) -> Iterator[dict[str, str]]:
    """The digests of the user's files that are read within, by their paths from `root`.

    Those are code anywhere but in a library, and whatever else lies in `root`, the current folder or `packages`.
    """
    began, folders = time.time(), [root.resolve(), Path.cwd(), *packages]
    ours = [Path(each).resolve() for each in (*outputs, *OUR_FOLDERS) if each]
    seen: dict[Path, str | None] = {}
    digests: dict[str, str] = {}

    def opened(name: Any, *_: Any) -> None:
        if not isinstance(name, str | os.PathLike):
            return
        with contextlib.suppress(ValueError):
            name = importlib.util.source_from_cache(name)
        path = Path(os.path.realpath(name))
        if path in seen:
            return
        seen[path] = None  # Reading it for its digest opens it again.
        if any(map(path.is_relative_to, ours)) or (is_library(path) and not any(map(path.is_relative_to, packages))):
            return
        inner = [path.relative_to(folder).parts for folder in folders if path.is_relative_to(folder)]
        if path.suffix == ".py" or any(not any(part.startswith(".") for part in parts) for parts in inner):
            seen[path] = digest_of(path)

    listen("open", opened)
    listen("import", lambda module, file, *_: opened(file))  # A compiled module is not opened by Python.
    try:
        yield digests
    finally:
        listen("open", None)
        listen("import", None)
    for path, digest in seen.items():
        with contextlib.suppress(OSError, ValueError):
            if digest and (path.suffix == ".py" or path.stat().st_mtime < began):  # Else it is the job's own output.
                digests[Path(os.path.relpath(path, folders[0])).as_posix()] = digest
