"""The paper's policies for fast fading: Proposition 4, Lemma 2 and Algorithm 2.

They assume i.i.d. gains; on a channel with memory they use its stationary marginal. Slots count from 1 in the
public functions, as in the paper, and a set S is a boolean mask over the candidates.
"""

import numpy as np
from numpy.typing import ArrayLike

from lp_gym.baselines.instances import Instances, gains_row, instances
from lp_gym.baselines.paper import waterfill
from lp_gym.baselines.paper.demand import require_monomial
from lp_gym.baselines.paper.moments import capacity_table, extend_capacity, log_capacities
from lp_gym.baselines.paper.quadrature import compact
from lp_gym.envs.state import State
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


def _demand_capacity(scenario: Scenario) -> float:
    """log ξ_{N−N_P}^−e."""
    law = scenario.channel.law.marginal
    return float(log_capacities(law, scenario.monomial_order, scenario.num_slots)[scenario.demand_slots, 0])


def _capacity_after(scenario: Scenario, log_spread: Floats, slot: int) -> Floats:
    """log ζ_{N−n}(S)^−e for slot n; in slot N_P it is the demand phase's capacity times Σ_S p^−e."""
    order, start = scenario.monomial_order, _demand_capacity(scenario) + log_spread
    return extend_capacity(compact(scenario.channel.law.marginal, order), order, start, scenario.prefetch_slots - slot)


def algorithm_2(scenario: Scenario, state: State, slot: int, variant: str) -> Floats:
    """The shares that `aggressive`, `conservative` or `aggressive-balanced` sends in prefetch slot n; N_P < N.

    S starts from the candidate of highest priority and grows until the estimate of η_{N_P} leaves at most |S|
    candidates above it. Run afresh on what remains, this needs no memory of earlier slots.
    """
    order = scenario.monomial_order
    ranking = waterfill.rank(state.remaining, state.probabilities, order)
    log_weight, log_demand = np.log(state.gain) / (order - 1), _demand_capacity(scenario)
    log_level, log_total = np.zeros(len(log_weight)), np.zeros(len(log_weight))
    table = capacity_table(compact(scenario.channel.law.marginal, order), order, log_demand, scenario.prefetch_slots)
    rows, width = np.arange(len(log_weight)), state.remaining.shape[1]
    for last in range(width):
        spread = ranking.log_spread[rows, last]
        later = table.extend(log_demand + spread, scenario.prefetch_slots - slot)
        per_capacity = waterfill.log_of(ranking.bits[rows, last]) - np.logaddexp(log_weight[rows], later)
        log_level[rows], log_total[rows] = per_capacity + later - spread, per_capacity + log_weight[rows]
        estimate = log_level[rows] if variant == "conservative" else per_capacity + log_demand
        rows = rows[ranking.log_priority[rows, min(last + 1, width - 1)] > estimate]
        if not len(rows):
            break
    if variant == "aggressive-balanced":
        return waterfill.shares_of_total(state.remaining, state.probabilities, order, np.exp(log_total))
    return waterfill.shares_at(state.remaining, state.probabilities, order, log_level)


def _over_set(scenario: Scenario, batch: Instances, members: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The mask of S as (B, L) numbers, Σ_S ρ, and log Σ_S p^−e."""
    checks.whole("prefetch_slots", scenario.prefetch_slots, 1, scenario.num_slots - 1)
    mask = np.asarray(members)
    full_shape = batch.shape + batch.sizes.shape[1:]
    if mask.dtype != np.bool_ or mask.shape not in (full_shape, full_shape[-1:]):
        raise InputError(f"members must be booleans of shape {full_shape}: True for each candidate in the set.")
    mask = np.broadcast_to(mask, full_shape).reshape(batch.sizes.shape)
    if not mask.any(axis=1).all() or (mask & (batch.probabilities == 0)).any():
        raise InputError("members must mark at least one candidate, and none of probability 0.")
    terms = np.where(mask, waterfill.log_of(batch.probabilities) / (1 - scenario.monomial_order), -np.inf)
    return mask.astype(np.float64), (batch.sizes * mask).sum(axis=1), np.logaddexp.reduce(terms, axis=1)


def zeta(scenario: Scenario, members: ArrayLike, slot: int = 0, probabilities: ArrayLike | None = None) -> Floats:
    """ζ_{N−n}(S) of Proposition 4, for 0 ≤ n < N_P: after slot n, the set S costs λ ζ (Σ_S ρ)^m.

    Args:
        scenario: The system, under the monomial.
        members: The set S, as a boolean mask over the candidates.
        slot: n.
        probabilities: p, of shape (..., L) for a batch. The default is the scenario's fixed ones.

    Returns:
        The coefficient, for each instance.

    Raises:
        InputError: The scenario has a radio or only one phase, or a value does not fit it.
    """
    require_monomial(scenario, "zeta")
    slot = checks.whole("slot", slot, 0, scenario.prefetch_slots - 1)
    batch = instances(scenario, np.ones(np.shape(members)), probabilities)
    later = _capacity_after(scenario, _over_set(scenario, batch, members)[2], slot)
    return batch.restore(np.exp((1 - scenario.monomial_order) * later))


def _log_threshold(scenario: Scenario, batch: Instances, members: ArrayLike, slot: int) -> Floats:
    """log η after the slots from n on whose gains are `batch.extra`."""
    _, bits, spread = _over_set(scenario, batch, members)
    log_level = waterfill.log_of(bits) - spread
    for offset, gain in enumerate(batch.extra.T):
        later = _capacity_after(scenario, spread, slot + offset)
        log_level += later - np.logaddexp(np.log(gain) / (scenario.monomial_order - 1), later)
    return log_level


def threshold(
    scenario: Scenario,
    members: ArrayLike,
    slot: int,
    gain: ArrayLike,
    remaining: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
) -> Floats:
    """η_n of Proposition 4. Given S, slot n sends [ρ − η_n p^−e]⁺.

    Args:
        scenario: The system, under the monomial.
        members: The set S, as a boolean mask over the candidates.
        slot: n, counted from 1.
        gain: That slot's gain.
        remaining: ρ, the bits that remain of each candidate. The default is the sizes.
        probabilities: p, of shape (..., L) for a batch. The default is the scenario's fixed ones.

    Returns:
        The threshold, for each instance.

    Raises:
        InputError: The scenario has a radio or only one phase, or a value does not fit it.
    """
    require_monomial(scenario, "threshold")
    slot = checks.whole("slot", slot, 1, scenario.prefetch_slots)
    batch = instances(scenario, remaining, probabilities, gains_row("gain", np.expand_dims(gain, -1), 1))
    return batch.restore(np.exp(_log_threshold(scenario, batch, members, slot)))


def final_threshold(
    scenario: Scenario,
    members: ArrayLike,
    slot: int,
    gains: ArrayLike,
    remaining: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
) -> Floats:
    """η_{N_P} of Lemma 2, from what remains in slot n and the gains of slots n to N_P.

    Args:
        scenario: The system, under the monomial.
        members: The set S, as a boolean mask over the candidates.
        slot: n, counted from 1.
        gains: Of shape (..., N_P − n + 1).
        remaining: ρ, the bits that remain of each candidate. The default is the sizes.
        probabilities: p, of shape (..., L) for a batch. The default is the scenario's fixed ones.

    Returns:
        The threshold, for each instance.

    Raises:
        InputError: The scenario has a radio or only one phase, or a value does not fit it.
    """
    require_monomial(scenario, "final_threshold")
    slot = checks.whole("slot", slot, 1, scenario.prefetch_slots)
    batch = instances(scenario, remaining, probabilities, gains_row("gains", gains, scenario.prefetch_slots - slot + 1))
    return batch.restore(np.exp(_log_threshold(scenario, batch, members, slot)))


def fixed_set_energy(
    scenario: Scenario,
    members: ArrayLike,
    sizes: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
) -> Floats:
    """The total energy of Proposition 4, with the factor ξ that the paper omits for candidates outside S.

    The formula lets members take bits back, so it is a policy's energy only if each member is prefetched on every path.

    Args:
        scenario: The system, under the monomial.
        members: The set S, as a boolean mask over the candidates.
        sizes: γ, of shape (..., L) for a batch. The default is the scenario's fixed ones.
        probabilities: p, of shape (..., L) for a batch. The default is the scenario's fixed ones.

    Returns:
        An energy for each instance.

    Raises:
        InputError: The scenario has a radio or only one phase, or a value does not fit it.
    """
    require_monomial(scenario, "fixed_set_energy")
    batch, order = instances(scenario, sizes, probabilities), scenario.monomial_order
    mask, bits, spread = _over_set(scenario, batch, members)
    inside = bits**order * np.exp((1 - order) * _capacity_after(scenario, spread, 0))
    outside = waterfill.expected_power(batch.sizes * (1 - mask), batch.probabilities, order)
    total = inside + outside * np.exp((1 - order) * _demand_capacity(scenario))
    return batch.restore(scenario.energy_coefficient * total)
