"""Opening users' files: limits, encodings, and the stamp that tells when one has changed."""

import codecs
import os
import reprlib
import stat
from pathlib import Path
from typing import Any, NamedTuple

from lp_gym.model.checks import InputError
from lp_gym.model.phones import MAX_PHONES

MAX_FILE_BYTES = 512 * 2**20  # Also for what an archive or a workbook expands to.
MAX_TOML_BYTES = 32 * 2**20
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 50_000_000  # Of JSON and workbooks, which are held in memory whole.
MAX_NESTING = 32
CACHED_FILES = MAX_PHONES  # Each split of a cell reads every phone's file again.

EXAMPLES = Path(__file__).parents[2] / "data"
GUESSED_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode(GUESSED_ENCODING, "ignore") or chr(byte) for byte in range(128, 256)
}


class Stamp(NamedTuple):
    """A file as it is now: the key of the caches."""

    path: Path
    size: int
    version: tuple[int, ...]


def as_path(field: str, value: Any, folder: Path | None = None) -> Path:
    """An absolute path; a relative one starts from `folder`, else from the working folder."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"{field} must be the path of a file, not {reprlib.repr(value)}.")
    path = (folder or Path()) / os.path.expanduser(value)  # noqa: PTH111 (Path's own can raise.)
    try:
        return Path(os.path.realpath(path.parent), path.name)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def stamp(path: Path) -> Stamp:
    """Check that `path` is an ordinary file within the size limit."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder, pipe or device: give the path of an ordinary file.")
    check_size(path, status.st_size, MAX_FILE_BYTES)
    return Stamp(path, status.st_size, (status.st_mtime_ns, status.st_ctime_ns, status.st_ino))


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path.name} holds {size / 2**20:,.0f} MiB, past the limit of {limit / 2**20:,.0f} MiB: "
            "keep only the rows and columns that you need."
        )


def check_count(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{path.name} has more than {limit:,} {what}, the limit: keep only those you need.")


def read_bytes(path: Path) -> bytes:
    stamp(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from None


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain line ends, and the encoding that it was read in.

    A table has too few letters to tell its code page: chardet and charset-normalizer guess wrongly, and garble names.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown: give one such as cp1251 or gbk.") from None
    except ValueError:
        if encoding is not None:
            raise InputError(f"{path.name} is not valid {encoding} text: save it as UTF-8.") from None
        # Byte by byte, so that a name is the same in the lines of a file that two programs wrote.
        text, encoding = content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES), GUESSED_ENCODING
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file: save it as CSV, JSON, TOML or xlsx.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```"):  # Copied with its Markdown fence.
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError(f"{path.name} is empty: give a file with content.")
    return text, encoding or "utf-8"


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.")
