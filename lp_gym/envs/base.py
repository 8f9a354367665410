"""What the single and the vector environment share: their scenario, their session, and the info of a slot."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium

from lp_gym.envs.fast import Game
from lp_gym.envs.played import Log, Played
from lp_gym.envs.rendering.viewer import Viewer
from lp_gym.envs.rules import Rules
from lp_gym.envs.session import Session
from lp_gym.envs.spaces import Spaces
from lp_gym.model.cell import make_scenario
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, check_batch
from lp_gym.model.scenario import Scenario


class PlainEnv:
    """The base of both environments. It has `count` rows, and a single environment has one.

    Its methods also work in worker processes, by Gymnasium's `call` or SB3's `env_method`.
    """

    def __init__(self, count: int, action_units: str, render_mode: str | None, keywords: dict[str, Any]) -> None:
        self._scenario, self.render_mode = make_scenario(keywords), render_mode
        check_batch(self._scenario, count)
        self.rules = Rules.of(self._scenario, action_units)
        self._info = Info(self._scenario)
        #: All that is under way. Scoring sets it aside while it borrows the environment.
        self.session = Session(self._scenario, self.rules, count, render_mode)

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
        return self.rules.spaces

    @property
    def viewer(self) -> Viewer | None:
        # Gymnasium 1.2 also closes an environment whose construction failed.
        return self.session.viewer if hasattr(self, "session") else None

    @property
    def episodes(self) -> Episodes:
        """Those under way, with all that is still hidden from a policy. Only a cell's have an axis of phones."""
        if self.session.world is None:
            raise gymnasium.error.ResetNeeded("No episode has begun. Call reset() first.")
        episodes = self.session.world.episodes
        return episodes if self._scenario.is_cell else episodes.of_phone(0)

    def scenario_and_spaces(self) -> tuple[Scenario, Spaces]:
        return self._scenario, self.spaces

    def keep_played(self) -> None:
        """From now on, keep each episode that is played to its end, until `take_played`."""
        self.session.log = Log.of(self._scenario, self.session.count)

    def take_played(self) -> list[Played]:
        """The episodes that have finished since the last call, in order."""
        return [] if self.session.log is None else self.session.log.take()

    def apply_to_outermost(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """For a vector's worker process to call: `function(env, *arguments)`, with the wrappers around this one.

        A worker only calls methods by name, and no wrapper's hands over its `self`. But the caller holds the wrapper.
        """
        held = caller.f_locals.values() if (frame := inspect.currentframe()) and (caller := frame.f_back) else ()
        wrappers: list[Any] = [each for each in held if isinstance(each, gymnasium.Wrapper)]
        return function(next((each for each in wrappers if each.unwrapped is self), self), *arguments)


class Info:
    """Turns what a slot did into Gymnasium's `info`. Only a cell's values have an axis of phones."""

    def __init__(self, scenario: Scenario) -> None:
        self._is_cell = scenario.is_cell
        # The keys that only some scenarios have, each with its field of the bill.
        self._fields = {"airtime": "airtime"} if scenario.is_cell else {}
        if scenario.radio is not None:
            self._fields["late_bits"] = "late"
        if any(phone.processor is not None for phone in scenario.phones):
            self._fields["local_bits"] = "local"

    def __call__(self, now: Game) -> dict[str, Any]:
        """With a row for each episode."""
        phones = slice(None) if self._is_cell else 0
        energy = now.bill.battery + now.bill.fine if self._is_cell else now.cost.copy()
        info = {"bits": now.bits[:, phones], "energy": energy, "task": now.task[:, phones].copy()}
        return info | {name: getattr(now.bill, field)[:, phones] for name, field in self._fields.items()}

    def of_only_episode(self, now: Game) -> dict[str, Any]:
        if self._fields:
            return {name: rows[0] for name, rows in self(now).items()}
        return {"bits": now.bits[0, 0], "energy": now.cost[0], "task": now.task[0, 0]}  # The same, and quicker.
