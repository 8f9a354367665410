"""Plans for gains that are known in advance: slow fading (Proposition 1, Algorithm 1) and the non-causal bounds."""

import numpy as np
from numpy.typing import ArrayLike

from lp_gym.baselines.instances import instances
from lp_gym.baselines.paper import waterfill
from lp_gym.baselines.paper.demand import Scheduler, require_monomial
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario


def slow_shares(remaining: Floats, probabilities: Floats, order: float, slots: int, demand_slots: int) -> Floats:
    """α*/ρ of Proposition 1, with `slots` prefetch slots left."""
    if demand_slots == 0 or slots == 0:
        return np.where(probabilities > 0, float(slots > 0), 0.0)
    log_level = waterfill.level_with_capacity(remaining, probabilities, order, np.log([slots / demand_slots]))
    return waterfill.shares_at(remaining, probabilities, order, log_level)


def slow_plan(scenario: Scenario, sizes: ArrayLike | None = None, probabilities: ArrayLike | None = None) -> Floats:
    """α* of Proposition 1 and Algorithm 1: the bits to prefetch for each candidate on a constant channel.

    Args:
        scenario: The system, under the monomial.
        sizes: γ, of shape (..., L) for a batch. The default is the scenario's fixed ones.
        probabilities: p, of shape (..., L) for a batch. The default is the scenario's fixed ones.

    Returns:
        Bits, of shape (..., L).

    Raises:
        InputError: The scenario has a radio, or the sizes or probabilities are missing.

    Example:
        >>> from lp_gym import Scenario
        >>> slow_plan(Scenario(sizes=[1, 19], probabilities=[0.95, 0.05])).round(2).tolist()
        [0.16, 3.03]
    """
    require_monomial(scenario, "slow_plan")
    batch = instances(scenario, sizes, probabilities)
    shares = slow_shares(
        batch.sizes,
        batch.probabilities,
        scenario.monomial_order,
        scenario.prefetch_slots,
        scenario.demand_slots,
    )
    return batch.restore(shares * batch.sizes)


def log_capacity(gains: Floats, order: float) -> Floats:
    """log Σ g^e over the last axis; -inf for no slots."""
    result: Floats = np.logaddexp.reduce(np.log(gains) / (order - 1), axis=-1, initial=-np.inf)
    return result


def plan_with_foresight(
    sizes: Floats, probabilities: Floats, order: float, log_prefetch: Floats, log_demand: Floats
) -> tuple[Floats, Floats, Floats]:
    """The best plan when the log capacities of both phases are known; λ = 1.

    Return the bits to prefetch (B, L), their cost (B,), and the demand phase's cost for each possible task (B, L).
    """
    has_prefetch, has_demand = np.isfinite(log_prefetch).all(), np.isfinite(log_demand).all()
    shares = (probabilities > 0) * float(has_prefetch)
    kept, early, late = sizes * (1 - shares), np.zeros(len(sizes)), np.zeros(sizes.shape)
    if has_prefetch and has_demand:
        log_level = waterfill.level_with_capacity(sizes, probabilities, order, log_prefetch - log_demand)
        shares = waterfill.shares_at(sizes, probabilities, order, log_level)
        kept = waterfill.kept_at(sizes, probabilities, order, log_level)
    plan = shares * sizes
    if has_prefetch:
        # The total is η × ratio: exact even where it is too small a part of the sizes to survive subtraction.
        log_total = log_level + log_prefetch - log_demand if has_demand else waterfill.log_of(plan.sum(axis=1))
        early = np.exp(order * log_total + (1 - order) * log_prefetch)
    if has_demand:
        late = kept**order * np.exp((1 - order) * log_demand)[:, None]
    return plan, early, late


def noncausal(
    sizes: Floats, probabilities: Floats, prefetch_gains: Floats, scheduler: Scheduler, demand_slots: int
) -> Floats:
    """The least expected energy when the prefetch gains (B, N_P) are known and the demand phase is causal; λ = 1."""
    order, log_demand = scheduler.order, np.full(len(sizes), -np.inf)
    if demand_slots:
        last = prefetch_gains[:, -1] if prefetch_gains.shape[1] else None
        log_demand[:] = np.log(scheduler.xi(demand_slots, last)) / (1 - order)
    _, early, late = plan_with_foresight(sizes, probabilities, order, log_capacity(prefetch_gains, order), log_demand)
    result: Floats = early + (probabilities * late).sum(axis=1)
    return result
