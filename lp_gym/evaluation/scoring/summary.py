"""From tallies to results with intervals."""

from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines.optimum.selection import Reference
from lp_gym.evaluation.results import RADIO_FIGURES, Group, Result
from lp_gym.evaluation.scoring import intervals
from lp_gym.evaluation.scoring.replayed import PlayedPeriods
from lp_gym.evaluation.scoring.samples import FileSample, Sample, ratios_by_file
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.recorded import RecordedPeriods

_ALMOST_FREE = (
    "The optimum costs next to nothing here, so a regret would only magnify the solver's error. Compare the energies "
    "or the savings."
)


class Totals(NamedTuple):
    """What all policies share, for each entry of the tallies."""

    counts: Floats  # of episodes
    floor: Floats  # the optimum's energy, or else the bound's
    non_causal: Floats  # the bound that knows the prefetch gains, where there is an optimum
    records: Ints  # the recorded period that was replayed
    files: Ints | None  # of a set of traces; None if the episodes were not drawn by an evaluation


class Summary:
    """`waiting` and `best` name the tallies of no-prefetch and of the baseline that follows the solver."""

    def __init__(
        self,
        scenario: Scenario,
        reference: Reference | None,
        totals: Totals,
        tallies: dict[str, Tally],
        waiting: str,
        best: str | None,
        seed: int,
    ) -> None:
        self._scenario, self._reference, self._totals, self._tallies = scenario, reference, totals, tallies
        self._used = slice(np.count_nonzero(totals.counts))
        self._floor, self._best = totals.floor[self._used], best
        self._waiting = self._energy(tallies[waiting])
        if not self._waiting.any():
            raise InputError("Nothing needs sending in these episodes: give some possible task a size above 0.")
        self._sample = self._sample_for(seed)
        #: What all results must be read with.
        self.notes = self._sample.notes()
        #: On a replay, how good the predictions were.
        self.predictions = scenario.source.summary() if isinstance(scenario.source, RecordedPeriods) else None
        if reference is not None and self._is_almost_free():
            self._reference = None
            self.notes.append(_ALMOST_FREE)

    def policy(self, name: str) -> Result:
        tally, episodes = self._tallies[name], self._totals.counts.sum()
        counts, log_gain, bits, optimal_bits = tally.by_gain[:, tally.by_gain[0] > 0]
        curve = {"gain": np.exp(log_gain / counts).tolist(), "bits": (bits / counts).tolist()}
        details: dict[str, Any] = {"energy_by_slot": (tally.energy_by_slot / episodes).tolist()}
        if self._reference is Reference.OPTIMUM:
            total, cut = self._floor.sum(), self._scenario.prefetch_slots
            by_slot = tally.waste_by_slot / total
            details["regret_by_slot"] = by_slot.tolist()
            details["regret_by_phase"] = {"prefetch": float(by_slot[:cut].sum()), "demand": float(by_slot[cut:].sum())}
            details["regret_by_cause"] = {cause: float(waste / total) for cause, waste in tally.waste_by_cause.items()}
            curve["optimal_bits"] = (optimal_bits / counts).tolist()
        if self._scenario.radio is not None:
            details["late_share"] = float(tally.late_bits / tally.needed_bits) if tally.needed_bits else 0.0
            details["missed_share"] = min(float(tally.missed / tally.weight), 1.0)
        energy, sampled = self._energy(tally), tally.sampled[self._used]
        extra = tally.waste[self._used] if self._scenario.has_known_law else energy - self._floor
        details |= {"bits_by_gain": curve, "notes": self._doubts(energy, sampled) or None}
        return self._row(name, False, extra, sampled, **details)

    def bounds(self) -> list[Result]:
        """The row of the bound, if there is one."""
        if self._reference is None:
            return []
        nothing = np.zeros(len(self._floor))
        if self._reference is not Reference.OPTIMUM:
            return [self._row(self._reference.value, True, nothing, self._floor)]
        assert self._best is not None
        # Measured against the optimum on the same gains, which removes most of the noise.
        has_choice = min(self._scenario.prefetch_slots, self._scenario.num_slots - 1) > 0
        extra = self._totals.non_causal - self._tallies[self._best].committed if has_choice else nothing
        return [self._row("non-causal", True, extra, self._totals.non_causal)]

    def _energy(self, tally: Tally) -> Floats:
        """Where the law is known, the floor plus the waste has the mean of the energy spent, and far less noise."""
        return self._floor + tally.waste[self._used] if self._scenario.has_known_law else tally.sampled[self._used]

    def _sample_for(self, seed: int) -> Sample:
        totals, source = self._totals, self._scenario.source
        if totals.files is not None and isinstance(source, RecordedPeriods):
            return PlayedPeriods(source, totals.records, self._waiting, seed)
        if totals.files is not None and len(self._scenario.channel.files) > 1:
            return FileSample(totals.files)
        return Sample(totals.counts[self._used])

    def _is_almost_free(self) -> bool:
        """The monomial's solver errs by a share of the optimum, but the other by a share of larger energies."""
        if self._scenario.radio is None:
            return not self._floor.any()
        has_optimum = self._reference is Reference.OPTIMUM and self._best is not None
        error = abs(self._tallies[str(self._best)].waste.sum()) if has_optimum else 0.0
        return bool(self._floor.sum() <= max(1e-5 * self._waiting.sum(), 50 * error))

    def _doubts(self, energy: Floats, sampled: Floats) -> list[str]:
        """Whether the two estimates of the energy disagree by far more than chance, and which to believe."""
        gaps, episodes = sampled - energy, self._totals.counts.sum()
        error = gaps.std() * np.sqrt(len(gaps))
        if episodes < 100 or abs(gaps.sum()) <= max(6 * error, 0.05 * energy.sum(), 1e-5 * self._waiting.sum()):
            return []
        found, expected = sampled.sum() / episodes, energy.sum() / episodes
        figures = f"The sampled energy, {found:.4g}, is far from the energy, {expected:.4g}."
        if gaps.sum() < 0:
            return [f"{figures} Believe the energy: it counts rare, costly episodes that this sample has missed."]
        return [
            f"{figures} Believe the sampled energy: these episodes cost more than the scenario's laws allow, so check "
            "the channel, the energy law and any reset options."
        ]

    def _row(self, name: str, is_bound: bool, extra: Floats, sampled: Floats, **details: Any) -> Result:
        """`extra` is the energy above the floor."""
        sample, energy = self._sample, self._floor + extra
        details |= energy_fields(sample, energy if self._scenario.has_known_law else sampled, sampled, self._waiting)
        if self._reference is None:
            score, extra = details["saving"], self._waiting - energy
        else:
            measure = "regret" if self._reference is Reference.OPTIMUM else "excess"
            score, details[f"{measure}_ci"] = sample.ratio(extra, self._floor)
            details[measure] = score
            if (names := self._scenario.channel.files) and self._totals.files is not None:
                by_file = ratios_by_file(self._totals.files, extra, self._floor)
                details["excess_by_file"] = dict(zip(names, by_file.tolist(), strict=True))
        return Result(name, is_bound, heavy_tail=abs(score) > 1e-4 and sample.has_heavy_tail(extra), **details)


def energy_fields(sample: Sample, energy: Floats, sampled: Floats, waiting: Floats) -> dict[str, Any]:
    """Those of a `Result` that need no optimum or bound. `waiting` is the energy without prefetching."""
    cost, (low, high) = sample.ratio(energy, waiting)
    fields: dict[str, Any] = {"saving": 1 - cost, "saving_ci": (1 - high, 1 - low), "gain_db": _decibels(cost)}
    fields["gain_db_ci"] = _decibels(high), _decibels(low if low > 0 else cost * cost / high)
    fields["energy"], fields["energy_ci"] = sample.mean(energy)
    fields["sampled_energy"], fields["sampled_energy_ci"] = sample.mean(sampled)
    return fields


def _decibels(cost: float) -> float:
    return 0.0 - 10 * float(np.log10(max(cost, 1e-300)))


def across_runs(name: str, results: list[Result], seed: int = 0) -> Group:
    measure, fields = results[0].measure, dict[str, Any]()
    for figure in RADIO_FIGURES if all(result.battery_energy is not None for result in results) else ():
        fields[figure], fields[f"{figure}_ci"] = intervals.across(results, figure) or (None, None)
    score = intervals.across(results, measure)
    assert score is not None
    worst = (min if measure == "saving" else max)(getattr(result, measure) for result in results)
    return Group(name, [result.policy for result in results], measure, *score, worst, **fields)
