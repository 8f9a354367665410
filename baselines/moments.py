"""Expectations over the gain that the policies share: the paper's ξ and ζ recursions, and a compact quadrature.

Write e = 1/(m−1). Sending ρ bits at the least expected energy costs λ ξ ρ^m for some coefficient ξ. We call
z = ξ^−e the *capacity* of the slots ahead, since it adds to g^e: a slot of gain g before them takes the share
g^e / (g^e + z). Capacities are kept as logarithms, which neither overflow nor underflow as m nears 1.
"""

import functools

import numpy as np

from lp_gym.model.arrays import Floats, compiled, frozen
from lp_gym.model.law import GainLaw

_RULE_TOLERANCE = 1e-8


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
    rule = compact(law.marginal, order)
    flat = np.array(log_capacity, dtype=np.float64).ravel()
    return _extend(flat, np.log(rule.gains) / (order - 1), rule.stationary, order, slots).reshape(
        log_capacity.shape
    )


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


@functools.lru_cache(maxsize=32)
def compact(law: GainLaw, order: float) -> GainLaw:
    """A Gauss rule with few nodes that stands in for a finely tabulated i.i.d. law.

    Before the last slot, every cost has the form (g^e + z)^(1−m) with z at least the capacity z₁ of one slot. In the
    variable log(g^e + z₁) all of these are smooth, deep fades included. Nodes are added until the rule matches the
    full table on that family.
    """
    if law.has_memory or len(law.gains) <= 64:
        return law
    power, least = order - 1, log_capacities(law, order, 1)[1, 0]
    log_weights = np.log(law.gains) / power
    variable = np.logaddexp(log_weights - least, 0.0)
    probes = least + np.linspace(0, 12, 49)[:, None] / min(power, 1.0)
    expected = np.exp(-power * np.logaddexp(log_weights, probes)) @ law.stationary
    for size in (32, 48, 64, 96, 128, 192, 256):
        nodes, chances = _gauss_rule(variable, law.stationary, size)
        nodes = np.clip(nodes, max(variable[0], 1e-300), variable[-1])
        log_nodes = least + nodes + np.log(-np.expm1(-nodes))
        found = np.exp(-power * np.logaddexp(log_nodes, probes)) @ chances
        if np.abs(found / expected - 1).max() < _RULE_TOLERANCE:
            return GainLaw.independent(np.exp(power * log_nodes[chances > 1e-13]), chances[chances > 1e-13])
    return law


def _gauss_rule(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """Nodes and weights of the Gauss rule for a discrete measure, by Lanczos iteration (Golub and Welsch)."""
    basis = np.zeros((size, len(points)))
    basis[0] = np.sqrt(weights)
    for step in range(1, size):
        vector = points * basis[step - 1]
        for _ in range(2):
            vector -= basis[:step].T @ (basis[:step] @ vector)
        norm = np.linalg.norm(vector)
        if norm < 1e-12 * points[-1]:  # The measure has no more distinct points.
            basis = basis[:step]
            break
        basis[step] = vector / norm
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, vectors[0] ** 2
