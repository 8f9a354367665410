"""The environments that a user's learner trains on. They count its steps, and never draw the episodes that score it.

Both are done by the plain environment's session, so that no copy, `unwrapped` or worker process gets past them.
Scoring sets a session aside while it borrows an environment, so its steps are not counted here.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from lp_gym.agents.sweep.meter import meter_in
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.fast import Game
from lp_gym.envs.played import Log
from lp_gym.envs.rollout import slots_played
from lp_gym.envs.session import Session
from lp_gym.model.arrays import Bools, Floats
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
    env = pkgutil.resolve_name(str(spec.vector_entry_point if "num_envs" in keywords else spec.entry_point))(**keywords)
    env.session = _CountedSession(env, folder, budget)
    return env


class _CountedSession(Session):
    def __init__(self, env: PlainEnv, folder: str, budget: int) -> None:
        super().__init__(env.scenario, env.rules, env.session.count, env.render_mode)
        self.max_steps, self._meter = env.session.max_steps, (folder, budget)
        self._for_curve = Log.of(self.scenario, self.count)  # `log` is for a recorder of the learner's own.

    def admit(self, seed: Any, options: Mapping[str, Any] | None) -> Any:
        return _shifted(super().admit(seed, options))

    def reset(self, rng: np.random.Generator, rows: Bools | None, options: Mapping[str, Any] | None) -> Game:
        self._for_curve.forget(rows)
        return super().reset(rng, rows, options)

    def step(self, autoreset: np.random.Generator | None, actions: Floats) -> Game:
        playing = self.count - int(np.count_nonzero(self.ended))  # A row that has ended is only restarted.
        if self.world is not None:
            self._for_curve.add_actions(slots_played(self.rules, self.world), actions)
        game = super().step(autoreset, actions)
        self._for_curve.add_finished(game.episodes, game.finished)
        meter = meter_in(*self._meter)
        meter.add_steps(playing)
        for played in self._for_curve.take():
            meter.add_episodes(played)
        return game


def _shifted(seed: Any) -> Any:
    """Whatever is no seed stays as it is, for the environment to refuse."""
    if isinstance(seed, list | tuple | range | np.ndarray):
        return [_shifted(each) for each in seed]
    return int(seed) + SEED_SHIFT if isinstance(seed, Integral) and int(seed) >= 0 else seed
