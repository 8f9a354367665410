"""The causal optimum and the bounds for any energy law that is convex in bits."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from lp_gym.baselines.optimum.convex import foresight
from lp_gym.baselines.optimum.convex.curves import Accuracy
from lp_gym.baselines.optimum.convex.plan import ConvexPlan
from lp_gym.baselines.optimum.convex.tables import Tables, shared
from lp_gym.baselines.optimum.planning import Decision, Solution
from lp_gym.baselines.paper.waterfill import needed_bits
from lp_gym.envs.dynamics import State
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario

TOLERANCE = 1e-4
_NEGLIGIBLE = 1e-6
_MARGIN = 1 + 1e-6  # Observations are float32, so what they show can exceed Γ.


class ConvexSolver:
    """A `planning.Planner` for the scenario's energy law, on a channel of the given law.

    With channel memory the best split depends on the state at the reveal, so its values are only lower bounds.
    """

    def __init__(self, scenario: Scenario, law: GainLaw | None = None, tolerance: float = TOLERANCE) -> None:
        self.scenario, self._energy, self._law, self._tolerance = scenario, scenario.energy, law, tolerance

    @property
    def law(self) -> GainLaw:
        return self.scenario.channel.law if self._law is None else self._law

    @property
    def exact(self) -> bool:
        return not (self.law.has_memory and self.scenario.prefetch_slots and self.scenario.demand_slots)

    @property
    def plan_limit(self) -> int:
        return max(20_000 // (len(self.law.transitions) * (self.scenario.prefetch_slots + 1)), 1)

    def plan(self, sizes: Floats, probabilities: Floats, first_slot: int = 0) -> ConvexPlan:
        scenario, tables = self.scenario, self._tables(needed_bits(sizes, probabilities))
        # Errors add up over the slots, and nothing averages those of a channel with few gains.
        tolerance = self._tolerance * min(5 / scenario.prefetch_slots, 1) * min(len(tables.rule.gains) / 16, 1)
        slots = range(first_slot, scenario.prefetch_slots)
        return ConvexPlan(tables, sizes, probabilities, slots, scenario.demand_slots, Accuracy(tolerance, _NEGLIGIBLE))

    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        if not later_slots:
            return Decision(self._energy.last_bits(owed, gain), self._energy.last_cost(owed, gain))
        return self._tables(owed).demand.decide(owed, gain, later_slots)

    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        return self._tables(owed).demand.mean(owed, slots, previous_gain)

    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        energy, slots = self._energy, self.scenario.demand_slots
        if not slots:
            return foresight.spread(energy, needed_bits(sizes, probabilities), prefetch_gains)[1]
        early, kept, last = np.zeros(len(sizes)), sizes, None
        if self.scenario.prefetch_slots:
            last = prefetch_gains[:, -1]
            table, row = self._tables(sizes).demand.table(slots), self.law.rows(last)[:, None]
            ceiling, kept_at = 2 * table.price(row, sizes).max(axis=1), functools.partial(table.bits_at, row)
            bits, kept = foresight.prefetch(energy, sizes, probabilities, prefetch_gains, kept_at, ceiling)
            early = energy.energy(bits, prefetch_gains).sum(axis=1)
        result: Floats = early + (probabilities * self.demand_energy(kept, slots, last)).sum(axis=1)
        return result

    def clairvoyant(self, sizes: Floats, probabilities: Floats, gains: Floats) -> tuple[Floats, Floats]:
        energy, (early, late) = self._energy, np.split(gains, [self.scenario.prefetch_slots], axis=1)
        if not late.size:
            return foresight.spread(energy, needed_bits(sizes, probabilities), early)[1], np.zeros(sizes.shape)
        bits, kept = early, sizes
        if early.size:
            demand_phase = foresight.demand_on_gains(energy, sizes, late)
            bits, kept = foresight.prefetch(energy, sizes, probabilities, early, *demand_phase)
        demand = foresight.spread(energy, kept.ravel(), late.repeat(sizes.shape[1], axis=0))[1]
        return energy.energy(bits, early).sum(axis=1), demand.reshape(sizes.shape)

    def solve(self, state: State, slot: int, previous_gain: Floats | None = None) -> Solution:
        """Solve any states that share a slot. `expected` is given the previous slot's gain, or else stationary."""
        if not self._must_choose(slot):
            owed = needed_bits(state.remaining, state.probabilities)
            decision = self.demand(owed, state.gain, self.scenario.num_slots - slot - 1)
            return Solution(*decision, self.expected(state.remaining, state.probabilities, slot, previous_gain))
        found = np.zeros((3, len(state.gain)))
        for rows, plan, instance in self._plans(state.remaining, state.probabilities, slot):
            found[:2, rows] = plan.decide(slot, instance, np.zeros(len(rows)), state.gain[rows])
            found[2, rows] = plan.expected_after(instance, None if previous_gain is None else previous_gain[rows])
        return Solution(*found)

    def shares(self, state: State, slot: int) -> Floats:
        """The optimal share of each candidate's remaining bits, in any states of a prefetch slot; N_P < N."""
        shares = np.zeros(state.remaining.shape)
        for rows, plan, instance in self._plans(state.remaining, state.probabilities, slot):
            shares[rows] = plan.shares(slot, instance, state.select(rows))
        return shares

    def expected(self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None) -> Floats:
        """The cost-to-go before the slot's gain is seen, and before the task is if it is revealed just then."""
        result, slots = np.zeros(len(remaining)), self.scenario.num_slots - slot
        if self._must_choose(slot):
            for rows, plan, instance in self._plans(remaining, probabilities, slot):
                result[rows] = plan.expected_after(instance, None if previous_gain is None else previous_gain[rows])
        elif slots and self.scenario.demand_slots:
            result = (probabilities * self.demand_energy(remaining * (probabilities > 0), slots, previous_gain)).sum(1)
        elif slots:
            result = self.demand_energy(needed_bits(remaining, probabilities)[:, None], slots, previous_gain)[:, 0]
        return result

    def _must_choose(self, slot: int) -> bool:
        """Whether a bit sent in this slot may be wasted."""
        return slot < self.scenario.prefetch_slots < self.scenario.num_slots

    def _plans(self, sizes: Floats, probabilities: Floats, slot: int) -> Iterator[tuple[Ints, ConvexPlan, Ints]]:
        """Solve each distinct instance once, as many at a time as fit. Yield rows, their plan and their instances."""
        distinct, instance = np.unique(np.hstack([sizes, probabilities]), axis=0, return_inverse=True)
        instance, limit = instance.ravel(), self.plan_limit
        for first in range(0, len(distinct), limit):
            rows = np.flatnonzero(instance // limit == first // limit)
            own_sizes, own_chances = np.hsplit(distinct[first : first + limit], 2)
            yield rows, self.plan(own_sizes, own_chances, slot), instance[rows] - first

    def _tables(self, owed: Floats) -> Tables:
        """The shared tables. They reach to Γ, doubled as often as a caller's larger sizes need."""
        reach = self.scenario.total_bits * _MARGIN
        reach *= 2.0 ** math.ceil(math.log2(max(owed.max(initial=0.0) / reach, 1.0)))
        return shared(Tables(self._energy, self.law, reach, self._tolerance))
