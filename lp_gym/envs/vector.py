"""The native batched environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.fixed import FixedScenario
from lp_gym.envs.rendering.viewer import METADATA, Viewer, frames_of
from lp_gym.envs.spaces import checked_actions
from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, check_batch, draw_episodes, episode_numbers, replay


class LivePrefetchVectorEnv(FixedScenario, VectorEnv[Floats32, Floats32, Any]):
    """`num_envs` copies of `LivePrefetchEnv`, stepped in one call.

    `autoreset_mode` is an `AutoresetMode`, or its name or value: "NEXT_STEP", "SAME_STEP" or "DISABLED".
    Reset options are the single environment's, shared or one for each row, and Gymnasium's `reset_mask`.

    With one seed, all rows draw from one generator. With a list, each row has the episodes of a single environment
    with its seed, which is slower.
    """

    metadata = METADATA
    viewer: Viewer | None = None  # Gymnasium 1.2 also closes an environment whose construction failed.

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
        super().__init__(action_units, scenario)
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        check_batch(self.scenario, self.num_envs)
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = dict(self.metadata, autoreset_mode=self.autoreset_mode)
        self.render_mode = render_mode
        self.viewer = None if render_mode is None else Viewer(render_mode, self.scenario, self.num_envs)
        self.single_observation_space = self.spaces.observation_space()
        self.single_action_space = self.spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._simulator: Simulator | None = None
        self._step_limit = (
            None if max_episode_steps is None else checks.whole("max_episode_steps", max_episode_steps, 1)
        )
        self._steps = np.zeros(self.num_envs, dtype=np.int64)  # In each episode; counted only under a limit.
        self._generators: list[np.random.Generator] | None = None  # One for each row, after a list of seeds.
        self._has_radio = self.scenario.radio is not None
        self._every_row = np.ones(self.num_envs, dtype=np.bool_)
        # glibc keeps freed memory up to twice the largest block freed so far (of at most 32 MiB). Free one now, or each
        # step's arrays go back to the system and are paged in again, which makes a wide step three times slower.
        np.empty(min(4 * self.num_envs * episode_numbers(self.scenario), 4_000_000))

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        options = dict(options or {})
        rows = self._reset_rows(options.pop("reset_mask", None))
        if options:  # A rehearsal, so that bad options leave the generators untouched.
            rehearsal = np.random.default_rng(0)
            replay(self.scenario, draw_episodes(self.scenario, rehearsal, self.num_envs), options, rehearsal)
        if isinstance(seed, list | tuple | np.ndarray | range):
            self._seed_rows(list(seed), self._every_row if rows is None else rows)
        elif seed is not None:
            super().reset(seed=seed)
            self._generators = None
        episodes = self._opening_episodes(self._every_row if rows is None else rows, options)
        if self._simulator is None:
            self._simulator = Simulator(self.scenario, self.spaces.action_units, episodes, long_lived=True)
        outcome = self._simulator.start(episodes, rows)
        self._steps[self._every_row if rows is None else rows] = 0
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        return outcome.observations, self._info(outcome)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        simulator = self._simulator
        if simulator is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        checked = checked_actions(actions, (self.num_envs, self.spaces.num_candidates))
        ended = (
            simulator.finished if self._step_limit is None else simulator.finished | (self._steps >= self._step_limit)
        )
        num_ended = np.count_nonzero(ended)
        if num_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"Cannot step: environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': terminations}) first."
            )
        if num_ended == len(ended):  # The usual case when any has: there is nothing to play, only to restart.
            outcome = self._restart(simulator, None, ended)
        else:
            outcome = simulator.step(checked)
            if self._step_limit is not None:
                self._steps += 1
            if num_ended:
                outcome = self._restart(simulator, outcome, ended)
        rewards, terminations = 0.0 - outcome.energy, outcome.finished
        truncations = np.zeros(self.num_envs, np.bool_) if self._step_limit is None else self._steps >= self._step_limit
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

    def _draw(self, count: int) -> Episodes:
        return draw_episodes(self.scenario, self.np_random, count)

    def _next_episodes(self, rows: Bools) -> Episodes:
        if self._generators is None:
            return self._draw(int(np.count_nonzero(rows)))
        return Episodes.joined([draw_episodes(self.scenario, self._generators[row], 1) for row in np.flatnonzero(rows)])

    def _opening_episodes(self, rows: Bools, options: dict[str, Any]) -> Episodes:
        """The episodes that a reset gives the marked rows."""
        if self._generators is None or not rows.any():
            episodes = replay(self.scenario, self._draw(self.num_envs), options, self.np_random)
            return episodes if rows.all() else episodes.select(rows)
        parts = []
        for row in np.flatnonzero(rows).tolist():
            rng = self._generators[row]
            own = {name: _for_row(value, row, name != "task") for name, value in options.items()}
            parts.append(replay(self.scenario, draw_episodes(self.scenario, rng, 1), own, rng))
        return Episodes.joined(parts)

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
        if self._step_limit is not None:
            self._steps[rows] = 0
        if played is not None and not rows.all():
            field: Any
            kept: Any
            for field, kept in zip(fresh, played, strict=True):
                if field is not None:
                    field[~rows] = kept[~rows]
        return fresh

    def _reset_rows(self, mask: Any) -> Bools | None:
        if mask is None:
            return None
        rows = np.asarray(mask)
        if rows.dtype != np.bool_ or rows.shape != (self.num_envs,):
            raise InputError(f"options['reset_mask'] must be {self.num_envs} booleans, one for each environment.")
        if self._simulator is None and not rows.all():
            raise ResetNeeded("The first reset must cover every environment: leave out options['reset_mask'].")
        return rows

    def _info(self, outcome: Outcome, present: Bools | None = None) -> dict[str, Any]:
        mask = self._every_row if present is None else present
        info: dict[str, Any] = {"bits": outcome.bits, "energy": outcome.energy, "task": outcome.task}
        if self._has_radio:
            info["late_bits"] = np.zeros(self.num_envs) if outcome.late_bits is None else outcome.late_bits
        return info | {f"_{name}": mask.copy() for name in info}


def _for_row(option: Any, row: int, is_list: bool) -> Any:
    """One row's part of a reset option, which is either shared or has an entry for each row."""
    return option[row] if np.ndim(option) > is_list and len(option) > 1 else option


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.name, mode.name.lower(), mode.value):
            return mode
    raise InputError(f"autoreset_mode must be NEXT_STEP, SAME_STEP or DISABLED, not {given!r}.")
