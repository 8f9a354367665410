"""The two prices that need no search."""

import math
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.libraries import Array, either, like, namespace
from lp_gym.model.prices.bill import Bill
from lp_gym.model.scenario import Scenario


class Alone(NamedTuple):
    """One phone without a processor has the slot to itself, and pays what its energy law says."""

    law: EnergyLaw

    def __call__(self, asked: Array, gain: Array, is_demand: Array, is_last: Array) -> Bill:
        xp, law = namespace(asked), self.law
        nothing = xp.zeros_like(asked)
        if law.late_price == math.inf:  # Such a law has no capacity either.
            battery = law.energy(asked, gain)
            return Bill(battery[..., 0], battery, nothing, asked, nothing, nothing, xp.sign(asked))
        sent = either(is_last, lambda: law.last_bits(asked, gain), lambda: xp.minimum(asked, law.capacity(gain)))
        late = either(is_last, lambda: asked - sent, lambda: nothing)
        battery, fine = law.energy(sent, gain), law.late_price * late
        return Bill((battery + fine)[..., 0], battery, fine, sent, nothing, late, xp.sign(sent))


class SharedMonomial(NamedTuple):
    """Phone k sends b_k bits in the airtime τ_k, at a cost of λ_k b_k^m ÷ (g_k τ_k^(m−1)).

    With the weights w_k = (λ_k ÷ g_k)^(1/m) and the load S = mean(b_k w_k), the best airtimes are τ_k = b_k w_k ÷ S.
    Phone k then spends S^m τ_k, and the mean over the phones is S^m.
    """

    order: float
    coefficients: Floats  # (K,)

    @classmethod
    def of(cls, scenario: Scenario) -> "SharedMonomial":
        return cls(scenario.monomial_order, np.array([phone.energy_coefficient for phone in scenario.phones]))

    def __call__(self, asked: Array, gain: Array, is_demand: Array, is_last: Array) -> Bill:
        xp, count = namespace(asked), len(self.coefficients)
        loads = asked * (like(gain, self.coefficients) / gain) ** (1 / self.order)
        load = loads @ like(loads, np.full(count, 1 / count))  # A mean, several times quicker on short rows.
        cost, airtime = load**self.order, loads / xp.where(load > 0, load, 1.0)[..., None]
        nothing = xp.zeros_like(asked)
        return Bill(cost, cost[..., None] * airtime, nothing, asked, nothing, nothing, airtime)
