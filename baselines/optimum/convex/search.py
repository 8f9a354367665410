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
_GRIDS, _GRID = 3, np.linspace(-1, 1, 97)[:, None]  # So do these.
_LOG_RANGE = 160.0
_HALVINGS = 24  # These leave two prices a part in 100,000 apart. The error in energy is about the square of that.
_FEW_ROWS = 8  # For so few, NumPy's time goes into its calls, so a search tries many points in each.


def decide(energy: EnergyLaw, gain: Floats, ahead: Curves, which: Ints, position: Floats, owed: Floats) -> Decision:
    """The b ≤ `owed` that minimises energy(b, gain) + ahead(position − b)."""
    _, value, price, _ = ahead.at(which, position)
    worthwhile = 1.0001 * energy.bits_at(price, gain)  # No later bit saves more than the first.
    most = np.minimum(np.minimum(worthwhile, owed), energy.capacity(gain))
    bits, rows = np.zeros(len(gain)), np.flatnonzero(most > 0)
    if not len(rows):
        return Decision(bits, value)
    gain, which, position, most = gain[rows], which[rows], position[rows], most[rows]

    def cost(sent: Floats) -> Floats:
        return energy.energy(sent, gain) + ahead.value(which, position - sent)

    best, least = (_on_grids if len(rows) <= _FEW_ROWS else _by_golden_section)(cost, most)
    for end, found in ((most, cost(most)), (0.0, value[rows])):
        best, least = np.where(found <= least, end, best), np.minimum(found, least)
    bits[rows], value[rows] = best, least
    return Decision(bits, value)


def _by_golden_section(cost: Callable[[Floats], Floats], most: Floats) -> tuple[Floats, Floats]:
    """Where each row's convex cost is least, between 0 and `most`; and that cost."""
    # `best` divides the interval in the golden ratio, and the next trial lies `step` away, in the longer part.
    best, step = _GOLDEN * most, -(_GOLDEN**3) * most
    least = cost(best)
    for _ in range(_SECTIONS):
        found = cost(best + step)
        better = found < least
        best, least = best + step * better, np.minimum(found, least)
        step *= _GOLDEN * (2.0 * better - 1.0)
    return best, least


def _on_grids(cost: Callable[[Floats], Floats], most: Floats) -> tuple[Floats, Floats]:
    """The same, on ever finer grids around the best point so far."""
    best = reach = most / 2
    for _ in range(_GRIDS):
        trials = np.clip(best + reach * _GRID, 0.0, most)
        costs = cost(trials)
        best, reach = trials[costs.argmin(axis=0), np.arange(len(most))], reach * 2 / (len(_GRID) - 1)
    return best, costs.min(axis=0)


def balance(amounts: Callable[[Floats], Floats], total: Floats | float, ceiling: Floats) -> Floats:
    """The amounts (B, X) at the price where they add up to `total`: the cheapest way to share it among convex costs.

    `amounts` maps prices (..., B, 1) to (..., B, X). It rises with them, to at least the total at `ceiling` (B,).
    Linear costs make it jump, so the result is a blend of the amounts just below that price and just above it.
    """
    high, step, halvings = ceiling[:, None], _LOG_RANGE, 6 if len(ceiling) <= _FEW_ROWS else 1
    for _ in range(_HALVINGS // halvings):
        step /= 2**halvings
        factors = np.exp(-step * np.arange(2**halvings))
        are_enough = np.einsum("tbx->tb", amounts(high * factors[1:, None, None])) >= total
        high = high * factors[are_enough.sum(axis=0), None]
    few, many = amounts(np.stack([high * math.exp(-step * 1.001), high]))
    missing, jump = total - few.sum(axis=1), (many - few).sum(axis=1)
    blend = np.divide(np.clip(missing, 0.0, jump), jump, out=np.zeros_like(jump), where=jump > 0)
    result: Floats = few + blend[:, None] * (many - few)
    return result
