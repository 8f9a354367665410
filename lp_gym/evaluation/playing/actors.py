"""Whatever a user calls a policy, as one source of actions for a batch of episodes that move in step.

A policy that is safe in batches is asked as they move. Any other first plays them as a plain Gymnasium loop would, one
after another and through any wrappers, and its actions are then repeated.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines.policies import POLICY_NAMES
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import Spaces, as_array, checked_actions, describe
from lp_gym.evaluation.playing.calling import Caller, is_safe_in_batches, mapped, owner_of, seeded
from lp_gym.evaluation.playing.loading import load_policy
from lp_gym.evaluation.playing.stage import Stage
from lp_gym.evaluation.playing.wrapping import Wrapping, wrapping_for
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes

_REPEATS = 8  # Episodes that are played again, to see whether a policy has changed.


class Manner(NamedTuple):
    """The keywords of `evaluate` that say how to play."""

    wrappers: bool | None = None
    batched: bool | None = None
    deterministic: bool = True


_USUAL = Manner()


class PolicyError(InputError):
    """A user's policy raised an exception, which is this one's cause."""


class Actor:
    """`env` is the plain environment. `wrapped` is the user's own, if it may have wrappers."""

    def __init__(
        self, name: str, policy: Any, env: Any, seed: int = 0, manner: Manner = _USUAL, wrapped: Any = None
    ) -> None:
        self.baseline = policy if isinstance(policy, str) and policy in POLICY_NAMES else None
        self.name, self.policy = name, owner_of(load_policy(owner_of(policy), env, seed))
        self.follows = self.policy.follows if self.baseline else None
        self._caller, self._manner = Caller(name, self.policy, manner.deterministic), manner
        scenario, self._spaces = describe(env)
        if is_ours := isinstance(getattr(self.policy, "spaces", None), Spaces):
            if self.policy.spaces != self._spaces:
                raise InputError(f"The policy {name} was built for another environment: build or load it for this one.")
            wrapping = Wrapping([], [])
        else:
            wrapping = wrapping_for(name, self.policy, env if wrapped is None else wrapped, manner.wrappers)
        #: The wrappers that it plays through, and what its score must be read with.
        self.wrappers, self.warnings = wrapping
        if not manner.deterministic and not self._caller.can_sample:
            self.warnings.append(f"The policy {name} takes no deterministic argument, so it played as it always does.")
        if self._caller.cannot_reset:
            self.warnings.append(f"The reset() of {name} needs arguments, so it is not called between episodes.")
        is_known = is_safe_in_batches(self.policy)
        is_exempt = is_ours and is_known  # lp-gym's own policies are the same either way.
        self._in_batches = is_exempt or (is_known if manner.batched is None else manner.batched)
        self._stage: Stage | None = None
        if self.wrappers:
            self._stage = Stage(wrapped)
        elif not self._in_batches:
            self._stage = Stage(LivePrefetchEnv(action_units=self._spaces.action_units, **scenario.to_dict()))
        # Whether one episode's observation gets a leading axis. None until the first episode has shown which works.
        self._needs_axis: bool | None = True if manner.batched else None
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,)))
        self._script: Iterator[Floats] | None = None
        self._is_checked = is_known or bool(self.wrappers) or not manner.deterministic

    def begin(self, episodes: Episodes) -> None:
        """Get ready for these episodes. The calls that follow take their steps in order."""
        if self._stage is None:
            self._caller.reset()
            return
        with self._sampling(), self._stage.borrowed(episodes, self._rng):
            actions = self._recorded(self._stage, episodes)
            if not self._is_checked and len(episodes.periods) > 4 * _REPEATS:
                self._check_steady(self._stage, episodes, actions)
        self._script = (np.ascontiguousarray(step) for step in actions.swapaxes(0, 1))

    def __call__(self, observations: Floats32) -> Floats:
        if self._script is not None:
            return next(self._script)
        shape = (len(observations), self._spaces.num_candidates)
        with self._sampling():
            return checked_actions(self._caller(observations.copy(), shape[0], shape[1:]), shape)

    def _sampling(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if self._manner.deterministic else seeded(int(self._rng.integers(2**32)))

    def _recorded(self, stage: Stage, episodes: Episodes) -> Floats:
        """(B, steps, L) The plain actions of each episode."""
        count, rows = len(episodes.periods), stage.rows or 1
        actions = np.zeros((count, episodes.gains.shape[1], self._spaces.num_candidates))
        width = rows if self._in_batches and stage.rows else 1
        for first in range(0, count, width):
            numbers = np.minimum(first + np.arange(rows) % width, count - 1)
            if self._in_batches and stage.rows:
                self._play_rows(stage, episodes.select(numbers))
                shown: Ints | list[int] = np.arange(rows)
            else:
                shown = [first % rows]  # Every row plays the episode, and the policy takes turns among their views.
                self._play_one(stage, episodes.select(numbers), shown[0])
            for row in shown:
                played = stage.actions(row)
                actions[numbers[row], : len(played)] = played
        return actions

    def _play_rows(self, stage: Stage, episodes: Episodes) -> None:
        observation = stage.reset(episodes)
        self._caller.reset()
        while not stage.is_complete:
            observation = stage.step(self._caller(observation, len(episodes.periods), stage.action_shape))

    def _play_one(self, stage: Stage, episodes: Episodes, row: int) -> None:
        """Code for one observation can misread a batch without failing, so it is first offered one alone."""
        if self._needs_axis is not None:
            self._loop(stage, episodes, row, self._needs_axis)
            return
        errors: list[Exception] = []
        for needs_axis in (False, True):
            try:
                self._loop(stage, episodes, row, needs_axis)
            except Exception as error:
                errors.append(error)
            else:
                self._needs_axis = needs_axis
                return
        raise self._failure(*errors)

    def _loop(self, stage: Stage, episodes: Episodes, row: int, needs_axis: bool) -> None:
        observation, shape = stage.reset(episodes), stage.action_shape
        self._caller.reset()
        while not stage.is_complete:
            if stage.rows:
                observation = mapped(lambda each: each[row], observation)
            action = self._caller(mapped(_with_axis, observation) if needs_axis else observation, 1, shape)
            action = self._fitted(action, shape, needs_axis)
            if stage.rows:
                action = mapped(lambda each: _with_axis(each)[[0] * len(episodes.periods)], action)
            observation = stage.step(action)

    def _fitted(self, action: Any, shape: tuple[int, ...] | None, has_axis: bool) -> Any:
        """One episode's action, without any leading axis."""
        if shape is None:
            return mapped(lambda each: each[0], action) if has_axis else action
        if not any("Torch" in name or "Conversion" in name for name in self.wrappers):
            action = as_array(action)
            action = np.asarray(action) if isinstance(action, list) else action
        found = tuple(np.shape(action))
        if found not in (shape, (1, *shape)):
            raise InputError(f"action must have shape {shape}, not {found}.")
        return action if found == shape else action[0]

    def _failure(self, alone: Exception, in_a_batch: Exception) -> InputError:
        causes = dict.fromkeys(
            str(e) if isinstance(e, InputError) else f"{type(e).__name__}: {e}" for e in (alone, in_a_batch)
        )
        text = " On a batch of one: ".join(causes)
        own = next((error for error in (alone, in_a_batch) if not isinstance(error, InputError)), None)
        error = (InputError if own is None else PolicyError)(
            " ".join([f"The policy {self.name} failed: {text}", *self.warnings])
        )
        if own is alone and len(causes) > 1 and not isinstance(in_a_batch, InputError):
            in_a_batch.__context__, own = alone, in_a_batch  # Both tracebacks are then printed.
        error.__cause__ = own or alone
        return error

    def _check_steady(self, stage: Stage, episodes: Episodes, actions: Floats) -> None:
        """Warn if the first episodes, played twice more, go alike but not as they first did."""
        self._is_checked, first = True, episodes.select(np.arange(_REPEATS))
        second, third = (self._recorded(stage, first) for _ in range(2))
        drift, noise = np.abs(second - actions[:_REPEATS]).mean(axis=(1, 2)), np.abs(third - second).mean()
        if np.median(drift) > max(10 * noise, 1e-3 * np.abs(second).mean()):
            self.warnings.append(
                f"The policy {self.name} seems to learn from one episode to the next. Scoring draws deep fades more "
                "often than the channel does, which may mislead it: freeze it, or clear its memory in reset()."
            )


def _with_axis(value: Any) -> Any:
    return value[None] if hasattr(value, "shape") else np.asarray(value)[None]
