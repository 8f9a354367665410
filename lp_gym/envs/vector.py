"""The native batched environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.rendering.viewer import METADATA, Viewer, frames_of
from lp_gym.envs.spaces import Spaces, checked_actions
from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, check_batch, draw_episodes, episode_numbers, replay
from lp_gym.model.scenario import Scenario


class LivePrefetchVectorEnv(VectorEnv[Floats32, Floats32, Any]):
    """`num_envs` copies of `LivePrefetchEnv`, stepped in one call and drawn from one generator.

    `autoreset_mode` is an `AutoresetMode`, or its name or value: "NEXT_STEP", "SAME_STEP" or "DISABLED".
    Reset options are `gains` and `task`, shared or one for each environment, and Gymnasium's `reset_mask`.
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
        **scenario: Any,
    ) -> None:
        self.scenario = Scenario(**scenario)
        self.spaces = Spaces.of(self.scenario, action_units)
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
        self._every_row = np.ones(self.num_envs, dtype=np.bool_)
        # glibc keeps freed memory up to twice the largest block freed so far (of at most 32 MiB). Free one now, or each
        # step's arrays go back to the system and are paged in again, which makes a wide step three times slower.
        np.empty(min(4 * self.num_envs * episode_numbers(self.scenario), 4_000_000))

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        options = dict(options or {})
        rows = self._reset_rows(options.pop("reset_mask", None))
        if options:  # A rehearsal, so that bad options leave the generator untouched.
            replay(self.scenario, draw_episodes(self.scenario, np.random.default_rng(0), self.num_envs), options)
        if isinstance(seed, list | tuple):
            given = [each for each in seed if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1)[0]) if given else None
        super().reset(seed=seed)
        episodes = replay(self.scenario, self._draw(self.num_envs), options)
        if self._simulator is None:
            self._simulator = Simulator(self.scenario, self.spaces.action_units, episodes)
        if rows is not None:
            episodes = episodes.select(rows)
        outcome = self._simulator.start(episodes, rows)
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        return outcome.observations, self._info(outcome)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        if self._simulator is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        checked = checked_actions(actions, (self.num_envs, self.spaces.num_candidates))
        ended = self._simulator.finished
        num_ended = np.count_nonzero(ended)
        if num_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"Cannot step: environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': terminations}) first."
            )
        all_ended = num_ended == len(ended)  # The usual case when any has: there is nothing to play, only to restart.
        outcome = self._simulator.start(self._draw(self.num_envs)) if all_ended else self._simulator.step(checked)
        rewards, terminations = 0.0 - outcome.energy, outcome.finished
        final: dict[str, Any] = {}
        if num_ended and not all_ended and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            outcome, terminations = self._restart(self._simulator, outcome, ended), terminations & ~ended
        elif self.autoreset_mode is AutoresetMode.SAME_STEP and terminations.any():
            final = {"final_obs": outcome.observations, "final_info": self._info(outcome, terminations)}
            final |= {"_final_obs": terminations.copy(), "_final_info": terminations.copy()}
            outcome = self._restart(self._simulator, outcome, terminations)
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        truncations = np.zeros(self.num_envs, dtype=np.bool_)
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

    def _restart(self, simulator: Simulator, played: Outcome, rows: Bools) -> Outcome:
        """Begin new episodes in `rows`; the other rows keep what they have just played."""
        fresh = simulator.start(self._draw(int(np.count_nonzero(rows))), rows)
        if not rows.all():
            field: Any
            kept: Any
            for field, kept in zip(fresh, played, strict=True):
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
        return info | {"_bits": mask.copy(), "_energy": mask.copy(), "_task": mask.copy()}


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.name, mode.name.lower(), mode.value):
            return mode
    raise InputError(f"autoreset_mode must be NEXT_STEP, SAME_STEP or DISABLED, not {given!r}.")
