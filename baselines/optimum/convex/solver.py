"""The causal optimum and the bounds for any energy law that is convex in bits."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.optimum.convex import foresight
from lp_gym.baselines.optimum.convex.plan import ConvexPlan
from lp_gym.baselines.optimum.convex.tables import Tables, shared
from lp_gym.baselines.optimum.convex.tabulation import Accuracy
from lp_gym.baselines.optimum.planning import Decision, Planner
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario

TOLERANCE = 1e-4
_NEGLIGIBLE = 1e-6
_ROUNDING = 1e-6  # Observations and actions are float32, so what they show is off by less than this share.


class _Course(NamedTuple):
    """A plan that is being followed, and where it has led."""

    plan: ConvexPlan
    instance: Ints
    start: State
    remaining: dict[int, Floats]  # By slot.

    def leads_to(self, state: State, slot: int) -> bool:
        if slot not in self.remaining or not np.array_equal(state.probabilities, self.start.probabilities):
            return False
        return bool((np.abs(state.remaining - self.remaining[slot]) <= _ROUNDING * self.start.remaining).all())


class ConvexSolver(Planner):
    """It reads the scenario's energy law from tables. Its demand slots have the phone's processor, if it `computes`.

    With channel memory the best split depends on the state at the reveal, so its values are only lower bounds.
    """

    def __init__(
        self, scenario: Scenario, law: GainLaw | None = None, tolerance: float = TOLERANCE, computes: bool = True
    ) -> None:
        super().__init__(scenario, law)
        self._energy, self._tolerance = scenario.energy, tolerance
        self._processor = scenario.processor if computes and scenario.demand_slots else None
        self._course: _Course | None = None

    @property
    def exact(self) -> bool:
        return not (self.law.has_memory and self.scenario.prefetch_slots and self.scenario.demand_slots)

    @property
    def plan_limit(self) -> int:
        return max(20_000 // (len(self.law.transitions) * (self.scenario.prefetch_slots + 1)), 1)

    def plan(self, sizes: Floats, probabilities: Floats, first_slot: int = 0) -> ConvexPlan:
        scenario, tables = self.scenario, self._tables(owed_bits(sizes, probabilities).sum(axis=1))
        # Errors add up over the slots, and nothing averages those of a channel with few gains.
        tolerance = self._tolerance * min(5 / scenario.prefetch_slots, 1) * min(len(tables.rule.gains) / 16, 1)
        slots = range(first_slot, scenario.prefetch_slots)
        return ConvexPlan(tables, sizes, probabilities, slots, scenario.demand_slots, Accuracy(tolerance, _NEGLIGIBLE))

    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        if not later_slots:
            bits, cost = foresight.spread(self._energy, self._processor, owed, gain[:, None])
            return Decision(bits[:, 0], cost)
        return self._tables(owed).demand.decide(owed, gain, later_slots)

    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        return self._tables(owed).demand.mean(owed, slots, previous_gain)

    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        energy, slots = self._energy, self.scenario.demand_slots
        if not slots:
            return foresight.spread(energy, None, owed_bits(sizes, probabilities).sum(axis=1), prefetch_gains)[1]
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
            owed = owed_bits(sizes, probabilities).sum(axis=1)
            return foresight.spread(energy, None, owed, early)[1], np.zeros(sizes.shape)
        bits, kept = early, sizes
        if early.size:
            demand_phase = foresight.demand_on_gains(energy, self._processor, sizes, late)
            bits, kept = foresight.prefetch(energy, sizes, probabilities, early, *demand_phase)
        demand = foresight.spread(energy, self._processor, kept.ravel(), late.repeat(sizes.shape[1], axis=0))[1]
        return energy.energy(bits, early).sum(axis=1), demand.reshape(sizes.shape)

    def shares(self, state: State, slot: int) -> Floats:
        """States that its last plan has led to need no new one, so an episode is solved once and not in every slot."""
        course, shares = self._course, np.zeros(state.remaining.shape)
        if course is not None and course.leads_to(state, slot):
            shares = course.plan.shares(slot, course.instance, state)
        else:
            course = None
            for rows, plan, instance in self._plans(state.remaining, state.probabilities, slot):
                shares[rows] = plan.shares(slot, instance, state.select(rows))
                if self.exact and len(rows) == len(shares):
                    course = _Course(plan, instance, state, {slot: state.remaining})
        if course is not None:
            course.remaining[slot + 1] = state.remaining * (1 - shares)
        self._course = course
        return shares

    def _solve_prefetch(self, state: State, slot: int) -> Decision:
        found = np.zeros((2, len(state.gain)))
        for rows, plan, instance in self._plans(state.remaining, state.probabilities, slot):
            found[:, rows] = plan.decide(slot, instance, np.zeros(len(rows)), state.gain[rows])
        return Decision(*found)

    def _expected_prefetch(
        self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None
    ) -> Floats:
        result = np.zeros(len(remaining))
        for rows, plan, instance in self._plans(remaining, probabilities, slot):
            result[rows] = plan.expected_after(instance, None if previous_gain is None else previous_gain[rows])
        return result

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
        reach = self.scenario.total_bits * (1 + _ROUNDING)
        reach *= 2.0 ** math.ceil(math.log2(max(owed.max(initial=0.0) / reach, 1.0)))
        return shared(Tables(self.scenario, self._processor, self.law, reach, self._tolerance))
