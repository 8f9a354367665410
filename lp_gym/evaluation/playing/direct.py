"""Playing without an environment: the rollout shows each policy its part of the observations."""

import functools
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from lp_gym.envs import fast
from lp_gym.envs.rollout import rollout
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.spaces import checked_actions
from lp_gym.envs.stack import spaces_of
from lp_gym.envs.through import Through
from lp_gym.evaluation.playing.calling import Caller, fitted
from lp_gym.model.arrays import Floats, Floats32, Ints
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
    may keep a state. A single seat may sit `behind` the aids and discrete actions of an environment.
    """

    width = 1

    def __init__(
        self, rules: Rules, seats: list[Seat], in_batches: bool, are_coupled: bool = True, behind: Any = None
    ) -> None:
        self._rules, self.seats, self._in_batches = rules, seats, in_batches
        self._num_parts = sum(len(seat.parts) for seat in seats)
        self._size = rules.spaces.action_size // self._num_parts
        self._through = None if behind is None else Through(behind)
        self._space = Box(-np.inf, np.inf, (self._size,)) if behind is None else spaces_of(behind)[1]
        self.has_finished_any = False
        self._passes = [seats] if in_batches or are_coupled else [[seat] for seat in seats]
        with_reset = [id(seat.caller.model) for seat in self._passes[0] if seat.caller.has_reset]
        if not in_batches and len(set(with_reset)) < len(with_reset):
            raise InputError(
                "Phones with radios play at the same time, so they cannot share one policy that has a reset(): give "
                "each its own, as in {'phone_0': Mine(), 'phone_1': Mine()}."
            )

    def play(self, start: Episodes | World, seed: int) -> Floats:
        """(B, T, K × L) The actions that the policies take, from the beginning or from where a world stands."""
        world = start if isinstance(start, World) else fast.opened(self._rules, start)
        numbers = np.arange(len(world.slot))
        actions = np.zeros((len(numbers), world.episodes.gains.shape[-1], self._rules.spaces.action_size))
        for rows in [numbers] if self._in_batches else numbers[:, None]:
            for seats in self._passes:
                for seat in seats:
                    seat.caller.reset(len(rows) * len(seat.parts))
                policy = functools.partial(self._actions, seats)
                for step, transition in enumerate(rollout(self._rules, rows_of(world, rows), policy)):
                    actions[rows, step] += transition.actions
            self.has_finished_any = True
        return actions

    def _actions(self, seats: list[Seat], world: World, observations: Floats32) -> Floats:
        """The parts that none of the seats decides are 0."""
        count, is_over = len(observations), world.slot == self._rules.num_slots
        if count > 1 and is_over.any():  # No policy is shown a terminal observation.
            observations = np.where(is_over[:, None], observations[is_over.argmin()], observations)
        actions = np.zeros((count, self._num_parts, self._size))
        for caller, parts, seen in seats:
            rows = observations.reshape(count, self._num_parts, -1)[:, parts, :seen].reshape(-1, seen)
            actions[:, parts] = self._answer(caller, rows).reshape(count, len(parts), self._size)
        return actions.reshape(count, -1)

    def _answer(self, caller: Caller, plain: Floats32) -> Floats:
        rows = plain if self._through is None else self._through.outward(plain)
        if self._in_batches:
            answer = caller(rows, len(rows), self._space)
        else:
            answer = [fitted(caller(rows[0], 1, self._space), self._space, ())]
        if self._through is not None:
            return self._through.inward(plain, answer)
        return checked_actions(answer, (len(rows), self._size))


def rows_of(world: World, rows: Ints) -> World:
    return World(world.episodes.select(rows), *(field[rows] for field in world[1:]))
