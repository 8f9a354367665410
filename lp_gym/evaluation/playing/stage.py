"""A user's environment, borrowed to play given episodes and record the plain actions that reach its core.

The real wrappers run, so functions that refer to them work. Each gets a copy of its attributes for the while, and has
its own back afterwards.
"""

import contextlib
import copy
import itertools
import pkgutil
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.layers import RECORDERS, chain_of, link_of, spaces_of
from lp_gym.envs.spaces import describe
from lp_gym.envs.workers import ask_workers, has_workers
from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes

_BYPASSED = (*RECORDERS, "Monitor", "VecMonitor", "PassiveEnvChecker", "OrderEnforcing")  # Most would write files.
_UPDATE_SWITCHES = ("training", "_update_running_mean", "update_running_mean", "update_obs_rms")
_SB3_VECTOR = "stable_baselines3.common.vec_env:DummyVecEnv"


class _Recorder(Simulator):
    """Keeps the actions of the episodes in `script`, and none of those that an autoreset starts after them."""

    script: Episodes
    actions: list[Floats]
    _steps_needed = 0

    def arm(self, script: Episodes) -> None:
        self.script, self.actions, self.is_faithful = script, [], True
        self.lengths = script.periods * self.scenario.num_slots
        self._steps_needed = int(self.lengths.max())

    @property
    def is_complete(self) -> bool:
        return len(self.actions) == self._steps_needed

    def scripted(self, *_: Any) -> Episodes:
        return self.script if len(self.lengths) == 1 else Episodes._make(field.copy() for field in self.script)

    def start(self, episodes: Episodes, rows: Bools | None = None) -> Outcome:
        if not self.actions:
            self.is_faithful &= episodes is self.script or all(map(np.array_equal, episodes, self.script))
        elif not self.is_complete:
            self.is_faithful &= bool((self.lengths[slice(None) if rows is None else rows] <= len(self.actions)).all())
        return super().start(episodes, rows)

    def step(self, actions: Floats) -> Outcome:
        if not self.is_complete:
            self.actions.append(actions.astype(np.float64))
        return super().step(actions)

    def step_alone(self, action: Floats) -> Any:
        return self.step(action[None])


class Stage:
    """`env` is single, vector or SB3. `rows` is None for a single one, else how many episodes it plays at once."""

    def __init__(self, env: Any) -> None:
        self._env, self._chain = env, chain_of(env)
        self.rows: int | None = getattr(self._chain[-1], "num_envs", None)
        self.action_shape: tuple[int, ...] | None = spaces_of(env)[1].shape
        self._is_sb3 = not isinstance(env, gymnasium.Env | VectorEnv)
        if has_workers(last := self._chain[-1]):
            makers = [partial(_itself, each) for each in ask_workers(last, _itself)]
            self._chain[-1] = (
                SyncVectorEnv(makers, autoreset_mode=last.autoreset_mode)
                if isinstance(last, AsyncVectorEnv)
                else pkgutil.resolve_name(_SB3_VECTOR)(makers)
            )
            self._env = self._chain[0]
        self._inner = [chain_of(each) for each in vars(self._chain[-1]).get("envs", [])]
        self._cores = [chain[-1] for chain in self._inner or [self._chain]]
        self._recorders: list[_Recorder] = []

    @contextlib.contextmanager
    def borrowed(self, example: Episodes, rng: np.random.Generator) -> Iterator[None]:
        """Within this, nothing that is played leaves a mark, and running statistics stand still."""
        chains = [self._chain, *self._inner]
        parts = [part for chain in chains for part in chain]
        saved, shared = [vars(part) for part in parts], {id(each): each for each in (*parts, *_scenarios(self._cores))}
        try:
            for part, attributes in zip(parts, saved, strict=True):
                part.__dict__ = {} if type(part).__name__ in _BYPASSED else _copied(attributes, shared)
                part.__dict__ = (
                    attributes | vars(part) | {n: False for n in _UPDATE_SWITCHES if attributes.get(n) is True}
                )
                if attributes.get("autoreset_mode") is AutoresetMode.DISABLED:
                    part.autoreset_mode = AutoresetMode.NEXT_STEP
            for chain in chains:
                _relink(chain)
            self._recorders = [self._rigged(core, example, rng) for core in self._cores]
            yield
        finally:
            for part, attributes in zip(parts, saved, strict=True):
                part.__dict__ = attributes

    def reset(self, episodes: Episodes) -> Any:
        """Begin one episode in each row, and return the observation."""
        if len(self._recorders) == 1:
            self._recorders[0].arm(episodes)
        else:
            for row, recorder in enumerate(self._recorders):
                recorder.arm(episodes.select(np.array([row])))
        self._steps_left = 100 * int(max(recorder.lengths.max() for recorder in self._recorders))
        return self._env.reset() if self._is_sb3 else self._env.reset()[0]

    def step(self, action: Any) -> Any:
        """The next observation."""
        observation, _, *ends, _ = self._env.step(action)
        self._steps_left -= 1
        is_cut = self.rows is None and any(ends) and not self.is_complete
        if is_cut or not self._steps_left:
            raise _unfaithful()
        return observation

    @property
    def is_complete(self) -> bool:
        if not all(recorder.is_faithful for recorder in self._recorders):
            raise _unfaithful()
        return all(recorder.is_complete for recorder in self._recorders)

    def actions(self, row: int) -> Floats:
        """(steps, L) What reached the core in one row."""
        recorder, own = (self._recorders[0], row) if len(self._recorders) == 1 else (self._recorders[row], 0)
        return np.array([each[own] for each in recorder.actions[: recorder.lengths[own]]])

    def _rigged(self, core: Any, example: Episodes, rng: np.random.Generator) -> _Recorder:
        count, (scenario, spaces) = getattr(core, "num_envs", 1), describe(core)
        recorder = _Recorder(scenario, spaces.action_units, example.select(np.zeros(count, dtype=np.int64)))
        vars(core).update(_simulator=recorder, _np_random=rng, _generators=None)
        if isinstance(core, VectorEnv):
            vars(core)["_draw"] = lambda _, rows: recorder.scripted().select(np.arange(rows))
        else:
            vars(core)["_draw"] = recorder.scripted
        if core.render_mode == "human":
            core.viewer = None
        return recorder


def _itself(env: Any) -> Any:
    return env


def _scenarios(cores: list[Any]) -> Iterator[Any]:
    """What is large and never changes."""
    for core in cores:
        yield from (core.scenario, core.scenario.channel, core.scenario.channel.law, core.scenario.energy)


def _copied(attributes: dict[str, Any], shared: dict[int, Any]) -> dict[str, Any]:
    copies = {}
    for name, value in attributes.items():
        with contextlib.suppress(Exception):  # What cannot be copied, such as an open file, is shared.
            if name not in ("env", "venv", "vector_env", "env_fns", "_simulator"):
                copies[name] = copy.deepcopy(value, shared)
    return copies


def _relink(chain: list[Any]) -> None:
    for wrapper, inner in reversed(list(itertools.pairwise(chain))):
        vars(wrapper)[str(link_of(wrapper))] = inner
        if type(wrapper).__name__ in _BYPASSED:
            methods = ("reset", "step", "step_async", "step_wait")
            vars(wrapper).update({name: getattr(inner, name) for name in methods if hasattr(inner, name)})


def _unfaithful() -> InputError:
    return InputError(
        "A wrapper replaces episodes or ends them early, so their energy cannot be compared with the optimum: score "
        "without that wrapper, or pass wrappers=False."
    )
