"""A run's settings: the algorithm, its hyperparameters and the aids. All their values stand in settings.toml."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from lp_gym.envs.aids import Aids
from lp_gym.model import checks
from lp_gym.model.channels.measured.trace import Trace
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_TABLES = tomllib.loads(resources.files("lp_gym.agents").joinpath("settings.toml").read_text(encoding="utf-8"))
WHEN_ABSENT: dict[str, dict[str, Any]] = _TABLES["when_absent"]
ALGORITHMS = tuple(WHEN_ABSENT)
AID_NAMES = tuple(vars(Aids()))
NO_AIDS = dict.fromkeys(AID_NAMES, False)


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
            self.values[name] = _checked(name, value)
        if self.algo != "ppo":
            checks.choice("network", self.values["network"], ("mlp",))
        if self.values["network"] == "equivariant" and not self.aids.features:
            raise InputError("The equivariant network needs the features aid: turn it on, or set network=mlp.")
        if self.aids.model_free and self.values.get("sharpness"):
            raise InputError("sharpness magnifies the paper's priority, which model_free may not use: leave it at 0.")
        if self.aids.model_free and self.algo == "dqn":
            raise InputError("DQN's levels are split by the paper's rule, which model_free may not use: choose one.")

    @property
    def fixed(self) -> dict[str, Any]:
        """Keywords of the SB3 algorithm that are the same in every run."""
        return dict(_TABLES["fixed"][self.algo])

    def to_dict(self) -> dict[str, Any]:
        """The form that files hold under the key "recipe"."""
        return {"algo": self.algo, "settings": dict(self.values), "aids": self.aids.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_dict`, for a file from any release."""
        algo = checks.choice("algo", stored["algo"], ALGORITHMS)
        return cls(algo, WHEN_ABSENT[algo] | dict(stored["settings"]), Aids(**stored["aids"]))


def tuned_settings(
    env_id: str, scenario: Scenario, algo: str, plain: bool, changes: Mapping[str, Any], family: bool = False
) -> Settings:
    """The stored settings for this environment, with a user's changes to settings and aids."""
    if changes.get("network") == "local" and not scenario.is_cell:
        raise InputError("A local agent is one of several phones: add --env Cell-v0, or leave local out.")
    for name in changes:
        checks.choice(f"A setting of {algo}", name, [*_defaults(algo), *AID_NAMES])
    switches = {name: value for name, value in changes.items() if name in AID_NAMES}
    aids = (Aids(**NO_AIDS) if plain else Aids()).switched(**switches)
    if aids.model_free and plain:
        raise InputError("plain turns every aid off, and model_free keeps two: choose one of them.")
    if family and not plain and not aids.model_free:
        aids = aids.switched(**{"scenario_features": True} | switches)
    applies = {
        env_id.rpartition("/")[2]: True,
        "radio": scenario.radio is not None,
        "set": any(phone.channel.files for phone in scenario.phones),
        "replay": not all(phone.source.exact for phone in scenario.phones),
        "cell": scenario.is_cell,
        "family": family,
        "model_free": aids.model_free,
        "plain": plain,
    }
    values = _defaults(algo, *(name for name in applies if applies[name]))
    if isinstance(scenario.channel, Trace) and scenario.channel.is_set and algo == "ppo" and not plain:
        limits = _TABLES["budget_on_a_set"]
        most = max(limits["steps_a_window"] * scenario.channel.num_windows, limits["least_steps"])
        values["timesteps"] = min(values["timesteps"], most)
    if not family:
        for name in ("timesteps", "rollout", "batch_size") if algo == "ppo" else ("timesteps",):
            values[name] = max(values[name] * 10 // max(scenario.num_candidates + 6, 10), 64)
            # A step of more phones costs more, and teaches more.
            values[name] = round(values[name] * min(math.sqrt(4 / scenario.num_phones), 1))
    values |= {name: value for name, value in changes.items() if name in values}
    if scenario.is_cell:
        _check_for_a_cell(algo, values, aids)
    return Settings(algo, values, aids)


def _check_for_a_cell(algo: str, values: Mapping[str, Any], aids: Aids) -> None:
    usual = _defaults("ppo", "cell")
    refused = {
        f"algo={algo}": algo != "ppo",
        "plain, model_free or changed aids": aids != Aids(),
        "network=mlp": values["network"] == "mlp",
    } | {f"another {name}": values.get(name) != usual[name] for name in ("update", "sharpness", "lanes")}
    for what in (what for what, is_asked in refused.items() if is_asked):
        raise InputError(
            f"A cell has one learner, which is PPO with its own features, so it cannot train with {what}: leave that "
            "out, or train on the cell's id or parallel_env with a suite of your choice."
        )


def _defaults(algo: str, *overrides: str) -> dict[str, Any]:
    return _overridden(_TABLES[checks.choice("algo", algo, ALGORITHMS)], overrides)


def _overridden(table: dict[str, Any], overrides: tuple[str, ...]) -> dict[str, Any]:
    """A table's own values, and over them those of the named tables within it, at any depth."""
    settings = {name: value for name, value in table.items() if not isinstance(value, dict)}
    for name in overrides:
        if name in table:
            settings |= _overridden(table[name], overrides)
    return settings


def _checked(name: str, value: Any) -> Any:
    allowed = _TABLES["allowed"][name]
    if isinstance(allowed[0], str):
        return checks.choice(name, value, allowed)
    if isinstance(allowed[0], int):
        return checks.whole(name, value, *allowed)
    return checks.number(name, value, *allowed)
