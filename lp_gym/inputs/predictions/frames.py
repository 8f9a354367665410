"""DataFrames. Each is copied to a temporary file, which scenarios, workers and run folders name like any other."""

import functools
import hashlib
import sys
import tempfile
from pathlib import Path
from typing import Any

from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError

_NAME = "DataFrame.csv"


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def options_of_copy(frame: Any) -> dict[str, str]:
    """The options that read a copy of the frame. Equal frames share one, which lasts until Python exits."""
    if frame.empty:
        raise InputError("The DataFrame is empty: give one with a row for each candidate.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    content = (frame.reset_index(levels) if levels else frame).to_csv(index=False, lineterminator="\n").encode()
    path = Path(_folder().name, hashlib.sha256(content).hexdigest()[:16], _NAME)
    if not path.exists():
        write_atomically(path, content)
    return {"path": str(path), "delimiter": "comma", "decimal": "point"}


def is_copy(path: Path) -> bool:
    return path.name == _NAME and path.parent.parent.name.startswith("lp-gym-")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="lp-gym-", ignore_cleanup_errors=True)
