"""The causal optimum: V*, Q* and the optimal action, from any state."""

from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.monomial_plan import MonomialPlan, Units
from lp_gym.baselines.optimum.planning import Decision, Solution
from lp_gym.baselines.paper import foresight, waterfill
from lp_gym.baselines.paper.demand import Scheduler
from lp_gym.baselines.paper.quadrature import compact
from lp_gym.envs.dynamics import State
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.monomial import Monomial
from lp_gym.model.scenario import Scenario

_PLAN_NODES = 50_000  # Tables times rows in a plan. At 100 nodes a table, that is 160 MB.


class Solver:
    """The `Planner` for the monomial, on a channel of the given law. It also solves from any state.

    Symbols: ρ is `remaining`, p is `probabilities`, and `slot` counts the slots elapsed, from 0.
    """

    exact = True

    def __init__(self, scenario: Scenario, law: GainLaw | None = None) -> None:
        self._energy = Monomial(scenario.monomial_order, scenario.energy_coefficient)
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
            return self._by_programme(state, scenario.prefetch_slots - slot, previous_gain)
        return Solution(found.bits, *(self._energy.coefficient * energy for energy in found[1:]))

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

    @property
    def plan_limit(self) -> int:
        return max(_PLAN_NODES // (max(self.scenario.prefetch_slots, 1) * len(self.law.transitions)), 2)

    def plan(self, sizes: Floats, probabilities: Floats) -> MonomialPlan:
        slots = self.scenario.prefetch_slots
        return MonomialPlan(self._units, sizes, probabilities, slots, kept=slots)

    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        share = self.scheduler.share(gain, later_slots)
        return Decision(owed * share, self._energy.energy(owed, gain) * share ** (self.order - 1))

    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        return self._energy.energy(owed, 1 / self.scheduler.xi(slots, previous_gain)[..., None])

    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        return self._energy.coefficient * foresight.noncausal(
            sizes, probabilities, prefetch_gains, self.scheduler, self.scenario.demand_slots
        )

    def clairvoyant(self, sizes: Floats, probabilities: Floats, gains: Floats) -> tuple[Floats, Floats]:
        phases = np.split(gains, [self.scenario.prefetch_slots], axis=1)
        capacities = (foresight.log_capacity(phase, self.order) for phase in phases)
        _, early, late = foresight.plan_with_foresight(sizes, probabilities, self.order, *capacities)
        return self._energy.coefficient * early, self._energy.coefficient * late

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

    def _by_programme(self, state: State, slots: int, previous_gain: Floats | None) -> Solution:
        plan = MonomialPlan(self._units, state.remaining, state.probabilities, slots, kept=1)
        first = plan.decide(0, np.arange(len(state.gain)), np.zeros(len(state.gain)), state.gain)
        return Solution(*first, plan.expected_after(previous_gain))

    @cached_property
    def _units(self) -> Units:
        log_capacity = self.scheduler.log_capacities[self.scenario.demand_slots]
        return Units(self._energy, compact(self.law, self.order), log_capacity)
