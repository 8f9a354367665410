"""What is added up for one policy."""

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

CAUSES = ("timing", "choice", "demand")
_GAIN_BINS = 12


class Tally:
    """Three numbers for each of `size` entries, and a few sums. An entry holds one episode, or the sum of several.

    What is called weighted counts an episode and its partner.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.sampled = np.zeros(size)  # The energy spent in the ordinary episode.
        self.waste = np.zeros(size)  # The weighted sum of the advantages.
        self.committed = np.zeros(size)  # The energy of the prefetch phase, plus the optimum's from there on.
        self.energy_by_slot = np.zeros(scenario.num_slots)
        self.waste_by_slot = np.zeros(scenario.num_slots)
        self.waste_by_cause = dict.fromkeys(CAUSES, 0.0)
        self.late_bits = self.needed_bits = self.missed = self.weight = 0.0  # All weighted.
        law = scenario.channel.law
        low, high = law.gains[np.searchsorted(np.cumsum(law.stationary), [0.002, 0.998]).clip(max=len(law.gains) - 1)]
        self._edges = np.geomspace(low, high, _GAIN_BINS + 1)[1:-1]
        # For each range of gains: the count, log gain, bits, and the optimum's bits at the same total sent.
        self.by_gain = np.zeros((4, _GAIN_BINS))

    def add_decisions(self, gain: Floats, bits: Floats, optimal_bits: Floats) -> None:
        bins = np.searchsorted(self._edges, gain)
        for row, weights in enumerate((None, np.log(gain), bits, optimal_bits)):
            self.by_gain[row] += np.bincount(bins, weights, _GAIN_BINS)
