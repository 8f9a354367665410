"""Sending a known number of bits by a deadline: the demand phase (Proposition 3, Corollary 2)."""

import numpy as np
from numpy.typing import ArrayLike

from lp_gym.baselines.paper.moments import log_capacities
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


class Scheduler:
    """The optimal causal scheduler for up to `slots` slots of a channel with the given law; λ = 1."""

    def __init__(self, law: GainLaw, order: float, slots: int) -> None:
        self.law, self.order = law, order
        self.log_capacities = log_capacities(law, order, slots)

    def share(self, gain: Floats, later_slots: Ints | int) -> Floats:
        """The share of the remaining bits to send now: g^e / (g^e + ξ^−e)."""
        weight = np.log(gain) / (self.order - 1)
        later = self.log_capacities[later_slots, self.law.rows(gain)]
        result: Floats = np.exp(weight - np.logaddexp(weight, later))
        return result

    def xi(self, slots: Ints | int, previous_gain: Floats | None = None) -> Floats:
        """The cost of one bit in `slots` unseen slots that follow a slot of the given gain, or a stationary one."""
        if previous_gain is None:
            result: Floats = np.exp((1 - self.order) * self.log_capacities[slots]) @ self.law.row_weights
        else:
            result = np.exp((1 - self.order) * self.log_capacities[slots, self.law.rows(previous_gain)])
        return result


def require_monomial(scenario: Scenario, name: str) -> None:
    scenario.require_one_phone(name)
    if scenario.radio is not None:
        raise InputError(
            f"{name} is one of the paper's closed forms, which hold for the monomial alone, and this scenario has a "
            "radio: use optimal_energy or Optimum, or leave radio out."
        )


def xi(scenario: Scenario, slots: int | None = None) -> float:
    """ξ_n of Proposition 3: sending β bits in n slots (by default N − N_P) costs λ ξ_n β^m. ξ_0 is infinite.

    Args:
        scenario: The system, under the monomial.
        slots: n.

    Returns:
        The coefficient.

    Raises:
        InputError: The scenario has a radio, or `slots` is not a count.

    Example:
        >>> from lp_gym import Scenario
        >>> round(xi(Scenario(channel={"kind": "gamma", "shape": 2})), 6)  # E[1/g]
        2.0
    """
    require_monomial(scenario, "xi")
    slots = scenario.demand_slots if slots is None else checks.whole("slots", slots, 0, checks.MAX_SLOTS)
    return float(Scheduler(scenario.channel.law, scenario.monomial_order, slots).xi(slots)) if slots else np.inf


def demand_bits(scenario: Scenario, remaining: ArrayLike, gain: ArrayLike, slot: int) -> Floats:
    """b*_n of Proposition 3: the bits to send in slot n (counted from 1) when `remaining` are still owed.

    Args:
        scenario: The system, under the monomial.
        remaining: The bits that are still owed.
        gain: That slot's gain.
        slot: n, counted from 1.

    Returns:
        Bits, in the shape that `remaining` and `gain` broadcast to.

    Raises:
        InputError: The scenario has a radio, or a value is out of range.
    """
    require_monomial(scenario, "demand_bits")
    later = scenario.num_slots - checks.whole("slot", slot, 1, scenario.num_slots)
    gains = checks.array("gain", np.atleast_1d(gain), 1e-37).reshape(np.shape(gain))
    owed = checks.array("remaining", np.atleast_1d(remaining)).reshape(np.shape(remaining))
    return owed * Scheduler(scenario.channel.law, scenario.monomial_order, scenario.num_slots).share(gains, later)


def demand_energy_bounds(scenario: Scenario, bits: ArrayLike) -> tuple[Floats, Floats]:
    """Corollary 2: bounds on the least expected energy for `bits` in the n = N − N_P demand slots.

    Both hold on any i.i.d. channel for m ≥ 2, and the upper one for every m. For m < 2 the lower one can fail. The
    upper is reached at n = 1. The lower is approached as n grows only for m = 2: in general n^(m−1) ξ_n tends to
    E[g^e]^−(m−1).

    Args:
        scenario: The system, under the monomial.
        bits: β, one number or an array.

    Returns:
        The lower and the upper bound.

    Raises:
        InputError: The scenario has a radio, or no demand slot.
    """
    require_monomial(scenario, "demand_energy_bounds")
    slots = checks.whole("num_slots − prefetch_slots", scenario.demand_slots, 1)
    law, order = scenario.channel.law, scenario.monomial_order
    owed = checks.array("bits", np.atleast_1d(bits)).reshape(np.shape(bits))
    even = scenario.energy_coefficient * owed * (owed / slots) ** (order - 1)
    return even / (law.stationary @ law.gains), even * (law.stationary @ (1 / law.gains))
