"""What policies are measured against: the optimum, a bound or no prefetching, whichever is the best known.

A reference gives each episode a floor. It also says what each slot of a policy *counts* for: an amount whose sum has
the mean of what the policy spends, with as little noise as the reference can leave in it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.bound import check_size, is_clairvoyant, non_causal_bound
from lp_gym.baselines.optimum.planning import Planner
from lp_gym.baselines.optimum.selection import has_optimum, solver_for
from lp_gym.evaluation.scoring.advantages import Assessor, Waste, least_energy
from lp_gym.evaluation.scoring.batch import Batch, Slot
from lp_gym.model.arrays import Floats
from lp_gym.model.belief import belief_of
from lp_gym.model.scenario import Scenario

#: Each slot, with what it counts for in the batch's ordinary episodes; or with its waste, which counts above the floor.
Counts = Iterator[tuple[Slot, Floats | Waste | None]]


def _as_billed(slots: Iterator[Slot]) -> Counts:
    return ((slot, slot.bill.cost) for slot in slots)


class Floor(NamedTuple):
    """What a reference knows of the ordinary episodes of a batch."""

    energy: Floats
    counts: Callable[[Iterator[Slot]], Counts] = _as_billed
    luck: Floats | float = 0.0  # How much more a planner spent in the future that came true than it expected to.
    gap: Floats | float = 0.0  # How far below its true value an unfinished solve may have left a bound.


class Reference:
    """Replayed predictions have no law, and so no floor. What is left is the saving over no prefetching."""

    measure = "saving"
    #: The name of the bound's row.
    bound_name: str | None = None
    #: Whether the floor is that of a solver which finds each slot's waste. It does so in partners too.
    finds_waste = False
    #: The baseline that follows that solver.
    best_baseline: str | None = None
    #: How many instances the plans of a batch may hold.
    plan_limit = 2**62

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        #: A floor below this share of the energy without prefetching is lost in the solver's error. The monomial's
        #: solvers err by a share of the floor itself.
        self.resolution = 0.0 if scenario.radio is None else 1e-5

    def floor(self, batch: Batch, rng: np.random.Generator) -> Floor:
        return Floor(np.zeros(batch.count))

    def non_causal(self, batch: Batch) -> Floats | None:
        """If the floor is not itself the bound that is shown, that bound."""
        return None


class Clairvoyant(Reference):
    """One phone on a trace is held against a phone that knows all the gains, but not the task."""

    measure, bound_name = "excess", "clairvoyant"

    def floor(self, batch: Batch, rng: np.random.Generator) -> Floor:
        planner, totals = _for_true_gains(self._scenario), np.zeros(batch.count)
        for rows, sizes, probabilities, gains, tasks in batch.periods():
            prefetch, demand = planner.clairvoyant(sizes, probabilities, gains)
            totals[rows] += prefetch + demand[np.arange(len(rows)), tasks]
        return Floor(totals)


class LowerBound(Reference):
    """One phone with known laws but no known optimum is held against the values of the solver for true gains."""

    measure, bound_name, best_baseline, finds_waste = "excess", "lower-bound", "markov-optimal", True

    def __init__(self, phone: Scenario) -> None:
        super().__init__(phone)
        self._planner = self._make_planner()
        self.plan_limit = self._planner.plan_limit

    def floor(self, batch: Batch, rng: np.random.Generator) -> Floor:
        def counts(slots: Iterator[Slot]) -> Counts:
            assessor, last = Assessor(self._planner, batch), self._scenario.num_slots - 1
            for slot in slots:  # The last slot has no choice, and so no waste.
                yield slot, None if slot.number == last else assessor.assess(slot, *self._gain_and_energy(slot))

        return Floor(least_energy(self._planner, batch), counts)

    def _make_planner(self) -> Planner:
        return _for_true_gains(self._scenario)

    def _gain_and_energy(self, slot: Slot) -> tuple[Floats, Floats]:
        return slot.true_gain[:, 0], slot.bill.cost


class ExactOptimum(LowerBound):
    """A policy reaches the solver's values. The bound that is shown beside them knows the prefetch gains."""

    measure, bound_name, best_baseline = "regret", "non-causal", "optimal"

    def non_causal(self, batch: Batch) -> Floats:
        planner, totals = _for_true_gains(self._scenario), np.zeros(batch.count)
        for rows, sizes, probabilities, gains, _ in batch.periods():
            totals[rows] += planner.noncausal(sizes, probabilities, gains[:, : self._scenario.prefetch_slots])
        return totals

    def _make_planner(self) -> Planner:
        return solver_for(self._scenario)

    def _gain_and_energy(self, slot: Slot) -> tuple[Floats, Floats]:
        """Under an estimate, the planned gain and what the slot was expected to cost."""
        belief = belief_of(self._scenario)
        if belief.is_certain:
            return super()._gain_and_energy(slot)
        gain = belief.planned(slot.shown_gain[:, 0])
        return gain, self._scenario.energy.energy(slot.bill.handled[:, 0], gain)


class CellBound(Reference):
    """Several phones are held against a planner who is told more than any policy."""

    measure = "excess"

    def __init__(self, cell: Scenario) -> None:
        super().__init__(cell)
        check_size(cell)
        self.bound_name = "clairvoyant" if is_clairvoyant(cell) else "non-causal"

    def floor(self, batch: Batch, rng: np.random.Generator) -> Floor:
        bound = non_causal_bound(self._scenario, batch.episodes, rng)

        def counts(slots: Iterator[Slot]) -> Counts:
            """The last slot counts by what it was expected to cost."""
            remaining, last = batch.episodes.sizes[:, :, 0], self._scenario.num_slots - 1
            for slot in slots:
                yield slot, bound.last_slot(remaining, slot.bill.cost) if slot.number == last else slot.bill.cost
                remaining = slot.remaining - slot.bits

        return Floor(bound.expected, counts, bound.real - bound.expected, bound.gap)


def reference_for(scenario: Scenario) -> Reference:
    """docs/reference/regret.md has this as a table. A cell of one is its phone alone."""
    if not all(phone.source.exact for phone in scenario.phones):
        return Reference(scenario)
    if scenario.num_phones > 1:
        return CellBound(scenario)
    phone = scenario.phone
    if not phone.channel.exact:
        return Clairvoyant(phone)
    return ExactOptimum(phone) if has_optimum(phone) else LowerBound(phone)


def _for_true_gains(phone: Scenario) -> Planner:
    return solver_for(phone, phone.channel.law)
