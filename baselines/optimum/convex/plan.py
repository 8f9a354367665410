"""The prefetch phase: one table for each slot, over the total sent so far."""

import numpy as np

from lp_gym.baselines.optimum.convex import foresight, search
from lp_gym.baselines.optimum.convex.curves import Accuracy, Curves, Options, convolve
from lp_gym.baselines.optimum.convex.tables import Tables
from lp_gym.baselines.optimum.planning import Decision
from lp_gym.envs.rules import State, owed_bits
from lp_gym.model.arrays import Floats, Ints


class ConvexPlan:
    """U instances, solved for the prefetch `slots`. It is a `planning.Plan`.

    The tables' variable is minus the total sent, so that they rise as the demand phase's do, and so that a small
    total keeps its digits beside a huge candidate.
    """

    def __init__(
        self, tables: Tables, sizes: Floats, probabilities: Floats, slots: range, demand_slots: int, accuracy: Accuracy
    ) -> None:
        law, demand = tables.rule, tables.demand.table(demand_slots)
        self._energy, self._law, self._demand = tables.energy, law, demand
        self._needed = owed_bits(sizes, probabilities).sum(axis=1)
        count, self._rows = len(sizes), len(law.transitions)
        which = self._which(np.arange(count)[:, None], law.gains)
        one, zero = np.ones(count), np.zeros(count)
        options = Options(tables.slot, np.broadcast_to(np.arange(len(law.gains)), which.shape), one, one * np.inf, zero)
        table, self._after = _best_split(demand, sizes, probabilities, accuracy), {}
        for slot in reversed(slots):
            self._after[slot] = table
            low = zero if slot == slots.start else -self._needed  # Nothing has been sent before the first slot.
            table = convolve(table, which, options, law.transitions, low, zero, accuracy)
        self._by_row = table.value(np.arange(count * self._rows), np.zeros(1)).reshape(count, self._rows)
        self.expected: Floats = self._by_row @ law.row_weights

    def expected_after(self, instance: Ints, previous_gain: Floats | None) -> Floats:
        """`expected`, when the first of the slots follows one of this gain."""
        if previous_gain is None:
            return self.expected[instance]
        return self._by_row[instance, self._law.rows(previous_gain)]

    def decide(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Decision:
        owed = np.maximum(self._needed[instance] - sent, 0.0)
        position = -np.minimum(sent, self._needed[instance])
        return search.decide(self._energy, gain, self._after[slot], self._which(instance, gain), position, owed)

    def ahead(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Floats:
        return self._after[slot].value(self._which(instance, gain), -sent)

    def shares(self, slot: int, instance: Ints, state: State) -> Floats:
        sent = np.maximum(self._needed[instance] - state.owed.sum(axis=1), 0.0)
        total, row = self.decide(slot, instance, sent, state.gain).bits, self._law.rows(state.gain)[:, None]
        ceiling = 2 * self._demand.price(row, state.remaining).max(axis=1)
        return foresight.split(total, state, lambda prices: self._demand.bits_at(row, prices), ceiling)

    def _which(self, instance: Ints, gain: Floats) -> Ints:
        return instance * self._rows + self._law.rows(gain)


def _best_split(demand: Curves, sizes: Floats, probabilities: Floats, accuracy: Accuracy) -> Curves:
    """F: the demand phase's expected energy when the total sent is split in the best way, for each instance and row.

    Each next bit goes to the candidate with the largest p D′(r), which is a convolution with one after another.
    """
    rows, width = len(demand.starts) - 1, sizes.shape[1]
    sizes, chances = owed_bits(sizes, probabilities).repeat(rows, axis=0), probabilities.repeat(rows, axis=0)
    own, zero = np.arange(len(sizes))[:, None], np.zeros(len(sizes))
    table, which, low = Curves.line(0.0, 0.0), 0 * own, zero
    accuracy = accuracy._replace(tolerance=accuracy.tolerance / width)  # The candidates' errors add up.
    for size, chance in zip(sizes.T, chances.T, strict=True):
        low = low - size
        options = Options(demand, own % rows, chance, size, size)
        table, which = convolve(table, which, options, np.ones((1, 1)), low, zero, accuracy), own
    return table
