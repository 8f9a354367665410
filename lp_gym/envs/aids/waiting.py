"""The cost of waiting, W(s): the expected energy of sending nothing more until the task is known, and then sending
what remains at an even pace.

That is a fixed schedule, priced with the energy law and the channel's law. It needs no solver, though once a single
slot is left there is no other schedule, and W is then the optimal value too.

It reads only what a policy is shown. Under an estimate and the monomial it prices bits at the planned gain. With a
radio no such gain exists, and it takes the estimate at its word.
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from lp_gym.envs.fast import quick_price
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.belief import belief_of
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.processor import Processor
from lp_gym.model.prices import Price
from lp_gym.model.scenario import Scenario

_INTERVALS = 1024
_MAX_GAINS = 513


def level_is_unknown(scenario: Scenario) -> bool:
    """Whether recent gains say more about the usual gain than the law does, as on a trace with a history."""
    return scenario.gain_history > 0 and not scenario.channel.exact


@dataclass(frozen=True)
class _BesideProcessor:
    """What a radio and a processor charge between them. The first two fields say which are equal."""

    radio: EnergyLaw
    processor: Processor
    price: Price = field(compare=False)

    def last_cost(self, owed: Floats, gain: Floats) -> Floats:
        owed, gain = np.broadcast_arrays(owed, gain)
        yes = np.ones((owed.size, 1), dtype=np.bool_)
        costs: Floats = self.price(owed.flatten()[:, None], gain.flatten()[:, None], yes, yes).cost
        return costs.reshape(owed.shape)


def _demand_law(scenario: Scenario) -> EnergyLaw | _BesideProcessor:
    """What prices the schedule's sending slots."""
    if scenario.processor is None or not scenario.demand_slots:
        return scenario.energy
    return _BesideProcessor(scenario.energy, scenario.processor, quick_price(scenario))


def next_slot_costs(scenario: Scenario) -> tuple[Floats, Floats] | None:
    """A grid of bits up to Γ, and the mean cost of owing each in the next slot, for each row of the channel's law.

    None under the monomial, which needs no table.
    """
    if scenario.radio is None:
        return None
    return _tabulate(_demand_law(scenario), scenario.channel.law, scenario.total_bits)


@functools.lru_cache(maxsize=128)
def _tabulate(energy: EnergyLaw | _BesideProcessor, law: GainLaw, total_bits: float) -> tuple[Floats, Floats]:
    law, bits = _coarse(law), total_bits * np.linspace(0, 1, _INTERVALS + 1) ** 2
    return bits, law.transitions @ energy.last_cost(bits, law.gains[:, None])


def _coarse(law: GainLaw) -> GainLaw:
    """A finely tabulated law with neighbouring gains merged at their harmonic mean."""
    if law.has_memory or len(law.gains) <= _MAX_GAINS:
        return law
    starts = np.arange(0, len(law.gains), -(-len(law.gains) // _MAX_GAINS))
    chances, inverse = np.add.reduceat(law.stationary, starts), np.add.reduceat(law.stationary / law.gains, starts)
    return GainLaw.independent(chances[inverse > 0] / inverse[inverse > 0], chances[inverse > 0])


class WaitingCost:
    """W for batches of states. It is 0 once an episode has finished."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._energy = scenario, _demand_law(scenario)
        self._belief = belief = belief_of(scenario) if scenario.estimate and scenario.radio is None else None
        self._law = belief.law if belief else scenario.channel.law
        #: Whether the gains that it prices follow its law, and are on average what the phone pays at.
        self.knows_gains = belief.is_exact if belief else scenario.channel.exact and not scenario.estimate
        #: The schedule's first sending slot. With N_P = N the last slot sends every possible task.
        self.first_slot = min(scenario.prefetch_slots, scenario.num_slots - 1)
        # The monomial's cost is its cost at gain 1 over the gain, so one number a state serves any number of bits.
        self._bits: Floats | None = None
        if (table := next_slot_costs(scenario)) is None:
            next_slot = self._law.transitions @ (1 / self._law.gains[:, None])
        else:
            self._bits, next_slot = table
        self._next_slot = next_slot
        # The cost of the sending slots after each slot: (N + 1, rows of the law, bits).
        self._ahead = np.zeros((scenario.num_slots + 1, *next_slot.shape))
        for slot in range(scenario.num_slots - 2, -1, -1):
            later = self._ahead[slot + 1]
            self._ahead[slot] = self._law.transitions @ later if self._law.has_memory else later
            if slot + 1 >= self.first_slot:
                self._ahead[slot] += next_slot

    def __call__(self, state: State) -> Floats:
        return self._with_gain_known(*self._pace(state.remaining, state.probabilities, state.slot), state)

    def planned(self, gains: Floats) -> Floats:
        """The gains at which it prices bits, for those that are shown."""
        return self._belief.planned(gains) if self._belief else gains

    def luck(self, before: State, remaining: Floats, after: State, cost_after: Floats) -> Floats:
        """What the task and the next gain added to W(after), as far as their laws are known. Its mean is 0.

        A replay's prediction can be wrong, so its task stays. A trace's law is only a fit, so its gain stays.
        """
        scenario = self._scenario
        if scenario.source.exact:
            bits, chances = self._pace(remaining, before.probabilities, before.slot + 1)
        else:
            bits, chances = self._pace(after.remaining, after.probabilities, before.slot + 1)
        if self.knows_gains:
            return cost_after - self._later(bits, chances, before.slot, self._law.rows(self.planned(before.gain)))
        if scenario.estimate and scenario.source.exact:  # A radio may have sent less or more than `remaining` says.
            cost_after = self._with_gain_known(*self._pace(remaining, after.probabilities, before.slot + 1), after)
        return cost_after - self._with_gain_known(bits, chances, after)

    def at_start(self, sizes: Floats, probabilities: Floats) -> Floats:
        """W of whole periods, before any gain is seen."""
        bits, chances = self._pace(sizes, probabilities, np.zeros(len(sizes), dtype=np.int64))
        slots = self._scenario.num_slots - self.first_slot
        if self._bits is None:
            return slots * float(self._law.stationary @ (1 / self._law.gains)) * self._slot_cost(bits, chances, 1.0)
        costs = np.interp(bits, self._bits, self._law.row_weights @ self._next_slot)
        return slots * _mean(chances, costs)

    def _pace(self, remaining: Floats, probabilities: Floats, slot: Ints) -> tuple[Floats, Floats]:
        """The bits that each sending slot may have to carry, and the chance of each."""
        if not self._scenario.demand_slots:
            return np.einsum("bl->b", owed_bits(remaining, probabilities))[:, None], np.ones((len(remaining), 1))
        slots = np.maximum(self._scenario.num_slots - np.maximum(slot, self.first_slot), 1)
        return remaining / slots[:, None], probabilities

    def _with_gain_known(self, bits: Floats, chances: Floats, state: State) -> Floats:
        num_slots, gain = self._scenario.num_slots, self.planned(state.gain)
        if level_is_unknown(self._scenario):
            usual = 1 / np.column_stack([1 / self.planned(state.history), 1 / gain]).mean(axis=1, keepdims=True)
            slots = np.maximum(num_slots - np.maximum(state.slot + 1, self.first_slot), 0)
            cost: Floats = slots * self._slot_cost(bits, chances, usual)
        else:
            cost = self._later(bits, chances, state.slot, self._law.rows(gain))
        sending = (state.slot >= self.first_slot) & (state.slot < num_slots)
        if sending.any():
            cost += np.where(sending, self._slot_cost(bits, chances, gain[:, None]), 0.0)
        return cost

    def _slot_cost(self, bits: Floats, chances: Floats, gain: Floats | float) -> Floats:
        return _mean(chances, self._energy.last_cost(bits, np.asarray(gain)))

    def _later(self, bits: Floats, chances: Floats, slot: Ints, rows: Ints) -> Floats:
        """The expected cost of the sending slots after `slot`."""
        if self._bits is None:
            result: Floats = self._slot_cost(bits, chances, 1.0) * self._ahead[slot, rows, 0]
            return result
        left = np.minimum(np.sqrt(bits / self._bits[-1]) * _INTERVALS, _INTERVALS - 1).astype(np.int64)
        low, high = (self._ahead[slot[:, None], rows[:, None], node] for node in (left, left + 1))
        along = (bits - self._bits[left]) / (self._bits[left + 1] - self._bits[left])
        return _mean(chances, low + along * (high - low))


def _mean(chances: Floats, values: Floats) -> Floats:
    result: Floats = np.einsum("bl,bl->b", chances, values)
    return result
