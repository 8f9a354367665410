"""Expected energies, and the prefetching gain. With a radio they are costs: joules, with the fine for late bits."""

from numpy.typing import ArrayLike

from lp_gym.baselines.instances import gains_row, instances
from lp_gym.baselines.optimum.selection import is_estimate_solved, require_known_law, require_optimum, solver_for
from lp_gym.baselines.paper.demand import require_monomial
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program


def optimal_energy(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """The least expected energy of any causal policy.

    Args:
        scenario: The system.
        sizes: γ, of shape (..., L) for a batch. The default is the scenario's fixed ones. For a program it is the
            whole walk: the sum over its fetch periods.
        probabilities: p, likewise.

    Returns:
        An energy for each instance.

    Raises:
        InputError: The sizes or probabilities are missing, or the scenario has no known optimum: it is a measured
            trace, has a radio on a channel with memory, or has an estimate that the optimum does not cover.

    Example:
        >>> from lp_gym import Scenario
        >>> scenario = Scenario(sizes=[60_000, 40_000], probabilities=[0.7, 0.3], radio={})
        >>> print(f"{1000 * optimal_energy(scenario):.2f} mJ")
        1.19 mJ
    """
    require_optimum(scenario, tasks_are_given=sizes is not None)
    return lower_bound_energy(scenario, sizes, probabilities)


def lower_bound_energy(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """An expected energy that no causal policy beats. It is `optimal_energy` wherever that is known.

    For a radio on a channel with memory, it lets the prefetched bits be split among the candidates afterwards, once
    the last prefetch slot's gain is seen. Under an estimate without a known optimum, it lets the phone see true gains.

    Args:
        scenario: The system.
        sizes: As in `optimal_energy`.
        probabilities: As in `optimal_energy`.

    Returns:
        An energy for each instance.

    Raises:
        InputError: The sizes or probabilities are missing, or the channel is a measured trace.
    """
    return _waiting_until(0, scenario, sizes, probabilities)


def no_prefetch_energy(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """The expected energy of optimal demand fetching alone: λ ξ_{N−N_P} Σ p γ^m under the monomial.

    With N_P = N there is no demand phase, and a phone that waits must send every possible task in the last slot.

    Args:
        scenario: The system.
        sizes: As in `optimal_energy`.
        probabilities: As in `optimal_energy`.

    Returns:
        An energy for each instance.

    Raises:
        InputError: The sizes or probabilities are missing, the channel is a measured trace, or the demand phase meets
            an estimate that the optimum does not cover.
    """
    require_known_law(scenario, tasks_are_given=sizes is not None)
    if scenario.demand_slots > 1 and not is_estimate_solved(scenario):  # A single slot leaves nothing to decide.
        raise InputError(
            "Under this estimate the best use of the demand slots is not known: score the policy no-prefetch with "
            "evaluate."
        )
    return _waiting_until(min(scenario.prefetch_slots, scenario.num_slots - 1), scenario, sizes, probabilities)


def _waiting_until(slot: int, scenario: Scenario, sizes: ArrayLike | None, probabilities: ArrayLike | None) -> Floats:
    """The solver's expected energy when nothing is sent before `slot`."""
    require_known_law(scenario, tasks_are_given=sizes is not None)
    solver, program = (
        solver_for(scenario, None if is_estimate_solved(scenario) else scenario.channel.law),
        scenario.source,
    )
    if isinstance(program, Program) and sizes is None and probabilities is None:
        # Each period starts from the channel's stationary law, whatever the walk and the actions before it.
        (tasks, periods), graph = program.periods(), program.graph
        total: Floats = periods @ solver.expected(graph.candidate_sizes[tasks], graph.probabilities[tasks], slot, None)
        return total
    batch = instances(scenario, sizes, probabilities)
    return batch.restore(solver.expected(batch.sizes, batch.probabilities, slot, None))


def noncausal_energy(
    scenario: Scenario,
    prefetch_gains: ArrayLike,
    sizes: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
) -> Floats:
    """The least expected energy when the N_P prefetch gains are known in advance and the demand phase is causal.

    This is the paper's "optimal" curve for fast fading. Its mean over the gains is a lower bound, not a policy. The
    gains are the true ones, whatever the scenario's `estimate`.

    Args:
        scenario: The system.
        prefetch_gains: Of shape (..., N_P).
        sizes: γ, of shape (..., L). The default is the scenario's fixed ones.
        probabilities: p, likewise.

    Returns:
        An energy for each instance.

    Raises:
        InputError: The sizes or probabilities are missing, or the shapes do not match.
    """
    gains = gains_row("prefetch_gains", prefetch_gains, scenario.prefetch_slots)
    batch = instances(scenario, sizes, probabilities, gains)
    solver = solver_for(scenario, scenario.channel.law)
    return batch.restore(solver.noncausal(batch.sizes, batch.probabilities, batch.extra))


def prefetching_gain(
    scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None
) -> Floats:
    """G_P of Definition 3: the energy without prefetching over the optimum's. It is 1 if both are 0.

    The denominator counts every candidate, not only the prefetched ones as the paper prints it.

    Args:
        scenario: The system.
        sizes: As in `optimal_energy`.
        probabilities: As in `optimal_energy`.

    Returns:
        A ratio for each instance.

    Raises:
        InputError: As in `optimal_energy`.
    """
    best = optimal_energy(scenario, sizes, probabilities)
    result: Floats = (no_prefetch_energy(scenario, sizes, probabilities) + (best == 0)) / (best + (best == 0))
    return result


def prefetching_gain_bound(scenario: Scenario) -> float:
    """The paper's lower bound on the gain (Propositions 2 and 5). It is not a bound in general.

    It equals the gain for equal sizes and probabilities on a slow channel. Unequal ones can fall below it, on slow
    and on fast channels: γ = (1, 19) with p = (0.95, 0.05) does.

    Args:
        scenario: The system.

    Returns:
        A ratio.

    Raises:
        InputError: The scenario has a radio, or no demand slot.
    """
    require_monomial(scenario, "prefetching_gain_bound")
    slots = checks.whole("num_slots − prefetch_slots", scenario.demand_slots, 1)
    order = scenario.monomial_order
    return float(
        (1 + scenario.prefetch_slots / slots * scenario.num_candidates ** (order / (1 - order))) ** (order - 1)
    )
