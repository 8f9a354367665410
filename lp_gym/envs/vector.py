"""The native batched environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lp_gym.envs.base import PlainEnv
from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.rendering.viewer import METADATA, frames_of
from lp_gym.envs.spaces import checked_actions
from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, check_batch


class LivePrefetchVectorEnv(PlainEnv, VectorEnv[Floats32, Floats32, Any]):
    """`num_envs` copies of `LivePrefetchEnv`, stepped in one call.

    `autoreset_mode` is an `AutoresetMode`, or its name or value: "NEXT_STEP", "SAME_STEP" or "DISABLED".
    Reset options are the single environment's, shared or one for each row, and Gymnasium's `reset_mask`.

    With one seed, all rows draw from one generator. With a list, each row has the episodes of a single environment
    with its seed, which is slower.
    """

    metadata = METADATA

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = "NEXT_STEP",
        action_units: str = "share",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **scenario: Any,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        super().__init__(self.num_envs, action_units, render_mode, scenario)
        check_batch(self.scenario, self.num_envs)
        self.autoreset_mode = _mode(autoreset_mode)
        self.max_episode_steps = (
            None if max_episode_steps is None else checks.whole("max_episode_steps", max_episode_steps, 1)
        )
        self.metadata = dict(self.metadata, autoreset_mode=self.autoreset_mode)
        self.viewer = self._new_viewer()
        self.single_observation_space = self.spaces.observation_space()
        self.single_action_space = self.spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator] | None = None  # One for each row, after a list of seeds.
        self._every_row = np.ones(self.num_envs, dtype=np.bool_)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if self._is_paused:
            outcome = self._paused_outcome()
            return outcome.observations, self._info(outcome)
        options = dict(options or {})
        rows = self._reset_rows(options.pop("reset_mask", None))
        if options:
            self._rehearse(options)
        if seed is not None and self.is_lent:
            self.ignored_seed = seed
        elif isinstance(seed, list | tuple | np.ndarray | range):
            self._seed_rows(list(seed), rows)
        elif seed is not None:
            super().reset(seed=seed)
            self._generators = None
        episodes = self._opening_episodes(rows, options)
        if self._simulator is None:
            self._simulator = self.new_simulator(episodes)
        outcome = self._simulator.start(episodes, rows)
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        return outcome.observations, self._info(outcome)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        simulator = self._simulator
        if simulator is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        if self._is_paused:
            outcome = simulator.observe()
            return outcome.observations, outcome.energy, outcome.finished, ~self._every_row, self._info(outcome)
        outcome = self._play(simulator, checked_actions(actions, (self.num_envs, self._action_size)))
        rewards, terminations, truncations = 0.0 - outcome.energy, outcome.finished, self._truncations(simulator)
        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := terminations | truncations).any():
            final = {"final_obs": outcome.observations, "final_info": self._info(outcome, ended)}
            final |= {"_final_obs": ended, "_final_info": ended.copy()}
            outcome = self._restart(simulator, outcome, ended)
        if self.viewer is not None:
            self.viewer.record(simulator, outcome)
        return outcome.observations, rewards, terminations, truncations, self._info(outcome) | final

    def render(self) -> tuple[Any, ...] | None:
        """One frame for each environment."""
        return frames_of(self.viewer)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """An attribute, or a method's result, once for each environment. skrl renders through this."""
        if name == "render":
            return self.render() or (None,) * self.num_envs
        found = getattr(self, name)
        return (found(*arguments, **keywords) if callable(found) else found,) * self.num_envs

    def close_extras(self, **keywords: Any) -> None:
        if self.viewer is not None:
            self.viewer.close()

    def _play(self, simulator: Simulator, actions: Floats) -> Outcome:
        """Play a slot in each row. One that ended in the step before begins a new episode instead."""
        ended = simulator.finished
        if self.max_episode_steps is not None:
            ended |= self._truncations(simulator)
        num_ended = np.count_nonzero(ended)
        if num_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"Cannot step: environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': terminations}) first."
            )
        if num_ended == len(ended):
            return self._restart(simulator, None, ended)
        if self._log is not None:
            self._log.add_actions(simulator, actions)
        outcome = simulator.step(actions)
        if num_ended:
            outcome = self._restart(simulator, outcome, ended)
        if self._log is not None:
            self._log.add_finished(simulator, outcome.finished)
        return outcome

    def _truncations(self, simulator: Simulator) -> Bools:
        if self.max_episode_steps is None or self.is_lent:
            return np.zeros(self.num_envs, np.bool_)
        return simulator.steps >= self.max_episode_steps

    def _next_episodes(self, rows: Bools) -> Episodes:
        if self._generators is None or self.is_lent:
            return self._draw(self.np_random, int(np.count_nonzero(rows)))
        return Episodes.joined([self._draw(self._generators[row], 1) for row in np.flatnonzero(rows)])

    def _opening_episodes(self, rows: Bools, options: dict[str, Any]) -> Episodes:
        """The episodes that a reset gives the marked rows."""
        given = self._take_given()
        if given is not None or self._generators is None or self.is_lent or not rows.any():
            episodes = self._with_options(given or self._draw(self.np_random, self.num_envs), options, self.np_random)
            return episodes if rows.all() else episodes.select(rows)
        parts = []
        for row in np.flatnonzero(rows).tolist():
            rng, own = self._generators[row], {name: self._for_row(name, value, row) for name, value in options.items()}
            parts.append(self._with_options(self._draw(rng, 1), own, rng))
        return Episodes.joined(parts)

    def _for_row(self, name: str, option: Any, row: int) -> Any:
        """One row's part of a reset option, which is either shared or has an entry for each row."""
        axes_of_one = 0 if name == "task" else 1
        return option[row] if np.ndim(option) > axes_of_one and len(option) > 1 else option

    def _seed_rows(self, seeds: list[Any], rows: Bools) -> None:
        if len(seeds) != self.num_envs:
            raise InputError(
                f"A list of seeds needs one for each of the {self.num_envs} environments, not {len(seeds)}."
            )
        given = {row: checks.whole("Each seed", seed, 0) for row, seed in enumerate(seeds) if seed is not None}
        if given:
            self._generators = self._generators or self.np_random.spawn(self.num_envs)
            for row in (row for row in given if rows[row]):
                self._generators[row] = seeding.np_random(given[row])[0]

    def _restart(self, simulator: Simulator, played: Outcome | None, rows: Bools) -> Outcome:
        """Begin new episodes in `rows`; the other rows keep what they have just played."""
        fresh = simulator.start(self._next_episodes(rows), rows)
        if played is not None and not rows.all():
            field: Any
            kept: Any
            for field, kept in zip(fresh, played, strict=True):
                field[~rows] = kept[~rows]
        return fresh

    def _reset_rows(self, mask: Any) -> Bools:
        if mask is None:
            return self._every_row
        rows = np.asarray(mask)
        if rows.dtype != np.bool_ or rows.shape != (self.num_envs,):
            raise InputError(f"options['reset_mask'] must be {self.num_envs} booleans, one for each environment.")
        if self._simulator is None and not rows.all():
            raise ResetNeeded("The first reset must cover every environment: leave out options['reset_mask'].")
        return rows

    def _info(self, outcome: Outcome, present: Bools | None = None) -> dict[str, Any]:
        mask = self._every_row if present is None else present
        info: dict[str, Any] = {"bits": outcome.bits, "energy": outcome.energy, "task": outcome.task}
        info["_bits"], info["_energy"], info["_task"] = mask.copy(), mask.copy(), mask.copy()
        if self._has_radio:
            info["late_bits"], info["_late_bits"] = outcome.late_bits, mask.copy()
        return info


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.name, mode.name.lower(), mode.value):
            return mode
    raise InputError(f"autoreset_mode must be NEXT_STEP, SAME_STEP or DISABLED, not {given!r}.")
