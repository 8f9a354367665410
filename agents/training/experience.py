"""How SB3's own updates draw and weigh their experience: shared episodes, and one fetch period at a time."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lp_gym.agents.vecenv import SB3VecEnv
from lp_gym.envs.aids.features import JOB_SIZE
from lp_gym.envs.spaces import describe
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.model.episodes import Episodes


class SharedEpisodes(LivePrefetchVectorEnv):
    """Each run of `copies` neighbouring environments plays the same episodes."""

    def __init__(self, num_envs: int, copies: int, **keywords: Any) -> None:
        super().__init__(num_envs, autoreset_mode="SAME_STEP", **keywords)
        self._copies = copies

    def _draw(self, count: int) -> Episodes:
        return super()._draw(count // self._copies).select(np.arange(count) // self._copies)


class Decisions(SB3VecEnv):
    """Shows a learner each fetch period as an episode of N − 1 steps.

    The last slot ignores the action, so it is played along with the slot before. No action affects a later period,
    so a program's later rewards would only be noise. All environments are always in the same slot.
    """

    def reset(self) -> Any:
        self._slot, self._last = 0, describe(self.vector_env)[0].num_slots - 1
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, *_ = self.vector_env.step(self._actions)
        self._slot = (self._slot + 1) % self._last
        if self._slot == 0:
            observations, forced, *_ = self.vector_env.step(self._actions)
            rewards = rewards + forced
        return observations, rewards, np.full(self.num_envs, self._slot == 0), [{}] * self.num_envs


class SharedEpisodeBuffer(RolloutBuffer):
    """Subtracts from each advantage the mean over the copies of its episode, which cancels the luck of the draw.

    With `unit` set, the critic predicts returns in units of the job's size, (`JOB_SIZE` ÷ unit)^m, and advantages are
    divided by that size to the power `balance`. A rollout must end where a period does.
    """

    def __init__(
        self, *arguments: Any, copies: int, order: float, unit: float | None, balance: float, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._copies, self._order, self._unit, self._balance = copies, order, unit, balance

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        size = np.ones_like(self.values)
        if self._unit is not None:
            size = (self.observations[..., JOB_SIZE] / self._unit) ** self._order + 1e-4
        self.values *= size
        super().compute_returns_and_advantage(last_values, dones)
        self.values /= size
        self.returns /= size
        if self._copies > 1:
            grouped = self.advantages.reshape(self.buffer_size, -1, self._copies)
            grouped -= grouped.mean(axis=2, keepdims=True)
        self.advantages /= size**self._balance

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """SB3's batches, gathered once an epoch instead of once a batch."""
        order = np.random.permutation(self.buffer_size * self.n_envs)  # noqa: NPY002 (SB3 seeds this generator.)
        rows = torch.from_numpy(order % self.buffer_size * self.n_envs + order // self.buffer_size)
        fields = (self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns)
        columns = (torch.from_numpy(field).flatten(0, 1).index_select(0, rows) for field in fields)
        for batch in zip(*(torch.split(column, batch_size or len(rows)) for column in columns), strict=True):
            yield RolloutBufferSamples(*batch)
