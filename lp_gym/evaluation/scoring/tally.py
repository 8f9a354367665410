"""What is added up: for all policies together, and for each."""

from typing import NamedTuple

import numpy as np

from lp_gym.evaluation.scoring.advantages import CAUSES, Waste
from lp_gym.evaluation.scoring.batch import Batch, Slot
from lp_gym.evaluation.scoring.importance import hardships
from lp_gym.evaluation.scoring.reference import Counts, Floor
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.prices import is_missed
from lp_gym.model.scenario import Scenario

_GAIN_BINS = 12


class Counted(NamedTuple):
    """What a policy did in each ordinary episode of a batch. The last two are 0 where no bit can be late."""

    energy: Floats
    battery: Floats
    missed: Floats


class Totals:
    """What all policies share, for each of `size` entries. An entry holds one episode, or the sum of several."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        self._scenario = scenario
        self.counts, self.weights = np.zeros((2, size))  # Of the episodes, and of them with their partners.
        self.floor, self.luck, self.non_causal = np.zeros((3, size))
        self.gap = 0.0
        self._ease = np.zeros((2, 2))  # The sums of 1 − `hardships`, and of its squares.
        self.records = np.zeros(size, dtype=np.int64)  # The recorded period that the first phone replayed.
        self.files: Ints | None = None  # Of a set of traces; None if the episodes were not drawn by an evaluation.

    def add(self, batch: Batch, floor: Floor) -> None:
        self.counts[batch.entries] += 1
        self.weights[batch.entries] += batch.summed(batch.rows, batch.final_weights)
        self.floor[batch.entries] += floor.energy
        self.luck[batch.entries] += floor.luck
        self.gap += float(np.sum(floor.gap))
        self.records[batch.entries] = batch.episodes.records[: batch.count, 0]
        if not batch.has_partners:
            ease = 1 - hardships(self._scenario, batch.episodes)
            self._ease += ease.sum(axis=1), np.square(ease).sum(axis=1)

    def has_missed_rare_episodes(self) -> bool:
        """Whether the gains or the tasks were cheaper than their laws' by over 2%, and four standard errors."""
        count = self.counts.sum()
        mean, square = self._ease / count
        return bool((mean > np.maximum(4 * np.sqrt(np.abs(square - mean**2) / (count - 1)), 0.02)).any())


class Tally:
    """One policy's figures for the same entries, and a few sums.

    What is called weighted counts an episode and its partner. In a cell, an episode's figures are means a phone.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self._scenario = scenario
        self._choices = min(scenario.prefetch_slots, scenario.num_slots - 1)  # The slots in which to prefetch or not.
        self.sampled = np.zeros(size)  # The cost of the ordinary episode.
        self.energy = np.zeros(size)  # The weighted sum of what the reference counts.
        self.committed = np.zeros(size)  # The energy of the prefetch phase, plus the optimum's from there on.
        self.battery, self.fine, self.missed = np.zeros((3, size * scenario.has_fines))  # All weighted.
        self.late_bits = self.needed_bits = 0.0  # Both weighted.
        self.energy_by_slot, self.waste_by_slot = np.zeros((2, scenario.num_slots))
        self.waste_by_cause = dict.fromkeys(CAUSES, 0.0)
        law = scenario.channel.law
        low, high = law.gains[np.searchsorted(np.cumsum(law.stationary), [0.002, 0.998]).clip(max=len(law.gains) - 1)]
        self._edges = np.geomspace(low, high, _GAIN_BINS + 1)[1:-1]
        # For each range of shown gains: the count, log gain, bits, and the optimum's bits at the same total sent.
        self.by_gain = np.zeros((4, _GAIN_BINS))

    def add(self, batch: Batch, start: Floats, counts: Counts) -> Counted:
        """Add the slots that a policy played in a batch, to the energy that its episodes `start` with."""
        energy, has_missed = start.copy(), np.zeros(batch.episodes.periods.shape, dtype=np.bool_)
        battery, fine, missed = of_radio = np.zeros((3, batch.count))
        for slot, count in counts:
            ordinary = int(np.searchsorted(slot.rows, batch.count))  # How many of the rows are not partners.
            self.sampled[batch.entries[slot.rows[:ordinary]]] += slot.bill.cost[:ordinary]
            self.energy_by_slot[slot.number] += slot.bill.cost[:ordinary].sum()
            if isinstance(count, Waste):
                energy += self._add_waste(batch, slot, ordinary, count)
            elif count is not None:
                energy[slot.rows] += count
            if slot.number < self._choices:
                self._add_decisions(slot, ordinary, count.optimal_bits if isinstance(count, Waste) else None)
            if len(self.battery):
                by_phone = slot.bill.battery, slot.bill.fine, self._add_late_bits(batch, slot, has_missed)
                for sums, each in zip(of_radio, by_phone, strict=True):
                    sums += batch.summed(slot.rows, each.mean(axis=1) * batch.final_weights[slot.rows])
        self.energy[batch.entries] += energy
        if len(self.battery):
            self.battery[batch.entries] += battery
            self.fine[batch.entries] += fine
            self.missed[batch.entries] += missed
        return Counted(energy, battery, missed)

    def _add_waste(self, batch: Batch, slot: Slot, ordinary: int, waste: Waste) -> Floats:
        for cause, own in waste.by_cause.items():
            self.waste_by_cause[cause] += float(own @ slot.weights)
        if slot.number < self._choices:
            committed = waste.energy + waste.ahead if slot.number + 1 == self._choices else waste.energy
            self.committed[batch.entries[slot.rows[:ordinary]]] += committed[:ordinary]
        by_episode = batch.summed(slot.rows, sum(waste.by_cause.values()) * slot.weights)
        self.waste_by_slot[slot.number] += by_episode.sum()
        return by_episode

    def _add_decisions(self, slot: Slot, ordinary: int, optimal_bits: Floats | None) -> None:
        gain, bits = slot.shown_gain[:ordinary].ravel(), slot.bill.handled[:ordinary].ravel()
        bins = np.searchsorted(self._edges, gain)
        for row, weights in enumerate((None, np.log(gain), bits)):
            self.by_gain[row] += np.bincount(bins, weights, _GAIN_BINS)
        if optimal_bits is not None:
            self.by_gain[3] += np.bincount(bins, optimal_bits[:ordinary], _GAIN_BINS)

    def _add_late_bits(self, batch: Batch, slot: Slot, has_missed: Bools) -> Bools:
        """Return (b, K) whether each phone misses its episode's first deadline in this slot."""
        if slot.number < self._scenario.num_slots - 1:
            return np.zeros(slot.bill.late.shape, dtype=np.bool_)
        self.late_bits += float(slot.bill.late.sum(axis=1) @ slot.weights)
        self.needed_bits += float(batch.needed_bits(slot.rows, slot.period) @ slot.weights)
        is_first: Bools = is_missed(self._scenario, slot.bill.late) & ~has_missed[slot.rows]
        has_missed[slot.rows] |= is_first
        return is_first
