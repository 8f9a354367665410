"""What a policy knows: the state of docs/problem.md. Each row is one phone, and a cell's phones are neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints


def owed_bits(remaining: Floats, probabilities: Floats) -> Floats:
    """The bits that must arrive by the deadline: those of each candidate that is not ruled out.

    The reveal gives the task that runs a probability of 1, so its bits are owed whatever was predicted for it.
    """
    return remaining * (probabilities > 0)


class State(NamedTuple):
    """What a policy knows in B episodes."""

    remaining: Floats  # (B, L) the bits of each candidate that have not been sent
    probabilities: Floats  # (B, L) those that the phone is shown, which need not be true
    slot: Ints  # (B,) slots elapsed in the period; N once the episode has finished
    gain: Floats  # (B,) of the slot to be played
    history: Floats = np.empty((0, 0))  # (B, H) the gains before, oldest first; may be left out if H is 0

    @property
    def owed(self) -> Floats:
        """(B, L) The part of `remaining` that may still be needed."""
        return owed_bits(self.remaining, self.probabilities)

    def select(self, rows: Bools | Ints | slice) -> "State":
        history = self.history[rows] if len(self.history) else self.history
        return State(self.remaining[rows], self.probabilities[rows], self.slot[rows], self.gain[rows], history)

    def by_slot(self, num_slots: int) -> Iterator[tuple[int, Bools | slice]]:
        """Each slot that some unfinished episode is in, with the rows that are in it."""
        counts = np.bincount(self.slot)[:num_slots]
        for slot in np.flatnonzero(counts).tolist():
            yield slot, slice(None) if counts[slot] == len(self.slot) else self.slot == slot
