"""Scoring a stream of episodes as they come, in bounded memory."""

import dataclasses
from typing import Any

import numpy as np

from lp_gym.envs.played import Played
from lp_gym.evaluation.results import RADIO_FIGURES, Result
from lp_gym.evaluation.scoring.drawing import batch_size
from lp_gym.evaluation.scoring.scorer import RECORDED, Scorer
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_ENTRIES = 2**16  # Of the tallies. Further episodes are added onto these, which changes no mean.
_MOST_POINTS, _FIRST_WIDTH = 256, 25  # Of the curve. When it is full, neighbouring points are merged.


class Recording:
    """Scores each `every`-th of the episodes that it is given. They wait until there are enough for a batch."""

    def __init__(self, scenario: Scenario, action_units: str, every: int = 1) -> None:
        self._scenario, self._action_units, self._every = scenario, action_units, checks.whole("every", every, 1)
        self._batch_size = batch_size(scenario)
        self.clear()

    def clear(self) -> None:
        self._scorer: Scorer | None = None
        self._waiting: list[tuple[Played, int]] = []
        self._num_given = self._num_waiting = self._num_scored = 0
        # For each point: the steps at its end, its episodes, and the sums of what `Scorer.add_played` returns.
        self._points, self._width = np.zeros((7, _MOST_POINTS)), _FIRST_WIDTH

    def add(self, played: Played, steps: int) -> None:
        """Episodes that finished when `steps` steps had been taken in all."""
        count = len(played.rows)
        if self._every > 1:
            played = played.select(np.flatnonzero((self._num_given + np.arange(count)) % self._every == 0))
        self._num_given += count
        if len(played.rows):
            self._waiting.append((played, steps))
            self._num_waiting += len(played.rows)
        if self._num_waiting >= self._batch_size:
            self._score()

    def result(self) -> Result:
        self._score()
        if self._scorer is None or self._num_scored < 2:
            raise InputError(
                f"A result needs at least 2 finished episodes, and {self._num_scored} are recorded: play more."
            )
        summary = self._scorer.summary()
        result = summary.policy(RECORDED)
        notes = [*self._scenario.notices, *summary.notes, *(result.notes or [])]
        return dataclasses.replace(result, notes=notes or None)

    def curve(self) -> Any:
        import pandas as pd

        self._score()
        steps, episodes, above, below, *figures = self._points[:, self._points[1] > 0]
        score = np.divide(above, below, out=np.full(len(below), np.nan), where=below > 0)
        measure = self.result().measure if self._num_scored > 1 and below.any() else "regret"
        columns = {"steps": steps.astype(np.int64), "episodes": episodes.astype(np.int64)}
        if self._scenario.has_fines:
            columns |= {name: sums / episodes for name, sums in zip(RADIO_FIGURES, figures, strict=True)}
        return pd.DataFrame(columns | {measure: score})

    def _score(self) -> None:
        if not self._waiting:
            return
        if self._scorer is None:
            self._scorer = Scorer(self._scenario, self._action_units, _ENTRIES, 0)
        parts, steps = zip(*self._waiting, strict=True)
        figures = self._scorer.add_played(Played.joined(parts))
        self._add_points(np.repeat(steps, [len(part.rows) for part in parts]), figures)
        self._waiting, self._num_waiting = [], 0

    def _add_points(self, steps: Ints, figures: Floats) -> None:
        numbers = self._num_scored + np.arange(len(steps))
        self._num_scored += len(steps)
        while self._num_scored > self._width * _MOST_POINTS:
            pairs = self._points.reshape(len(self._points), -1, 2)
            merged = np.vstack([pairs[0].max(axis=1), pairs[1:].sum(axis=2)])
            self._points, self._width = np.hstack([merged, np.zeros_like(merged)]), 2 * self._width
        points = numbers // self._width
        np.maximum.at(self._points[0], points, steps)
        for sums, values in zip(self._points[1:], (None, *figures), strict=True):
            sums += np.bincount(points, values, _MOST_POINTS)
