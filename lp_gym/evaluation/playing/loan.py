"""Borrowing a user's environment: statistics frozen, recorders silent, and everything put back afterwards.

The user's own objects are played, so a policy that looks at them sees the truth. Only public attributes are touched.
"""

import contextlib
import copy
import inspect
import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from lp_gym.envs import fast
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.fast.game import Game
from lp_gym.envs.played import Log, Played
from lp_gym.envs.session import Session
from lp_gym.envs.stack import STEPPING, apply_to_rows, chain_of, library_classes
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes

Key = tuple[int, int]  # Names a plain environment across processes.

_GYM, _VECTOR, _SB3 = "gymnasium.wrappers", "gymnasium.wrappers.vector", "stable_baselines3.common.vec_env"
_UPDATE_SWITCHES = ("training", "update_running_mean", "update_obs_rms")  # Any wrapper's are turned off.
_NO_VIDEO = {"recording": False, "episode_trigger": None, "step_trigger": None}
# The public attributes that silence a recorder.
_SILENT: dict[tuple[str, str], dict[str, Any]] = {
    ("stable_baselines3.common.monitor", "Monitor"): {"results_writer": None, "allow_early_resets": True},
    (_SB3, "VecMonitor"): {"results_writer": None},
    (_SB3, "VecVideoRecorder"): {"recording": False, "record_video_trigger": lambda step: False},
    (_GYM, "RecordVideo"): _NO_VIDEO,
    (_VECTOR, "RecordVideo"): _NO_VIDEO,
    ("lp_gym.evaluation", "RecordRegret VectorRecordRegret"): {"is_silent": True},
}
# These change nothing, and have no such attributes. They are stepped over.
_SKIPPED = {_GYM: "HumanRendering PassiveEnvChecker TimeLimit", _VECTOR: "HumanRendering", "minari": "DataCollector"}
# Objects in which the libraries' wrappers keep state.
_HOLDERS = {
    "gymnasium.wrappers.utils": "RunningMeanStd",
    "stable_baselines3.common.running_mean_std": "RunningMeanStd",
    _SB3: "StackedObservations",
}

_UNDO: dict[Key, contextlib.ExitStack] = {}  # For each row that is lent in this process.


class _Lent(Session):
    """Takes the place of an environment's session. It plays the episodes that it is given, and keeps them."""

    def __init__(self, set_aside: Session, render_mode: str | None) -> None:
        super().__init__(set_aside.scenario, set_aside.rules, set_aside.count, render_mode)
        self.set_aside, self.log = set_aside, Log.of(self.scenario, self.count)
        self.given: Episodes | None = None
        self.ignored_seed: Any = None

    def admit(self, seed: Any, options: Any) -> None:
        if super().admit(seed, options) is not None:
            self.ignored_seed = seed

    def reset(self, rng: np.random.Generator, rows: Any, options: Any) -> Game:
        self._next, self.given = self.given, None
        return super().reset(rng, rows, options)

    _next: Episodes | None = None

    def draw(self, rng: np.random.Generator, count: int) -> Episodes:
        given, self._next = self._next, None
        return given or super().draw(rng, count)


class _Paused(Session):
    """Only shows where a session stands. Wrappers that are reset and stepped meanwhile see what they last saw."""

    def __init__(self, shown: Session) -> None:
        super().__init__(shown.scenario, shown.rules, shown.count)
        self.game, self._resets = shown.game, 0

    def admit(self, seed: Any, options: Any) -> None:
        self._resets += 1
        if self._resets > 100:
            raise InputError("A wrapper resets until it likes the episode, so it cannot be scored: use RecordRegret.")

    def _shown(self, *_: Any, **__: Any) -> Game:
        assert self.game is not None
        return self.game.look()

    reset = step = restart = _shown


def _set_aside(plain: Any, undo: contextlib.ExitStack) -> None:
    if isinstance(plain.session, _Lent | _Paused):
        raise InputError("This environment is being scored already: finish that first, or build a second one.")
    generator = plain.np_random.bit_generator
    undo.callback(setattr, generator, "state", generator.state)
    undo.callback(setattr, plain, "session", plain.session)
    plain.session = _Lent(plain.session, None if plain.render_mode == "human" else plain.render_mode)


class Loan:
    """The doors of a borrowed environment, whether its rows are one plain environment or many, here or in workers."""

    def __init__(self, env: Any) -> None:
        self.env, self._chain = env, chain_of(env)
        self._keys: list[Key] = []

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[None]:
        undo = contextlib.ExitStack()
        try:
            answers = self._in_rows(_lend)
            self._keys = [answer for answer in answers if not isinstance(answer, InputError)]
            undo.callback(self._in_rows, _give_back, self._keys)
            for error in (answer for answer in answers if isinstance(answer, InputError)):
                raise error
            _quieten(self._chain, undo)
            undo.callback(self._show_what_was_under_way)
            yield
        except BaseException:
            with contextlib.suppress(Exception):  # The first error is the one to report. It may have ended a worker.
                undo.close()
            raise
        undo.close()

    def seed(self, seed: int) -> None:
        """Seed the generators that wrappers draw from."""
        self._in_rows(_seed, {key: [seed, row] for row, key in enumerate(self._keys)})

    def give(self, episodes: Episodes) -> None:
        """One episode for each row, to begin at the next reset."""
        if len(self._keys) == 1:
            self._in_rows(_give, {self._keys[0]: episodes})
        else:
            self._in_rows(_give, {key: episodes.select(np.array([row])) for row, key in enumerate(self._keys)})

    def take(self) -> list[Played]:
        """The episodes that have been finished since `give`."""
        return [
            played._replace(rows=played.rows + row)
            for row, finished in enumerate(self._in_rows(_take))
            for played in finished
        ]

    def _show_what_was_under_way(self) -> None:
        """Some state is not public, such as the last observation, or which rows are to be reset. This rebuilds it."""
        answers = self._in_rows(_pause)
        self.env.reset()
        if isinstance(self._chain[-1], gymnasium.vector.VectorEnv) and any(has_ended for has_ended, _ in answers):
            self.env.step(copy.deepcopy(self.env.action_space).sample())
        if (seed := answers[0][1]) is not None and isinstance(self.env, library_classes(_SB3, "VecEnv")):
            self.env.seed(seed)  # type: ignore[attr-defined]  # SB3 held it for the next reset, and ours used it up.

    def _in_rows(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        last = self._chain[-1]
        return [function(last, *arguments)] if isinstance(last, PlainEnv) else apply_to_rows(last, function, *arguments)


def _key(env: Any) -> Key:
    return os.getpid(), id(env.unwrapped)


def _lend(env: Any) -> Key | InputError:
    try:
        with contextlib.ExitStack() as undo:
            _set_aside(env.unwrapped, undo)
            _quieten(chain_of(env), undo)
            _UNDO[_key(env)] = undo.pop_all()
    except InputError as error:
        return error
    return _key(env)


def _seed(env: Any, seeds: dict[Key, list[int]]) -> None:
    generator = env.unwrapped.np_random.bit_generator
    generator.state = type(generator)(seeds[_key(env)]).state


def _give(env: Any, episodes: dict[Key, Episodes]) -> None:
    env.unwrapped.take_played()
    env.unwrapped.session.given = episodes[_key(env)]


def _take(env: Any) -> list[Played]:
    played: list[Played] = env.unwrapped.take_played()
    return played


def _pause(env: Any) -> tuple[bool, Any]:
    lent = env.unwrapped.session
    lent.given = None
    if lent.set_aside.world is None:
        return False, lent.ignored_seed
    env.unwrapped.session = _Paused(lent.set_aside)
    return bool(fast.look(lent.rules, lent.set_aside.world).outcome.finished.any()), lent.ignored_seed


def _give_back(env: Any, keys: list[Key]) -> None:
    if _key(env) in keys:
        _UNDO.pop(_key(env)).close()


def _quieten(chain: list[Any], undo: contextlib.ExitStack) -> None:
    """Freeze and silence a chain of wrappers. Closing `undo` leaves them as they were."""
    for wrapper in reversed(chain):
        if isinstance(wrapper, PlainEnv):
            continue
        keep_attributes(wrapper, undo)
        changes = {
            name: False for name in _UPDATE_SWITCHES if _has_own(wrapper, name) and getattr(wrapper, name) is True
        }
        for (module, names), silent in _SILENT.items():
            if isinstance(wrapper, library_classes(module, names)):
                changes |= silent
        for name, value in changes.items():
            undo.callback(setattr, wrapper, name, getattr(wrapper, name))
            setattr(wrapper, name, value)
        if _can_skip(wrapper):
            wrapper.reset, wrapper.step = wrapper.env.reset, wrapper.env.step


def _has_own(wrapper: Any, name: str) -> bool:
    """SB3's wrappers answer for the attributes of what they wrap, so `hasattr` would not tell."""
    return inspect.getattr_static(wrapper, name, None) is not None


def _can_skip(wrapper: Any) -> bool:
    if isinstance(wrapper, gymnasium.wrappers.TimeLimit) and wrapper.spec is None:
        return False  # Its limit is unknown, so it must show whether it ends episodes early.
    for module, names in _SKIPPED.items():
        for kind in library_classes(module, names):
            if not isinstance(wrapper, kind):
                continue
            if all(inspect.getattr_static(wrapper, name, None) is getattr(kind, name, None) for name in STEPPING):
                return True
            if module == "minari":
                raise InputError(
                    f"{type(wrapper).__name__} has a step or reset of its own, which cannot be played without adding "
                    "to its dataset: score the same wrappers without it, or keep your own loop and use RecordRegret."
                )
    return False


def keep_attributes(holder: Any, undo: contextlib.ExitStack) -> None:
    """When `undo` closes, the public attributes get back their values, and those their contents."""
    before = {name: value for name, value in vars(holder).items() if not name.startswith("_")}

    def put_back() -> None:
        for name in [name for name in vars(holder) if not name.startswith("_") and name not in before]:
            delattr(holder, name)
        for name, value in before.items():
            if name not in vars(holder) or vars(holder)[name] is not value:
                setattr(holder, name, value)

    undo.callback(put_back)
    for value in before.values():
        _keep_contents(value, undo)


def _keep_contents(value: Any, undo: contextlib.ExitStack) -> None:
    """They are put back in place, since others may hold the same object."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        undo.callback(np.copyto, value, value.copy())
    elif isinstance(value, list | deque):
        undo.callback(value.extend, list(value))
        undo.callback(value.clear)
    elif isinstance(value, dict | set):
        undo.callback(value.update, value.copy())
        undo.callback(value.clear)
        for each in value.values() if isinstance(value, dict) else ():
            if not isinstance(each, dict):
                _keep_contents(each, undo)
    elif isinstance(value, np.random.Generator):
        undo.callback(setattr, value.bit_generator, "state", value.bit_generator.state)
    elif any(isinstance(value, library_classes(module, names)) for module, names in _HOLDERS.items()):
        keep_attributes(value, undo)
