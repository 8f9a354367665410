"""What scoring and the baselines ask of a solver, whatever the energy law.

A fetch period is two problems in one variable. Before the task is known, the variable is the total sent so far, and a
`Plan` holds the values. Once it is known, the variable is the bits still owed. Slots count from 0. Every energy is in
the scenario's unit, includes the price of late bits, and runs to the end of the period.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.belief import belief_of
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario


class Decision(NamedTuple):
    """The best use of one slot whose gain is known, in B episodes."""

    bits: Floats  # (B,) the total to send; or, with a processor, to handle
    value: Floats  # (B,) this slot's energy plus the expected energy after it


class Plan(Protocol):
    """The prefetch phase of U instances, each solved once for every slot and every total sent.

    The methods answer for B episodes. `instance` (B,) says which of the U each one is, and `gain` (B,) is its gain in
    `slot`. `sent` (B,) is the total sent for all candidates. Past all that can be needed, it counts as just that.
    """

    @property
    def expected(self) -> Floats:
        """(U,) The least expected energy of the period, before its first gain is seen."""

    def decide(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Decision:
        """The least of energy(b, gain) + ahead(sent + b) over b, where `sent` went before this slot."""

    def ahead(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Floats:
        """The least expected energy after this slot, if `sent` has gone by its end and is split in the best way."""

    def shares(self, slot: int, instance: Ints, state: State) -> Floats:
        """(B, L) The share of each candidate's remaining bits to send, in states reached by following this plan."""


class Planner(ABC):
    """A solver for one phone, whose gains follow the given law.

    Without a law it plans on what the phone is shown: under an estimate, give it `belief_of(phone).planned` gains.
    """

    #: Whether multiplying all gains by one factor leaves every decision as it is.
    is_scale_free = False

    def __init__(self, scenario: Scenario, law: GainLaw | None = None) -> None:
        self.scenario, self._law = scenario, law

    @property
    def law(self) -> GainLaw:
        """The law that it expects the gains to follow."""
        return belief_of(self.scenario).law if self._law is None else self._law.simplest

    @property
    def exact(self) -> bool:
        """Whether a policy reaches its values under that law. If not, they are lower bounds."""
        return True

    @property
    @abstractmethod
    def plan_limit(self) -> int:
        """How many instances one plan may hold, so that it takes about 200 MB at most."""

    @abstractmethod
    def plan(self, sizes: Floats, probabilities: Floats) -> Plan:
        """Solve (U, L) instances. It is asked only when a period has both phases: 0 < N_P < N."""

    @abstractmethod
    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        """The best way to send (B,) owed bits, in a slot that 0 to N − 1 more follow. `owed` is at most Γ."""

    @abstractmethod
    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        """(B, X) The least expected energy of each of (B, X) owed amounts, in 1 to N slots whose gains are unseen.

        They follow a slot of the (B,) `previous_gain`, or else start from the stationary law.
        """

    @abstractmethod
    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        """(B,) The least expected energy when the (B, N_P) prefetch gains are known, and the demand phase is causal."""

    @abstractmethod
    def clairvoyant(self, sizes: Floats, probabilities: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The plan of least expected energy when all (B, N) gains are known, but not the task.

        Return the prefetch phase's energy (B,), and the demand phase's for each task (B, L).
        """

    @abstractmethod
    def shares(self, state: State, slot: int) -> Floats:
        """(B, L) The optimal share of each candidate's remaining bits, in any states of a prefetch slot; N_P < N."""

    def solve(self, state: State, slot: int) -> Decision:
        """The optimal total and V*, in any states that share a slot."""
        if self._must_choose(slot):
            return self._solve_prefetch(state, slot)
        return self.demand(state.owed.sum(axis=1), state.gain, self.scenario.num_slots - slot - 1)

    def expected(self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None) -> Floats:
        """(B,) The cost-to-go before the slot's gain is seen, and before the task is if it is revealed just then.

        The slot follows one of the (B,) `previous_gain`, or else its gain is drawn from the stationary law.
        """
        slots = self.scenario.num_slots - slot
        if slots == 0:
            return np.zeros(len(remaining))
        if self._must_choose(slot):
            return self._expected_prefetch(remaining, probabilities, slot, previous_gain)
        needed = owed_bits(remaining, probabilities)
        if self.scenario.demand_slots == 0:  # Every possible task must go.
            return self.demand_energy(needed.sum(axis=1, keepdims=True), slots, previous_gain)[:, 0]
        result: Floats = (probabilities * self.demand_energy(needed, slots, previous_gain)).sum(axis=1)
        return result

    def _must_choose(self, slot: int) -> bool:
        """Whether a bit sent in this slot may be wasted."""
        return slot < self.scenario.prefetch_slots < self.scenario.num_slots

    @abstractmethod
    def _solve_prefetch(self, state: State, slot: int) -> Decision:
        """`solve`, where a bit may be wasted."""

    @abstractmethod
    def _expected_prefetch(
        self, remaining: Floats, probabilities: Floats, slot: int, previous_gain: Floats | None
    ) -> Floats:
        """`expected`, where a bit may be wasted."""


def demand_shares(planner: Planner, state: State, later_slots: int, chosen: Bools | bool = True) -> Floats:
    """(B, L) The shares to send now, if all that is owed of the `chosen` candidates must go within the later slots."""
    owed = state.owed * chosen
    total = np.einsum("bl->b", owed)
    bits = planner.demand(total, state.gain, later_slots).bits
    shares: Floats = np.sign(owed) * np.divide(bits, total, out=np.ones(len(total)), where=total > 0)[:, None]
    return shares
