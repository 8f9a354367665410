"""Writing files so that a crash or a full disk never damages what was there."""

import contextlib
import csv
import io
import os
import secrets
import shutil
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lp_gym.model.checks import InputError

# Seconds between tries. On Windows, nothing can be renamed or replaced while another program has it open, and virus
# scanners and indexers open each new file for a moment.
_PAUSES = (0.01, 0.05, 0.2, 0.5)


def write_atomically(path: str | os.PathLike[str], content: bytes | str, *, is_derived: bool = False) -> None:
    """Replace `path` with `content` in one step, creating its folder if need be.

    If another program keeps the file open, the content is saved beside it, and an error says where. A file that
    `is_derived` only shows what others hold, so then a warning is enough, and the work goes on.
    """
    target, token = Path(path), secrets.token_hex(4)
    draft = target.parent / f".{target.name[:100]}.{token}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        try:
            move(draft, target)
        except PermissionError as error:
            cause = f"Cannot replace {target}, which another program may have open"
            if not is_derived:
                spare = draft.rename(target.with_name(f"{target.stem[:100]}.{token}{target.suffix}"))
                raise InputError(f"{cause}: close it there. The new one is saved as {spare.name}.") from error
            warnings.warn(f"{cause}, so it is out of date. Close it, and the next save will mend it.", stacklevel=1)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Free some space or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, over any file at `target`. Waits a little for another program to let go of either."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def replace_folder(target: Path, new: Path | None = None) -> None:
    """Put the folder `new` in the place of `target`, or only remove that. If this fails, both stay whole."""
    old = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        if target.exists():
            move(target, old)
        if new is not None:
            move(new, target)
    except BaseException as error:
        if old.exists():
            move(old, target)
        if isinstance(error, PermissionError):
            raise InputError(f"Cannot replace {target}: close any program that has a file in it open.") from error
        raise
    shutil.rmtree(old, ignore_errors=True)


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """Records as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
        return f"'{cell}" if risky else cell

    records, text = list(rows), io.StringIO()
    columns = list(dict.fromkeys(key for record in records for key in record))
    writer = csv.writer(text)
    writer.writerow(map(as_text, columns))
    writer.writerows([as_text(record.get(column)) for column in columns] for record in records)
    return text.getvalue()
