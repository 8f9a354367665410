"""The optimal plans for a batch of episodes. Each distinct period is solved once, for scoring and for all baselines."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.planning import Plan, Planner, demand_shares
from lp_gym.baselines.optimum.selection import solver_for
from lp_gym.envs.rollout import Policy, rollout
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.state import State
from lp_gym.envs.view import state_of
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.belief import belief_of
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario


class Plans:
    """An instance is a distinct pair of sizes and probabilities among the periods of the episodes."""

    def __init__(self, scenario: Scenario, episodes: Episodes) -> None:
        self._scenario, self._episodes = scenario, episodes
        #: Plans are for one phone, and a period with only one phase needs none.
        self.are_needed = scenario.num_phones == 1 and 0 < scenario.prefetch_slots < scenario.num_slots
        self._plans: dict[GainLaw, Plan] = {}

    @cached_property
    def instances(self) -> tuple[Floats, Floats, Ints]:
        """Their sizes and probabilities (U, L), and which of them each period has (B, P)."""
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
        scenario, plan, rules = self._scenario, self.of(planner), Rules.of(self._scenario, action_units)
        actions = np.zeros((self._episodes.count, self._episodes.gains.shape[-1], scenario.num_candidates))

        def policy(world: World, observations: Floats32) -> Floats:
            rows = np.flatnonzero(world.slot < scenario.num_slots)
            live = slice(None) if len(rows) == len(actions) else rows
            state, slot, period = state_of(rules, world).select(live), world.slot[rows[0]], world.period[rows[0]]
            if plan is not None and slot < scenario.prefetch_slots:
                shares = plan.shares(int(slot), self.instances[2][live, period], seen(state))
            else:
                shares = demand_shares(planner, seen(state), int(scenario.num_slots - slot - 1))
            actions[live, period * scenario.num_slots + slot] = _as_actions(rules, shares, state)
            return actions[:, period * scenario.num_slots + slot]

        for _ in rollout(rules, self._episodes, policy):
            pass
        return actions


def waiting_policy(scenario: Scenario, rules: Rules) -> Policy:
    """No prefetching, for episodes that are in step. Unlike the baseline, it is not reported to a challenge."""
    planners = [solver_for(phone) for phone in scenario.phones]

    def policy(world: World, observations: Floats32) -> Floats:
        state, slot = state_of(rules, world), int(world.slot.min())
        shares = np.zeros(state.remaining.shape)
        for number, planner in enumerate(planners if scenario.prefetch_slots <= slot < scenario.num_slots - 1 else ()):
            rows = slice(number, None, len(planners))
            planned = state.select(rows)._replace(gain=belief_of(planner.scenario).planned(state.gain[rows]))
            shares[rows] = demand_shares(planner, planned, scenario.num_slots - slot - 1)
        return _as_actions(rules, shares, state).reshape(len(observations), -1)

    return policy


def _as_actions(rules: Rules, shares: Floats, state: State) -> Floats:
    """`Spaces.encode`, without the rounding to float32."""
    spaces = rules.spaces
    return 2 * shares - 1 if spaces.action_units == "share" else np.minimum(shares * state.remaining, spaces.total_bits)
