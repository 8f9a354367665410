"""The challenge's scores: of one run, and of a learner over all its runs."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from scipy import stats

from lp_gym.evaluation.results import Interval, Result

LEAST_REGRET = 0.0002  # The radio's solver is no more accurate.
_RESAMPLES = 10_000


@dataclass(frozen=True)
class Run:
    """One seed on one scenario. A run that failed has an `error`, and no regret."""

    seed: int | None  # None for a policy that is not trained.
    score: float = 0.0  # Version 1's: 1 − regret ÷ the regret of no-prefetch, within 0 to 1.
    regret: float | None = None
    regret_ci: Interval | None = None
    regret_by_cause: dict[str, float] | None = None
    heavy_tail: bool = False
    steps: int | None = None
    curve: list[list[float]] = dataclasses.field(default_factory=list)  # Steps so far, and the regret while training.
    error: str | None = None

    @classmethod
    def of(cls, seed: int | None, result: Result, waiting: Result, log: Mapping[str, Any]) -> "Run":
        assert result.regret is not None and waiting.regret is not None  # Every scenario has an exact optimum.
        score = float(np.clip(1 - result.regret / waiting.regret, 0.0, 1.0))
        figures = result.regret, result.regret_ci, result.regret_by_cause, result.heavy_tail
        return cls(seed, score, *figures, log.get("steps"), log.get("curve", []))


@dataclass(frozen=True)
class Entry:
    """A learner or a baseline, with its runs on each scenario. What rests on a run that failed is None."""

    name: str
    knows: str | None
    runs: dict[str, list[Run]]
    version: int = 1  # Of the rules.

    @property
    def track(self) -> str:
        """One that does not say what it knows may know anything."""
        return self.knows or "model"

    @property
    def regret(self) -> float | None:
        """The geometric mean over all runs, each raised to at least `LEAST_REGRET`."""
        logs = self._log_regrets
        return None if logs is None else float(np.exp(logs.mean()))

    @property
    def regret_ci(self) -> Interval | None:
        """Its 95% interval: Student's, of the logarithm of each seed's own geometric mean. One seed gives none."""
        logs = self._log_regrets
        if logs is None or (seeds := logs.shape[1]) == 1:
            return None
        reach = stats.t.ppf(0.975, seeds - 1) * stats.sem(logs.mean(axis=0))
        return float(np.exp(logs.mean() - reach)), float(np.exp(logs.mean() + reach))

    @property
    def worst_scenario(self) -> str | None:
        return None if self.regret is None else max(self.runs, key=lambda each: self.mean_regret(each) or 0.0)

    @property
    def worst_regret(self) -> float | None:
        return None if self.worst_scenario is None else self.mean_regret(self.worst_scenario)

    @property
    def score(self) -> float | None:
        """In version 1, the mean of the runs' scores without the lowest and the highest quarter. Later, `regret`."""
        return float(stats.trim_mean(self._scores.ravel(), 0.25)) if self.version == 1 else self.regret

    @property
    def score_ci(self) -> Interval | None:
        """In version 1, the middle 95% of a bootstrap that draws seeds again within each scenario."""
        scenarios, seeds = self._scores.shape
        if self.version > 1 or seeds == 1:
            return self.regret_ci
        drawn = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, scenarios, seeds))
        resampled = self._scores[np.arange(scenarios)[:, None], drawn].reshape(_RESAMPLES, -1)
        low, high = np.quantile(stats.trim_mean(resampled, 0.25, axis=1), [0.025, 0.975])
        return float(low), float(high)

    @property
    def _scores(self) -> Any:
        return np.array([[run.score for run in runs] for runs in self.runs.values()])

    @property
    def _log_regrets(self) -> Any:
        """(scenarios, seeds)."""
        regrets = np.array([[run.regret for run in runs] for runs in self.runs.values()], dtype=float)
        return None if np.isnan(regrets).any() else np.log(np.maximum(regrets, LEAST_REGRET))

    def mean_regret(self, scenario: str) -> float | None:
        """Over the seeds that finished."""
        regrets = [run.regret for run in self.runs[scenario] if run.regret is not None]
        return sum(regrets) / len(regrets) if regrets else None

    def figures(self) -> dict[str, Any]:
        """Those that its version ranks by."""
        later = ("regret", "regret_ci", "worst_regret", "worst_scenario", "track") if self.version > 1 else ()
        return {name: getattr(self, name) for name in ("score", "score_ci", *later)}

    def to_dict(self) -> dict[str, Any]:
        runs = dataclasses.asdict(self)["runs"]
        for run in (run for each in runs.values() for run in each if self.version > 1):
            del run["score"]
        return {"name": self.name, "knows": self.knows, **self.figures(), "runs": runs}


def ranked(entries: list[Entry]) -> list[Entry]:
    """Best first. From version 2, that is within each track, and the track that knows least comes first."""

    def place(entry: Entry) -> tuple[int, float]:
        if entry.version == 1:
            return 0, -(entry.score or 0.0)
        return ("rewards", "paired seeds", "model").index(entry.track), entry.regret or np.inf

    return sorted(entries, key=place)


def published_file(version: int, quick: bool) -> str:
    """Version 1 has no quick runs."""
    return "published.json" if version == 1 else f"published-{version}{'-quick' * quick}.json"


def published(version: int, quick: bool = False) -> list[Entry]:
    """The learners in examples/learners, as benchmarks/challenge.py stored them."""
    stored = json.loads(resources.files(__package__).joinpath(published_file(version, quick)).read_bytes())
    return [
        Entry(
            entry["name"],
            entry["knows"],
            {scenario: [Run(**run) for run in runs] for scenario, runs in entry["runs"].items()},
            version,
        )
        for entry in stored["learners"]
    ]
