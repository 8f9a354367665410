"""The law of a channel's gains, in the one form that every solver reads."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints, frozen
from lp_gym.model.checks import InputError


@dataclass(frozen=True, eq=False)
class GainLaw:
    """Finitely many gains, with the chance of each in the next slot.

    A Markov chain has one row of `transitions` for each gain. Independent gains have a single row, and a
    continuous distribution appears as a fine quadrature rule.

    Args:
        gains: The Q gains, in any order. The law holds them ascending, with the other fields sorted to match.
        stationary: The long-run chance of each.
        transitions: Of shape (Q, Q), or (1, Q) without memory.
        edges: The Q − 1 borders between the states; by default the geometric midpoints.
    """

    gains: Floats  # (Q,), ascending
    stationary: Floats  # (Q,)
    transitions: Floats  # (Q, Q), or (1, Q) without memory
    edges: Floats | None = None  # (Q - 1,) borders between states; by default the geometric midpoints

    def __post_init__(self) -> None:
        gains, stationary = (checks.array(f"GainLaw's {name}", getattr(self, name)) for name in ("gains", "stationary"))
        transitions = np.atleast_2d(checks.array("GainLaw's transitions", self.transitions))
        size = gains.size
        if (
            not size
            or {gains.shape, stationary.shape} != {(size,)}
            or transitions.shape not in ((1, size), (size, size))
        ):
            raise InputError(
                "A GainLaw needs Q gains, Q stationary chances, and transitions of shape (Q, Q) or (1, Q); not shapes "
                f"{gains.shape}, {stationary.shape} and {transitions.shape}."
            )
        order = np.argsort(gains, kind="stable")
        rows = order if len(transitions) > 1 else np.zeros(1, dtype=np.int64)
        fields = {
            "gains": gains[order],
            "stationary": stationary[order],
            "transitions": transitions[np.ix_(rows, order)],
        }
        if self.edges is not None:
            fields["edges"] = np.sort(checks.array("GainLaw's edges", self.edges))
        for name, values in fields.items():
            object.__setattr__(self, name, frozen(values))

    @classmethod
    def independent(cls, gains: ArrayLike, probabilities: ArrayLike) -> "GainLaw":
        """Gains drawn afresh in every slot.

        Args:
            gains: In any order.
            probabilities: The chance of each; they are scaled to sum to 1.

        Returns:
            The law.
        """
        weights = checks.array("GainLaw's probabilities", probabilities)
        weights /= checks.positive("The sum of GainLaw's probabilities", weights.sum())
        return cls(checks.array("GainLaw's gains", gains), weights, weights[None])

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
        """Whether each gain has a row of `transitions` of its own."""
        return len(self.transitions) > 1

    @cached_property
    def simplest(self) -> "GainLaw":
        """The same law; but a chain whose rows are all equal as the independent gains that it draws."""
        return self.marginal if np.allclose(self.transitions, self.stationary, 1e-9, 0) else self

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
