"""Episodes that have been played, which is all that scoring needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario


class Played(NamedTuple):
    """B whole episodes of at most T slots."""

    episodes: Episodes
    actions: Floats  # (B, T, K × L) as they reached the plain environment. Those after an episode's end mean nothing.
    rows: Ints  # (B,) the row of the environment in which each was played

    def select(self, chosen: Bools | Ints) -> "Played":
        return Played(self.episodes.select(chosen), self.actions[chosen], self.rows[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Played"]) -> "Played":
        episodes, actions, rows = zip(*parts, strict=True)
        return cls(Episodes.joined(episodes), np.concatenate(actions), np.concatenate(rows))


class Log:
    """Keeps the actions of the episodes under way in B rows, and the episodes that have finished."""

    def __init__(self, count: int, max_slots: int, action_size: int) -> None:
        # One slot more takes the actions that rows are given after their end. NaN marks a slot that was not seen.
        self._actions = np.full((count, max_slots + 1, action_size), np.nan)
        self._rows = np.arange(count)
        self._finished: list[Played] = []

    @classmethod
    def of(cls, scenario: Scenario, count: int) -> "Log":
        max_slots = scenario.num_slots * scenario.source.max_periods
        return cls(count, max_slots, scenario.num_phones * scenario.num_candidates)

    def forget(self, rows: Bools | None) -> None:
        """Call this when episodes begin."""
        self._actions[slice(None) if rows is None else rows, 0, 0] = np.nan

    def add_actions(self, slots_played: Ints, actions: Floats) -> None:
        """Call this before a slot is played."""
        self._actions[self._rows, slots_played] = actions

    def add_finished(self, episodes: Episodes, finished: Bools) -> None:
        """Call this after it. An episode whose first slot was not seen is left out."""
        if finished.any():
            rows = np.flatnonzero(finished & ~np.isnan(self._actions[:, 0, 0]))
            actions = np.nan_to_num(self._actions[rows, :-1], posinf=np.inf, neginf=-np.inf)
            self._finished.append(Played(episodes.select(rows), actions, rows))

    def take(self) -> list[Played]:
        """The episodes that have finished since the last call, in order."""
        finished, self._finished = self._finished, []
        return finished
