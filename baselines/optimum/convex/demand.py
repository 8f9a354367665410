"""Handling a known number of bits by a deadline. These tables do not depend on the tasks, so all episodes share them.

A processor's cost does not depend on the gain. So its part of a slot is joined with the later slots once, and at each
gain the radio is weighed against the two together.
"""

import numpy as np

from lp_gym.baselines.optimum.convex.convolution import convolve
from lp_gym.baselines.optimum.convex.curves import BITS, Curves
from lp_gym.baselines.optimum.convex.search import decide
from lp_gym.baselines.optimum.convex.slots import energy_curves, processor_curve
from lp_gym.baselines.optimum.convex.tabulation import Accuracy
from lp_gym.baselines.optimum.planning import Decision
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.processor import Processor


class Demand:
    """The least expected energy D_n(r) of r bits in n slots, late bits included, and the scheduler that reaches it."""

    def __init__(
        self, energy: EnergyLaw, processor: Processor | None, law: GainLaw, most_bits: float, accuracy: Accuracy
    ) -> None:
        self._energy, self._processor, self._most_bits = energy, processor, most_bits
        self._law, self._accuracy = law, accuracy
        self._slot = energy_curves(energy, self._law.gains, most_bits, self._accuracy)
        late = energy.late_price
        self._tables = {0: Curves.line(late, most_bits) if np.isfinite(late) else Curves.line(0.0, 0.0)}
        self._with_processor: dict[int, Curves] = {}

    def table(self, slots: int) -> Curves:
        """D_n before the first of its gains is seen, with a function for each row of the law. D_0 has just one."""
        law, domain = self._law, (np.zeros(1), np.full(1, self._most_bits))
        for later in range(len(self._tables) - 1, slots):
            which = law.rows(law.gains)[None] if later else np.zeros((1, len(law.gains)), dtype=np.int64)
            table = convolve(self._unsent(later), which, self._slot, law.transitions, *domain, self._accuracy)
            self._tables[later + 1] = table
        return self._tables[slots]

    def mean(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        """D_n of `owed` (B, L), after a slot of the given gain (B,) or else a stationary one."""
        table = self.table(slots)
        if previous_gain is not None:
            return table.value(self._law.rows(previous_gain)[:, None], owed)
        result: Floats = table.value(np.arange(len(self._law.transitions)), owed[..., None]) @ self._law.row_weights
        return result

    def decide(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        """The bits to handle now at this gain, with at least one slot to follow, and the energy from here on."""
        unsent, rows = self._unsent(later_slots), self._law.rows(gain)
        sent, value = decide(self._energy, gain, unsent, rows, owed, owed)
        if self._processor is None:
            return Decision(sent, value)
        return Decision(np.minimum(sent + self._processor.bits_at(unsent.price(rows, owed - sent)), owed), value)

    def _unsent(self, later_slots: int) -> Curves:
        """The least cost of the bits that a slot does not send: they are computed in it, or left to the later ones."""
        later = self.table(later_slots)
        if self._processor is None:
            return later
        if later_slots not in self._with_processor:
            rows, ends = np.arange(len(later.starts) - 1)[:, None], later.pieces[BITS, later.starts[1:] - 1]
            local = processor_curve(self._processor, self._most_bits, self._accuracy)
            domain = np.zeros(len(rows)), np.minimum(ends + self._processor.capacity, self._most_bits)
            self._with_processor[later_slots] = convolve(later, rows, local, np.ones((1, 1)), *domain, self._accuracy)
        return self._with_processor[later_slots]
