"""From per-episode energies to results with intervals."""

from typing import Any

import numpy as np

from lp_gym.evaluation.results import Group, Interval, Result
from lp_gym.evaluation.scoring import intervals
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.scenario import Scenario


class Scorer:
    """Turns per-episode energies into results.

    `floor` is each episode's optimum, or else its bound. `waiting` is the tally of no-prefetch, and `files` says which
    file of a set each episode came from.
    """

    def __init__(
        self, scenario: Scenario, floor: Floats, waiting: Tally, has_optimum: bool, files: Ints, seed: int
    ) -> None:
        self._scenario, self._floor, self._files, self._seed = scenario, floor, files, seed
        self._measure = "regret" if has_optimum else "excess"
        self._waiting = floor + self._extra(waiting)

    def policy(self, name: str, tally: Tally) -> Result:
        counts, log_gain, bits, optimal_bits = tally.by_gain[:, tally.by_gain[0] > 0]
        curve = {"gain": np.exp(log_gain / counts).tolist(), "bits": (bits / counts).tolist()}
        details: dict[str, Any] = {"energy_by_slot": (tally.energy_by_slot / len(self._floor)).tolist()}
        if self._measure == "regret":
            total, cut = self._floor.sum(), self._scenario.prefetch_slots
            by_slot = tally.waste_by_slot / total
            details["regret_by_slot"] = by_slot.tolist()
            details["regret_by_phase"] = {"prefetch": float(by_slot[:cut].sum()), "demand": float(by_slot[cut:].sum())}
            details["regret_by_cause"] = {cause: float(waste / total) for cause, waste in tally.waste_by_cause.items()}
            curve["optimal_bits"] = (optimal_bits / counts).tolist()
        if self._scenario.radio is not None:
            details["late_share"] = float(tally.late_bits / tally.needed_bits) if tally.needed_bits else 0.0
            details["missed_share"] = min(float(tally.missed / tally.weight), 1.0)
        return self._row(name, False, self._extra(tally), tally.sampled, bits_by_gain=curve, **details)

    def bound(self, name: str, extra: Floats, sampled: Floats) -> Result:
        return self._row(name, True, extra, sampled)

    def _extra(self, tally: Tally) -> Floats:
        """Each episode's energy above the floor."""
        return tally.waste if self._scenario.channel.exact else tally.sampled - self._floor

    def _row(self, name: str, is_bound: bool, extra: Floats, sampled: Floats, **details: Any) -> Result:
        energy = self._floor + extra if self._scenario.channel.exact else sampled
        score, details[f"{self._measure}_ci"] = self._ratio(extra, self._floor)
        if names := self._scenario.channel.files:
            details["excess_by_file"] = dict(zip(names, self._by_file(extra, self._floor).tolist(), strict=True))
        details[self._measure] = score
        cost, (low, high) = self._ratio(energy, self._waiting)
        return Result(
            policy=name,
            is_bound=is_bound,
            energy=float(energy.mean()),
            energy_ci=self._interval(energy),
            gain_db=_decibels(cost),
            gain_db_ci=(_decibels(high), _decibels(low if low > 0 else cost * cost / high)),
            sampled_energy=float(sampled.mean()),
            sampled_energy_ci=self._interval(sampled),
            heavy_tail=not self._has_many_files and abs(score) > 1e-4 and intervals.has_heavy_tail(np.abs(extra)),
            **details,
        )

    @property
    def _has_many_files(self) -> bool:
        return len(self._scenario.channel.files) > 1

    def _by_file(self, numerators: Floats, denominators: Floats) -> Floats:
        above, below = (np.bincount(self._files, each) for each in (numerators, denominators))
        return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)

    def _ratio(self, numerators: Floats, denominators: Floats) -> tuple[float, Interval]:
        """A ratio of means. Over many files it is the mean of their own ratios, and the files are what is resampled."""
        if not self._has_many_files:
            return intervals.ratio_interval(numerators, denominators)
        ratios = self._by_file(numerators, denominators)
        mean, (low, high) = float(ratios.mean()), intervals.bootstrap_interval(ratios, self._seed)
        # A few files can agree by chance, so the interval is never narrower than the draw of episodes leaves it.
        below = self._by_file(denominators, np.ones(len(denominators)))[self._files]
        errors = (numerators - ratios[self._files] * denominators) / np.where(below > 0, below, 1.0)
        least, most = intervals.mean_interval(errors)
        return mean, (min(low, mean + least), max(high, mean + most))

    def _interval(self, values: Floats) -> Interval:
        return self._ratio(values, np.ones(len(values)))[1] if self._has_many_files else intervals.mean_interval(values)


def _decibels(cost: float) -> float:
    return 0.0 - 10 * float(np.log10(max(cost, 1e-300)))


def across_runs(name: str, results: list[Result], seed: int) -> Group:
    measure = "excess" if results[0].regret is None else "regret"
    scores = np.array([getattr(result, measure) for result in results])
    interval = intervals.bootstrap_interval(scores, seed)
    return Group(name, [r.policy for r in results], measure, float(scores.mean()), interval, float(scores.max()))
