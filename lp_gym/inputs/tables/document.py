"""TOML and JSON documents."""

import json
import os
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.model import checks
from lp_gym.model.checks import InputError

FORMAT_VERSION = 1

_COMMENTS = r"(?:\s*+#.*+)*+\s*+"
_JSON_START = re.compile(r'\s*+(?:\{\s*+["}]|\[\s*+(?:[\[{]\s*+[^a-zA-Z]|["\]\d-]|null|NaN))')
_TOML_START = re.compile(_COMMENTS + r"""(?:\[+[\w."' -]++\]+""" + _COMMENTS + r""")*+(?!sep=)[\w."'-]++ *=""")
_LONG_KEY = re.compile(r"""(?:\. *+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+') *+){100}""")
_SPACE = re.compile(r"\s*")
_TABLE_SUFFIXES = (".csv", ".tsv", ".dat", ".log")


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys and values of a TOML or JSON file."""
    file = texts.as_path("The file", path)
    text, _ = texts.decode(file, texts.read_bytes(file))
    document = parse(file, text, syntax_of(file, text) or "TOML")
    if not isinstance(document, dict):
        raise InputError(f'{file.name} must hold keys and values, such as {{"num_slots": 5}}, not a list.')
    check_nesting(file.name, document)
    return document


def syntax_of(path: Path, text: str) -> str | None:
    """Whether the text is "JSON" or "TOML", or None for a table."""
    suffix = Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)).suffix.lower()
    if suffix == ".toml":
        return "TOML"
    if suffix in (".json", ".jsonl", ".ndjson"):
        return "JSON"
    if suffix in (".yaml", ".yml"):
        raise InputError(f"{path.name} is YAML: write it as TOML or JSON.")
    if _JSON_START.match(text) and (suffix not in _TABLE_SUFFIXES or text.rstrip()[-1] in "]}"):
        return "JSON"
    return "TOML" if suffix not in _TABLE_SUFFIXES and _TOML_START.match(text) else None


def parse(path: Path, text: str, syntax: str) -> Any:
    """The value that the text holds. JSON Lines give a list."""
    try:
        if syntax == "JSON":
            texts.check_count(path, text.count(","), texts.MAX_CELLS, "values")
            return _parse_json(text)
        texts.check_size(path, len(text), texts.MAX_TOML_BYTES)
        if _LONG_KEY.search(text):  # The parser's time grows with the square of a dotted key's length.
            raise RecursionError
        if re.search(r"\b0[xob]\w{400}", text):  # Python cannot even print such a number.
            raise ValueError("a number has hundreds of digits")
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep(path.name) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path.name} is not valid {syntax}: {error}. Correct it there.") from None


def check_nesting(name: str, value: Any) -> None:
    level = [value]
    for _ in range(texts.MAX_NESTING):
        children = (each.values() if isinstance(each, dict) else each for each in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    if level:
        raise too_deep(name)


def too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested more than {texts.MAX_NESTING} levels deep, the limit: flatten it.")


def check_version(version: Any) -> None:
    if checks.whole("format_version", version, 1) > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, but this lp-gym reads only version {FORMAT_VERSION}: upgrade lp-gym."
        )


def _parse_json(text: str) -> Any:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values, position = [], 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        value, position = decoder.raw_decode(text, position)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {repeated!r} appears twice in one object")
    return mapping
