"""A family of scenarios: ranges that training draws from."""

import functools
import json
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_COUNTS = {"num_candidates": 1, "num_slots": 1, "prefetch_slots": 0}  # With the least value of each.
_KEYS = (*_COUNTS, "monomial_order", "channel")
_MAX_COUNT = 256
_CHANNEL_STEPS = 24  # A channel takes a while to build, so its options are drawn from a grid.
_CHANNEL_DEFAULTS = {"gamma": {"shape": 2}, "markov": {"shape": 2}}
_CHANNEL_SCALES = ("gain", "mean")
_CHANNEL_LISTS = ("gains", "transitions")

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Family:
    """Ranges for L, N, N_P and m, and channels whose options may be ranges. `base` holds the other keywords."""

    base: dict[str, Any]
    ranges: dict[str, Range]
    channels: list[dict[str, Any]]

    @classmethod
    def of(cls, given: Any, keywords: Mapping[str, Any], check: bool = True) -> "Family":
        """Check a user's ranges. What they leave out stays as in `keywords`, those of a `Scenario`.

        `check` builds the scenarios at the ends of the ranges, so that a bad one fails now and not during training.
        """
        if not isinstance(given, Mapping) or not given:
            raise InputError(f'family must hold ranges such as {{"num_slots": [2, 12]}}, not {reprlib.repr(given)}.')
        for key in given:
            checks.choice("A key of family", key, _KEYS)
        for name in (name for name in ("program", "replay") if keywords.get(name) is not None):
            raise InputError(f"A family cannot be trained on a {name}: train on the {name} alone, or leave it out.")
        if "num_candidates" in given and any(keywords.get(key) is not None for key in ("sizes", "probabilities")):
            raise InputError("family.num_candidates cannot vary beside fixed sizes or probabilities: leave one out.")
        ranges = {key: _range(f"family.{key}", given.get(key, keywords[key])) for key in _KEYS[:-1]}
        for key, least in _COUNTS.items():
            ranges[key] = tuple(checks.whole(f"family.{key}", end, least, _MAX_COUNT) for end in ranges[key])  # type: ignore[assignment]
        if ranges["num_slots"][1] < max(ranges["prefetch_slots"][0], 2):
            raise InputError("family.num_slots must reach 2, and the least of prefetch_slots: raise its upper end.")
        channels = given.get("channel", keywords["channel"])
        channels = list(channels) if isinstance(channels, list | tuple) else [channels]
        if not channels or not all(isinstance(each, Mapping) for each in channels):
            raise InputError('family.channel must be a channel, or a list of them, such as {"kind": "gamma"}.')
        base = {key: value for key, value in keywords.items() if key not in (*_KEYS, "action_units", "split")}
        family = cls(base, ranges, [_with_ranges(each) for each in channels])
        if check:
            family._try_extremes()
        return family

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON that `of` takes."""
        plain: dict[str, Any] = json.loads(json.dumps({**self.ranges, "channel": self.channels}))
        return plain

    def draw(self, rng: np.random.Generator) -> Scenario:
        """A scenario with something to decide. The ends of m's range are drawn often, as users often sit on them."""
        (few, many), (short, long), (least, most) = (map(int, self.ranges[key]) for key in _COUNTS)
        num_slots = int(rng.integers(max(short, least, 2), long + 1))
        low, high = self.ranges["monomial_order"]
        numbers = {
            "num_candidates": int(rng.integers(few, many + 1)),
            "num_slots": num_slots,
            "prefetch_slots": int(rng.integers(least, min(most, num_slots) + 1)),
            "monomial_order": low + (high - low) * float(np.clip(rng.uniform(-0.15, 1.1), 0.0, 1.0)),
        }
        channel = self.channels[rng.integers(len(self.channels))]
        return self._scenario(numbers, channel, rng.integers(_CHANNEL_STEPS + 1, size=len(channel)) / _CHANNEL_STEPS)

    def largest(self) -> Scenario:
        """A scenario with the most candidates and slots."""
        numbers = {key: high for key, (_, high) in self.ranges.items()}
        numbers["prefetch_slots"] = min(numbers["prefetch_slots"], numbers["num_slots"])
        return self._scenario(numbers, self.channels[0], np.ones(len(self.channels[0])))

    def departures(self, scenario: Scenario) -> list[str]:
        """How a scenario lies outside the family. Under the monomial, the scales of bits and of gains do not count."""
        keywords, found = scenario.to_dict(), []
        for key, (low, high) in self.ranges.items():
            if not low <= getattr(scenario, key) <= high:
                found.append(f"{key} is {getattr(scenario, key):g}, not {low:g} to {high:g}")
        ignored = _CHANNEL_SCALES if scenario.radio is None else ()
        if not any(_includes(each, keywords["channel"], ignored) for each in self.channels):
            found.append(f"the channel is {reprlib.repr(keywords['channel'])}")
        if keywords.get("radio") != self.base.get("radio"):
            found.append("the energy law differs")
        found += [f"{name} differs" for name in ("cpu", "estimate") if keywords.get(name) != self.base.get(name)]
        return found

    def _scenario(self, numbers: Mapping[str, Any], channel: Mapping[str, Any], along: Any) -> Scenario:
        spec = {
            key: value[0] + share * (value[1] - value[0]) if isinstance(value, tuple) else value
            for (key, value), share in zip(channel.items(), along, strict=True)
        }
        if self.base.get("radio") is not None:  # Which channels are allowed depends on the radio.
            return Scenario(**self.base, **numbers, channel=spec)
        return Scenario(**self.base, **numbers)._with_channel(_channel(json.dumps(spec)))

    def _try_extremes(self) -> None:
        try:
            for end in (0, 1):
                numbers = {key: ends[end] for key, ends in self.ranges.items()} | {"prefetch_slots": 0}
                for channel in self.channels:
                    if not self._scenario(numbers, channel, np.full(len(channel), end)).channel.exact:
                        raise InputError("its channels must be synthetic. To train on many traces, give a folder.")
        except InputError as error:
            raise InputError(f"In the family: {error}") from error


@functools.lru_cache(maxsize=1024)
def _channel(spec: str) -> Channel:
    return make_channel(json.loads(spec))


def _range(field: str, value: Any) -> Range:
    ends = value if isinstance(value, list | tuple) else [value, value]
    if len(ends) != 2:
        raise InputError(f"{field} must be one number, or a range as [lowest, highest]; not {reprlib.repr(value)}.")
    low = checks.number(field, ends[0])
    return low, checks.number(f"The upper end of {field}", ends[1], low)


def _with_ranges(channel: Mapping[str, Any]) -> dict[str, Any]:
    """A channel's options, with each range as a tuple."""
    options = dict(channel)
    for key, value in channel.items():
        if isinstance(value, list | tuple):
            options[key] = list(value) if key in _CHANNEL_LISTS else _range(f"family.channel.{key}", value)
    return options


def _includes(ranges: Mapping[str, Any], channel: Mapping[str, Any], ignored: tuple[str, ...]) -> bool:
    ranges, channel = (_CHANNEL_DEFAULTS.get(each["kind"], {}) | dict(each) for each in (ranges, channel))
    for key in (ranges.keys() | channel.keys()) - set(ignored):
        allowed, value = ranges.get(key), channel.get(key)
        if not (
            allowed[0] <= value <= allowed[1] if isinstance(allowed, tuple) and value is not None else allowed == value
        ):
            return False
    return True
