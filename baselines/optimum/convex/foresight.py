"""Plans for gains that are known in advance. Each finds the one price at which every slot and candidate is content."""

from collections.abc import Callable

import numpy as np

from lp_gym.baselines.optimum.convex.search import balance
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw


def spread(energy: EnergyLaw, owed: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """The bits (B, n) that send `owed` (B,) most cheaply over these gains, and their energy with the late price."""
    if gains.shape[1] == 1:
        return energy.last_bits(owed, gains[:, 0])[:, None], energy.last_cost(owed, gains[:, 0])
    most = owed[:, None]

    def amounts(price: Floats) -> Floats:
        return np.hstack([np.minimum(energy.bits_at(price, gains), most), most * (price >= energy.late_price)])

    placed = balance(amounts, owed, _ceiling(energy, owed, gains))
    bits, late = _at_most(placed[:, :-1], owed), placed[:, -1]
    return bits, energy.energy(bits, gains).sum(axis=1) + np.where(late > 0, energy.late_price, 0.0) * late


def prefetch(
    energy: EnergyLaw,
    sizes: Floats,
    probabilities: Floats,
    gains: Floats,
    kept_at: Callable[[Floats], Floats],
    ceiling: Floats,
) -> tuple[Floats, Floats]:
    """The best bits for each of these prefetch slots (B, n), and the bits that each candidate then keeps (B, L).

    `kept_at(price)` is the most bits that the demand phase sends at a marginal price of at most that, for (B, L)
    prices. At `ceiling` (B,) it sends any candidate whole.
    """
    needed = owed_bits(sizes, probabilities).sum(axis=1)

    def amounts(price: Floats) -> Floats:
        sent = np.minimum(energy.bits_at(price, gains), needed[:, None])
        return np.hstack([sent, -prefetched_at(price, sizes, probabilities, kept_at)])

    placed = balance(amounts, 0.0, ceiling)
    bits, taken = placed[:, : gains.shape[1]], -placed[:, gains.shape[1] :]
    return _at_most(bits, taken.sum(axis=1)), np.maximum(sizes - taken, 0.0)


def prefetched_at(price: Floats, sizes: Floats, probabilities: Floats, kept_at: Callable[[Floats], Floats]) -> Floats:
    """Each candidate's bits that are worth more than `price`: those whose cost on demand, times p, exceeds it."""
    possible = probabilities > 1e-150
    result: Floats = np.maximum(sizes - kept_at(price / np.where(possible, probabilities, 1.0)), 0.0) * possible
    return result


def split(total: Floats, state: State, kept_at: Callable[[Floats], Floats], ceiling: Floats) -> Floats:
    """The shares (B, L) of the remaining bits that give each bit of `total` to the candidate that values it most."""
    remaining = state.remaining
    bits = -balance(lambda price: -prefetched_at(price, remaining, state.probabilities, kept_at), -total, ceiling)
    shares: Floats = np.divide(bits, remaining, out=np.zeros_like(bits), where=remaining > 0)
    return shares


def demand_on_gains(energy: EnergyLaw, sizes: Floats, gains: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
    """`kept_at` and `ceiling` of a demand phase whose gains (B, n) are known."""

    def kept_at(price: Floats) -> Floats:
        sent = energy.bits_at(price[:, :, None], gains[:, None, :]).sum(axis=2)
        return np.where(price >= energy.late_price, np.inf, sent)

    return kept_at, _ceiling(energy, sizes.max(axis=1), gains)


def _ceiling(energy: EnergyLaw, bits: Floats, gains: Floats) -> Floats:
    """A price at which all `bits` are placed: above the late price, or else above their last bit's in one slot."""
    if np.isfinite(energy.late_price):
        return np.full(len(bits), 2 * energy.late_price)
    gain = gains.max(axis=1)
    rise = energy.energy(1.01 * bits, gain) - energy.energy(bits, gain)
    result: Floats = 2 * rise / np.maximum(0.01 * bits, 1e-300)
    return result


def _at_most(bits: Floats, total: Floats) -> Floats:
    """Scale down each row that exceeds its total, as one does where bits are free at any price."""
    sums = bits.sum(axis=1)
    result: Floats = bits * np.divide(total, sums, out=np.ones_like(sums), where=sums > total)[:, None]
    return result
