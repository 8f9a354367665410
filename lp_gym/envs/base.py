"""What the single and the vector environment share: their scenario, and the doors that scoring uses.

Given episodes enter by `give_episodes`, and played ones leave by `take_played`. All doors are plain methods, so they
also work in worker processes, by Gymnasium's `call` or SB3's `env_method`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.played import Log, Played
from lp_gym.envs.rendering.viewer import Viewer
from lp_gym.envs.spaces import Spaces
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, replay
from lp_gym.model.scenario import Scenario

APPLY = "lp_gym_apply"


class _SetAside(NamedTuple):
    """All that an environment had under way when it was lent."""

    simulator: Simulator | None
    log: Log | None
    viewer: Viewer | None
    generator_state: Mapping[str, Any]


class PlainEnv:
    """The base of both environments. It has `count` rows, and a single environment has one."""

    np_random: np.random.Generator
    viewer: Viewer | None = None  # Gymnasium 1.2 also closes an environment whose construction failed.

    def __init__(self, count: int, action_units: str, render_mode: str | None, keywords: dict[str, Any]) -> None:
        self._scenario, self._spaces = self._describe(action_units, keywords)
        self._count, self.render_mode = count, render_mode
        self._action_size = self._spaces.action_size
        self._has_radio = self._scenario.radio is not None
        self._simulator: Simulator | None = None
        self._log: Log | None = None
        self._given: Episodes | None = None
        self._set_aside: _SetAside | None = None
        self._is_paused, self._paused_resets = False, 0
        #: The seed that `reset` was given, and ignored, while the environment was last lent.
        self.ignored_seed: Any = None

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        # Spaces, wrappers and policies are all built from the scenario, so a new one could only be half applied.
        raise InputError(
            "An environment's scenario cannot be replaced: build another environment, or vary the tasks with "
            "reset(options={'sizes': ..., 'probabilities': ...})."
        )

    @property
    def spaces(self) -> Spaces:
        return self._spaces

    @property
    def episodes(self) -> Episodes:
        """Those under way, with all that is still hidden from a policy."""
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded("No episode has begun. Call reset() first.")
        return self._simulator.episodes

    def scenario_and_spaces(self) -> tuple[Scenario, Spaces]:
        return self._scenario, self._spaces

    def give_episodes(self, episodes: Episodes) -> None:
        """The next `reset` begins these, one in each row, and draws none."""
        self._given = episodes

    def keep_played(self) -> None:
        """From now on, keep each episode that is played to its end, until `take_played`."""
        self._log = Log(self._count, self.scenario.num_slots * self.scenario.source.max_periods, self._action_size)

    def take_played(self) -> list[Played]:
        """The episodes that have finished since the last call, in order."""
        return [] if self._log is None else self._log.take()

    @property
    def is_lent(self) -> bool:
        """Whether scoring is playing on this environment."""
        return self._set_aside is not None

    def lend(self) -> None:
        """Set aside what is under way, and keep what is played, until `give_back`."""
        if self.is_lent:
            raise InputError("This environment is being scored already: finish that first, or build a second one.")
        self._set_aside = _SetAside(self._simulator, self._log, self.viewer, self.np_random.bit_generator.state)
        self._simulator, self.ignored_seed = None, None
        self.viewer = None if self.render_mode == "human" else self._new_viewer()
        self.keep_played()

    def pause(self) -> bool:
        """Until `give_back`, let `reset` and `step` only show what was set aside. Return whether any of it had ended.

        Wrappers that are reset and stepped meanwhile see again what they last saw before the loan.
        """
        assert self._set_aside is not None
        self._simulator, self._is_paused = self._set_aside.simulator, self._set_aside.simulator is not None
        self._given, self._paused_resets = None, 0
        return self._simulator is not None and bool(self._simulator.finished.any())

    def give_back(self) -> None:
        """Go on with what was under way before `lend`."""
        if self._set_aside is not None:
            self._simulator, self._log, self.viewer, self.np_random.bit_generator.state = self._set_aside
            self._set_aside, self._given, self._is_paused = None, None, False

    @staticmethod
    def admit_functions() -> None:
        """In a worker process, let `call(APPLY, function)` run `function(env)` on the outermost wrapper.

        A worker only calls methods by name, and none of Gymnasium's hands over its `self`. So this adds one.
        """
        setattr(gymnasium.Env, APPLY, lambda env, function, *arguments: function(env, *arguments))

    def _paused_outcome(self) -> Outcome:
        assert self._simulator is not None
        self._paused_resets += 1
        if self._paused_resets > 100:
            raise InputError("A wrapper resets until it likes the episode, so it cannot be scored: use RecordRegret.")
        return self._simulator.observe()

    def _rehearse(self, options: Mapping[str, Any]) -> None:
        """Raise any error of the reset options now, while the generators are untouched."""
        rehearsal = np.random.default_rng(0)
        self._with_options(self._draw(rehearsal, self._count), options, rehearsal)

    def _take_given(self) -> Episodes | None:
        given, self._given = self._given, None
        return given

    # An environment with other episodes, or another price for a slot, replaces the methods below.

    def _describe(self, action_units: str, keywords: dict[str, Any]) -> tuple[Scenario, Spaces]:
        scenario = Scenario(**keywords)
        return scenario, Spaces.of(scenario, action_units)

    def _draw(self, rng: np.random.Generator, count: int) -> Episodes:
        return draw_episodes(self._scenario, rng, count)

    def _with_options(self, episodes: Episodes, options: Mapping[str, Any], rng: np.random.Generator) -> Episodes:
        return replay(self._scenario, episodes, options, rng)

    def new_simulator(self, episodes: Episodes, long_lived: bool = True) -> Simulator:
        return Simulator(self._scenario, self._spaces.action_units, episodes, long_lived)

    def _new_viewer(self) -> Viewer | None:
        return None if self.render_mode is None else Viewer(self.render_mode, self._scenario, self._count)
