"""Expected energies, and the prefetching gain.

`sizes` and `probabilities` default to the scenario's fixed ones. Pass arrays of shape (..., L) for a batch.
For a program they default to the whole walk: the sum over its fetch periods.
"""

from collections.abc import Callable

from numpy.typing import ArrayLike

from lp_gym.baselines.instances import instances
from lp_gym.baselines.optimum.solver import Solver, require_exact
from lp_gym.baselines.paper import waterfill
from lp_gym.baselines.paper.demand import scheduler_for
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program


def optimal_energy(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """The least expected energy of any causal policy."""
    require_exact(scenario)
    if isinstance(scenario.source, Program) and sizes is None and probabilities is None:
        return _over_program(optimal_energy, scenario, scenario.source)
    batch = instances(scenario, sizes, probabilities)
    return batch.restore(Solver(scenario).expected(batch.sizes, batch.probabilities, 0, None))


def no_prefetch_energy(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """The expected energy of demand fetching alone, λ ξ_{N−N_P} Σ p γ^m.

    With N_P = N there is no demand phase, and a phone that waits must send every possible task in the last slot.
    """
    require_exact(scenario)
    if isinstance(scenario.source, Program) and sizes is None and probabilities is None:
        return _over_program(no_prefetch_energy, scenario, scenario.source)
    batch, order = instances(scenario, sizes, probabilities), scenario.monomial_order
    power = waterfill.expected_power(batch.sizes, batch.probabilities, order)
    if scenario.demand_slots == 0:
        power = waterfill.needed_bits(batch.sizes, batch.probabilities) ** order
    cost = scheduler_for(scenario).xi(max(scenario.demand_slots, 1))
    return batch.restore(scenario.energy_coefficient * cost * power)


def _over_program(energy: Callable[..., Floats], scenario: Scenario, program: Program) -> Floats:
    """Each period starts from the channel's stationary law, whatever the walk and the actions before it."""
    tasks, periods = program.periods()
    total: Floats = periods @ energy(scenario, program.graph.candidate_sizes[tasks], program.graph.probabilities[tasks])
    return total


def prefetching_gain(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """G_P of Definition 3, as a ratio: the energy without prefetching over the optimum's. It is 1 if both are 0.

    The denominator counts every candidate, not only the prefetched ones as the paper prints it.
    """
    best = optimal_energy(scenario, sizes, probabilities)
    result: Floats = (no_prefetch_energy(scenario, sizes, probabilities) + (best == 0)) / (best + (best == 0))
    return result


def prefetching_gain_bound(scenario: Scenario) -> float:
    """The paper's lower bound on the gain (Propositions 2 and 5). It is not a bound in general.

    It equals the gain for equal sizes and probabilities on a slow channel. Unequal ones can fall below it, on slow
    and on fast channels: γ = (1, 19) with p = (0.95, 0.05) does.
    """
    slots = checks.whole("num_slots − prefetch_slots", scenario.demand_slots, 1)
    order = scenario.monomial_order
    return float(
        (1 + scenario.prefetch_slots / slots * scenario.num_candidates ** (order / (1 - order))) ** (order - 1)
    )
