"""The options that every table takes, and how messages name an option."""

import json
import reprlib
import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lp_gym.model import checks
from lp_gym.model.checks import InputError

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": "\0"}
TABLE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "extra_fields")
_LIST_OPTIONS = ("missing", "valid_range", "classes")


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a table's form. `section` is the keyword that holds the options."""

    section: str = ""
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    extra_fields: str | None = None
    member: str | None = None  # The file to read, where the path is a zip archive of several.

    @classmethod
    def of(cls, section: str, given: Mapping[str, Any]) -> "TableOptions":
        prefix = f"{section}." if section else ""
        values = {key: optional_text(prefix + key, given.get(key)) for key in TABLE_OPTIONS}
        spelled = {mark: name for name, mark in DELIMITERS.items()} | {".": "point"}
        for key, allowed in (
            ("delimiter", tuple(DELIMITERS)),
            ("decimal", ("point", "comma")),
            ("extra_fields", ("first", "last")),
        ):
            if (value := values[key]) is not None:
                values[key] = checks.choice(prefix + key, spelled.get(value, value.lower()), allowed)
        return cls(section, **values)

    def hint(self, key: str, value: str) -> str:
        """An option as a keyword and as a flag: `"unit": "dB" in channel (--set channel.unit=dB)`."""
        if not self.section:
            return f"--set {shlex.quote(f'{key}={value}')}"
        *outer, name = key.split(".")
        flag = shlex.quote(f"{self.section}.{key}={value}")
        place = ".".join([self.section, *outer])
        shown = value.split(",") if name in _LIST_OPTIONS and "," in value else value
        return f'"{name}": {json.dumps(shown, ensure_ascii=False)} in {place} (--set {flag})'


def optional_text(field: str, value: Any) -> str | None:
    """A name, which the user may also give as a whole number."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | int)):
        raise InputError(f"{field} must be text, not {reprlib.repr(value)}.")
    return None if value is None else str(value)


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def check_keys(field: str, given: Any, allowed: Collection[str]) -> None:
    """Refuse anything but a mapping whose keys are all allowed."""
    if not isinstance(given, Mapping):
        raise InputError(f"{field} must be a mapping with keys from {', '.join(allowed)}; not {quoted(given)}.")
    for key in given:
        if key not in allowed:
            raise InputError(f"{field} has no key {quoted(key)}. It takes: {', '.join(allowed)}.")


def quoted(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, str):
        return repr(value if len(value) <= 80 else value[:77] + "...")
    return reprlib.repr(value)


def listed(names: Iterable[str], limit: int = 30) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit:,} more" if len(shown) > limit else "")
