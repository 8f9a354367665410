"""What scoring asks of a solver, whatever the energy law.

A fetch period is two problems in one variable. Before the task is known, the variable is the total sent so far, and a
`Plan` holds the values. Once it is known, the variable is the bits still owed. Slots count from 0. Every energy is in
the scenario's unit, includes the price of late bits, and runs to the end of the period.
"""

from typing import NamedTuple, Protocol

import numpy as np

from lp_gym.envs.dynamics import State
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw


class Decision(NamedTuple):
    """The best use of one slot whose gain is known, in B episodes."""

    bits: Floats  # (B,) the total to send
    value: Floats  # (B,) this slot's energy plus the expected energy after it


class Solution(NamedTuple):
    """The optimum in B states."""

    bits: Floats  # (B,) the total to send in this slot
    value: Floats  # (B,) V*, with this slot's gain known
    expected: Floats  # (B,) its mean over this slot's gain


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


class Planner(Protocol):
    """A solver for one scenario, on a channel of the given `law`."""

    @property
    def law(self) -> GainLaw:
        """The law that it expects the gains to follow."""

    @property
    def exact(self) -> bool:
        """Whether a policy reaches its values under that law. If not, they are lower bounds."""

    @property
    def plan_limit(self) -> int:
        """How many instances one plan may hold, so that it takes about 200 MB at most."""

    def plan(self, sizes: Floats, probabilities: Floats) -> Plan:
        """Solve (U, L) instances. It is asked only when a period has both phases: 0 < N_P < N."""

    def demand(self, owed: Floats, gain: Floats, later_slots: int) -> Decision:
        """The best way to send (B,) owed bits, in a slot that 0 to N − 1 more follow. `owed` is at most Γ."""

    def demand_energy(self, owed: Floats, slots: int, previous_gain: Floats | None) -> Floats:
        """(B, X) The least expected energy of each of (B, X) owed amounts, in 1 to N slots whose gains are unseen.

        They follow a slot of the (B,) `previous_gain`, or else start from the stationary law.
        """

    def noncausal(self, sizes: Floats, probabilities: Floats, prefetch_gains: Floats) -> Floats:
        """(B,) The least expected energy when the (B, N_P) prefetch gains are known, and the demand phase is causal."""

    def clairvoyant(self, sizes: Floats, probabilities: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The plan of least expected energy when all (B, N) gains are known, but not the task.

        Return the prefetch phase's energy (B,), and the demand phase's for each task (B, L).
        """


def demand_shares(planner: Planner, state: State, later_slots: int) -> Floats:
    """(B, L) The shares to send now, if every possible candidate must be sent by the end of the later slots."""
    possible = np.sign(state.probabilities)
    owed = np.einsum("bl,bl->b", possible, state.remaining)
    bits = planner.demand(owed, state.gain, later_slots).bits
    shares: Floats = possible * np.divide(bits, owed, out=np.ones(len(owed)), where=owed > 0)[:, None]
    return shares
