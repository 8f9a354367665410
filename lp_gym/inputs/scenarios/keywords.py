"""Layers of scenario keywords: tidying each, and laying one over another."""

import inspect
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.inputs.scenarios.settings import expanded
from lp_gym.inputs.tables import document
from lp_gym.inputs.tables.options import as_list, check_keys, quoted
from lp_gym.inputs.tables.text import as_path
from lp_gym.inputs.tasks import quantities
from lp_gym.model.checks import InputError
from lp_gym.model.energy.shannon import shannon_radio
from lp_gym.model.scenario import Scenario

_OWN_KEYWORDS = ("action_units", "candidates", "family", "env", "format_version")
KEYWORDS = (*inspect.signature(Scenario).parameters, *_OWN_KEYWORDS)

_NUMBERS = (
    *("num_candidates", "num_slots", "prefetch_slots", "monomial_order", "energy_coefficient", "gain_history"),
    *("gain", "shape", "mean", "min_gain", "k_factor", "sigma_db", "correlation", "doppler_hz", "slot_seconds"),
    *("num_states", "max_gap", "max_pause", "max_tasks", "holdout", "max_candidates", "num_phones"),
    *("cycles_per_bit", "capacitance", "max_hz", "noise_db", "delay", "resample"),
    *inspect.signature(shannon_radio).parameters,
)
SECTIONS = ("channel", "fading", "program", "replay", "candidates", "radio", "cpu", "estimate", "unless_stated")
_LISTS = ("probabilities", "spans", "gains")
# The keys that show a channel's kind when it names none.
_KIND_KEYS = {
    "trace": ("path", "column", "fading", "spans", "link_column", "where", "resample"),
    "markov": ("gains", "transitions", "correlation", "doppler_hz", "slot_seconds"),
    "constant": ("gain",),
    "rician": ("k_factor",),
    "lognormal": ("sigma_db",),
}
_KINDS = (*_KIND_KEYS, "gamma", "rayleigh")
# The keys of a lower layer that give way to each key of a higher one.
_CHAIN, _DOPPLER = ("gains", "transitions"), ("doppler_hz", "slot_seconds")
_BUDGET = ("path_loss_db", "noise_dbm_per_hz", "noise_figure_db")
_POWERS, _UNITS = ("max_power", "circuit_power"), ("watts", "dbm")
_REPLACES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_CHAIN, ("shape", "correlation", "num_states", "mean", "min_gain", *_DOPPLER)),
    **dict.fromkeys(_DOPPLER, ("correlation", *_CHAIN)),
    "correlation": (*_DOPPLER, *_CHAIN),
    **dict.fromkeys(_BUDGET, ("snr_db",)),
    "snr_db": _BUDGET,
    **{f"{power}_{unit}": (f"{power}_{other}",) for power in _POWERS for unit, other in (_UNITS, _UNITS[::-1])},
    "path": ("tasks", "start"),
    "tasks": ("path",),
    "candidates": ("sizes", "probabilities"),
}


def tidy(name: str, keywords: Any, folder: Path | None) -> dict[str, Any]:
    """A plain JSON copy, with absolute paths, and numbers in place of text such as "1.5 MB" or "25%"."""
    if isinstance(keywords, Mapping) and "format_version" in keywords:  # A newer format may have other keys.
        document.check_version(quantities.plain_number("format_version", keywords["format_version"]))
    check_keys(name, keywords, KEYWORDS)
    try:
        layer: dict[str, Any] = json.loads(json.dumps(keywords, allow_nan=False, default=_plain))
    except RecursionError:
        raise document.too_deep(name) from None
    except (TypeError, ValueError):
        raise InputError(f"{name} may hold only text, finite numbers, lists and mappings: correct it.") from None
    document.check_nesting(name, layer)
    layer.pop("format_version", None)
    _tidy_phone(name, "", layer, folder)
    if isinstance(usual := layer.get("unless_stated"), dict) and "total_bits" in usual:
        usual["total_bits"] = _size("unless_stated.total_bits", usual["total_bits"])
    phones = layer.get("phones")
    if phones is not None:
        # Settings give a mapping, from the numbers of the phones that they change.
        numbered = dict(enumerate(phones)) if isinstance(phones, list) else phones
        if not isinstance(numbered, dict) or not all(
            str(number).isdecimal() and isinstance(phone, dict) for number, phone in numbered.items()
        ):
            raise InputError(
                f"phones must be a list with a mapping for each phone, not {quoted(phones)}. For their number, give "
                "num_phones; to change one, a setting such as phones.0.radio.snr_db=14."
            )
        for number, phone in numbered.items():
            _tidy_phone(name, f"phones.{number}.", phone, folder)
    return layer


def overlay(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """`upper` wins, key by key. A channel of another kind replaces the lower one whole."""
    if "kind" in lower and upper.get("kind", lower["kind"]) != lower["kind"]:
        return dict(upper)
    replaced = {old for key, value in upper.items() if value is not None for old in _REPLACES.get(key, ())}
    merged = {key: value for key, value in lower.items() if key not in replaced}
    for key, value in upper.items():
        if key == "phones" and isinstance(value, dict) and isinstance(merged.get(key), list):
            merged[key] = changed_phones(merged[key], value)
        elif not (isinstance(value, dict) and isinstance(merged.get(key), dict)) or key == "start":
            merged[key] = value
        elif key in (*SECTIONS, "phones") or key.isdecimal():
            merged[key] = overlay(merged[key], value)
        else:  # Tasks and columns, whose names mean nothing here.
            merged[key] = merged[key] | {name: _joined(merged[key].get(name), new) for name, new in value.items()}
    return merged


def changed_phones(phones: list[Any], changes: Mapping[str, Any]) -> list[Any]:
    """The phones, with the `changes` that are given by their numbers."""
    changed = list(phones)
    for number, change in changes.items():
        if int(number) >= len(phones):
            raise InputError(
                f"There is no phones.{number}: the cell has {len(phones)} phones, counted from 0. For more, lengthen "
                "phones, or without that list set num_phones."
            )
        changed[int(number)] = overlay(changed[int(number)], change)
    return changed


def implied_kind(channel: Mapping[str, Any]) -> Any:
    """The kind that a channel names, or that its keys show, or None."""
    shown = (kind for kind, keys in _KIND_KEYS.items() if any(channel.get(key) is not None for key in keys))
    return channel.get("kind") or next(shown, None)


def _tidy_phone(name: str, prefix: str, layer: dict[str, Any], folder: Path | None) -> None:
    """The keywords of one phone, or of all."""
    if layer.get("sizes") is not None:
        if name == "--set":
            quantities.refuse_mixed_units(f"--set {prefix}sizes", as_list(layer["sizes"]))
        elif quantities.mixes_units(as_list(layer["sizes"])):
            warnings.warn(f"{name} has sizes with a unit and sizes without, which are taken as bits.", stacklevel=1)
        layer["sizes"] = [_size(f"Each of {prefix}sizes", size) for size in as_list(layer["sizes"])]
    if layer.get("total_bits") is not None:
        layer["total_bits"] = _size(f"{prefix}total_bits", layer["total_bits"])
    if layer.get("candidates") and (layer.get("sizes") or layer.get("probabilities")):
        raise InputError(f"{name} gives both {prefix}candidates and sizes or probabilities: keep one of them.")
    _tidy_section(prefix, layer, folder)


def _tidy_section(prefix: str, section: dict[str, Any], folder: Path | None) -> None:
    for key, given in section.items():
        value = expanded(key, given)
        if value is None:
            section[key] = None
            continue
        if key == "path" and prefix.endswith("channel.") and isinstance(value, list):
            value = [str(as_path("Each of channel.path", each, folder)) for each in value]
        elif key == "path":
            value = str(as_path(f"{prefix}path", value, folder))
        elif key == "kind" and isinstance(value, str) and value.strip().lower() in _KINDS:
            value = value.strip().lower()
        elif key in _NUMBERS:
            value = quantities.plain_number(prefix + key, value)
        elif key in _LISTS:
            value = [quantities.plain_number(f"Each of {prefix}{key}", each) for each in as_list(value)]
        elif key in SECTIONS and isinstance(value, dict):
            _tidy_section(f"{prefix}{key}.", value, folder)
        elif key in SECTIONS and not (key == "candidates" and isinstance(value, list)):
            raise InputError(f"{prefix}{key} must be a mapping of options, not {quoted(value)}.")
        section[key] = value


def _joined(old: Any, new: Any) -> Any:
    return old | new if isinstance(old, dict) and isinstance(new, dict) else new


def _size(field: str, value: Any) -> Any:
    return quantities.size_in_bits(field, value) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else os.fspath(value)
