"""Which solver serves a scenario, and whether it gives the optimum."""

from lp_gym.baselines.optimum.convex.solver import ConvexSolver
from lp_gym.baselines.optimum.monomial.solver import MonomialSolver
from lp_gym.baselines.optimum.planning import Planner
from lp_gym.model.belief import belief_of
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


def solver_for(scenario: Scenario, law: GainLaw | None = None, computes: bool = True) -> Planner:
    """The solver for one phone's energy law, and for its processor if it `computes`.

    It takes the gains to follow the given law; or else it plans on what the phone is shown.
    """
    phone = _only_phone(scenario)
    return MonomialSolver(phone, law) if phone.radio is None else ConvexSolver(phone, law, computes=computes)


def has_optimum(scenario: Scenario) -> bool:
    """Whether `solver_for(scenario)` gives the least expected energy, and a policy that reaches it."""
    is_known = scenario.num_phones == 1 and scenario.has_known_law
    return is_known and is_estimate_solved(scenario) and solver_for(scenario).exact


def is_solved(phone: Scenario) -> bool:
    """Whether its solver's expected energies hold: exactly without prefetching, and with it as a bound at least."""
    return phone.has_known_law and is_estimate_solved(phone)


def is_estimate_solved(scenario: Scenario) -> bool:
    """Whether one phone can do no better than to take its planned gains for true ones. Without an estimate they are."""
    belief = belief_of(_only_phone(scenario))
    return belief.is_certain or (belief.is_exact and scenario.radio is None)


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
    if not is_estimate_solved(scenario):
        raise InputError(
            "An estimate has no known optimum with a radio, or with noise on a channel with memory: use "
            "lower_bound_energy, which is that of true gains, and the policy markov-optimal."
        )
    if not solver_for(scenario).exact:
        raise InputError(
            "A radio on a channel with memory has no known optimum: use lower_bound_energy, and the policy "
            "markov-optimal, which follows that bound."
        )


def _only_phone(scenario: Scenario) -> Scenario:
    if scenario.num_phones > 1:
        scenario.require_one_phone("The exact optimum")
    return scenario.phone
