"""The environments that a user's learner trains on. They count its steps, and never draw the episodes that score it.

Both are done by the plain environment itself, so that no copy, `unwrapped` or worker process gets past them.
"""

import functools
import pkgutil
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from lp_gym.agents.sweep.meter import meter_in
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.played import Played
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.model.checks import InputError

SEED_SHIFT = 2**64  # Added to every seed that a learner gives. Episodes are scored on seeds below it.
_KEYWORDS = ("autoreset_mode", "render_mode")


@dataclass(frozen=True)
class EnvMaker:
    """The `make_env` that a learner is given. It can be sent to other processes on the same machine."""

    env_id: str
    keywords: dict[str, Any]
    folder: str  # The meters'.
    budget: int

    def __call__(self, num_envs: int | None = None, **keywords: Any) -> Any:
        """A single environment, or with `num_envs` a vector environment."""
        for name in keywords.keys() - _KEYWORDS:
            raise InputError(f"make_env takes num_envs, {' and '.join(_KEYWORDS)}, not {name}: the scenario is fixed.")
        if num_envs is None and "autoreset_mode" in keywords:
            raise InputError("autoreset_mode is for a vector environment: give make_env num_envs too.")
        plain = gymnasium.spec(self.env_id)
        counted = EnvSpec(
            self.env_id,
            entry_point=f"{__name__}:counted_env",
            vector_entry_point=f"{__name__}:counted_env",
            kwargs={**plain.kwargs, **self.keywords, **keywords, "meter": [self.env_id, self.folder, self.budget]},
        )
        return gymnasium.make(counted) if num_envs is None else gymnasium.make_vec(counted, num_envs)


def counted_env(meter: list[Any], **keywords: Any) -> Any:
    """The entry point of `EnvMaker`'s environments, so that their `spec` too builds one that counts."""
    env_id, folder, budget = meter
    spec = gymnasium.spec(env_id)
    if "num_envs" in keywords:
        return _subclass(_CountedVector, str(spec.vector_entry_point))((folder, budget), **keywords)
    return _subclass(_CountedSingle, str(spec.entry_point))((folder, budget), **keywords)


@functools.cache
def _subclass(counting: type, entry_point: str) -> type:
    """The counting class itself; or, where an id has a subclass of the plain environment, one that is both."""
    plain = pkgutil.resolve_name(entry_point)
    return counting if issubclass(counting, plain) else type(plain.__name__, (counting, plain), {})


class _Counted(PlainEnv):
    """What both kinds share. Steps that `evaluate` takes, while it has borrowed one, are not the learner's."""

    def __init__(self, meter: tuple[str, int], **keywords: Any) -> None:
        super().__init__(**keywords)
        self._meter = meter
        self._passed_on: list[Played] | None = None  # For a recorder of the learner's own.
        super().keep_played()

    def keep_played(self) -> None:
        super().keep_played()
        if not self.is_lent:
            self._passed_on = []

    def take_played(self) -> list[Played]:
        if self.is_lent or self._passed_on is None:
            return super().take_played()
        played, self._passed_on = self._passed_on, []
        return played

    def _count_steps(self, steps: int) -> None:
        meter, finished = meter_in(*self._meter), super().take_played()
        meter.add_steps(steps)
        for played in finished:
            meter.add_episodes(played)
        if self._passed_on is not None:
            self._passed_on += finished


class _CountedSingle(_Counted, LivePrefetchEnv):
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return super().reset(seed=_shifted(seed), options=options)

    def step(self, action: Any) -> Any:
        transition = super().step(action)
        if not self.is_lent:
            self._count_steps(1)
        return transition


class _CountedVector(_Counted, LivePrefetchVectorEnv):
    """A step that only restarts a row is not counted."""

    _restarting: Any = False  # For each row.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        start = super().reset(seed=_shifted(seed), options=options)
        if not self.is_lent:
            self._restarting = self._restarting & ~np.asarray((options or {}).get("reset_mask", True))
        return start

    def step(self, actions: Any) -> Any:
        transition = super().step(actions)
        if not self.is_lent:
            self._count_steps(self.num_envs - int(np.count_nonzero(self._restarting)))
            if self.autoreset_mode is AutoresetMode.NEXT_STEP:
                self._restarting = transition[2] | transition[3]
        return transition


def _shifted(seed: Any) -> Any:
    """Whatever is no seed stays as it is, for the environment to refuse."""
    if isinstance(seed, list | tuple | range | np.ndarray):
        return [_shifted(each) for each in seed]
    return int(seed) + SEED_SHIFT if isinstance(seed, Integral) and int(seed) >= 0 else seed
