"""All that an environment has under way. Its `reset` and `step` only translate to and from Gymnasium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs.branching import branch, require_whole_state
from lp_gym.envs.fast import Game, opened
from lp_gym.envs.fast.drawing import drawing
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
        self._draw_all = drawing(scenario, count)
        #: None until the first reset.
        self.game: Game | None = None
        #: Keeps the episodes that are played, for scoring.
        self.log: Log | None = None
        #: One for each row, after a list of seeds. Otherwise all rows draw from the environment's.
        self.generators: list[np.random.Generator] | None = None
        #: After how many steps an episode is truncated.
        self.max_steps: int | None = None
        #: The rows that have finished or been truncated.
        self.ended: Bools = np.ones(count, dtype=np.bool_)

    @property
    def world(self) -> World | None:
        return None if self.game is None else self.game.world

    def admit(self, seed: Any, options: Mapping[str, Any] | None) -> Any:
        """The seed that a reset is to use. Any error of its options is raised now, with the generators untouched."""
        if options:
            self._opening(np.random.default_rng(0), self.count, options)
        return seed

    def reset(self, rng: np.random.Generator, rows: Bools | None, options: Mapping[str, Any] | None) -> Game:
        game = self.game or Game(self.rules, self.count)
        if self.generators is not None and (rows is None or rows.any()):
            game.put(self._row_by_row(self.generators, rows, options or {}), rows).look()
        elif rows is None and not options:
            game.begin(self.draw(rng, self.count))
        else:
            fresh = self._opening(rng, self.count, options)
            game.put(fresh if rows is None else _mapped(lambda field: field[rows], fresh), rows).look()
        return self._begun(game, rows)

    def step(self, autoreset: np.random.Generator | None, actions: Floats) -> Game:
        """Play a slot in each row. One that has ended begins a new episode instead, if `autoreset` can draw one."""
        game, ended = self.game, self.ended
        if game is None:
            raise ResetNeeded("Cannot step: an episode has not begun. Call reset() first.")
        num_ended = np.count_nonzero(ended) if self.count > 1 else ended.item()
        if num_ended:
            if autoreset is None:
                raise ResetNeeded(
                    f"Cannot step: environment {ended.argmax()} has ended and autoreset is disabled. "
                    "Call reset(options={'reset_mask': terminations}) first."
                    if self.count > 1
                    else "Cannot step: the episode has ended. Call reset() first."
                )
            if num_ended == self.count:
                return self.restart(autoreset, ended)
            ended = ended.copy()  # Playing overwrites it.
        if self.log is not None:
            self.log.add_actions(slots_played(self.rules, game.world), actions)
        game.play(actions)
        if num_ended and autoreset is not None:
            self.restart(autoreset, ended)
        if self.max_steps is not None:
            self.ended = game.finished | self.truncations()
        if self.log is not None:
            self.log.add_finished(game.episodes, game.finished)
        return game

    def restart(self, rng: np.random.Generator, rows: Bools) -> Game:
        """Begin new episodes in `rows`. The other rows keep what they have just played."""
        game, count, rows = self.game, int(np.count_nonzero(rows)), rows.copy()  # The game may overwrite them.
        assert game is not None
        if self.generators is not None:
            game.restart(self._row_by_row(self.generators, rows, {}), rows)
        elif count < self.count:
            game.restart(self._opening(rng, count, None), rows)
        else:
            return self._begun(game.begin(self.draw(rng, count)), None)
        return self._begun(game, rows)

    def truncations(self) -> Bools:
        if self.max_steps is None or self.game is None:
            return np.zeros(self.count, np.bool_)
        return slots_played(self.rules, self.game.world) >= self.max_steps

    def draw(self, rng: np.random.Generator, count: int) -> Episodes:
        return self._draw_all(rng) if count == self.count else draw_episodes(self.scenario, rng, count)

    def _opening(self, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None) -> World:
        given = stated(options) if options else None
        if not given:
            return opened(self.rules, self.draw(rng, count))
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

    def _begun(self, game: Game, rows: Bools | None) -> Game:
        if self.log is not None:
            self.log.forget(rows)
        if self.viewer is not None:
            self.viewer.forget(rows)
        self.game, self.ended = game, game.finished
        if self.max_steps is not None:
            self.ended = game.finished | self.truncations()
        return game


def _mapped(function: Any, *values: Any) -> Any:
    """Apply a function to the arrays that lie at the same place in some nested named tuples."""
    if not isinstance(values[0], tuple):
        return function(*values)
    return type(values[0])(*(_mapped(function, *fields) for fields in zip(*values, strict=True)))
