"""SB3's algorithms with schedules that depend on the step count alone, so that a resumed run follows them too."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import update_learning_rate
from stable_baselines3.td3.policies import Actor, TD3Policy

from lp_gym.envs.aids.features import JOB_SIZE


class Schedule(NamedTuple):
    """The learning rate falls to 0 along a cosine, and the exploration noise falls geometrically."""

    timesteps: int
    round_steps: int  # The fewest steps after which every environment is between periods.
    learning_rate: float
    noise_start: float = 1.0
    noise_end: float = 1.0

    def rate(self, steps: int) -> float:
        return self.learning_rate * (1 + math.cos(math.pi * self._progress(steps))) / 2

    def noise(self, steps: int) -> float:
        return float(self.noise_start * (self.noise_end / self.noise_start) ** self._progress(steps))

    def _progress(self, steps: int) -> float:
        return min(max(steps - self.round_steps, 0) / self.timesteps, 1.0)


class Scheduled(BaseAlgorithm):
    """Follows a `Schedule`. Each call of `learn` sets the exploration noise anew."""

    def __init__(self, *arguments: Any, schedule: Schedule, **keywords: Any) -> None:
        self.schedule = schedule
        super().__init__(*arguments, **keywords)

    def _update_learning_rate(self, optimizers: list[torch.optim.Optimizer] | torch.optim.Optimizer) -> None:
        rate = self.schedule.rate(self.num_timesteps)
        self.logger.record("train/learning_rate", rate)
        for optimizer in optimizers if isinstance(optimizers, list) else [optimizers]:
            update_learning_rate(optimizer, rate)

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """SB3 would search each row's info for a Monitor's statistics, and there are none."""

    def _excluded_save_params(self) -> list[str]:
        """A model that a callback saves is one of SB3's own, and names none of the trainer's classes."""
        return [*super()._excluded_save_params(), "schedule", "rollout_buffer_class", "rollout_buffer_kwargs"]


class ScheduledPPO(Scheduled, PPO):
    """PPO whose noise is set by the schedule, and not learned."""

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> Any:
        self.policy.log_std.requires_grad_(False).fill_(math.log(self.schedule.noise(self.num_timesteps)))
        return super()._setup_learn(*arguments, **keywords)


class SharedEpisodeBuffer(RolloutBuffer):
    """For `ScheduledPPO`. Each advantage loses the mean over its episode's copies, and so the luck of the draw.

    With `unit` set, the critic predicts returns in units of the job's size, (`JOB_SIZE` ÷ unit)^m, and advantages are
    divided by that size to the power `balance`. A rollout must end where a period does.
    """

    def __init__(
        self, *arguments: Any, copies: int, balance: float, order: float = 1.0, unit: float = 0.0, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._copies, self._order, self._unit, self._balance = copies, order, unit, balance

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        size = np.ones_like(self.values)
        if self._unit:
            size = (self.observations[..., JOB_SIZE] / self._unit) ** self._order + 1e-4
        self.values *= size
        super().compute_returns_and_advantage(last_values, dones)
        self.values /= size
        self.returns /= size
        if self._copies > 1:
            grouped = self.advantages.reshape(self.buffer_size, -1, self._copies)
            grouped -= grouped.mean(axis=2, keepdims=True)
        self.advantages /= size**self._balance


class ScheduledSAC(Scheduled, SAC):
    """SAC learns its own noise."""


class ScheduledTD3(Scheduled, TD3):
    """TD3 with Gaussian noise of the scheduled size."""

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> Any:
        zeros = np.zeros(self.action_space.shape or ())
        self.action_noise = NormalActionNoise(zeros, zeros + self.schedule.noise(self.num_timesteps))
        return super()._setup_learn(*arguments, **keywords)


class ScheduledDQN(Scheduled, DQN):
    """DQN whose noise is the chance of a random action."""

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> Any:
        chance = self.exploration_rate = self.schedule.noise(self.num_timesteps)
        self.exploration_schedule = lambda _: chance
        return super()._setup_learn(*arguments, **keywords)


OFF_POLICY: dict[str, Any] = {"sac": ScheduledSAC, "td3": ScheduledTD3, "dqn": ScheduledDQN}


class UnsaturatedActor(Actor):
    """Adds 0.05 (|x| − 1)² to TD3's actor loss for each input x of its tanh beyond ±1.

    An early critic can drive the actor deep into the dead zone, from where no gradient would bring it back.
    """

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        inputs: torch.Tensor = self.mu[:-1](self.extract_features(obs, self.features_extractor))
        if inputs.requires_grad:
            excess = (inputs - inputs.clamp(-1.0, 1.0)).detach()
            inputs.register_hook(lambda gradient: gradient + 0.1 * excess / len(excess))  # type: ignore[no-untyped-call]
        return torch.tanh(inputs)


class UnsaturatedPolicy(TD3Policy):
    """TD3's policy around `UnsaturatedActor`. Its weights are those of the usual one."""

    def make_actor(self, features_extractor: Any = None) -> Actor:
        keywords = self._update_features_extractor(self.actor_kwargs, features_extractor)
        return UnsaturatedActor(**keywords).to(self.device)
