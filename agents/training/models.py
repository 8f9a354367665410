"""SB3 models built from a recipe."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from lp_gym.agents.network import SetPolicy
from lp_gym.agents.settings import Settings
from lp_gym.agents.training.experience import Decisions, SharedEpisodeBuffer, SharedEpisodes
from lp_gym.envs.aids.features import Preprocessor
from lp_gym.envs.wrappers import VectorTrainingAids
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario

CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}


def policy_arguments(recipe: Settings) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class and its `policy_kwargs`."""
    width = recipe.values["width"]
    if recipe.values["network"] == "equivariant":
        return SetPolicy, {"width": width}
    kind: type[BasePolicy] = CLASSES[recipe.algo].policy_aliases["MlpPolicy"]
    return kind, {"net_arch": [2 * width, 2 * width], "activation_fn": torch.nn.SiLU}


def bare_policy(recipe: Settings, preprocessor: Preprocessor) -> BasePolicy:
    """An untrained policy, built without touching the caller's random numbers."""
    kind, keywords = policy_arguments(recipe)
    with torch.random.fork_rng(devices=[]):
        return kind(preprocessor.observation_space(), preprocessor.action_space(), lambda _: 0.0, **keywords)


class Learner:
    """An SB3 model on the training environment, with schedules that depend on the step count alone."""

    def __init__(self, scenario: Scenario, action_units: str, recipe: Settings, seed: int) -> None:
        self._recipe, settings = recipe, recipe.values
        decisions, copies = scenario.num_slots - 1, settings.get("copies", 1)
        wanted = settings["rollout"] // (decisions if recipe.algo == "ppo" else 1)
        groups = min(wanted, 2**22 // episode_numbers(scenario)) // copies
        num_envs = copies * max(groups - groups % 2, 2)  # An even number divides into batches.
        env = SharedEpisodes(num_envs, copies, action_units=action_units, **scenario.to_dict())
        kind, policy_keywords = policy_arguments(recipe)
        keywords = {"policy_kwargs": policy_keywords, "gamma": 1.0, "seed": seed, "device": "cpu"}
        #: The fewest steps after which every environment is between periods.
        self.round_steps = num_envs * decisions
        if recipe.algo == "ppo":
            keywords |= self._ppo_keywords(scenario)
            policy_keywords["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
        else:
            keywords |= {"batch_size": settings["batch_size"], "buffer_size": settings["buffer_size"]}
            keywords |= {"learning_starts": 4 * self.round_steps, "tau": 0.02}
            keywords |= (
                {"target_policy_noise": 0.05, "policy_delay": 8} if recipe.algo == "td3" else {"ent_coef": "auto_0.01"}
            )
        self._env: VecEnv = Decisions(VectorTrainingAids(env, **vars(recipe.aids)))
        self.model: Any = CLASSES[recipe.algo](kind, self._env, **keywords)
        self.model.set_logger(Logger(None, []))
        self.model._update_info_buffer = lambda *_: None  # A Python loop over the envs, for statistics we do not log.
        self.model.lr_schedule = lambda _: settings["learning_rate"] * (1 + math.cos(math.pi * self._progress())) / 2
        if recipe.algo == "td3":
            self.model.actor.mu[-2].register_forward_hook(_penalise_saturation)
        if recipe.algo == "ppo":
            policy = self.model.policy
            policy.log_std.requires_grad_(False)
            # A rollout ends with its period, so nothing follows that needs a value.
            policy.predict_values = lambda observations: observations.new_zeros(len(observations), 1)
            parameters = tuple(policy.parameters())  # SB3 would walk the modules for them at every update.
            policy.parameters = lambda: iter(parameters)

    def _ppo_keywords(self, scenario: Scenario) -> dict[str, Any]:
        settings, order = self._recipe.values, scenario.monomial_order
        unit = None
        if self._recipe.aids.features:
            draws = scenario.source.draw(np.random.default_rng(0), max(2**18 // episode_numbers(scenario), 1))
            costs = draws.probabilities * (draws.sizes / scenario.total_bits) ** order
            unit = float(costs.sum() / draws.periods.sum()) ** (1 / order) or None
        even_sizes = (size for size in range(2, self.round_steps + 1) if self.round_steps % size == 0)
        return {
            "n_steps": scenario.num_slots - 1,
            "batch_size": min(even_sizes, key=lambda size: abs(math.log(size / settings["batch_size"]))),
            "n_epochs": settings["epochs"],
            "gae_lambda": settings["gae_lambda"],
            "clip_range": settings["clip_range"],
            "vf_coef": settings["value_weight"],
            "rollout_buffer_class": SharedEpisodeBuffer,
            "rollout_buffer_kwargs": {
                "copies": settings["copies"],
                "order": order,
                "unit": unit,
                "balance": settings["balance"],
            },
        }

    def _progress(self) -> float:
        return float(min(max(self.model.num_timesteps - self.round_steps, 0) / self._recipe.values["timesteps"], 1.0))

    def learn(self, rounds: int, seed: int, report: Callable[[int], None]) -> None:
        """Train on. All randomness comes from `seed`, so a resumed run repeats an unbroken one."""
        model, settings = self.model, self._recipe.values
        model.set_random_seed(seed)
        model._last_obs = None
        for _ in range(rounds):
            if "noise_start" in settings:
                noise = settings["noise_start"] * (settings["noise_end"] / settings["noise_start"]) ** self._progress()
                _set_noise(model, noise)
            model.learn(self.round_steps, reset_num_timesteps=False, log_interval=None)
            report(model.num_timesteps)


def _penalise_saturation(_layer: Any, _inputs: Any, outputs: torch.Tensor) -> None:
    """Add 0.05 (|x| - 1)² to TD3's actor loss for each input x of its tanh beyond ±1.

    An early critic can drive the actor deep into the dead zone, from where no gradient would bring it back.
    """
    if outputs.requires_grad:
        excess = (outputs - outputs.clamp(-1.0, 1.0)).detach()
        outputs.register_hook(lambda gradient: gradient + 0.1 * excess / len(excess))  # type: ignore[no-untyped-call]


def _set_noise(model: BaseAlgorithm, noise: float) -> None:
    if isinstance(model, PPO):
        model.policy.log_std.data.fill_(math.log(noise))
    else:
        assert model.action_space.shape is not None
        model.action_noise = NormalActionNoise(
            np.zeros(model.action_space.shape), np.full(model.action_space.shape, noise)
        )
