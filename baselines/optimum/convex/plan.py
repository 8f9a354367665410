"""The prefetch phase: one table for each slot, over the total sent so far."""

import numpy as np

from lp_gym.baselines.optimum.convex import foresight, search
from lp_gym.baselines.optimum.convex.convolution import convolve
from lp_gym.baselines.optimum.convex.curves import BITS, PRICE, Curves
from lp_gym.baselines.optimum.convex.tables import Tables
from lp_gym.baselines.optimum.convex.tabulation import Accuracy, Gaps, tabulate
from lp_gym.baselines.optimum.planning import Decision
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints

_NUMBERS_AT_ONCE = 2**16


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
        zero = np.zeros(count)
        table, self._after = _best_split(demand, sizes, probabilities, accuracy), {}
        for slot in reversed(slots):
            self._after[slot] = table
            low = zero if slot == slots.start else -self._needed  # Nothing has been sent before the first slot.
            table = convolve(table, which, tables.slot, law.transitions, low, zero, accuracy)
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

    Each next bit goes to the candidate with the largest p D′(r). So where F has the slope π, each candidate keeps the
    r bits at which p D′(r) = π. A new node is sought at the slope of its interval's chord.
    """
    rows = len(demand.starts) - 1
    sizes, chances = owed_bits(sizes, probabilities).repeat(rows, axis=0), probabilities.repeat(rows, axis=0)
    row_of = np.arange(len(sizes))[:, None] % rows
    whole, none = demand.at(row_of, sizes), demand.at(row_of, np.zeros(1))

    def nodes_at(problems: Ints, price: Floats) -> Floats:
        size, chance = sizes[problems], chances[problems]
        kept = demand.at(row_of[problems], price[:, None] / np.maximum(chance, 1e-150), PRICE)
        value = np.einsum("bl,bl->b", chance, np.where(kept.bits < size, kept.value, whole.value[problems]))
        return np.column_stack([np.einsum("bl->b", np.minimum(kept.bits - size, 0.0)), value, price])

    def split(problems: Ints, gaps: Gaps) -> Floats:
        parts = np.array_split(np.arange(len(problems)), 1 + len(problems) * sizes.shape[1] // _NUMBERS_AT_ONCE)
        nodes = np.vstack([nodes_at(problems[part], gaps.chord[part]) for part in parts])
        straight = (nodes[:, BITS] <= gaps.start) | (nodes[:, BITS] >= gaps.stop)  # The chord itself is a tangent.
        on_chord = gaps.value + (gaps.bits - gaps.start) * gaps.chord
        nodes[straight] = np.column_stack([gaps.bits[straight], on_chord[straight], gaps.chord[straight]])
        return nodes[:, None]

    highest = (chances * whole.price).max(axis=1, where=sizes > 0, initial=0.0)
    lowest = np.where(sizes > 0, chances * none.price, highest[:, None]).min(axis=1)
    all_sent = np.column_stack([-sizes.sum(axis=1), np.zeros(len(sizes)), lowest])
    none_sent = np.column_stack([np.zeros(len(sizes)), (chances * whole.value).sum(axis=1), highest])
    return tabulate(all_sent[:, None], none_sent[:, None], split, accuracy._replace(tolerance=accuracy.tolerance / 2))
