"""From per-episode energies to results with intervals."""

from typing import Any

import numpy as np

from lp_gym.evaluation.results import Group, Result
from lp_gym.evaluation.scoring import intervals
from lp_gym.evaluation.scoring.rollout import Tally
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario


class Scorer:
    """Turns per-episode energies into results. `floor` is the optimum or the bound; `waiting` is no-prefetch."""

    def __init__(self, scenario: Scenario, floor: Floats, waiting: Floats) -> None:
        self._scenario, self._floor, self._waiting = scenario, floor, waiting
        self._exact = scenario.channel.exact

    def policy(self, name: str, tally: Tally) -> Result:
        counts, log_gain, bits, optimal_bits = tally.by_gain[:, tally.by_gain[0] > 0]
        curve = {"gain": np.exp(log_gain / counts).tolist(), "bits": (bits / counts).tolist()}
        details: dict[str, Any] = {"energy_by_slot": (tally.energy_by_slot / len(self._floor)).tolist()}
        if not self._exact:
            return self.row(name, tally.sampled - self._floor, tally.sampled, bits_by_gain=curve, **details)
        by_slot, cut = tally.waste_by_slot / self._floor.sum(), self._scenario.prefetch_slots
        return self.row(
            name,
            tally.waste,
            tally.sampled,
            regret_by_slot=by_slot.tolist(),
            regret_by_phase={"prefetch": float(by_slot[:cut].sum()), "demand": float(by_slot[cut:].sum())},
            bits_by_gain=curve | {"optimal_bits": (optimal_bits / counts).tolist()},
            **details,
        )

    def row(self, name: str, extra: Floats, sampled: Floats, is_bound: bool = False, **details: Any) -> Result:
        energy, measure = (
            self._floor + extra if self._exact else sampled,
            "regret" if self._exact else "excess",
        )
        details[measure], details[f"{measure}_ci"] = intervals.ratio_interval(extra, self._floor)
        cost, (low, high) = intervals.ratio_interval(energy, self._waiting)
        return Result(
            policy=name,
            is_bound=is_bound,
            energy=float(energy.mean()),
            energy_ci=intervals.mean_interval(energy),
            gain_db=_decibels(cost),
            gain_db_ci=(_decibels(high), _decibels(low if low > 0 else cost * cost / high)),
            sampled_energy=float(sampled.mean()),
            sampled_energy_ci=intervals.mean_interval(sampled),
            heavy_tail=abs(details[measure]) > 1e-4 and intervals.has_heavy_tail(np.abs(extra)),
            **details,
        )


def _decibels(cost: float) -> float:
    return 0.0 - 10 * float(np.log10(max(cost, 1e-300)))


def across_runs(name: str, results: list[Result], seed: int) -> Group:
    measure = "excess" if results[0].regret is None else "regret"
    scores = np.array([getattr(result, measure) for result in results])
    interval = intervals.bootstrap_interval(scores, seed)
    return Group(name, [r.policy for r in results], measure, float(scores.mean()), interval, float(scores.max()))
