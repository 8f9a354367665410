"""The challenge's score: of one run, and of a learner over all its runs."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from lp_gym.evaluation.results import Interval, Result

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Run:
    """One seed on one scenario. A run that failed has an `error`, and scores 0."""

    seed: int | None  # None for a policy that is not trained.
    score: float = 0.0  # 1 − regret ÷ the regret of no-prefetch, within 0 to 1.
    regret: float | None = None
    regret_ci: Interval | None = None
    regret_by_cause: dict[str, float] | None = None
    heavy_tail: bool = False
    steps: int | None = None
    curve: list[list[float]] = dataclasses.field(default_factory=list)  # Steps so far, and the regret while training.
    error: str | None = None

    @classmethod
    def of(cls, seed: int | None, result: Result, waiting: Result, **log: Any) -> "Run":
        assert result.regret is not None and waiting.regret is not None  # Every scenario has an exact optimum.
        score = float(np.clip(1 - result.regret / waiting.regret, 0.0, 1.0))
        return cls(seed, score, result.regret, result.regret_ci, result.regret_by_cause, result.heavy_tail, **log)


@dataclass(frozen=True)
class Entry:
    """A learner, or one of the paper's policies, with its runs on each scenario."""

    name: str
    knows: str | None
    runs: dict[str, list[Run]]

    @property
    def score(self) -> float:
        """The interquartile mean: the mean of all runs' scores, without the lowest and the highest quarter."""
        return float(trim_mean(self._scores.ravel(), 0.25))

    @property
    def score_ci(self) -> Interval | None:
        """Its 95% interval, by drawing seeds again within each scenario. A policy that is not trained has none."""
        scenarios, seeds = self._scores.shape
        if seeds == 1:
            return None
        drawn = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, scenarios, seeds))
        resampled = self._scores[np.arange(scenarios)[:, None], drawn].reshape(_RESAMPLES, -1)
        low, high = np.quantile(trim_mean(resampled, 0.25, axis=1), [0.025, 0.975])
        return float(low), float(high)

    @property
    def _scores(self) -> Any:
        return np.array([[run.score for run in runs] for runs in self.runs.values()])

    def finished(self, scenario: str) -> list[Run]:
        return [run for run in self.runs[scenario] if run.error is None]

    def to_dict(self) -> dict[str, Any]:
        about = {"name": self.name, "knows": self.knows, "score": self.score, "score_ci": self.score_ci}
        return about | {"runs": dataclasses.asdict(self)["runs"]}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Entry":
        runs = {scenario: [Run(**run) for run in runs] for scenario, runs in stored["runs"].items()}
        return cls(stored["name"], stored["knows"], runs)


def published() -> list[Entry]:
    """The learners in examples/learners, as benchmarks/challenge.py stored them."""
    stored = json.loads(resources.files(__package__).joinpath("published.json").read_bytes())
    return [Entry.from_dict(entry) for entry in stored["learners"]]
