"""Keeping account of a learner's training, in however many processes it steps its environments.

Each process writes in a folder that they share: its count of steps, a sample of its episodes, and an empty file for
each thing that it has noticed.
"""

import contextlib
import functools
import mmap
import os
import pickle
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.agents.sweep import watching
from lp_gym.envs.played import Played
from lp_gym.evaluation.scoring.reference import reference_for
from lp_gym.evaluation.scoring.stream import Recording
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_POINTS = 10  # Of a learning curve, one for each equal part of the budget.
_SAMPLE, _LEAST_STRIDE = 2000, 10  # The curve takes about so many episodes, and at most every tenth.


class Meter:
    """One process's part of the account."""

    def __init__(self, folder: Path, budget: int) -> None:
        self.folder, self.budget = folder, budget
        self.progress: Callable[[float], None] = lambda share: None
        self._path = folder / f"{secrets.token_hex(8)}.steps"
        with self._path.open("xb+") as file:
            file.truncate(8)
            self._own = np.frombuffer(mmap.mmap(file.fileno(), 8), np.int64)  # Kept even if the process is killed.
        self._others = self._next_look = self._episodes = 0
        watching.listen("lp_gym.model", self._note_model)
        # Where the environments step in other processes, their answers are unpickled under the wrappers of this one.
        watching.listen("pickle.find_class", self._note_wrappers)

    def add_steps(self, steps: int) -> None:
        """The total is looked at a hundred times in a budget, and stops a learner at twice that."""
        self._own[0] += steps
        if (own := int(self._own[0])) >= self._next_look:
            total = self.total()
            self._others, self._next_look = total - own, own + self.budget // 100
            self._note_wrappers()
            self.progress(min(total / self.budget, 1.0))
            if total > 2 * self.budget:
                raise InputError(f"The learner was stopped after {total:,} steps: its budget is {self.budget:,}.")

    def add_episodes(self, played: Played) -> None:
        count, slots = played.actions.shape[:2]
        stride = max(self.budget // (slots * _SAMPLE), _LEAST_STRIDE)
        chosen = np.arange(-self._episodes % stride, count, stride)
        self._episodes += count
        if len(chosen):
            with self._path.with_suffix(".played").open("ab") as file:
                pickle.dump((self._others + int(self._own[0]), played.select(chosen)), file)

    def total(self) -> int:
        """The steps of all processes."""
        return sum(int(np.frombuffer(path.read_bytes(), np.int64).sum()) for path in self.folder.glob("*.steps"))

    def noted(self, kind: str) -> list[str]:
        """From all processes: each "wrapper" that training went through, or each thing built that knows the "model"."""
        return sorted(path.stem for path in self.folder.glob(f"*.{kind}"))

    def _note_model(self, what: str) -> None:
        if not watching.is_for_scoring():
            with contextlib.suppress(OSError):
                (self.folder / f"{what}.model").touch()

    def _note_wrappers(self, *_: Any) -> None:
        with contextlib.suppress(Exception):  # No wrapper, however odd, may fail for being looked at.
            for name in watching.wrappers_on_stack():
                (self.folder / f"{name}.wrapper").touch()

    def curve(self, scenario: Scenario, action_units: str) -> list[list[Any]]:
        """Pairs of the steps so far and the regret of the episodes just before; none without an exact optimum."""
        if reference_for(scenario).measure != "regret":
            return []
        parts: dict[int, list[tuple[int, Played]]] = {}
        for steps, played in self._samples():
            parts.setdefault(min((steps - 1) * _POINTS // self.budget, _POINTS - 1), []).append((steps, played))
        curve = []
        for _, part in sorted(parts.items()):
            steps, played = max(steps for steps, _ in part), Played.joined([played for _, played in part])
            if len(played.rows) > 1:
                recording = Recording(scenario, action_units)
                recording.add(played, steps)
                curve.append([steps, recording.result().regret])
        return curve

    def _samples(self) -> Iterator[tuple[int, Played]]:
        for path in self.folder.glob("*.played"):
            with path.open("rb") as file, contextlib.suppress(EOFError, pickle.UnpicklingError):
                while True:
                    yield pickle.load(file)


def meter_in(folder: str, budget: int) -> Meter:
    """This process's meter. A forked process gets one of its own."""
    return _meter_of(os.getpid(), folder, budget)


@functools.lru_cache(maxsize=1)
def _meter_of(process: int, folder: str, budget: int) -> Meter:
    return Meter(Path(folder), budget)
