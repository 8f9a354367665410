"""Plans for gains that are known in advance. Each finds the one price at which every slot and candidate is content."""

from collections.abc import Callable

import numpy as np

from lp_gym.baselines.optimum.convex.search import balance
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.processor import Processor


def spread(energy: EnergyLaw, processor: Processor | None, owed: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """The bits (B, n) to handle in each of these slots, so that `owed` (B,) cost least; and that cost."""
    slots, most = gains.shape[1], owed[:, None]
    if slots == 1 and processor is None:
        return energy.last_bits(owed, gains[:, 0])[:, None], energy.last_cost(owed, gains[:, 0])

    def amounts(price: Floats) -> Floats:
        """Those sent in each slot, those computed in all slots together, and those that are late."""
        computed, late = slots * _computed(processor, price), most * (price >= energy.late_price)
        bits: Floats = np.concatenate([energy.bits_at(price, gains), computed, late], axis=-1)
        return np.minimum(bits, most)

    placed = _at_most(balance(amounts, owed, _ceiling(energy, owed, gains)), owed)
    sent, local, late = placed[:, :slots], placed[:, slots] / slots, placed[:, -1]
    cost = energy.energy(sent, gains).sum(axis=1) + np.where(late > 0, energy.late_price, 0.0) * late
    return sent + local[:, None], cost if processor is None else cost + slots * processor.energy(local)


def prefetch(
    energy: EnergyLaw,
    sizes: Floats,
    probabilities: Floats,
    gains: Floats,
    kept_at: Callable[[Floats], Floats],
    ceiling: Floats,
) -> tuple[Floats, Floats]:
    """The best bits for each of these prefetch slots (B, n), and the bits that each candidate then keeps (B, L).

    `kept_at(price)` is the most bits that the demand phase handles at a marginal price of at most that, for
    (..., B, L) prices. At `ceiling` (B,) it handles any candidate whole.
    """
    needed = owed_bits(sizes, probabilities).sum(axis=1)

    def amounts(price: Floats) -> Floats:
        sent = np.minimum(energy.bits_at(price, gains), needed[:, None])
        return np.concatenate([sent, -prefetched_at(price, sizes, probabilities, kept_at)], axis=-1)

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


def demand_on_gains(
    energy: EnergyLaw, processor: Processor | None, sizes: Floats, gains: Floats
) -> tuple[Callable[[Floats], Floats], Floats]:
    """`kept_at` and `ceiling` of a demand phase whose gains (B, n) are known."""

    def kept_at(price: Floats) -> Floats:
        sent = energy.bits_at(price[..., None], gains[:, None, :]).sum(axis=-1)
        return np.where(price >= energy.late_price, np.inf, sent + gains.shape[1] * _computed(processor, price))

    return kept_at, _ceiling(energy, sizes.max(axis=1), gains)


def _computed(processor: Processor | None, price: Floats) -> Floats:
    """The bits that one slot computes at a price."""
    bits: Floats = np.zeros_like(price) if processor is None else processor.bits_at(price)
    return bits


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
