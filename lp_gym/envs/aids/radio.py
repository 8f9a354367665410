"""Features for a radio. Its costs have a scale, set by the circuit power and the cap, so sizes matter in themselves."""

from typing import NamedTuple

import numpy as np

from lp_gym.envs.aids.features import BOUND
from lp_gym.envs.aids.waiting import next_slot_costs
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

CANDIDATE_SIZE, SHARED_SIZE = 4, 3
_LOG_GAINS = np.linspace(-BOUND, BOUND, 161)  # Relative to the typical gain.
_LEAST = 1e-30


class Prices(NamedTuple):
    """What bits cost under one radio on one channel, as tables. Prices are logarithms of joules a bit."""

    bits: Floats  # A grid of remaining bits.
    waiting: Floats  # The price of the last of those bits, if they are sent evenly in the demand phase.
    sending: Floats  # The price of a bit in a short transmission, at each gain of a grid.
    capacities: Floats  # What a slot carries at each of those gains, up to Γ.

    @classmethod
    def of(cls, scenario: Scenario) -> "Prices | None":
        """None without a radio."""
        if (table := next_slot_costs(scenario)) is None:
            return None
        law, energy, (bits, costs) = scenario.channel.law, scenario.energy, table
        slopes = np.diff(law.row_weights @ costs) / np.diff(bits)
        middles = (bits[:-1] + bits[1:]) / 2 * max(scenario.demand_slots, 1)
        gains = law.typical_gain * np.exp(_LOG_GAINS)
        capacities = np.clip(np.broadcast_to(energy.capacity(gains), gains.shape), _LEAST, scenario.total_bits)
        burst = np.full(len(gains), capacities[len(gains) // 2] / 4)
        prices = (slopes[::4], energy.last_cost(burst, gains) / burst)
        waiting, sending = (np.log(np.maximum(each, _LEAST)) for each in prices)
        if scenario.processor is not None:  # Its first bits are nearly free, and all that matters is that they wait.
            waiting = np.maximum(waiting, sending[len(gains) // 2] - 1)
        return cls(middles[::4], waiting, sending, capacities)

    def last_bit(self, remaining: Floats) -> Floats:
        """The price of each candidate's last bit, if it is left to the demand phase."""
        result: Floats = np.interp(remaining, self.bits, self.waiting)
        return result

    def at(self, log_gains: Floats) -> tuple[Floats, Floats]:
        """The price of a bit that is sent now, and what the slot carries."""
        return np.interp(log_gains, _LOG_GAINS, self.sending), np.interp(log_gains, _LOG_GAINS, self.capacities)

    def features(self, state: State, log_gains: Floats) -> tuple[Floats, Floats]:
        """Those of the candidates (B, L, CANDIDATE_SIZE), and the shared ones (B, SHARED_SIZE)."""
        typical = len(_LOG_GAINS) // 2
        unit, last_bit = self.capacities[typical], self.last_bit(state.remaining)
        price_now, capacity = self.at(log_gains)
        odds = np.log(np.maximum(state.probabilities, _LEAST)) - price_now[:, None]
        candidates = [
            2 * np.minimum(state.remaining / unit, 3.0) - 1.5,
            np.maximum(last_bit + odds, -4.0),  # Above 0, a bit costs less now than it is likely to later.
            np.maximum(self.waiting[0] + odds, -4.0),
            last_bit - self.waiting[0] - 1,
        ]
        shared = [
            2 * (price_now - self.sending[typical]),
            3 * capacity / unit - 3,
            np.log1p(state.remaining.sum(axis=1) / unit) * 2 - 2,
        ]
        return np.stack(candidates, axis=2), np.stack(shared, axis=1)
