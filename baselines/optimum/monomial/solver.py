"""The causal optimum under the monomial: closed forms where there are any, and else the dynamic programme."""

from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.monomial.plan import MonomialPlan, Units
from lp_gym.baselines.optimum.planning import Decision, Planner
from lp_gym.baselines.paper import foresight, waterfill
from lp_gym.baselines.paper.demand import Scheduler
from lp_gym.baselines.paper.quadrature import compact
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.energy.monomial import Monomial

_PLAN_NODES = 50_000  # Tables times rows in a plan. At 100 nodes a table, that is 160 MB.


class MonomialSolver(Planner):
    """It takes the energy to be λ b^m / g, even if the scenario has a radio."""

    is_scale_free = True

    @property
    def plan_limit(self) -> int:
        return max(_PLAN_NODES // (max(self.scenario.prefetch_slots, 1) * len(self.law.transitions)), 2)

    def plan(self, sizes: Floats, probabilities: Floats) -> MonomialPlan:
        slots = self.scenario.prefetch_slots
        return MonomialPlan(self._units, sizes, probabilities, slots, kept=slots)

    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        share = self._scheduler.share(gain, later_slots)
        return Decision(owed * share, self._energy.energy(owed, gain) * share ** (self._energy.order - 1))

    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        return self._energy.energy(owed, 1 / self._scheduler.xi(slots, previous_gain)[..., None])

    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        return self._energy.coefficient * foresight.noncausal(
            sizes, probabilities, prefetch_gains, self._scheduler, self.scenario.demand_slots
        )

    def clairvoyant(self, sizes: Floats, probabilities: Floats, gains: Floats) -> tuple[Floats, Floats]:
        phases = np.split(gains, [self.scenario.prefetch_slots], axis=1)
        capacities = (foresight.log_capacity(phase, self._energy.order) for phase in phases)
        _, early, late = foresight.plan_with_foresight(sizes, probabilities, self._energy.order, *capacities)
        return self._energy.coefficient * early, self._energy.coefficient * late

    def shares(self, state: State, slot: int) -> Floats:
        bits = self.solve(state, slot).bits
        return waterfill.shares_of_total(state.remaining, state.probabilities, self._energy.order, bits)

    def _solve_prefetch(self, state: State, slot: int) -> Decision:
        slots, count = self.scenario.prefetch_slots - slot, len(state.gain)
        if len(self.law.gains) == 1:
            return self._slow_fading(state.remaining, state.probabilities, slots, state.gain)
        plan = MonomialPlan(self._units, state.remaining, state.probabilities, slots, kept=1)
        return plan.decide(0, np.arange(count), np.zeros(count), state.gain)

    def _expected_prefetch(
        self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None
    ) -> Floats:
        slots = self.scenario.prefetch_slots - slot
        if len(self.law.gains) == 1:
            return self._slow_fading(remaining, probabilities, slots, self.law.gains.repeat(len(remaining))).value
        return MonomialPlan(self._units, remaining, probabilities, slots, kept=1).expected_after(previous_gain)

    def _slow_fading(self, remaining: Floats, probabilities: Floats, slots: int, gain: Floats) -> Decision:
        """Proposition 1, with `slots` prefetch slots left. A replayed `gain` may differ from the channel's own."""
        order = self._energy.order
        now, usual = np.log(gain) / (order - 1), np.full(len(gain), np.log(self.law.gains[0]) / (order - 1))
        capacity = np.logaddexp(now, usual + waterfill.log_of(np.array(slots - 1.0)))
        bits, early, late = foresight.plan_with_foresight(
            remaining, probabilities, order, capacity, usual + np.log(self.scenario.demand_slots)
        )
        value = self._energy.coefficient * (early + (probabilities * late).sum(axis=1))
        return Decision(bits.sum(axis=1) * np.exp(now - capacity), value)

    @cached_property
    def _energy(self) -> Monomial:
        return Monomial(self.scenario.monomial_order, self.scenario.energy_coefficient)

    @cached_property
    def _scheduler(self) -> Scheduler:
        return Scheduler(self.law, self._energy.order, self.scenario.num_slots)

    @cached_property
    def _units(self) -> Units:
        log_capacity = self._scheduler.log_capacities[self.scenario.demand_slots]
        return Units(self._energy, compact(self.law, self._energy.order), log_capacity)
