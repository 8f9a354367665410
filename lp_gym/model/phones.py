"""The phones of a cell: each one's keywords, and what they must share."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.checks import InputError

MAX_PHONES, USUAL_PHONES = 64, 4

#: The keywords in which phones may differ.
OWN = ("radio", "cpu", "channel", "sizes", "probabilities", "total_bits", "replay", "energy_coefficient")
_SECTIONS = ("radio", "cpu", "channel", "replay")
# What a phone states puts these of the cell's keywords, or of its radio's, out of force for that phone.
_TASKS = ("sizes", "probabilities", "total_bits", "num_candidates")
_LINK_BUDGET = ("path_loss_db", "noise_dbm_per_hz", "noise_figure_db")
_REPLACES = {
    "replay": _TASKS,
    "sizes": ("total_bits", "replay"),
    "total_bits": ("sizes", "replay"),
    "probabilities": ("replay",),
    "snr_db": _LINK_BUDGET,
    "path_loss_db": ("snr_db",),
    "max_power_watts": ("max_power_dbm",),
    "max_power_dbm": ("max_power_watts",),
    "circuit_power_watts": ("circuit_power_dbm",),
    "circuit_power_dbm": ("circuit_power_watts",),
}

Keywords = dict[str, Any]


def own_keywords(num_phones: Any, phones: Any) -> list[Mapping[str, Any]]:
    """For each phone, the keywords in which it differs."""
    if phones is None:
        return [{}] * checks.whole("num_phones", num_phones, 1, MAX_PHONES)
    if not isinstance(phones, list | tuple) or not all(isinstance(phone, Mapping) for phone in phones):
        raise InputError(
            'phones must be a list with a mapping for each phone, such as [{}, {"radio": {"snr_db": 14}}]; not '
            f"{reprlib.repr(phones)}."
        )
    checks.whole("The length of phones", len(phones), 1, MAX_PHONES)
    if num_phones not in (None, USUAL_PHONES, len(phones)):  # The ids pass the usual number whatever the user says.
        raise InputError(f"phones lists {len(phones)} phones, but num_phones is {num_phones}: leave out num_phones.")
    for number, phone in enumerate(phones):
        for name in (name for name in phone if name not in OWN):
            raise InputError(
                f"phones[{number}] cannot have its own {name}. Phones may differ in {', '.join(OWN)}; any other "
                "keyword is the whole cell's, and goes beside phones."
            )
    return list(phones)


def overlaid(shared: Mapping[str, Any], own: Mapping[str, Any]) -> Keywords:
    """A phone's own keywords over the cell's. A section, such as radio, adds to the cell's unless it names a kind."""
    replaced = {name for stated, value in own.items() if value is not None for name in _REPLACES.get(stated, ())}
    keywords = {name: value for name, value in shared.items() if name not in replaced}
    for name, value in own.items():
        if name == "replay" and not isinstance(value, Mapping | None):
            value = {"path": value}
        adds = name in _SECTIONS and isinstance(value, Mapping) and "kind" not in value
        keywords[name] = overlaid(shared[name], value) if adds and isinstance(shared.get(name), Mapping) else value
    return keywords


def factored(phones: Sequence[Keywords]) -> tuple[Keywords, list[Keywords]]:
    """The inverse of `overlaid`: what all the phones' keywords share, and what is each one's own."""
    shared: Keywords = {}
    own: list[Keywords] = [{} for _ in phones]
    for name in dict.fromkeys(name for phone in phones for name in phone):
        values = [phone.get(name) for phone in phones]
        sections = [value for value in values if name in _SECTIONS and isinstance(value, dict)]
        if all(value == values[0] for value in values):
            shared[name] = values[0]
        elif len(sections) == len(phones) and len({section.get("kind") for section in sections}) == 1:
            shared[name], parts = factored(sections)
            for phone, part in zip(own, parts, strict=True):
                phone |= {name: part} if part else {}
        elif name != "num_candidates":  # A replay does not state it, and the other phones' tasks do.
            for phone, value in zip(own, values, strict=True):
                phone |= {name: value} if value is not None or name == "cpu" else {}
        else:
            shared[name] = next(filter(None, values))
    return shared, own


def spread(ends: Any, count: int) -> list[float]:
    """Values from the first end to the second, evenly. A lone phone gets the middle."""
    first, last = np.broadcast_to(checks.vector("unless_stated.snr_db", np.ravel(ends), 2, -100, 150), 2)
    return [float(first + last) / 2] if count == 1 else np.linspace(first, last, count).tolist()


def require_shared(what: str, values: Sequence[Any], advice: str) -> None:
    for number, value in enumerate(values):
        if value != values[0]:
            raise InputError(
                f"The phones of a cell must share {what}, but phone 0 has {values[0]} and phone {number} has {value}: "
                f"{advice}."
            )
