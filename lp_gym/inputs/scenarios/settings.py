"""`--set KEY=VALUE`."""

import json
import re
from collections.abc import Sequence
from typing import Any

from lp_gym.inputs.tables.options import TABLE_OPTIONS, quoted
from lp_gym.inputs.tables.text import MAX_NESTING
from lp_gym.model.checks import InputError

_FILE_SECTIONS = ("program", "replay", "candidates")
# The key that a section's value stands for, where it is text.
_SHORT_FORMS = dict.fromkeys(("channel", "fading", "radio"), "kind") | dict.fromkeys(_FILE_SECTIONS, "path")
# A comma in one of these is part of a name.
_TEXT_KEYS = ("path", "column", "time_column", "link_column", "time_format", "start", *_FILE_SECTIONS, *TABLE_OPTIONS)


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """Nested keywords from settings such as `channel.shape=3`. A later setting wins."""
    keywords: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        *outer, name = parts = [part.strip() for part in re.sub(r"^phones\[(\d+)\]", r"phones.\1", key).split(".")]
        if not equals or not all(parts) or len(parts) > MAX_NESTING:
            raise InputError(f"--set takes KEY=VALUE, such as num_slots=10; not {quoted(setting)}.")
        if keyed := {"where", "sizes"} & set(outer):  # The name of a column or a task may hold dots.
            cut = min(map(outer.index, keyed)) + 1
            outer, name = outer[:cut], ".".join(parts[cut:])
        place, steps = keywords, iter(outer)
        for part in steps:
            if part == "phones" and isinstance(place.get(part), list):  # An earlier setting gave them all.
                place = _phone(key, place[part], next(steps, name))
                continue
            place[part] = expanded(part, place.get(part)) or {}
            place = place[part]
            if not isinstance(place, dict):
                raise InputError(f"--set {key}: {part} is a single value with no keys. Set it as a whole.")
        value = _value(key, text, name in _TEXT_KEYS or outer[-1:] == ["columns"])
        value = value if keyed else expanded(name, value)
        both = isinstance(value, dict) and isinstance(place.get(name), dict)
        place[name] = place[name] | value if both else value
    return keywords


def expanded(key: str, value: Any) -> Any:
    """`channel = "gamma"` means its kind, and `program = "log.csv"` its path. TOML has no null for `cpu`."""
    if key == "cpu" and (isinstance(value, bool) or value == "none"):
        return {} if value is True else None
    return {_SHORT_FORMS[key]: value} if key in _SHORT_FORMS and isinstance(value, str) else value


def _phone(key: str, phones: list[Any], number: str) -> Any:
    if not number.isdecimal() or int(number) >= len(phones) or not isinstance(phones[int(number)], dict):
        raise InputError(f"--set {key}: name one of the {len(phones)} phones by its number from 0, and then a keyword.")
    return phones[int(number)]


def _value(key: str, text: str, is_text: bool) -> Any:
    """JSON, else a list with commas, else text."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        if text.lstrip().startswith("{") or (text.lstrip().startswith("[") and not is_text):
            if text.strip().startswith("[") and text.strip().endswith("]") and text.count("[") == 1:
                return [_value(key, item, False) for item in text.strip()[1:-1].split(",")]
            raise InputError(
                f"--set {key}: {quoted(text)} is not valid JSON. Put double quotes around keys and text, "
                "and single quotes around the whole setting."
            ) from None
        if "," in text and not is_text:
            return [_value(key, item, False) for item in text.split(",")]
        return text if is_text else text.strip()
    return text if is_text and isinstance(value, int | float) else value
