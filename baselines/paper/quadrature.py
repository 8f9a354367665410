"""Gauss rules with few nodes, which stand in for a finely tabulated i.i.d. law inside the solvers' loops."""

import functools

import numpy as np

from lp_gym.baselines.paper.foresight import plan_with_foresight
from lp_gym.baselines.paper.moments import log_capacities
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw

_SIZES = (24, 32, 48, 64, 96, 128, 192, 256)
_SMOOTH_TOLERANCE, _KINKED_TOLERANCE = 1e-8, 8e-6


@functools.lru_cache(maxsize=32)
def compact(law: GainLaw, order: float) -> GainLaw:
    """The smallest rule that matches the full table on two families of costs; failing that, the table itself.

    Before the last slot, every cost is pieced together from terms (g^e + z)^(1−m), with z at least the capacity z₁
    of one slot. In the variable log(g^e + z₁) each term is smooth, deep fades included. One family is those terms.
    The other is the optimal cost of one prefetch slot, which has a kink wherever a candidate joins.
    """
    if law.has_memory or len(law.gains) <= 64:
        return law
    power, least = order - 1, log_capacities(law, order, 1)[1, 0]
    variable = np.logaddexp(np.log(law.gains) / power - least, 0.0)
    smooth, kinked = _probe(law, order, least)
    tolerance = _KINKED_TOLERANCE * min(2 / order, 1.0)  # At high orders, instances differ more than the probes do.
    for size in _SIZES:
        nodes, chances = _gauss_rule(variable, law.stationary, size)
        nodes = np.clip(nodes, max(variable[0], 1e-300), variable[-1])[chances > 1e-13]
        gains = np.exp(power * (least + nodes + np.log(-np.expm1(-nodes))))
        rule = GainLaw.independent(gains, chances[chances > 1e-13])
        found_smooth, found_kinked = _probe(rule, order, least)
        if np.allclose(found_smooth, smooth, _SMOOTH_TOLERANCE, 0) and np.allclose(found_kinked, kinked, tolerance, 0):
            return rule
    return law


def _probe(law: GainLaw, order: float, least: float) -> tuple[Floats, Floats]:
    power, log_weights = order - 1, np.log(law.gains) / (order - 1)
    capacities = least + np.linspace(0, 12, 25)[:, None] / min(power, 1.0)
    smooth = np.exp(-power * np.logaddexp(log_weights, capacities)) @ law.stationary
    sizes, chances = np.random.default_rng(0).uniform(0.1, 1, (2, 24, 2)).repeat(len(log_weights), axis=1)
    now = np.tile(log_weights, 24)
    _, early, late = plan_with_foresight(sizes, chances, order, now, np.full_like(now, least))
    return smooth, (early + (chances * late).sum(axis=1)).reshape(24, -1) @ law.stationary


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
