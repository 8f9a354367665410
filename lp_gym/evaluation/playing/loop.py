"""The ordinary loop: reset, ask the policy, step. It runs on the user's own environment, wrappers and policy."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv

from lp_gym.envs.played import Played
from lp_gym.envs.spaces import as_array
from lp_gym.envs.stack import chain_of, spaces_of
from lp_gym.evaluation.playing.calling import Caller, fitted, mapped, with_axis
from lp_gym.evaluation.playing.loan import Loan
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes


class Loop:
    """`env` is single, vector or SB3's.

    A policy that takes batches plays an episode in each row. Any other plays one episode at a time: every row then
    plays that episode, and the policy takes turns among their observations.
    """

    def __init__(self, env: Any, caller: Caller, takes_batches: bool) -> None:
        self.loan, self._env, self._caller = Loan(env), env, caller
        self._last, self._space = chain_of(env)[-1], spaces_of(env)[1]
        self._is_single = isinstance(env, gymnasium.Env)
        self._rows = 1 if self._is_single else env.num_envs
        self._takes_batches, self._in_batches = takes_batches, takes_batches and not self._is_single
        #: How many episodes it plays at a time.
        self.width = self._rows if self._in_batches else 1
        #: Whether the policy is to be told which actions are allowed.
        self.passes_masks = caller.takes_masks and _offers_masks(env)
        self.has_finished_any = False
        self._turn = 0

    def play(self, episodes: Episodes, seed: int) -> Floats:
        """(B, T, K × L) The actions that reach the plain environment. `seed` is for what the wrappers draw."""
        with self.loan.borrowed():
            self.loan.seed(seed)
            return self._play(episodes)

    def _play(self, episodes: Episodes) -> Floats:
        count, found, self._turn = len(episodes.periods), [], 0
        for first in range(0, count, self.width):
            numbers: Ints = np.minimum(first + np.arange(self._rows) % self.width, count - 1)
            self._run(episodes.select(numbers))
            self.has_finished_any = True
            found.append(self._first_of_each_row().select(np.arange(min(self.width, count - first))))
            self._turn = (self._turn + 1) % self._rows
        played = Played.joined(found)
        if not all(map(np.array_equal, played.episodes, episodes)):
            raise _unfaithful()
        return played.actions

    def _run(self, episodes: Episodes) -> None:
        """Play until each row has ended an episode."""
        observation, has_ended = self._reset(episodes), np.zeros(self._rows, dtype=np.bool_)
        self._caller.reset(self.width)
        for _ in range(100 * episodes.gains.shape[-1]):  # A wrapper may take steps that the plain env does not.
            observation, ended = self._step(self._action(observation))
            has_ended |= ended
            if has_ended.all():
                return
            if ended.any() and _autoreset_mode(self._env) is AutoresetMode.DISABLED:
                observation = self._env.reset(options={"reset_mask": ended})[0]
        raise _unfaithful()

    def _first_of_each_row(self) -> Played:
        """A row that ends before the others goes on to episodes of its own, which do not count."""
        finished = self.loan.take()
        played = Played.joined(finished) if finished else None
        if played is None or (self._is_single and len(played.rows) > 1):
            raise _unfaithful()
        rows, first = np.unique(played.rows, return_index=True)
        if len(rows) < self._rows:
            raise _unfaithful()
        return played.select(first if self._in_batches else first[[self._turn]])

    def _reset(self, episodes: Episodes) -> Any:
        if isinstance(self._last, AsyncVectorEnv) and not self._last.shared_memory:
            # Its workers keep a pending autoreset through a reset. A step uses that up.
            self._env.reset()
            self._env.step(copy.deepcopy(self._env.action_space).sample())
        self.loan.give(episodes)
        return self._env.reset()[0] if isinstance(self._env, gymnasium.Env | VectorEnv) else self._env.reset()

    def _step(self, action: Any) -> tuple[Any, Bools]:
        """The next observation, and which rows have ended. SB3 gives one flag for that, and Gymnasium two."""
        observation, _, *flags, _ = self._env.step(action)
        return observation, np.any([np.reshape(as_array(flag), -1) for flag in flags], axis=0)

    def _action(self, observation: Any) -> Any:
        masks = _masks(self._env) if self.passes_masks else None
        # Only an environment that gives tensors takes them.
        keep_tensors = any(hasattr(each, "detach") for each in _leaves(observation))
        if self._in_batches:
            action = self._caller(observation, self._rows, self._space, masks)
            return fitted(action, self._space, (self._rows,), keep_tensors)
        if not self._is_single:
            observation = mapped(lambda each: each[self._turn], observation)
            masks = None if masks is None else masks[self._turn]
        shown = mapped(with_axis, observation) if self._takes_batches else observation
        action = fitted(self._caller(shown, 1, self._space, masks), self._space, (), keep_tensors)
        if self._is_single:
            return action
        if isinstance(action, tuple | dict) and not isinstance(self._env, VectorEnv):
            return [action] * self._rows  # SB3 batches only arrays.
        return mapped(lambda each: with_axis(each)[[0] * self._rows], action)


def _offers_masks(env: Any) -> bool:
    if isinstance(env, gymnasium.Env):
        return env.has_wrapper_attr("action_masks")
    if not isinstance(env, VectorEnv):
        return bool(env.has_attr("action_masks"))
    return any(hasattr(each, "action_masks") for each in chain_of(env)) or (
        not hasattr(env.unwrapped, "scenario") and all(env.unwrapped.call("has_wrapper_attr", "action_masks"))  # type: ignore[attr-defined]
    )


def _masks(env: Any) -> Any:
    """Which actions are allowed, asked as sb3-contrib asks."""
    if isinstance(env, gymnasium.Env):
        return env.get_wrapper_attr("action_masks")()
    if not isinstance(env, VectorEnv):
        return np.stack(env.env_method("action_masks"))
    holder = next((each for each in chain_of(env) if hasattr(each, "action_masks")), None)
    return np.stack(env.unwrapped.call("action_masks")) if holder is None else holder.action_masks()  # type: ignore[attr-defined]


def _autoreset_mode(env: Any) -> AutoresetMode | None:
    return getattr(env.unwrapped, "autoreset_mode", None) if isinstance(env, VectorEnv) else None


def _leaves(value: Any) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, value)
    return found


def _unfaithful() -> InputError:
    return InputError(
        "A wrapper replaces episodes or ends them early, so they cannot be compared with the optimum: score without "
        "that wrapper, pass wrappers=False, or keep your own loop and use RecordRegret."
    )
