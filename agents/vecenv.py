"""The native batched environment as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lp_gym.model.arrays import Floats32
from lp_gym.model.checks import InputError


class SB3VecEnv(VecEnv):
    """The native vector environment for Stable-Baselines3, much quicker than its own vectorisation.

    Rewards stay float64, since energies in real bits overflow float32. All environments share one generator and one
    set of attributes. SB3 logs episodes behind its `VecMonitor`, or over Gymnasium's `RecordEpisodeStatistics`.

    Args:
        env: An id; or a vector environment, wrapped or not, with `autoreset_mode="SAME_STEP"`.
        num_envs: With an id, the number of environments.
        **keywords: With an id, the environment's keywords.

    Raises:
        InputError: The vector environment resets in another mode.

    Example:
        >>> SB3VecEnv("LivePrefetch/Fast-v0", num_envs=1024, num_candidates=3).reset().shape
        (1024, 8)
    """

    def __init__(self, env: str | VectorEnv[Any, Any, Any], num_envs: int = 1, **keywords: Any) -> None:
        if isinstance(env, str):
            env = gymnasium.make_vec(env, num_envs, autoreset_mode="SAME_STEP", **keywords)
        elif keywords or num_envs not in (1, env.num_envs):
            raise InputError("num_envs and keywords go with an id: give them to gymnasium.make_vec instead.")
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError('SB3 resets within a step: build the vector environment with autoreset_mode="SAME_STEP".')
        self.vector_env = env
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Floats32:
        keys = dict.fromkeys(key for options in self._options for key in options)
        if any(options.keys() != keys.keys() for options in self._options):
            raise InputError("set_options must give the same keys to every environment.")
        options = {key: [each[key] for each in self._options] for key in keys}
        observations, info = self.vector_env.reset(seed=self._seeds[0], options=options)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = _split(info, self.num_envs)
        return np.asarray(observations)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminations, truncations, info = self.vector_env.step(self._actions)
        infos, dones = _split(info, self.num_envs), terminations | truncations
        if dones.any():
            finals = _split(info["final_info"], self.num_envs)
            for row in np.flatnonzero(dones).tolist():
                statistics = {key: infos[row].pop(key) for key in infos[row].keys() - finals[row].keys()}
                self.reset_infos[row], infos[row] = infos[row], finals[row] | statistics
                infos[row]["terminal_observation"] = info["final_obs"][row]
                infos[row]["TimeLimit.truncated"] = bool(truncations[row] and not terminations[row])
        return observations, rewards, dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[Any]:
        return self.vector_env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self.vector_env.unwrapped, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("These environments share one set of attributes: set it for all of them.")
        setattr(self.vector_env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        result = getattr(self.vector_env.unwrapped, method_name)(*arguments, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _split(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's arrays and masks as a mapping for each row."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, column in info.items():
        if key.startswith(("_", "final_")):
            continue
        values = _split(column, count) if isinstance(column, dict) else column
        for row, value, is_present in zip(rows, values, info.get(f"_{key}", [True] * count), strict=True):
            if is_present:
                row[key] = value
    return rows
