"""Writing files so that a crash or a full disk never damages what was there."""

import contextlib
import csv
import io
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lp_gym.model.checks import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` with `content` in one step, creating its folder if need be."""
    target = Path(path)
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Free some space or choose another place."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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
