"""Water-filling: the split of prefetched bits that Propositions 1 and 4 share.

At the level η candidate ℓ keeps min(ρ(ℓ), η p(ℓ)^−e) bits, so it is prefetched when its priority δ = ρ p^e
exceeds η. Levels and priorities are logarithms here, since p^e underflows as m nears 1.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats


class Ranking(NamedTuple):
    """Sums over the sets S of the 1, 2, ..., L candidates of highest priority. All are (B, L)."""

    log_priority: Floats  # log δ, descending; -inf where nothing remains or p = 0
    bits: Floats  # Σ_S ρ
    log_spread: Floats  # log Σ_S p^−e


def log_of(values: Floats) -> Floats:
    """The logarithm, with log 0 = -inf and no warning."""
    with np.errstate(divide="ignore"):
        result: Floats = np.log(np.fmax(values, 0.0))
    return result


def log_priorities(remaining: Floats, probabilities: Floats, order: float) -> Floats:
    """log δ (Definition 2)."""
    return log_of(remaining) + log_of(probabilities) / (order - 1)


def rank(remaining: Floats, probabilities: Floats, order: float) -> Ranking:
    """Sort by priority, highest first. Candidates that need nothing add nothing to the sums."""
    log_spreads = log_of(probabilities) / (1 - order)
    priority = log_of(remaining) - np.where(probabilities > 0, log_spreads, np.inf)
    ranks = np.argsort(-priority, axis=1, kind="stable")
    # With a row for each rank, the sums run over long rows, which is quicker.
    cells = np.ascontiguousarray(ranks.T) + np.arange(0, ranks.size, ranks.shape[1])
    priority = priority.take(cells)
    is_needed = priority > -np.inf
    bits, spreads = remaining.take(cells) * is_needed, np.where(is_needed, log_spreads.take(cells), -np.inf)
    spreads[0] = np.maximum(spreads[0], 0.0)
    for position in range(1, len(cells)):
        bits[position] += bits[position - 1]
        spreads[position] = np.logaddexp(spreads[position - 1], spreads[position])
    return Ranking(priority.T, bits.T, spreads.T)


def _log_kept(remaining: Floats, probabilities: Floats, order: float, log_level: Floats) -> Floats:
    priority = log_priorities(remaining, probabilities, order)
    above = priority > log_level[:, None]
    result: Floats = np.subtract(log_level[:, None], priority, out=np.zeros_like(priority), where=above)
    return result


def shares_at(remaining: Floats, probabilities: Floats, order: float, log_level: Floats) -> Floats:
    """The share of each candidate's remaining bits that lies above the level: [1 − η/δ]⁺."""
    return 0.0 - np.expm1(_log_kept(remaining, probabilities, order, log_level))


def kept_at(remaining: Floats, probabilities: Floats, order: float, log_level: Floats) -> Floats:
    """The bits that stay below the level: min(ρ, η p^−e)."""
    return remaining * np.exp(_log_kept(remaining, probabilities, order, log_level))


def shares_of_total(remaining: Floats, probabilities: Floats, order: float, total: Floats) -> Floats:
    """The best split of `total` bits. Its level is the highest that any set S would have on its own."""
    ranking = rank(remaining, probabilities, order)
    log_level = (log_of(ranking.bits - total[:, None]) - ranking.log_spread).max(axis=1)
    return shares_at(remaining, probabilities, order, log_level)


def level_with_capacity(remaining: Floats, probabilities: Floats, order: float, log_ratio: Floats) -> Floats:
    """The best level when the prefetch slots' capacity is known, as exp(`log_ratio`) times the demand phase's.

    This is Proposition 1, with η = Σ_S ρ / (ratio + Σ_S p^−e). Algorithm 1 stops at the first S that agrees with its
    own η, which is the S of the highest η.
    """
    ranking = rank(remaining, probabilities, order)
    result: Floats = (log_of(ranking.bits) - np.logaddexp(log_ratio[:, None], ranking.log_spread)).max(axis=1)
    return result


def expected_power(remaining: Floats, probabilities: Floats, order: float) -> Floats:
    """Σ p ρ^m: the demand phase costs λ ξ times this."""
    result: Floats = np.einsum("...l,...l->...", probabilities, remaining**order)
    return result
