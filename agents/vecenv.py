"""A Gymnasium vector environment as a Stable-Baselines3 VecEnv."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs, VecEnvStepReturn

from lp_gym.model.checks import InputError

_GYMNASIUM = tuple(int(part) for part in gymnasium.__version__.split(".")[:2])


class SB3VecEnv(VecEnv):
    """The native vector environment for Stable-Baselines3, much quicker than its own vectorisation.

    Rewards stay float64, since energies in real bits overflow float32. SB3 logs episodes behind its `VecMonitor`.

    The native rows share one generator and one set of attributes, as do those of any vector wrapper. So `set_attr`
    and `env_method` refuse `indices` that leave some out, except to `reset` or `render` them.

    Args:
        env: An id; or any vector environment, wrapped or not, with `autoreset_mode="SAME_STEP"`.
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
        elif not isinstance(env, VectorEnv):
            raise InputError("SB3VecEnv takes an id or a vector environment: give SB3 a single one as it is.")
        elif keywords or num_envs not in (1, env.num_envs):
            raise InputError("num_envs and keywords go with an id: give them to gymnasium.make_vec instead.")
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError('SB3 resets within a step: build the vector environment with autoreset_mode="SAME_STEP".')
        self.vector_env, self.num_envs = env, env.num_envs
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        if _GYMNASIUM < (1, 4) and any(isinstance(each, RecordEpisodeStatistics) for each in self._wrappers()):
            warnings.warn(
                "Before Gymnasium 1.4, its vector RecordEpisodeStatistics drops each later episode's first step in "
                "this mode, so the logged returns are wrong: put SB3's VecMonitor around SB3VecEnv instead.",
                stacklevel=2,
            )

    def reset(self) -> VecEnvObs:
        seeds, options, first = self._seeds, self._options, self._options[0]
        self._reset_seeds()
        self._reset_options()
        own: list[int] = []  # The rows that are reset once more, with options of their own.
        if not self._has_single_envs() and all(each.keys() == first.keys() for each in options):
            shared = {key: [each[key] for each in options] for key in first}
        elif all(each is first for each in options):
            shared = dict(first)
        else:
            shared, own = {}, [row for row, each in enumerate(options) if each]
        observations, info = self.vector_env.reset(seed=seeds[0], options=shared or None)
        self.reset_infos = _split(info, self.num_envs)
        for row in own:
            observations = self._reset_rows([row], seeds[row], options[row])
        return copy.deepcopy(observations)  # type: ignore[no-any-return]

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminations, truncations, info = self.vector_env.step(self._actions)
        cut = {"TimeLimit.truncated": (truncations & ~terminations).tolist()}
        infos, dones = _split(info | cut, self.num_envs), terminations | truncations
        if dones.any():
            finals = _split(info["final_info"], self.num_envs)
            for row in np.flatnonzero(dones).tolist():
                self.reset_infos[row] = infos[row]  # It also has what vector wrappers say of the episode that ended.
                infos[row] = infos[row] | finals[row] | {"terminal_observation": info["final_obs"][row]}
        # SB3 keeps observations over the next step, and Gymnasium's `copy=False` would write over them.
        return copy.deepcopy(observations), rewards, dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[Any]:
        return self.vector_env.render() or [None] * self.num_envs

    def has_attr(self, attr_name: str) -> bool:
        holder = self._holder(attr_name)
        if holder is None:
            return all(self._core.call("has_wrapper_attr", attr_name))
        return hasattr(holder, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._rows(indices)
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name)] * len(rows)
        if not self.has_attr(attr_name):  # To ask for it would end a worker process.
            raise AttributeError(f"The environments have no attribute {attr_name!r}.")
        if (holder := self._holder(attr_name)) is not None:
            return [getattr(holder, attr_name)] * len(rows)
        values = self._core.call("get_wrapper_attr", attr_name)
        return [values[row] for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        rows, holder = self._rows(indices), self._holder(attr_name)
        if not rows:
            return
        if holder is not None:
            self._require_all(rows, f"set {attr_name}")
            setattr(holder, attr_name, value)
        elif isinstance(self._core, SyncVectorEnv):
            for row in rows:
                self._core.envs[row].set_wrapper_attr(attr_name, value)
        else:
            self._require_all(rows, f"set {attr_name}")
            self._core.set_attr(attr_name, [value] * self.num_envs)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        rows = self._rows(indices)
        if not rows:
            return []
        match method_name:
            case "reset":
                observations = self._reset_rows(rows, *arguments, **keywords)
                space = self.vector_env.observation_space
                each = list(gymnasium.vector.utils.iterate(space, copy.deepcopy(observations)))
                return [(each[row], self.reset_infos[row]) for row in rows]
            case "step":
                raise InputError("These environments step together: call the VecEnv's own step.")
            case "render":
                images = self.get_images()
                return [images[row] for row in rows]
            case "get_wrapper_attr":
                return self.get_attr(arguments[0], rows)
            case "has_wrapper_attr":
                return [self.has_attr(arguments[0])] * len(rows)
            case "set_wrapper_attr":
                self.set_attr(arguments[0], arguments[1], rows)
                return [True] * len(rows)
        holder = self._holder(method_name)
        if holder is None and isinstance(self._core, SyncVectorEnv):
            return [method(*arguments, **keywords) for method in self.get_attr(method_name, rows)]
        self._require_all(rows, f"call {method_name}")
        if holder is not None:
            return [getattr(holder, method_name)(*arguments, **keywords)] * len(rows)
        if not self.has_attr(method_name):
            raise AttributeError(f"The environments have no method {method_name!r}.")
        results = self._core.call(method_name, *arguments, **keywords)
        return [results[row] for row in rows]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        if any(isinstance(each, wrapper_class) for each in self._wrappers()):
            found = [True] * self.num_envs
        elif isinstance(self._core, SyncVectorEnv):
            found = [is_wrapped(env, wrapper_class) for env in self._core.envs]
        elif isinstance(self._core, AsyncVectorEnv):  # Its workers tell only the names of their wrappers.
            found = [f"<{wrapper_class.__name__}<" in text for text in self._core.call("__str__")]
        else:
            found = [False] * self.num_envs
        return [found[row] for row in self._rows(indices)]

    @property
    def _core(self) -> Any:
        return self.vector_env.unwrapped

    def _has_single_envs(self) -> bool:
        return isinstance(self._core, SyncVectorEnv | AsyncVectorEnv)

    def _wrappers(self) -> list[Any]:
        """The vector wrappers, outermost first."""
        found, env = [], self.vector_env
        while isinstance(env, VectorWrapper):
            found.append(env)
            env = env.env
        return found

    def _holder(self, name: str) -> Any:
        """The one object that holds an attribute for all rows, or None if each row holds its own."""
        if not hasattr(VectorWrapper, name):  # Such names are only passed on.
            for wrapper in self._wrappers():
                if hasattr(wrapper, name):
                    return wrapper
        return None if self._has_single_envs() else self._core

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        every = range(self.num_envs)
        if indices is None:
            return list(every)
        return [every[index] for index in ([indices] if isinstance(indices, int | np.integer) else indices)]

    def _require_all(self, rows: list[int], doing: str) -> None:
        if len(set(rows)) != self.num_envs:
            raise InputError(
                f"Cannot {doing} for only some of these environments: leave out indices, or use SB3's make_vec_env, "
                "whose environments are separate."
            )

    def _reset_rows(self, rows: list[int], seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Reset these rows alone, and return the observations of all."""
        mask = np.isin(np.arange(self.num_envs), rows)
        seeds: Any = None if seed is None else [seed if is_reset else None for is_reset in mask]
        observations, info = self.vector_env.reset(seed=seeds, options=(options or {}) | {"reset_mask": mask})
        infos = _split(info, self.num_envs)
        for row in rows:
            self.reset_infos[row] = infos[row]
        return observations


def _split(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's arrays and masks as a mapping for each row."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, column in info.items():
        if key in ("final_obs", "final_info") or (key.startswith("_") and key[1:] in info):
            continue
        values = _split(column, count) if isinstance(column, dict) else column
        for row, value, is_present in zip(rows, values, info.get(f"_{key}", [True] * count), strict=True):
            if is_present:
                row[key] = value
    return rows
