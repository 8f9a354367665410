"""The causal optimum: V*, Q* and the optimal action, from any state."""

from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines.optimum import cost_to_go
from lp_gym.baselines.paper import foresight, waterfill
from lp_gym.baselines.paper.demand import Scheduler
from lp_gym.baselines.paper.quadrature import compact
from lp_gym.envs.dynamics import State, sent_bits
from lp_gym.envs.spaces import checked_actions, describe
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_MAX_LOG_WEIGHT = 575.0  # The programme needs g^e, relative to the channel's own scale, within 1e±250.


class Solution(NamedTuple):
    """The optimum in B states. Energies run to the end of the fetch period."""

    bits: Floats  # (B,) the total to send in this slot
    value: Floats  # (B,) V*, with this slot's gain known
    expected: Floats  # (B,) its mean over this slot's gain


class Solver:
    """Minimises the expected energy of one fetch period, on a channel of the given law.

    Symbols: ρ is `remaining`, p is `probabilities`, and `slot` counts the slots elapsed, from 0.
    """

    def __init__(self, scenario: Scenario, law: GainLaw | None = None) -> None:
        self.scenario, self.order = scenario, scenario.monomial_order
        self.law = scenario.channel.law if law is None else law
        self.scheduler = Scheduler(self.law, self.order, scenario.num_slots)

    def solve(self, state: State, slot: int, previous_gain: Floats | None = None) -> Solution:
        """Solve states that share a slot. `expected` is given the previous slot's gain, or else stationary."""
        scenario = self.scenario
        if slot >= scenario.prefetch_slots or scenario.demand_slots == 0:
            found = self._known_total(state, scenario.num_slots - slot, previous_gain)
        elif len(self.law.gains) == 1:
            found = self._slow_fading(state, scenario.prefetch_slots - slot)
        else:
            found = self._programme(state, scenario.prefetch_slots - slot, previous_gain)
        return Solution(found.bits, *(scenario.energy_coefficient * energy for energy in found[1:]))

    def shares(self, state: State, slot: int) -> Floats:
        """The optimal share of each candidate's remaining bits, in a prefetch slot."""
        bits = self.solve(state, slot).bits
        return waterfill.shares_of_total(state.remaining, state.probabilities, self.order, bits)

    def expected(self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None) -> Floats:
        """The cost-to-go before the slot's gain is seen, and before the task is if it is revealed just then."""
        if slot == self.scenario.num_slots:
            return np.zeros(len(remaining))
        unseen = np.full(len(remaining), self.law.typical_gain)
        state = State(remaining, probabilities, np.full(len(remaining), slot), unseen)
        return self.solve(state, slot, previous_gain).expected

    def _known_total(self, state: State, slots: int, previous_gain: Floats | None) -> Solution:
        """The demand phase, or N_P = N: no bit can be wasted, so Proposition 3 applies."""
        total = waterfill.needed_bits(state.remaining, state.probabilities)
        power = total**self.order
        if self.scenario.demand_slots:
            power = waterfill.expected_power(state.remaining, state.probabilities, self.order)
        return Solution(
            total * self.scheduler.share(state.gain, slots - 1),
            power * self.scheduler.cost(state.gain, slots - 1),
            power * self.scheduler.xi(slots, previous_gain),
        )

    def _slow_fading(self, state: State, slots: int) -> Solution:
        """Proposition 1. A replayed gain may differ from the channel's in this slot."""
        own = np.full(len(state.gain), np.log(self.law.gains[0]) / (self.order - 1))
        later, demand = (
            own + waterfill.log_of(np.array(slots - 1.0)),
            own + np.log(self.scenario.demand_slots),
        )

        def plan(now: Floats) -> tuple[Floats, Floats]:
            capacity = np.logaddexp(now, later)
            bits, early, late = foresight.plan_with_foresight(
                state.remaining, state.probabilities, self.order, capacity, demand
            )
            return bits.sum(axis=1) * np.exp(now - capacity), early + (state.probabilities * late).sum(axis=1)

        bits, value = plan(np.log(state.gain) / (self.order - 1))
        return Solution(bits, value, value if (state.gain == self.law.gains[0]).all() else plan(own)[1])

    def _programme(self, state: State, slots: int, previous_gain: Floats | None) -> Solution:
        rule, power = compact(self.law, self.order), self.order - 1
        log_capacity = self.scheduler.log_capacities[self.scenario.demand_slots]
        centre = (log_capacity.min() + log_capacity.max()) / 2  # Gains are counted in the unit that makes ξ near 1.
        log_weights = np.log(rule.gains) / power - centre
        if max(log_weights.max(), log_capacity.max() - centre) > _MAX_LOG_WEIGHT:
            raise InputError(
                f"monomial_order = {self.order:g} is too close to 1 for the exact optimum on this channel, since "
                "g^(1/(m-1)) overflows: raise monomial_order."
            )
        seen = np.minimum(np.log(state.gain) / power - centre, _MAX_LOG_WEIGHT)
        stationary = np.full(len(seen), len(rule.transitions))
        bits, value, expected = cost_to_go.solve(
            np.ascontiguousarray(state.remaining),
            np.ascontiguousarray(state.probabilities),
            slots - 1,
            np.exp(log_weights),
            rule.transitions.copy(),
            np.exp(-power * (log_capacity - centre)),
            self.order,
            np.exp(seen),
            rule.rows(state.gain),
            np.vstack([rule.transitions, rule.stationary]),
            stationary if previous_gain is None else rule.rows(previous_gain),
        )
        if not np.isfinite(expected + value).all():
            raise InputError(
                "The exact optimum cannot reach its accuracy on this scenario: narrow the range of the gains, or "
                "raise monomial_order."
            )
        unit = np.exp(-power * centre)
        return Solution(bits, value * unit, expected * unit)


def require_exact(scenario: Scenario) -> None:
    if not scenario.channel.exact:
        raise InputError(
            "A measured trace has no known optimum: use markov-optimal or iid-optimal, which are optimal for models "
            "fitted to its training span."
        )


class Optimum:
    """V* and Q* of an environment or a scenario, as expected energies to the end of the current fetch period.

    Both take one observation or a batch. Their difference, the advantage, is the energy that an action wastes. No
    action changes a program's later periods, so the advantage is that of the whole program too.
    """

    def __init__(self, env: Any) -> None:
        self._scenario, self._spaces = describe(env)
        require_exact(self._scenario)
        self._solver = Solver(self._scenario)

    def value(self, observation: Any) -> Floats:
        """V*: the least expected energy from here, this slot included."""
        state = self._spaces.decode(observation)
        result = np.zeros(len(state.slot))
        for slot, rows in state.by_slot(self._scenario.num_slots):
            result[rows] = self._solver.solve(state.select(rows), slot).value
        return result.reshape(np.shape(observation)[:-1])[()]

    def action_value(self, observation: Any, action: Any) -> Floats:
        """Q*: the expected energy of taking `action` and acting optimally from then on."""
        state, scenario = self._spaces.decode(observation), self._scenario
        shape = np.shape(observation)[:-1]
        actions = checked_actions(action, (*shape, scenario.num_candidates)).reshape(state.remaining.shape)
        bits, result = sent_bits(scenario, self._spaces.action_units, state, actions)
        for slot, rows in state.by_slot(scenario.num_slots):
            left = state.remaining[rows] - bits[rows]
            result[rows] += self._solver.expected(left, state.probabilities[rows], slot + 1, state.gain[rows])
        return result.reshape(shape)[()]
