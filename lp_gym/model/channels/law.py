"""The law of a channel's gains, in the one form that every solver reads."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lp_gym.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GainLaw:
    """Finitely many gains, with the chance of each in the next slot.

    A Markov chain has one row of `transitions` for each gain. Independent gains have a single row, and a
    continuous distribution appears as a fine quadrature rule.

    Args:
        gains: The Q gains, ascending.
        stationary: The long-run chance of each.
        transitions: Of shape (Q, Q), or (1, Q) without memory.
        edges: The Q − 1 borders between the states; by default the geometric midpoints.
    """

    gains: Floats  # (Q,), ascending
    stationary: Floats  # (Q,)
    transitions: Floats  # (Q, Q), or (1, Q) without memory
    edges: Floats | None = None  # (Q - 1,) borders between states; by default the geometric midpoints

    @classmethod
    def independent(cls, gains: Floats, probabilities: Floats) -> "GainLaw":
        """Gains drawn afresh in every slot.

        Args:
            gains: In any order.
            probabilities: The chance of each; they are scaled to sum to 1.

        Returns:
            The law.
        """
        order = np.argsort(gains)
        weights = np.asarray(probabilities, dtype=np.float64)[order] / np.sum(probabilities)
        return cls(np.asarray(gains, dtype=np.float64)[order], weights, weights[None])

    @cached_property
    def _fingerprint(self) -> bytes:
        """Equal laws share the solvers' cached tables."""
        arrays = (self.gains, self.stationary, self.transitions, self.edges)
        return hashlib.sha256(b"|".join(each.tobytes() for each in arrays if each is not None)).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GainLaw) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    @property
    def has_memory(self) -> bool:
        """Whether this slot's gain says anything about the next."""
        return len(self.transitions) > 1

    @cached_property
    def marginal(self) -> "GainLaw":
        """The stationary distribution, as if gains were independent."""
        return GainLaw.independent(self.gains, self.stationary) if self.has_memory else self

    @property
    def row_weights(self) -> Floats:
        """The stationary chance of each row of `transitions`."""
        return self.stationary if self.has_memory else np.ones(1)

    @property
    def typical_gain(self) -> float:
        """The geometric mean."""
        return float(np.exp(self.stationary @ np.log(self.gains)))

    def rows(self, gains: Floats) -> Ints:
        """Find the state of observed gains.

        Args:
            gains: Of any shape.

        Returns:
            The row of `transitions` that applies after each.
        """
        if not self.has_memory:
            return np.zeros(np.shape(gains), dtype=np.int64)
        return np.searchsorted(self.borders, gains)

    @cached_property
    def borders(self) -> Floats:
        """The gains at which one row of `transitions` gives way to the next."""
        if not self.has_memory:
            return np.zeros(0)
        return np.sqrt(self.gains[:-1] * self.gains[1:]) if self.edges is None else self.edges
