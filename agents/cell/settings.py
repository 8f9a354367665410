"""A cell's training settings. Their values stand in settings.toml, under [ppo.Cell-v0]."""

import math
from collections.abc import Mapping
from typing import Any

from lp_gym.agents import settings
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import Aids
from lp_gym.model.cell import Cell
from lp_gym.model.checks import InputError

_UNUSED = ("update", "sharpness", "lanes", "jitter")


def tuned_settings(
    env_id: str, cell: Cell, algo: str, plain: bool, changes: Mapping[str, Any], family: bool = False
) -> Settings:
    """`lp_gym.agents.settings.tuned_settings` for a cell."""
    if family:
        cell.require_one_phone("A family")
    defaults = settings.tuned_settings("Cell-v0", cell.phone, "ppo", False, {}).values
    for name in ("timesteps", "rollout", "batch_size"):  # A step of more phones costs more, and teaches more.
        defaults[name] = round(defaults[name] * min(math.sqrt(4 / cell.num_phones), 1))
    given = {name: value for name, value in changes.items() if (name, value) != ("network", "local")}
    chosen = settings.tuned_settings("Cell-v0", cell.phone, algo, plain, given)
    refused = {
        f"algo={algo}": algo != "ppo",
        "plain, model_free or changed aids": chosen.aids != Aids(),
        "network=mlp": changes.get("network") == "mlp",
    } | {f"another {name}": changes.get(name, defaults[name]) != defaults[name] for name in _UNUSED}
    for what, is_asked in refused.items():
        if is_asked:
            raise InputError(
                f"A cell has one learner, which is PPO with its own features, so it cannot train with {what}: leave "
                "that out, or train on Cell-v0 or parallel_env with a suite of your choice."
            )
    return Settings(algo, defaults | {name: changes[name] for name in defaults if name in changes}, chosen.aids)
