"""Which solver serves a scenario, and what its policies can be measured against."""

from enum import Enum

from lp_gym.baselines.optimum.convex.solver import ConvexSolver
from lp_gym.baselines.optimum.monomial.solver import MonomialSolver
from lp_gym.baselines.optimum.planning import Planner
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


class Reference(Enum):
    """The best energy that can be computed for a scenario."""

    OPTIMUM = "optimum"  # A causal policy reaches it.
    LOWER_BOUND = "lower-bound"  # A radio on a channel with memory.
    CLAIRVOYANT = "clairvoyant"  # Gains or tasks are measured, so no expectation over them is known.


def solver_for(scenario: Scenario, law: GainLaw | None = None) -> Planner:
    """The solver for the scenario's energy law, on a channel of the given law or else on its own."""
    scenario.require_one_phone("The exact optimum")
    return MonomialSolver(scenario, law) if scenario.radio is None else ConvexSolver(scenario, law)


def reference_of(scenario: Scenario) -> Reference:
    if not scenario.has_known_law:
        return Reference.CLAIRVOYANT
    return Reference.OPTIMUM if solver_for(scenario).exact else Reference.LOWER_BOUND


def has_optimum(scenario: Scenario) -> bool:
    return reference_of(scenario) is Reference.OPTIMUM


def require_known_law(scenario: Scenario, tasks_are_given: bool = False) -> None:
    """Refuse a scenario that has no expected energy. Sizes and probabilities that are given replace its tasks."""
    if not (scenario.source.exact or tasks_are_given):
        raise InputError(
            "Replayed predictions have no known law, so no optimum: use trusting or calibrated, and compare savings."
        )
    if not scenario.channel.exact:
        raise InputError(
            "A measured trace has no known optimum: use markov-optimal or iid-optimal, which are optimal for models "
            "fitted to its training span."
        )


def require_optimum(scenario: Scenario, tasks_are_given: bool = False) -> None:
    require_known_law(scenario, tasks_are_given)
    if not solver_for(scenario).exact:
        raise InputError(
            "A radio on a channel with memory has no known optimum: use lower_bound_energy, and the policy "
            "markov-optimal, which follows that bound."
        )
