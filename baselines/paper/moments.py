"""Expectations over the gain that the policies share: the paper's ξ and ζ recursions.

Write e = 1/(m−1). Sending ρ bits at the least expected energy costs λ ξ ρ^m for some coefficient ξ. We call
z = ξ^−e the *capacity* of the slots ahead, since it adds to g^e: a slot of gain g before them takes the share
g^e / (g^e + z). Capacities are kept as logarithms, which neither overflow nor underflow as m nears 1.
"""

import functools

import numpy as np

from lp_gym.model.arrays import Floats, compiled, frozen
from lp_gym.model.channels.law import GainLaw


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
    flat = np.array(log_capacity, dtype=np.float64).ravel()
    return _extend(flat, np.log(law.gains) / (order - 1), law.stationary, order, slots).reshape(log_capacity.shape)


@compiled()
def _extend(log_capacity: Floats, log_weights: Floats, chances: Floats, order: float, slots: int) -> Floats:
    gains = np.exp(log_weights * (order - 1))
    for row in range(len(log_capacity)):
        for _ in range(slots):
            cost, level = 0.0, log_capacity[row]
            if order == 2.0:
                capacity = np.exp(level)
                for node in range(len(chances)):
                    cost += chances[node] / (gains[node] + capacity)
            else:
                for node in range(len(chances)):
                    cost += chances[node] * np.exp((1 - order) * np.logaddexp(log_weights[node], level))
            log_capacity[row] = np.log(cost) / (1 - order)
    return log_capacity
