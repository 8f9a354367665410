"""DataFrames. Each is copied to a temporary file, which scenarios, workers and run folders name like any other."""

import functools
import hashlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError

_NAME = "DataFrame.csv"


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def options_of_copy(frame: Any) -> dict[str, str]:
    """The options that read a copy of the frame. Equal frames share one, which lasts until Python exits."""
    if frame.empty:
        raise InputError("The DataFrame is empty: give one with a row for each period, or for each candidate.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame.copy(deep=False)
    if frame.columns.nlevels > 1:  # As `pivot` and `concat` with keys give them.
        frame.columns = [" ".join(map(str, parts)).strip() for parts in frame.columns]
    for position in np.flatnonzero(frame.dtypes == "object").tolist():
        frame.isetitem(position, [_written(cell) for cell in frame.iloc[:, position]])
    content = frame.to_csv(index=False, lineterminator="\n").encode()
    path = Path(_folder().name, hashlib.sha256(content).hexdigest()[:16], _NAME)
    if not path.exists():
        write_atomically(path, content)
    return {"path": str(path), "delimiter": "comma", "decimal": "point"}


def _written(cell: Any) -> Any:
    """A list in a cell as JSON. NumPy would print only the ends of a long one, and round it."""
    if not isinstance(cell, list | tuple | dict | np.ndarray):
        return cell
    cell = {str(key): value for key, value in cell.items()} if isinstance(cell, dict) else cell
    return json.dumps(cell, ensure_ascii=False, default=lambda each: getattr(each, "tolist", each.__str__)())


def is_copy(path: Path) -> bool:
    return path.name == _NAME and path.parent.parent.name.startswith("lp-gym-")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="lp-gym-", ignore_cleanup_errors=True)
