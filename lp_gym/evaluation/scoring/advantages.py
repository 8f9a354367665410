"""The energy that each slot of a fetch period wastes, read from the one solve that all policies share.

Before the reveal the problem has one variable, the total sent. A slot's `timing` is its advantage in that problem.
`choice` is what the real split of that total costs over the best split. After the reveal, `demand` is the advantage
with the bits still owed as the variable. Each is at least 0, and they sum to the policy's energy over the optimum's.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.baselines.optimum.planning import Plan, Planner
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.scenario import Scenario


class Assessment(NamedTuple):
    """One slot in B episodes."""

    waste: dict[str, Floats]  # By cause.
    optimal_bits: Floats
    ahead: Floats  # The least expected energy after the slot.


def opening_energy(scenario: Scenario, planner: Planner, sizes: Floats, probabilities: Floats) -> Floats:
    """The least expected energy of periods that have only one phase."""
    if scenario.demand_slots:
        return _expected(probabilities, planner.demand_energy(sizes, scenario.num_slots, None))
    return planner.demand_energy(_total(owed_bits(sizes, probabilities))[:, None], scenario.num_slots, None)[:, 0]


class Assessor:
    """Follows one policy through one period of B episodes. `plan` is None if the period has only one phase."""

    def __init__(self, scenario: Scenario, planner: Planner, plan: Plan | None, instances: Ints) -> None:
        self._scenario, self._planner, self._plan, self._instances = scenario, planner, plan, instances
        self._sent = np.zeros(len(instances))

    def assess(self, slot: int, state: State, bits: Floats, totals: Floats, energy: Floats) -> Assessment:
        """A slot before the last, in which `bits` (B, L), with these `totals`, were sent from `state`."""
        scenario, planner, plan = self._scenario, self._planner, self._plan
        if plan is None or slot >= scenario.prefetch_slots:
            later = scenario.num_slots - slot - 1
            best = planner.demand(_total(state.owed), state.gain, later)
            left = _total(owed_bits(state.remaining - bits, state.probabilities))
            ahead = planner.demand_energy(left[:, None], later, state.gain)[:, 0]
            cause = "timing" if slot < scenario.prefetch_slots else "demand"
            return Assessment({cause: energy + ahead - best.value}, best.bits, ahead)

        best = plan.decide(slot, self._instances, self._sent, state.gain)
        self._sent = self._sent + totals
        ahead = plan.ahead(slot, self._instances, self._sent, state.gain)
        waste = {"timing": energy + ahead - best.value}
        if slot + 1 < scenario.prefetch_slots:
            return Assessment(waste, best.bits, ahead)
        by_task = planner.demand_energy(state.remaining - bits, scenario.demand_slots, state.gain)
        real = _expected(state.probabilities, by_task)
        return Assessment(waste | {"choice": real - ahead}, best.bits, real)


def _total(bits: Floats) -> Floats:
    result: Floats = np.einsum("bl->b", bits)  # On short rows this is several times quicker than sum.
    return result


def _expected(probabilities: Floats, by_task: Floats) -> Floats:
    result: Floats = np.einsum("bl,bl->b", probabilities, by_task)
    return result
