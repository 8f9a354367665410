"""A run's settings: the algorithm, its hyperparameters and the aids."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from lp_gym.envs.aids import Aids
from lp_gym.model import checks
from lp_gym.model.channels.measured.sets import TraceSet
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

ALGORITHMS = ("ppo", "sac", "td3")
_STEPS_A_WINDOW, _LEAST_STEPS = 200, 1_000_000  # On a set of traces. With more, an agent learns its windows by heart.
_WHOLE_RANGES = {
    "timesteps": (1, 10**12),
    "width": (1, 2048),
    "rollout": (2, 2**20),
    "batch_size": (2, 2**20),
    "epochs": (1, 1000),
    "copies": (1, 256),
    "lanes": (1, 1024),
    "sharpness": (0, 6),
    "buffer_size": (1000, 10**7),
}
_RANGES = {
    "learning_rate": (1e-9, 1.0),
    "gae_lambda": (0.0, 1.0),
    "clip_range": (1e-3, 10.0),
    "value_weight": (0.0, 100.0),
    "noise_start": (1e-4, 10.0),
    "noise_end": (1e-4, 10.0),
    "balance": (0.0, 1.0),
    "jitter": (0.0, 3.0),
}


# What a stored run or agent that lacks a setting was trained with. Every new setting needs an entry here.
WHEN_ABSENT: dict[str, dict[str, Any]] = {
    "ppo": {"update": "standard", "sharpness": 0, "lanes": 1, "jitter": 0.0},
    "sac": {},
    "td3": {},
}


@dataclass(frozen=True)
class Settings:
    """Everything about training except the environment and the seed. settings.toml explains each of the `values`."""

    algo: str
    values: dict[str, Any]
    aids: Aids

    def __post_init__(self) -> None:
        expected = _defaults(self.algo).keys()
        if self.values.keys() != expected:
            raise InputError(f"The settings of {self.algo} must be exactly these: {', '.join(expected)}.")
        for name, value in self.values.items():
            if name == "network":
                checks.choice("network", value, ("equivariant", "mlp") if self.algo == "ppo" else ("mlp",))
            elif name == "update":
                checks.choice("update", value, ("paired", "standard"))
            elif name in _WHOLE_RANGES:
                self.values[name] = checks.whole(name, value, *_WHOLE_RANGES[name])
            else:
                self.values[name] = checks.number(name, value, *_RANGES[name])
        if self.values["network"] == "equivariant" and not self.aids.features:
            raise InputError("The equivariant network needs the features aid: turn it on, or set network=mlp.")

    def to_dict(self) -> dict[str, Any]:
        """The form that files hold under the key "recipe"."""
        return {"algo": self.algo, "settings": dict(self.values), "aids": self.aids.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_dict`, for a file from any release."""
        algo = checks.choice("algo", stored["algo"], ALGORITHMS)
        return cls(algo, WHEN_ABSENT[algo] | dict(stored["settings"]), Aids(**stored["aids"]))


def _defaults(algo: str, *overrides: str) -> dict[str, Any]:
    tables = tomllib.loads(resources.files("lp_gym.agents").joinpath("settings.toml").read_text(encoding="utf-8"))
    table = tables[checks.choice("algo", algo, ALGORITHMS)]
    settings = {name: value for name, value in table.items() if not isinstance(value, dict)}
    for name in overrides:
        settings |= table.get(name, {})
    return settings


def tuned_settings(
    env_id: str, scenario: Scenario, algo: str, plain: bool, changes: Mapping[str, Any], family: bool = False
) -> Settings:
    """The stored settings for this environment, with a user's changes to settings and aids."""
    applies = {
        env_id.rpartition("/")[2]: True,
        "radio": scenario.radio is not None,
        "set": bool(scenario.channel.files),
        "family": family,
        "plain": plain,
    }
    values = _defaults(algo, *(name for name in applies if applies[name]))
    if isinstance(scenario.channel, TraceSet) and algo == "ppo" and not plain:
        values["timesteps"] = min(
            values["timesteps"], max(_STEPS_A_WINDOW * scenario.channel.num_windows, _LEAST_STEPS)
        )
    if not family:
        for name in ("timesteps", "rollout", "batch_size") if algo == "ppo" else ("timesteps",):
            values[name] = max(values[name] * 10 // max(scenario.num_candidates + 6, 10), 64)
    aids = dict.fromkeys(vars(Aids()), not plain) | {"scenario_features": family and not plain}
    for name, value in changes.items():
        checks.choice(f"A setting of {algo}", name, [*values, *aids])
        (aids if name in aids else values)[name] = value
    return Settings(algo, values, Aids(**aids))
