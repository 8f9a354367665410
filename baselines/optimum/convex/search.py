"""Minimising at gains that no table holds, with the energy law itself."""

import math
from collections.abc import Callable

import numpy as np

from lp_gym.baselines.optimum.convex.curves import Curves
from lp_gym.baselines.optimum.planning import Decision
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.energy.base import EnergyLaw

_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 24  # These leave a part in 100,000 of the range.
_LOG_RANGE = 160.0
_HALVINGS = 24  # These leave two prices a part in 100,000 apart. The error in energy is about the square of that.


def decide(energy: EnergyLaw, gain: Floats, ahead: Curves, which: Ints, position: Floats, owed: Floats) -> Decision:
    """The b ≤ `owed` that minimises energy(b, gain) + ahead(position − b), by golden-section search."""
    bits, value = np.zeros(len(gain)), ahead.value(which, position)
    worthwhile = 1.0001 * energy.bits_at(ahead.price(which, position), gain)  # No later bit saves more than the first.
    most = np.minimum(np.minimum(worthwhile, owed), energy.capacity(gain))
    rows = np.flatnonzero(most > 0)
    gain, which, position, most = gain[rows], which[rows], position[rows], most[rows]

    def cost(sent: Floats) -> Floats:
        return energy.energy(sent, gain) + ahead.value(which, position - sent)

    # `best` divides the interval in the golden ratio, and the next trial lies `step` away, in the longer part.
    best, step = _GOLDEN * most, -(_GOLDEN**3) * most
    least = cost(best)
    for _ in range(_SECTIONS if len(rows) else 0):
        found = cost(best + step)
        better = found < least
        best, least = best + step * better, np.minimum(found, least)
        step *= _GOLDEN * (2.0 * better - 1.0)
    for end, found in ((most, cost(most)), (0.0, value[rows])):
        best, least = np.where(found <= least, end, best), np.minimum(found, least)
    bits[rows], value[rows] = best, least
    return Decision(bits, value)


def balance(amounts: Callable[[Floats], Floats], total: Floats | float, ceiling: Floats) -> Floats:
    """The amounts (B, K) at the price where they add up to `total`: the cheapest way to share it among convex costs.

    `amounts(price)` takes a column of prices and rises with them, to at least the total at `ceiling` (B,). Linear costs
    make it jump, so the result is a blend of the amounts just below that price and just above it.
    """
    high, step = ceiling[:, None], _LOG_RANGE
    for _ in range(_HALVINGS):
        step /= 2
        middle = high * math.exp(-step)
        high = np.where((np.einsum("bk->b", amounts(middle)) >= total)[:, None], middle, high)
    few, many = amounts(high * math.exp(-step * 1.001)), amounts(high)
    missing, jump = total - few.sum(axis=1), (many - few).sum(axis=1)
    blend = np.divide(np.clip(missing, 0.0, jump), jump, out=np.zeros_like(jump), where=jump > 0)
    result: Floats = few + blend[:, None] * (many - few)
    return result
