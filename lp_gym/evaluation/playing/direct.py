"""Playing without an environment: the rollout shows each policy its part of the observations."""

import functools
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from lp_gym.envs.rollout import rollout
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.spaces import checked_actions
from lp_gym.evaluation.playing.calling import Caller, fitted
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes


class Seat(NamedTuple):
    """One policy's place. Observations and actions are cut into equal parts: one in all, or one for each phone."""

    caller: Caller
    parts: list[int]  # Those that it decides. Only a policy that takes batches has several.
    seen: int  # How many of a part's first numbers it is shown. A single phone's agent does not know the traits.


class Direct:
    """Plays all episodes at once if the policies take batches, and otherwise one after another.

    Unless the seats `are_coupled`, each plays its whole episode in a pass of its own, so that a policy which they share
    may keep a state.
    """

    width = 1

    def __init__(self, rules: Rules, seats: list[Seat], in_batches: bool, are_coupled: bool = True) -> None:
        self._rules, self._in_batches = rules, in_batches
        self._num_parts = sum(len(seat.parts) for seat in seats)
        self._space = Box(-np.inf, np.inf, (rules.spaces.action_size // self._num_parts,))
        self.has_finished_any = False
        self._passes = [seats] if in_batches or are_coupled else [[seat] for seat in seats]
        with_state = [id(seat.caller.model) for seat in self._passes[0] if seat.caller.has_state]
        if not in_batches and len(set(with_state)) < len(with_state):
            raise InputError(
                "Phones with radios play at the same time, so they cannot share one policy that has a reset(): give "
                "each its own, as in {'phone_0': Mine(), 'phone_1': Mine()}."
            )

    def play(self, episodes: Episodes, seed: int) -> Floats:
        """(B, T, K × L) The actions that the policies take."""
        actions = np.zeros((episodes.count, episodes.gains.shape[-1], self._rules.spaces.action_size))
        numbers = np.arange(episodes.count)
        for rows in [numbers] if self._in_batches else numbers[:, None]:
            for seats in self._passes:
                for seat in seats:
                    seat.caller.reset(len(rows) * len(seat.parts))
                policy = functools.partial(self._actions, seats)
                for step, transition in enumerate(rollout(self._rules, episodes.select(rows), policy)):
                    actions[rows, step] += transition.actions
            self.has_finished_any = True
        return actions

    def _actions(self, seats: list[Seat], world: World, observations: Floats32) -> Floats:
        """The parts that none of the seats decides are 0."""
        count, (size,) = len(observations), self._space.shape
        is_over = world.slot == self._rules.num_slots  # No policy is shown a terminal observation.
        shown = np.where(is_over[:, None], observations[is_over.argmin()], observations)
        actions = np.zeros((count, self._num_parts, size))
        for caller, parts, seen in seats:
            rows = shown.reshape(count, self._num_parts, -1)[:, parts, :seen].reshape(-1, seen)
            if self._in_batches:
                answer = checked_actions(caller(rows, len(rows), self._space), (len(rows), size))
            else:
                answer = checked_actions(fitted(caller(rows[0], 1, self._space), self._space, ()), (size,))
            actions[:, parts] = answer.reshape(count, len(parts), size)
        return actions.reshape(count, -1)
