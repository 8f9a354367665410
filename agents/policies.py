"""The SB3 policy that a run's settings describe."""

from typing import Any

import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.policies import BasePolicy

from lp_gym.agents.network import SetPolicy
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import Preprocessor

SB3_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}


def policy_arguments(settings: Settings, preprocessor: Preprocessor) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class and its `policy_kwargs`."""
    width = settings.values["width"]
    if settings.values["network"] == "equivariant":
        sharpness = settings.values["sharpness"]
        return SetPolicy, {"width": width, "sharpness": sharpness, "candidate_size": preprocessor.candidate_size}
    kind: type[BasePolicy] = SB3_CLASSES[settings.algo].policy_aliases["MlpPolicy"]
    return kind, {"net_arch": [2 * width, 2 * width], "activation_fn": torch.nn.SiLU}


def bare_policy(settings: Settings, preprocessor: Preprocessor) -> BasePolicy:
    """An untrained policy, built without touching the caller's random numbers."""
    kind, keywords = policy_arguments(settings, preprocessor)
    with torch.random.fork_rng(devices=[]):
        return kind(preprocessor.observation_space(), preprocessor.action_space(), lambda _: 0.0, **keywords)
