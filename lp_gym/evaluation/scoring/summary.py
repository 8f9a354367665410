"""From tallies to results with intervals."""

from typing import Any

import numpy as np

from lp_gym.evaluation.results import RADIO_FIGURES, Group, Interval, Result
from lp_gym.evaluation.scoring import intervals
from lp_gym.evaluation.scoring.drawing import files_of
from lp_gym.evaluation.scoring.reference import Reference
from lp_gym.evaluation.scoring.replayed import PlayedPeriods
from lp_gym.evaluation.scoring.samples import FileSample, Sample, ratios_by_file
from lp_gym.evaluation.scoring.tally import Tally, Totals
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.recorded import RecordedPeriods

_ENOUGH_TO_FIT = 50  # Episodes, to fit how much of the luck a policy shares.
_WIDEST_GAP = 0.01  # Of the bound, for a solve to count as converged.
_ALMOST_FREE = (
    "The optimum costs next to nothing here, so a regret would only magnify the solver's error. Compare the energies "
    "or the savings."
)
_TOO_EASY = (
    "These episodes hold fewer deep fades or large tasks than their laws give, so the figures may be far off, and "
    "their intervals too narrow: play more episodes."
)
_SAME_RUNS = "The intervals cover the draw of these periods, not other runs: evaluate gives those for one phone."


class Summary:
    """`waiting` and `best` name the tallies of no-prefetch and of the baseline that follows the solver."""

    def __init__(
        self,
        scenario: Scenario,
        reference: Reference,
        totals: Totals,
        tallies: dict[str, Tally],
        waiting: str,
        best: str | None,
        seed: int,
    ) -> None:
        self._scenario, self._reference, self._totals, self._tallies = scenario, reference, totals, tallies
        self._used = slice(np.count_nonzero(totals.counts))
        self._floor, self._best, self._measure = totals.floor[self._used], tallies.get(best or ""), reference.measure
        self._quantity = "cost" if scenario.has_fines else "energy"
        self._waiting = self._energy(tallies[waiting])
        if not self._waiting.any():
            raise InputError("Nothing needs sending in these episodes: give some possible task a size above 0.")
        self._sample = self._sample_for(seed)
        #: On a replay that all phones share, how good the predictions were.
        self.predictions, source = None, scenario.source
        if isinstance(source, RecordedPeriods) and all(
            p.source.identity() == source.identity() for p in scenario.phones
        ):
            self.predictions = source.summary()
        #: What all results must be read with.
        self.notes = self._sample.notes()
        if any(phone.source.num_records for phone in scenario.phones) and not isinstance(self._sample, PlayedPeriods):
            self.notes.append(_SAME_RUNS)
        if totals.has_missed_rare_episodes():
            self.notes.append(_TOO_EASY)
        if totals.gap > _WIDEST_GAP * self._floor.sum():
            self.notes.append(self._unconverged())
        if self._measure != "saving" and self._is_almost_free():
            self._measure = "saving"
            self.notes.append(_ALMOST_FREE)

    def policy(self, name: str) -> Result:
        tally, episodes = self._tallies[name], self._totals.counts.sum()
        counts, log_gain, bits, optimal_bits = tally.by_gain[:, tally.by_gain[0] > 0]
        curve = {"gain": np.exp(log_gain / counts).tolist(), "bits": (bits / counts).tolist()}
        details: dict[str, Any] = {"energy_by_slot": (tally.energy_by_slot / episodes).tolist()}
        if self._measure == "regret":
            total, cut = self._floor.sum(), self._scenario.prefetch_slots
            by_slot = tally.waste_by_slot / total
            details["regret_by_slot"] = by_slot.tolist()
            details["regret_by_phase"] = {"prefetch": float(by_slot[:cut].sum()), "demand": float(by_slot[cut:].sum())}
            details["regret_by_cause"] = {cause: float(waste / total) for cause, waste in tally.waste_by_cause.items()}
            curve["optimal_bits"] = (optimal_bits / counts).tolist()
        energy, sampled = self._energy(tally), tally.sampled[self._used]
        if self._scenario.radio is not None:
            details |= self._battery_and_deadlines(tally, energy)
        details |= {"bits_by_gain": curve, "notes": self._doubts(energy, sampled) or None}
        return self._row(name, False, energy, sampled, **details)

    def bounds(self) -> list[Result]:
        """The row of the bound, if there is one."""
        name, totals = self._reference.bound_name, self._totals
        if name is None or self._measure == "saving":
            return []
        if self._measure == "excess":
            return [self._row(name, True, self._floor, self._floor + totals.luck)]
        # Measured against the optimum on the same gains, which removes most of the noise.
        assert self._best is not None
        extra = totals.non_causal - self._best.committed if self._best.committed.any() else 0.0
        return [self._row(name, True, self._floor + extra, totals.non_causal)]

    def _energy(self, tally: Tally) -> Floats:
        """For each entry, an amount that has the mean of the energy spent, with as little noise as can be had.

        A planner's luck has a mean of 0. A good policy shares all of it, and one that ignores the gains none.
        """
        energy, luck, share = tally.energy[self._used], self._totals.luck[self._used], 1.0
        if luck.any() and len(energy) >= _ENOUGH_TO_FIT and (unit := self._floor.mean()):
            regressors = np.column_stack([self._totals.counts[self._used], self._floor / unit, luck / unit])
            share = float(np.clip(np.linalg.lstsq(regressors, energy / unit, rcond=1e-9)[0][-1], 0.0, 2.0))
        return energy - share * luck

    def _battery_and_deadlines(self, tally: Tally, energy: Floats) -> dict[str, Any]:
        battery, missed = self._sample.mean(energy), (0.0, (0.0, 0.0))
        if self._scenario.has_fines:
            battery = self._battery(tally, energy)
            missed = self._sample.share(tally.missed[self._used], self._totals.weights[self._used])
        late = tally.late_bits / tally.needed_bits if tally.needed_bits else 0.0
        names = "battery_energy", "battery_energy_ci", "missed_share", "missed_share_ci", "late_share"
        return dict(zip(names, (*battery, *missed, late), strict=True))

    def _battery(self, tally: Tally, cost: Floats) -> tuple[float, Interval]:
        """What was drawn in the sample. Where fines are small, the cost without them has less noise.

        The cost may hold rare fines that the sample has missed. So that estimate must agree with the first, and it
        keeps the first's interval.
        """
        sample, used = self._sample, self._used
        found, (low, high) = sample.ratio(tally.battery[used], self._totals.weights[used])
        other, (least, most) = sample.mean(cost - tally.fine[used])
        if most - least < high - low and abs(other - found) < high - low:
            found = other
        ceiling, (_, highest) = sample.mean(cost)
        found = min(found, ceiling)
        return found, (min(low, found), min(max(high, found), highest))

    def _sample_for(self, seed: int) -> Sample:
        """An evaluation of one phone deals out recorded periods and files evenly. Elsewhere they come by chance."""
        totals, source = self._totals, self._scenario.source
        if totals.files is not None and self._scenario.num_phones == 1 and isinstance(source, RecordedPeriods):
            return PlayedPeriods(source, totals.records, self._waiting, seed)
        if totals.files is not None and totals.files.any():
            return FileSample(totals.files)
        return Sample(totals.counts[self._used])

    def _unconverged(self) -> str:
        share = self._totals.gap / (self._floor.sum() + self._totals.gap)
        return (
            f"The bound's solver has not converged: the bound may be too low by up to {share:.1%}. It is still a "
            "bound, but a policy's distance from it may be the solver's fault. Compare the savings."
        )

    def _is_almost_free(self) -> bool:
        error = abs(self._best.waste_by_slot.sum()) if self._best and self._measure == "regret" else 0.0
        return bool(self._floor.sum() <= max(self._reference.resolution * self._waiting.sum(), 50 * error))

    def _doubts(self, energy: Floats, sampled: Floats) -> list[str]:
        """Whether the two estimates of the energy disagree by far more than chance, and which to believe."""
        gaps, episodes, word = sampled - energy, self._totals.counts.sum(), self._quantity
        error = gaps.std() * np.sqrt(len(gaps))
        if episodes < 100 or abs(gaps.sum()) <= max(6 * error, 0.05 * energy.sum(), 1e-5 * self._waiting.sum()):
            return []
        found, expected = sampled.sum() / episodes, energy.sum() / episodes
        figures = f"The sampled {word}, {found:.4g}, is far from the {word}, {expected:.4g}."
        if gaps.sum() < 0:
            return [f"{figures} Believe the {word}: it counts rare, costly episodes that this sample has missed."]
        return [
            f"{figures} Believe the sampled {word}: these episodes cost more than the scenario's laws allow, so check "
            "the channel, the energy law and any reset options."
        ]

    def _row(self, name: str, is_bound: bool, energy: Floats, sampled: Floats, **fields: Any) -> Result:
        sample, files = self._sample, self._totals.files
        ratio, (low, high) = sample.ratio(energy, self._waiting)
        fields |= {"saving": 1 - ratio, "saving_ci": (1 - high, 1 - low), "gain_db": _decibels(ratio)}
        fields["gain_db_ci"] = _decibels(high), _decibels(low if low > 0 else ratio * ratio / high)
        fields["energy"], fields["energy_ci"] = sample.mean(energy)
        fields["sampled_energy"], fields["sampled_energy_ci"] = sample.mean(sampled)
        if self._scenario.has_fines:
            fields["cost"], fields["cost_ci"] = fields["energy"], fields["energy_ci"]
        extra = self._waiting - energy
        if self._measure != "saving":
            extra = energy - self._floor
            # Programs that were written for a cell read its excess, even if it has one phone.
            for measure in {self._measure, "excess"} if self._scenario.is_cell else {self._measure}:
                fields[measure], fields[f"{measure}_ci"] = sample.ratio(extra, self._floor)
            if files is not None and (names := files_of(self._scenario)):
                by_file = ratios_by_file(files, extra, self._floor)
                fields["excess_by_file"] = dict(zip(names, by_file.tolist(), strict=True))
        fields |= {key: intervals.possible(key[:-3], each) for key, each in fields.items() if key.endswith("_ci")}
        is_doubtful = abs(fields[self._measure]) > 1e-4 and sample.has_heavy_tail(extra)
        return Result(name, is_bound, heavy_tail=is_doubtful or _TOO_EASY in self.notes, **fields)


def _decibels(ratio: float) -> float:
    return 0.0 - 10 * float(np.log10(max(ratio, 1e-300)))


def across_runs(name: str, results: list[Result], seed: int = 0) -> Group:
    measure, fields = results[0].measure, dict[str, Any]()
    for figure in RADIO_FIGURES if all(result.battery_energy is not None for result in results) else ():
        fields[figure], fields[f"{figure}_ci"] = intervals.across(results, figure) or (None, None)
    score = intervals.across(results, measure)
    assert score is not None
    worst = (min if measure == "saving" else max)(getattr(result, measure) for result in results)
    return Group(name, [result.policy for result in results], measure, *score, worst, **fields)
