"""Compressed files and zip archives. The size limit applies to what they expand to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.options import listed
from lp_gym.model.checks import InputError

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_LAYERS = 3


def unpacked(path: Path, member: str | None = None) -> tuple[Path, bytes]:
    """A file's content, or that of a member of it, with the name that shows its form: log.csv for log.csv.gz."""
    if member is None:
        content = texts.read_bytes(path)
    else:
        path, content = path / member, _member(path, path, member)
    for _ in range(_MAX_LAYERS):
        opener = next((each for magic, each in _OPENERS.items() if re.match(magic, content[:10])), None)
        if opener is not None:
            content = _bounded(path, lambda: opener(io.BytesIO(content)))  # noqa: B023 (It is called at once.)
        elif content.startswith(ZIP) and (names := members(path, io.BytesIO(content))) is not None:
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files ({listed(names, 5)}): unpack the one to read.")
            path, content = path / names[0], _member(path, io.BytesIO(content), names[0])
        else:
            return path, content
    raise InputError(f"{path.name} is packed more than {_MAX_LAYERS - 1} times: unpack it.")


def members(path: Path, source: Path | io.BytesIO) -> list[str] | None:
    """The visible files of a zip archive; None if it is a workbook or an npz file, which are tables themselves."""
    try:
        with zipfile.ZipFile(source) as archive:
            parts = [part for part in archive.infolist() if not part.is_dir()]
    except _DAMAGE:
        raise InputError(f"{path.name} is a damaged zip archive, npz file or xlsx workbook: copy it again.") from None
    texts.check_size(path, sum(part.file_size for part in parts), texts.MAX_FILE_BYTES)
    names = [part.filename for part in parts]
    if "[Content_Types].xml" in names or "mimetype" in names:
        return None
    if path.suffix.lower() != ".zip" and holds_arrays(names):
        return None
    return sorted({name for name in names if not is_hidden(PurePosixPath(name).parts)})


def holds_arrays(names: list[str]) -> bool:
    return bool(names) and all(name.endswith(".npy") for name in names)


def is_hidden(parts: tuple[str, ...]) -> bool:
    """Whether a path is one that systems and editors leave beside a user's files."""
    return any(part.startswith((".", "__MACOSX", "~$")) or part == "Thumbs.db" for part in parts)


def _member(path: Path, source: Path | io.BytesIO, name: str) -> bytes:
    return _bounded(path, lambda: zipfile.ZipFile(source).open(name))


def _bounded(path: Path, open_stream: Callable[[], Any]) -> bytes:
    try:
        with open_stream() as stream:
            content = bytearray()
            while len(content) <= texts.MAX_FILE_BYTES and (block := stream.read(2**20)):
                content += block
    except _DAMAGE as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}): copy it again, or unpack it yourself.") from None
    if len(content) > texts.MAX_FILE_BYTES:
        raise InputError(
            f"{path.name} expands past the limit of {texts.MAX_FILE_BYTES / 2**20:,.0f} MiB: keep only the rows and "
            "columns that you need."
        )
    return bytes(content)
