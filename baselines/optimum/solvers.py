"""Which solver serves a scenario, and whether its values are an optimum."""

from lp_gym.baselines.optimum.convex.solver import ConvexSolver
from lp_gym.baselines.optimum.solver import Solver
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


def solver_for(scenario: Scenario, law: GainLaw | None = None) -> Solver | ConvexSolver:
    """The solver for the scenario's energy law, on a channel of the given law or else on its own."""
    return Solver(scenario, law) if scenario.radio is None else ConvexSolver(scenario, law)


def has_optimum(scenario: Scenario) -> bool:
    return scenario.channel.exact and (scenario.radio is None or ConvexSolver(scenario).exact)


def require_known_law(scenario: Scenario) -> None:
    if not scenario.channel.exact:
        raise InputError(
            "A measured trace has no known optimum: use markov-optimal or iid-optimal, which are optimal for models "
            "fitted to its training span."
        )


def require_optimum(scenario: Scenario) -> None:
    require_known_law(scenario)
    if not has_optimum(scenario):
        raise InputError(
            "A radio on a channel with memory has no known optimum: use lower_bound_energy, and the policy "
            "markov-optimal, which follows that bound."
        )
