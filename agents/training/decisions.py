"""Vector environments as a learner sees them: one fetch period at a time, and only the slots with a decision."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lp_gym.envs.spaces import describe
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError

_FIXED = "A run folder records what it trains on, so that cannot change: give train a family, or use SB3VecEnv."


class TrainingEnv(VecEnv):
    """An SB3 environment that a callback can read but not change. All its rows begin and end their periods together."""

    render_mode = None

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(_FIXED)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise InputError(_FIXED)

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class Decisions(TrainingEnv):
    """Shows each fetch period as an episode of N − 1 steps. It only resets and steps the environments that it is given.

    The last slot ignores the action, so it is played along with the slot before. No action affects a later period,
    so a program's later rewards would only be noise.

    `copies` are equal vector environments in the mode SAME_STEP. They get the same seed, and no action affects what
    they draw, so they play the same episodes. The copies of an episode are neighbouring rows.
    """

    #: For `PairedPPO`: a rough guess at the energy to come in the rows of one copy.
    guess: Callable[[Any], Floats]

    def __init__(self, copies: Sequence[VectorEnv[Any, Any, Any]]) -> None:
        self._copies, first = copies, copies[0]
        self.scenario, self.spaces = describe(first)
        super().__init__(len(copies) * first.num_envs, first.single_observation_space, first.single_action_space)

    @property
    def costs(self) -> Floats:
        guesses: Floats = _interleaved([self.guess(copy) for copy in self._copies])
        return guesses

    def reset(self) -> Floats32:
        seed, self._slot = self._seeds[0], 0
        self._reset_seeds()
        observations: Floats32 = _interleaved([copy.reset(seed=seed)[0] for copy in self._copies])
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards = self._play()
        self._slot = (self._slot + 1) % (self.spaces.num_slots - 1)
        if self._slot == 0:
            observations, forced = self._play()
            rewards = rewards + forced
        return observations, rewards, np.full(self.num_envs, self._slot == 0), [{}] * self.num_envs

    def _play(self) -> tuple[Floats32, Floats]:
        count = len(self._copies)
        steps = [copy.step(self._actions[number::count]) for number, copy in enumerate(self._copies)]
        return _interleaved([step[0] for step in steps]), _interleaved([step[1] for step in steps])


def _interleaved(arrays: list[Any]) -> Any:
    return np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:])
