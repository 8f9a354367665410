"""Training with Stable-Baselines3, runs on disk, and the shipped agents. The only part of lp-gym that loads torch.

Each name is imported when it is first used, so that a shipped agent plays without torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lp_gym.agents.agent import Agent
    from lp_gym.agents.callback import RegretCallback
    from lp_gym.agents.challenges.api import challenge
    from lp_gym.agents.challenges.standings import Standings
    from lp_gym.agents.loading import load_agent
    from lp_gym.agents.training.api import resume, train
    from lp_gym.agents.vecenv import SB3VecEnv

__all__ = ["Agent", "RegretCallback", "SB3VecEnv", "Standings", "challenge", "load_agent", "resume", "train"]
_MODULES = {
    "Agent": "agent",
    "RegretCallback": "callback",
    "SB3VecEnv": "vecenv",
    "Standings": "challenges.standings",
    "challenge": "challenges.api",
    "load_agent": "loading",
    "resume": "training.api",
    "train": "training.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
