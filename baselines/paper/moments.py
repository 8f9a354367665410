"""Expectations over the gain that the policies share: the paper's ξ and ζ recursions.

Write e = 1/(m−1). Sending ρ bits at the least expected energy costs λ ξ ρ^m for some coefficient ξ. We call
z = ξ^−e the *capacity* of the slots ahead, since it adds to g^e: a slot of gain g before them takes the share
g^e / (g^e + z). Capacities are kept as logarithms, which neither overflow nor underflow as m nears 1.
"""

import functools
import itertools

import numpy as np

from lp_gym.model.arrays import Floats, frozen
from lp_gym.model.channels.law import GainLaw

_GRID_STEP, _MAX_GRID = 0.04, 4096
_NUMBERS_AT_ONCE = 2**16


@functools.lru_cache(maxsize=32)
def log_capacities(law: GainLaw, order: float, slots: int) -> Floats:
    """log ξ_n^−e for n = 0 to `slots` (Proposition 3), given each row of the law: shape (slots + 1, rows)."""
    table = np.full((slots + 1, len(law.transitions)), -np.inf)
    weights = np.log(law.gains) / (order - 1)
    for count in range(1, slots + 1):
        costs = np.exp((1 - order) * np.logaddexp(weights, table[count - 1]))
        table[count] = np.log(law.transitions @ costs) / (1 - order)
    return frozen(table)


def extend_capacity(law: GainLaw, order: float, log_capacity: Floats, slots: int) -> Floats:
    """The log capacity with `slots` more i.i.d. slots in front: the recursion of ζ in Proposition 4."""
    weights, levels = np.log(law.gains) / (order - 1), np.array(log_capacity, dtype=np.float64).ravel()
    for part in np.array_split(levels, 1 + levels.size * len(weights) // _NUMBERS_AT_ONCE):
        for _ in range(slots):
            if order == 2.0:  # The usual order needs no logarithm for each gain.
                costs = 1 / (law.gains + np.exp(part[:, None]))
            else:
                costs = np.exp((1 - order) * np.logaddexp(weights, part[:, None]))
            part[:] = np.log(costs @ law.stationary) / (1 - order)
    return levels.reshape(log_capacity.shape)


class CapacityTable:
    """`extend_capacity` from any log capacity above `least`, at a cost that does not grow with the slots.

    It is a cubic through a fine grid, good to about 1e-8. Where that grid would be too long, it is the recursion.
    """

    def __init__(self, law: GainLaw, order: float, least: float, slots: int) -> None:
        self._law, self._order = law, order
        # Above this, the slots in front add nothing that float64 can show.
        top = np.log(law.gains[-1]) / (order - 1) + np.log(slots + 1) + 36
        self._first, count = least - 2 * _GRID_STEP, int(max(top - least, 0) / _GRID_STEP) + 8
        self._growth: Floats | None = None
        if count <= _MAX_GRID:
            grid = self._first + _GRID_STEP * np.arange(count)
            extended = itertools.accumulate(
                range(slots), lambda level, _: extend_capacity(law, order, level, 1), initial=grid
            )
            self._growth = np.array(list(extended)) - grid

    def extend(self, log_capacity: Floats, slots: int) -> Floats:
        if self._growth is None:
            return extend_capacity(self._law, self._order, log_capacity, slots)
        return log_capacity + _cubic(self._growth[slots], (log_capacity - self._first) / _GRID_STEP)


capacity_table = functools.lru_cache(maxsize=8)(CapacityTable)


def _cubic(values: Floats, positions: Floats) -> Floats:
    """Lagrange interpolation through the four nearest values. Past the end it stays at the end."""
    positions = positions.clip(1.0, len(values) - 3.0)
    node = positions.astype(np.int64)
    x = positions - node
    outer = (x + 1) * values[node + 2] - (x - 2) * values[node - 1]
    inner = (x - 1) * values[node] - x * values[node + 1]
    result: Floats = x * (x - 1) * outer / 6 + (x + 1) * (x - 2) * inner / 2
    return result
