"""The energy that each slot of one phone wastes, read from the one solve that all policies share.

Before the reveal the problem has one variable, the total sent. A slot's `timing` is its advantage in that problem.
`choice` is what the real split of that total costs over the best split. After the reveal, `demand` is the advantage
with the bits still owed as the variable. Each is at least 0, and they sum to the policy's energy over the optimum's.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.baselines.optimum.planning import Planner
from lp_gym.envs.state import owed_bits
from lp_gym.evaluation.scoring.batch import Batch, Slot
from lp_gym.model.arrays import Floats

CAUSES = ("timing", "choice", "demand")


class Waste(NamedTuple):
    """One slot in b episodes."""

    by_cause: dict[str, Floats]
    optimal_bits: Floats
    energy: Floats  # The slot's own, at the gain that the planner was given.
    ahead: Floats  # The least expected energy after the slot.


def least_energy(planner: Planner, batch: Batch) -> Floats:
    """Each episode's least expected energy, given its sizes and probabilities."""
    scenario, (sizes, probabilities, instances) = planner.scenario, batch.plans.instances
    if (plan := batch.plans.of(planner)) is not None:
        energies = plan.expected
    elif scenario.demand_slots:
        energies = _expected(probabilities, planner.demand_energy(sizes, scenario.num_slots, None))
    else:
        owed = _total(owed_bits(sizes, probabilities))
        energies = planner.demand_energy(owed[:, None], scenario.num_slots, None)[:, 0]
    totals = np.zeros(batch.count)
    for period, rows in enumerate(batch.live):
        # One period's sizes are the same in a partner, so its weights are exactly a half, or 1.
        totals += batch.summed(rows, energies[instances[rows, period]] * batch.weights.periods[rows, period])
    return totals


class Assessor:
    """Follows one policy through the slots of a batch."""

    def __init__(self, planner: Planner, batch: Batch) -> None:
        self._planner, self._plans = planner, batch.plans
        self._sent = np.zeros(0)  # In this period so far.

    def assess(self, slot: Slot, gain: Floats, energy: Floats) -> Waste:
        """A slot before the last, which cost this `energy` at the `gain` that the planner is given."""
        planner, number = self._planner, slot.number
        remaining, probabilities, bits = slot.remaining[:, 0], slot.probabilities[:, 0], slot.bits[:, 0]
        scenario, plan = planner.scenario, self._plans.of(planner)
        if plan is None or number >= scenario.prefetch_slots:
            later = scenario.num_slots - number - 1
            best = planner.demand(_total(owed_bits(remaining, probabilities)), gain, later)
            left = _total(owed_bits(remaining - bits, probabilities))
            ahead = planner.demand_energy(left[:, None], later, gain)[:, 0]
            cause = "timing" if number < scenario.prefetch_slots else "demand"
            return Waste({cause: energy + ahead - best.value}, best.bits, energy, ahead)

        instances = self._plans.instances[2][slot.rows, slot.period]
        sent = self._sent if number else np.zeros(len(instances))
        best = plan.decide(number, instances, sent, gain)
        self._sent = sent + slot.bill.handled[:, 0]
        ahead = plan.ahead(number, instances, self._sent, gain)
        timing = {"timing": energy + ahead - best.value}
        if number + 1 < scenario.prefetch_slots:
            return Waste(timing, best.bits, energy, ahead)
        by_task = planner.demand_energy(remaining - bits, scenario.demand_slots, gain)
        real = _expected(probabilities, by_task)
        return Waste(timing | {"choice": real - ahead}, best.bits, energy, real)


def _total(bits: Floats) -> Floats:
    result: Floats = np.einsum("bl->b", bits)  # On short rows this is several times quicker than sum.
    return result


def _expected(probabilities: Floats, by_task: Floats) -> Floats:
    result: Floats = np.einsum("bl,bl->b", probabilities, by_task)
    return result
