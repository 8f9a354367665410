"""All that an environment has under way. Its `reset` and `step` only translate to and from Gymnasium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs import fast
from lp_gym.envs.branching import branch, require_whole_state
from lp_gym.envs.fast import Step
from lp_gym.envs.options import for_row, stated, with_options
from lp_gym.envs.played import Log
from lp_gym.envs.rendering.viewer import Viewer
from lp_gym.envs.rollout import slots_played
from lp_gym.envs.rules import Rules, World, begin
from lp_gym.envs.spaces import as_array
from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes
from lp_gym.model.scenario import Scenario


class Session:
    """An episode in each of `count` rows. Where a method takes `rows`, None means all of them."""

    def __init__(self, scenario: Scenario, rules: Rules, count: int, render_mode: str | None = None) -> None:
        self.scenario, self.rules, self.count = scenario, rules, count
        self.viewer = None if render_mode is None else Viewer(render_mode, scenario, rules, count)
        self.world: World | None = None
        #: Keeps the episodes that are played, for scoring.
        self.log: Log | None = None
        #: One for each row, after a list of seeds. Otherwise all rows draw from the environment's.
        self.generators: list[np.random.Generator] | None = None
        #: After how many steps an episode is truncated.
        self.max_steps: int | None = None
        #: The rows that have finished or been truncated.
        self.ended: Bools = np.ones(count, dtype=np.bool_)

    def admit(self, seed: Any, options: Mapping[str, Any] | None) -> Any:
        """The seed that a reset is to use. Any error of its options is raised now, with the generators untouched."""
        if options:
            self._opening(np.random.default_rng(0), self.count, options)
        return seed

    def reset(self, rng: np.random.Generator, rows: Bools | None, options: Mapping[str, Any] | None) -> Step:
        if self.generators is not None and (rows is None or rows.any()):
            return self._begin(self._row_by_row(self.generators, rows, options or {}), rows)
        fresh = self._opening(rng, self.count, options)
        return self._begin(fresh if rows is None else _mapped(lambda field: field[rows], fresh), rows)

    def step(self, autoreset: np.random.Generator | None, actions: Floats) -> Step:
        """Play a slot in each row. One that has ended begins a new episode instead, if `autoreset` can draw one."""
        world, ended = self.world, self.ended
        if world is None:
            raise ResetNeeded("Cannot step: an episode has not begun. Call reset() first.")
        num_ended = np.count_nonzero(ended) if self.count > 1 else ended.item()
        if num_ended and autoreset is None:
            raise ResetNeeded(
                f"Cannot step: environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': terminations}) first."
                if self.count > 1
                else "Cannot step: the episode has ended. Call reset() first."
            )
        if num_ended == self.count and autoreset is not None:
            return self.restart(autoreset, None, ended)
        if self.log is not None:
            self.log.add_actions(slots_played(self.rules, world), actions)
        played = fast.step(self.rules, world, actions)
        self.world, self.ended = played.world, played.outcome.finished
        if num_ended and autoreset is not None:
            played = self.restart(autoreset, played, ended)
        if self.max_steps is not None:
            self.ended = played.outcome.finished | self.truncations()
        if self.log is not None:
            self.log.add_finished(played.world.episodes, played.outcome.finished)
        return played

    def restart(self, rng: np.random.Generator, played: Step | None, rows: Bools) -> Step:
        """Begin new episodes in `rows`. The other rows keep what they have just played."""
        count = int(np.count_nonzero(rows))
        marked = None if count == self.count else rows
        if self.generators is None:
            fresh = self._begin(self._opening(rng, count, None), marked)
        else:
            fresh = self._begin(self._row_by_row(self.generators, marked, {}), marked)
        if played is None or marked is None:
            return fresh
        return fresh._replace(outcome=_mapped(lambda new, old: _where(rows, new, old), fresh.outcome, played.outcome))

    def truncations(self) -> Bools:
        if self.max_steps is None or self.world is None:
            return np.zeros(self.count, np.bool_)
        return slots_played(self.rules, self.world) >= self.max_steps

    def draw(self, rng: np.random.Generator, count: int) -> Episodes:
        return draw_episodes(self.scenario, rng, count)

    def _opening(self, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None) -> World:
        given = stated(options) if options else None
        if not given:
            return fast.opened(self.rules, self.draw(rng, count))
        if "observation" not in given:
            return begin(self.rules, with_options(self.scenario, self.draw(rng, count), given, rng))
        require_whole_state(self.scenario)
        observation, size = np.asarray(as_array(given["observation"])), self.rules.spaces.observation_size
        if observation.shape not in ((size,), (1, size), (count, size)) or observation.dtype.kind not in "iuf":
            raise InputError(
                f"options['observation'] must be the plain environment's, which has {size} numbers, or one for each "
                f"environment; not {observation.dtype} of shape {observation.shape}."
            )
        return branch(self.rules, self.scenario, np.broadcast_to(observation, (count, size)), rng)

    def _row_by_row(self, generators: list[np.random.Generator], rows: Bools | None, options: Any) -> World:
        numbers = range(self.count) if rows is None else np.flatnonzero(rows).tolist()
        worlds = [self._opening(generators[row], 1, for_row(self.scenario, options, row)) for row in numbers]
        joined: World = _mapped(lambda *fields: np.concatenate(fields), *worlds)
        return joined

    def _begin(self, fresh: World, rows: Bools | None) -> Step:
        if rows is not None:
            assert self.world is not None
            fresh = with_rows(self.world, rows, fresh)
        if self.log is not None:
            self.log.forget(rows)
        if self.viewer is not None:
            self.viewer.forget(rows)
        now = fast.look(self.rules, fresh)
        self.world, self.ended = now.world, now.outcome.finished
        if self.max_steps is not None:
            self.ended = self.ended | self.truncations()
        return now


def _mapped(function: Any, *values: Any) -> Any:
    """Apply a function to the arrays that lie at the same place in some nested named tuples."""
    if not isinstance(values[0], tuple):
        return function(*values)
    return type(values[0])(*(_mapped(function, *fields) for fields in zip(*values, strict=True)))


def _where(rows: Bools, chosen: Any, other: Any) -> Any:
    return np.where(rows.reshape(-1, *[1] * (chosen.ndim - 1)), chosen, other)


def with_rows(world: World, rows: Bools, fresh: World) -> World:
    """A world with other episodes in some rows. Its luck is the session's own, and too large to copy at every step."""
    changed = World(world.episodes, *(field.copy() for field in world[1:]))
    numbers = np.flatnonzero(rows)
    for held, new in zip((*changed.episodes, *changed[1:]), (*fresh.episodes, *fresh[1:]), strict=True):
        held[numbers] = new
    return changed
