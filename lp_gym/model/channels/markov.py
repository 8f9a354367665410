"""Finite-state Markov channels: given outright, or built from a Gamma marginal and a correlation."""

import functools
import math
from typing import Any

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.fading import GammaChannel, checked_gain
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError


class MarkovChannel(Channel):
    """A chain over distinct gains that starts from its stationary law."""

    def __init__(self, gains: Any, transitions: Any) -> None:
        levels = checks.vector("channel.gains", gains, checks.MAX_CHANNEL_STATES, checks.MIN_GAIN, checks.MAX_GAIN)
        matrix = checks.array("channel.transitions", transitions, 0.0, 1.0)
        if matrix.shape != (len(levels), len(levels)):
            raise InputError(
                f"channel.transitions must have a row and a column for each of the {len(levels)} gains, "
                f"not shape {matrix.shape}."
            )
        order = np.argsort(levels)
        levels = levels[order]
        matrix = np.ascontiguousarray(checks.summing_to_one("channel.transitions", matrix)[order][:, order])
        if (levels[1:] < levels[:-1] * (1 + 1e-6)).any():
            raise InputError(
                "channel.gains must differ by at least one part in a million, because a policy tells the "
                "state from the gain: merge the equal states or move their gains apart."
            )
        self._law = GainLaw(levels, _stationary(matrix), matrix)
        self._start, self._steps = sampling.cumulative(self._law.stationary), sampling.cumulative(matrix)

    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        result: Floats = self._law.gains[sampling.walk_chain(self._start, self._steps, rng.random((count, length)))]
        return result

    @property
    def law(self) -> GainLaw:
        return self._law


def markov_channel(
    gains: Any = None,
    transitions: Any = None,
    shape: float | None = None,
    correlation: float | None = None,
    doppler_hz: float | None = None,
    slot_seconds: float | None = None,
    num_states: int | None = None,
    mean: float | None = None,
    min_gain: float | None = None,
) -> MarkovChannel:
    """A chain from `gains` and `transitions`, or from a Gamma `shape` and how fast it moves.

    `correlation` is that between the gains of consecutive slots. With `doppler_hz` and `slot_seconds` it is
    J0(2π f T)², the power correlation of Clarke's model.
    """
    if gains is not None or transitions is not None:
        if any(v is not None for v in (shape, correlation, doppler_hz, slot_seconds, num_states, mean, min_gain)):
            raise InputError("channel: give either gains and transitions, or a shape and a correlation; not both.")
        return MarkovChannel(gains, transitions)
    if doppler_hz is not None or slot_seconds is not None:
        from scipy.special import j0

        if correlation is not None:
            raise InputError("channel: give either correlation, or doppler_hz and slot_seconds; not both.")
        cycles = checks.positive("channel.doppler_hz", doppler_hz)
        cycles *= checks.positive("channel.slot_seconds", slot_seconds)
        correlation = min(float(j0(2 * math.pi * min(cycles, 1e9))) ** 2, 0.9999)
    if correlation is None:
        raise InputError(
            "A markov channel needs gains and transitions, or a correlation, or doppler_hz and slot_seconds."
        )
    shape = checks.number("channel.shape", 2.0 if shape is None else shape, 0.05, 1e4)
    if shape <= 1 and min_gain is None:
        raise InputError(
            f"channel.shape = {shape:g} has infinite E[1/g], so the energy would depend on num_states alone: "
            "give channel.min_gain, a floor such as 0.01."
        )
    levels, matrix = _gamma_chain(
        shape,
        checks.number("channel.correlation", correlation, 0.0, 0.9999),
        checks.whole("channel.num_states", 16 if num_states is None else num_states, 2, checks.MAX_CHANNEL_STATES),
        1.0 if mean is None else checked_gain("mean", mean),
        None if min_gain is None else checked_gain("min_gain", min_gain),
    )
    channel = MarkovChannel(levels, matrix)
    channel.slot_seconds = slot_seconds
    return channel


def _stationary(matrix: Floats) -> Floats:
    """The stationary law, by state elimination (Grassmann, Taksar and Heyman), which never subtracts."""
    size = len(matrix)
    reach = (matrix > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    recurrent = reach.all(axis=0)
    if not recurrent.any():
        raise InputError(
            "channel.transitions splits into groups of states that never reach each other, so it has no single "
            "stationary law: link the groups, or run them as separate scenarios."
        )
    work = matrix[recurrent][:, recurrent]
    for last in range(len(work) - 1, 0, -1):
        work[:last, last] /= work[last, :last].sum()
        work[:last, :last] += np.outer(work[:last, last], work[last, :last])
    weights = np.ones(len(work))
    for state in range(1, len(work)):
        weights[state] = weights[:state] @ work[:state, state]
    law = np.zeros(size)
    law[recurrent] = weights / weights.sum()
    return law


@functools.lru_cache(maxsize=16)
def _gamma_chain(
    shape: float, correlation: float, states: int, mean: float, floor: float | None
) -> tuple[Floats, Floats]:
    """Equally likely bins of a Gamma law, linked by a Gaussian copula.

    A state's gain is its bin's harmonic mean, which keeps E[1/g] and so the energy of a fixed schedule.
    Bins that the floor lifts become one state. The copula's parameter is solved for, so that the chain's own
    gains have the correlation asked for.
    """
    from scipy.optimize import brentq

    quantiles, law = np.linspace(0, 1, states + 1), GammaChannel(shape, mean, floor).law
    inverse = np.interp(quantiles, np.cumsum([0, *law.stationary]), np.cumsum([0, *law.stationary / law.gains]))
    levels = 1 / (states * np.diff(inverse))
    first = np.flatnonzero(np.diff(np.log(levels), prepend=-np.inf) > 1e-5)
    levels = levels[first]
    if len(levels) == 1:
        return levels, np.ones((1, 1))
    quantiles = np.append(quantiles[first], 1.0)
    weights = np.diff(quantiles)
    centred = levels - weights @ levels

    def excess(angle: float) -> float:
        return float(centred @ _copula(quantiles, angle) @ centred / (weights @ centred**2)) - correlation

    angle = brentq(excess, 0.0, math.pi / 2, xtol=1e-12) if excess(0.0) < 0 else 0.0
    joint = np.maximum(_copula(quantiles, angle), 0.0)
    return levels, joint / joint.sum(axis=1, keepdims=True)


def _copula(quantiles: Floats, angle: float) -> Floats:
    """The chance of each pair of bins for two standard normals of correlation sin(angle).

    The joint distribution function is its value under independence plus an integral over the angle.
    """
    from scipy.special import ndtri

    x = ndtri(quantiles[1:-1])
    squares, products = x[:, None] ** 2 + x**2, np.outer(x, x)
    below = np.outer(quantiles, quantiles)
    points, weights = np.polynomial.legendre.leggauss(96)
    for theta, weight in zip(angle * (1 + points) / 2, weights * angle / (4 * math.pi), strict=True):
        below[1:-1, 1:-1] += weight * np.exp((products * math.sin(theta) - squares / 2) / math.cos(theta) ** 2)
    joint: Floats = np.diff(np.diff(below, axis=0), axis=1)
    return joint
