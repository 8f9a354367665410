"""The numbers behind Figures 4 to 6 of the paper.

The captions fix every parameter but the one on the horizontal axis. Its values are our choice.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines import prefetching_gain
from lp_gym.evaluation.comparison import evaluate
from lp_gym.evaluation.playing.loading import load_policy
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import Interval, Result
from lp_gym.evaluation.scoring.intervals import mean_interval
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_CHANNELS: dict[str, dict[str, Any]] = {"slow": {"kind": "constant", "gain": 1}, "fast": {"kind": "gamma", "shape": 2}}
_POLICIES = {
    "slow": ["no-prefetch", "optimal"],
    "fast": ["no-prefetch", "aggressive", "conservative", "aggressive-balanced", "optimal"],
}
_PANELS: dict[str, tuple[str, tuple[int, ...], dict[str, int]]] = {
    "a": ("total_bits", (5, 10, 20, 50, 100), {}),
    "b": ("num_candidates", (1, 2, 3, 4, 6, 8, 10), {}),
    "c": ("num_slots", (1, 2, 3, 4, 5, 6), {}),
    "d": ("prefetch_slots", (1, 2, 3, 4, 5, 6, 7, 8, 9), {"num_slots": 10}),
}
_SHAPES = (2, 3, 4, 6, 10, 20, 50, 100)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, interval: Interval, convert: Callable[[float], float] = float) -> "Estimate":
        return cls(convert(value), convert(interval[0]), convert(interval[1]))


class Point(NamedTuple):
    """One scenario. `mean_gain_db` is the optimum's gain on each instance, averaged and then put in dB."""

    evaluation: Evaluation
    mean_gain_db: Estimate

    def gain_db(self, policy: str = "optimal") -> Estimate:
        """The ratio of the mean energy without prefetching to the policy's."""
        return Estimate.of(self.evaluation[policy].gain_db, self.evaluation[policy].gain_db_ci)

    def energy_db(self, policy: str = "optimal") -> Estimate:
        return Estimate.of(self.evaluation[policy].energy, self.evaluation[policy].energy_ci, decibels)

    def regret(self, policy: str) -> Estimate:
        result: Result = self.evaluation[policy]
        assert result.regret is not None and result.regret_ci is not None
        return Estimate.of(result.regret, result.regret_ci)


@dataclass(frozen=True)
class Curves:
    """One figure: a point for each value of `parameter`. Figure 6 has the slow channel as its `limit`."""

    parameter: str
    points: dict[int, Point]
    limit: Point | None = None

    def rows(self) -> list[dict[str, Any]]:
        """A record for each policy at each point, with its intervals, scenario, seed and versions."""
        rows = []
        for value, point in [*self.points.items(), *([(math.inf, self.limit)] if self.limit else [])]:
            for row in point.evaluation.rows():
                estimates = {"energy_db": point.energy_db(row["policy"])}
                if row["policy"] == "optimal":
                    estimates["mean_of_ratios_db"] = point.mean_gain_db
                record = {self.parameter: value, "policy": row["policy"]}
                for name in ("energy_db", "mean_of_ratios_db"):
                    columns = name, f"{name}_low", f"{name}_high"
                    record |= dict(zip(columns, estimates.get(name, [None] * 3), strict=True))
                rows.append(record | {key: row[key] for key in row if key != "env" and "_slot_" not in key})
        return rows


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)


def setting_of(scenario: Scenario) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The fixed parameters and the two channels, with a user's scenario in place of the paper's."""
    base = {name: value for name, value in scenario.to_dict().items() if name != "split"}
    if scenario.total_bits.is_integer():  # Then the panels that share this point compute it once.
        base["total_bits"] = int(scenario.total_bits)
    channel = base.pop("channel")
    if scenario.radio is not None:
        raise InputError("The paper's figures are for its monomial energy: give a scenario without a radio.")
    if base.keys() & {"sizes", "probabilities", "program"} or channel["kind"] not in ("constant", "gamma"):
        raise InputError(
            "The paper's figures vary L, Γ and the Gamma shape over random instances: give a scenario without "
            "sizes, probabilities or a program, on a constant or gamma channel."
        )
    checks.whole("prefetch_slots, for the paper's figures,", scenario.prefetch_slots, 1, scenario.num_slots - 1)
    fading = "slow" if channel["kind"] == "constant" else "fast"
    return base, _CHANNELS | {fading: _CHANNELS[fading] | channel}


def compute_curves(
    instances: int, seed: int, progress: Callable[[int, int], None], scenario: Scenario | None = None
) -> dict[str, Curves]:
    """The figures "4a" to "4d", "5a" to "5d" and "6", from `instances` random instances at each point."""
    base, channels = setting_of(scenario or Scenario())
    plan: dict[str, tuple[str, str, dict[int, dict[str, Any]]]] = {}
    for number, fading in (("4", "slow"), ("5", "fast")):
        for letter, (parameter, values, changes) in _PANELS.items():
            fixed = base | changes | {"channel": channels[fading]}
            if parameter == "num_slots":  # The listed values count the slots after the prefetch phase.
                values = tuple(base["prefetch_slots"] + value for value in values)
            plan[number + letter] = parameter, fading, {value: fixed | {parameter: value} for value in values}
    plan["6"] = "shape", "fast", {k: base | {"channel": channels["fast"] | {"shape": k}} for k in _SHAPES}
    wanted = {json.dumps(each): fading for _, fading, grid in plan.values() for each in grid.values()}
    slow = json.dumps(base | {"channel": channels["slow"]})
    wanted[slow] = "slow"

    # The optimum's work grows with the prefetch slots; a slow channel needs next to none.
    work = {key: 1 + (wanted[key] == "fast") * json.loads(key)["prefetch_slots"] for key in wanted}
    points, done = {}, 0
    for key, fading in wanted.items():
        progress(done, sum(work.values()))
        points[key] = _point(Scenario(**json.loads(key)), _POLICIES[fading], instances, seed)
        done += work[key]
    progress(done, done)
    return {
        name: Curves(
            parameter,
            {value: points[json.dumps(keywords)] for value, keywords in grid.items()},
            points[slow] if name == "6" else None,
        )
        for name, (parameter, _, grid) in plan.items()
    }


def _point(scenario: Scenario, policies: list[str], instances: int, seed: int) -> Point:
    has_agent = load_policy("ppo", scenario).covers(scenario)
    evaluation = evaluate(scenario, policies + ["ppo"] * has_agent, episodes=instances, seed=seed)
    draws = scenario.source.draw(np.random.default_rng(seed), instances)
    gains = prefetching_gain(scenario, draws.sizes[:, 0], draws.probabilities[:, 0])
    return Point(evaluation, Estimate.of(float(gains.mean()), mean_interval(gains), decibels))
