"""The native batched environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lp_gym.envs.base import PlainEnv
from lp_gym.envs.fast import Game
from lp_gym.envs.rendering.viewer import METADATA, frames_of
from lp_gym.envs.spaces import checked_actions
from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Floats32
from lp_gym.model.checks import InputError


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
        self.autoreset_mode = _mode(autoreset_mode)
        self.max_episode_steps = self.session.max_steps = (
            None if max_episode_steps is None else checks.whole("max_episode_steps", max_episode_steps, 1)
        )
        self.metadata = dict(self.metadata, autoreset_mode=self.autoreset_mode)
        self.single_observation_space = self.spaces.observation_space()
        self.single_action_space = self.spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._every_row = np.ones(self.num_envs, dtype=np.bool_)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        session, options = self.session, dict(options or {})
        rows = self._reset_rows(options.pop("reset_mask", None))
        seed = session.admit(seed, options)
        if isinstance(seed, list | tuple | np.ndarray | range):
            self._seed_rows(list(seed), rows)
        elif seed is not None:
            super().reset(seed=seed)
            session.generators = None
        now = session.reset(self.np_random, None if rows.all() else rows, options)
        if session.viewer is not None:
            session.viewer.record(now)
        return now.observations, self._masked_info(now, self._every_row)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        session, mode = self.session, self.autoreset_mode
        checked = checked_actions(actions, (self.num_envs, self.spaces.action_size))
        now = session.step(None if mode is AutoresetMode.DISABLED else self.np_random, checked)
        rewards, terminations = 0.0 - now.cost, now.finished.copy()
        truncations, final = session.truncations(), {}
        if mode is AutoresetMode.SAME_STEP and (ended := terminations | truncations).any():
            final = {"final_obs": now.observations, "final_info": self._masked_info(now, ended)}
            final |= {"_final_obs": ended, "_final_info": ended.copy()}
            now = session.restart(self.np_random, ended)
        if session.viewer is not None:
            session.viewer.record(now)
        return (
            now.observations,
            rewards,
            terminations,
            truncations,
            self._masked_info(now, self._every_row) | final,
        )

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

    def _seed_rows(self, seeds: list[Any], rows: Bools) -> None:
        if len(seeds) != self.num_envs:
            raise InputError(
                f"A list of seeds needs one for each of the {self.num_envs} environments, not {len(seeds)}."
            )
        given = {row: checks.whole("Each seed", seed, 0) for row, seed in enumerate(seeds) if seed is not None}
        if given:
            generators = self.session.generators = self.session.generators or self.np_random.spawn(self.num_envs)
            for row in (row for row in given if rows[row]):
                generators[row] = seeding.np_random(given[row])[0]

    def _reset_rows(self, mask: Any) -> Bools:
        if mask is None:
            return self._every_row
        rows = np.asarray(mask)
        if rows.dtype != np.bool_ or rows.shape != (self.num_envs,):
            raise InputError(f"options['reset_mask'] must be {self.num_envs} booleans, one for each environment.")
        if self.session.world is None and not rows.all():
            raise ResetNeeded("The first reset must cover every environment: leave out options['reset_mask'].")
        return rows

    def _masked_info(self, now: Game, present: Bools) -> dict[str, Any]:
        info = self._info(now)
        return info | {f"_{name}": present.copy() for name in info}


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.name, mode.name.lower(), mode.value):
            return mode
    raise InputError(f"autoreset_mode must be NEXT_STEP, SAME_STEP or DISABLED, not {given!r}.")
