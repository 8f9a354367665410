"""The optimal plans for a batch of episodes. Each distinct period is solved once, for scoring and for all baselines."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.planning import Plan, Planner, demand_shares
from lp_gym.envs import fast
from lp_gym.envs.rules import Rules
from lp_gym.envs.state import State
from lp_gym.envs.view import state_of
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario


class Plans:
    """An instance is a distinct pair of sizes and probabilities among the periods of the episodes."""

    def __init__(self, scenario: Scenario, episodes: Episodes) -> None:
        self._scenario, self._episodes = scenario, episodes
        #: A period with only one phase needs no plan.
        self.are_needed = 0 < scenario.prefetch_slots < scenario.num_slots
        self._plans: dict[GainLaw, Plan] = {}

    @cached_property
    def instances(self) -> tuple[Floats, Floats, Ints]:
        """Their sizes and probabilities (U, L), and which of them each period has (B, K)."""
        episodes = self._episodes.of_phone(0)
        opened = np.arange(episodes.tasks.shape[1]) < episodes.periods[:, None]
        both = np.concatenate([episodes.sizes[opened], episodes.probabilities[opened]], axis=1)
        _, first, inverse = np.unique(both.view(f"V{both[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        numbers = np.zeros(opened.shape, dtype=np.int64)
        numbers[opened] = inverse
        sizes, probabilities = (np.ascontiguousarray(half) for half in np.split(both[first], 2, axis=1))
        return sizes, probabilities, numbers

    def of(self, planner: Planner) -> Plan | None:
        if self.are_needed and planner.law not in self._plans:
            self._plans[planner.law] = planner.plan(*self.instances[:2])
        return self._plans.get(planner.law)

    def follow(self, planner: Planner, seen: Callable[[State], State], action_units: str) -> Floats:
        """(B, T, L) The actions of the baseline that follows a planner, to which it shows `seen(state)`."""
        plan = self.of(planner)

        def rule(state: State, slot: int, rows: Ints, period: int) -> Floats:
            if plan is not None and slot < self._scenario.prefetch_slots:
                return plan.shares(slot, self.instances[2][rows, period], seen(state))
            return demand_shares(planner, seen(state), self._scenario.num_slots - slot - 1)

        return self._actions(rule, action_units)

    def wait(self, planner: Planner, action_units: str) -> Floats:
        """(B, T, L) The actions of no-prefetch."""

        def rule(state: State, slot: int, rows: Ints, period: int) -> Floats:
            if slot < self._scenario.prefetch_slots:
                return np.zeros(state.remaining.shape)
            return demand_shares(planner, state, self._scenario.num_slots - slot - 1)

        return self._actions(rule, action_units)

    def _actions(self, rule: Callable[[State, int, Ints, int], Floats], action_units: str) -> Floats:
        scenario, episodes = self._scenario, self._episodes.of_phone(0)
        rules = Rules.of(scenario, action_units)
        world = fast.opened(rules, self._episodes)
        actions = np.zeros((*episodes.gains.shape, scenario.num_candidates))
        for step in range(scenario.num_slots * episodes.periods.max()):
            period, slot = divmod(step, scenario.num_slots)
            rows = np.flatnonzero(episodes.periods > period)
            live = slice(None) if len(rows) == len(actions) else rows
            state = state_of(rules, world).select(live)
            shares = rule(state, slot, rows, period)
            actions[live, step] = 2 * shares - 1 if action_units == "share" else shares * state.remaining
            world = fast.step(rules, world, actions[:, step]).world
        return actions
