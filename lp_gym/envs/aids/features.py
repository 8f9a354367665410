"""The features that every observation holds behind the aids that know the model.

A row is: each candidate's features, the shared ones, any optional blocks, and last the size of the job. Saved agents
rely on that order and on each feature's scale. Most features are stretched to about ±2.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lp_gym.model.arrays import Floats, Ints

BOUND = 8.0
CANDIDATE_SIZE, SHARED_SIZE = 6, 7
SHARE, LOG_PRIORITY = 0, 2  # Where they stand among a candidate's features.
JOB_SIZE = -1  # (Σ p ρ^m)^(1/m) ÷ Γ. Under the monomial it is the only feature that depends on the size of the job.


@dataclass(frozen=True)
class Job:
    """The bits that B episodes may still need. A candidate with ρ bits left has the priority δ = ρ p^(1/(m−1))."""

    bits: Floats  # (B, L) ρ, or 0 if the candidate cannot run
    probabilities: Floats  # (B, L) p
    last_bit_costs: Floats  # (B, L) δ^(m−1), which orders the candidates as δ does
    order: float  # m

    def candidate_features(self) -> Floats:
        """(B, L, CANDIDATE_SIZE). They mean nothing for a candidate that needs no bits."""
        costs = self.last_bit_costs * self.bits
        shares = _over(self.bits, _sum(self.bits))
        priorities = _over(self.last_bit_costs, self.last_bit_costs.take(self._tops))
        log_priorities = np.maximum(self._exponent * _log(priorities), -4.0)  # Of δ over the highest δ.
        features = [
            shares,
            4 * np.exp(log_priorities) - 2.5,
            log_priorities + 1,
            4 * self.probabilities - 1.5,
            4 * _over(costs, _sum(costs)) - 1.5,  # Its part of the cost of waiting.
            4 * shares - 1.5,
        ]
        return np.stack(features, axis=2)

    def shared_features(self, log_gains: Floats, slots: Ints, prefetch_slots: int, num_slots: int) -> Floats:
        """(B, SHARED_SIZE). `log_gains` are relative to the usual gain."""
        is_prefetching, bits = slots < prefetch_slots, _sum(self.bits)
        phase_end = np.where(is_prefetching, prefetch_slots, num_slots)
        spread = _log(bits) - self._exponent * _log(self.last_bit_costs.take(self._tops))
        features = [
            log_gains,
            2 * np.tanh(0.5 * self._exponent * log_gains),
            np.where(is_prefetching, 1.0, -1.0),
            2 * slots / num_slots - 1,
            2 / np.maximum(phase_end - slots, 1) - 1,  # Grows as the phase runs out.
            np.where(bits > 0, spread * min(self.order - 1, 1.0) - 1.5, 0.0),  # Of Σρ over the highest δ.
            np.where(bits > 0, 4 * self.probabilities.take(self._tops) - 1.5, 0.0),
        ]
        return np.stack(features, axis=1)

    def size(self) -> Floats:
        """(B,) the bits of a certain task that would cost as much."""
        return _sum(self.last_bit_costs * self.bits) ** (1 / self.order)

    @property
    def _exponent(self) -> float:
        return 1 / (self.order - 1)

    @cached_property
    def _tops(self) -> Ints:
        """(B,) where each row's candidate of the highest priority stands in a flattened (B, L) array."""
        count, width = self.last_bit_costs.shape
        cells: Ints = width * np.arange(count) + self.last_bit_costs.argmax(axis=1)
        return cells


def _sum(values: Floats) -> Floats:
    totals: Floats = np.einsum("bl->b", values)
    return totals


def _over(parts: Floats, wholes: Floats) -> Floats:
    return parts / np.where(wholes > 0, wholes, 1.0)[:, None]


def _log(values: Floats) -> Floats:
    logs: Floats = np.log(np.maximum(values, 5e-324))
    return logs
