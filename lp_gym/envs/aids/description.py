"""Features that describe the scenario, so that one agent can serve many: its parameters, and moments of its gains."""

from typing import NamedTuple

import numpy as np

from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

_LEVELS, _PARAMETERS = 4, 9
SIZE = _LEVELS + 1 + _PARAMETERS + 1


class ScenarioDescription(NamedTuple):
    """Tables over the slots elapsed and the channel's states.

    A level is the logarithm of a mean of the gains to come, over the typical gain. There are four: the harmonic mean
    and the power mean of order 1/(m−1), each over the rest of this phase and over the demand slots ahead.
    """

    edges: Floats  # (states − 1,) the borders between the states' gains
    levels: Floats  # (N + 1, states, 4)
    weights: Floats  # (N + 1, 4) how each level enters its feature; 0 where it has no slots
    spreads: Floats  # (states,) the standard deviation of the next log gain
    parameters: Floats  # (N + 1, 9)

    @classmethod
    def of(cls, scenario: Scenario) -> "ScenarioDescription":
        law, exponent = scenario.channel.law, min(1 / (scenario.monomial_order - 1), 1.0)
        log_gains, orders = np.log(law.gains / law.typical_gain), np.array([-1.0, exponent])
        # totals[n] sums E[g^order] over the next n slots, from each state.
        totals = np.zeros((scenario.num_slots + 1, len(law.transitions), 2))
        moments = law.transitions @ np.exp(log_gains[:, None] * orders)
        for ahead in range(1, scenario.num_slots + 1):
            totals[ahead] = totals[ahead - 1] + moments
            moments = law.transitions @ moments if law.has_memory else moments

        slots = np.arange(scenario.num_slots + 1)
        to_deadline = np.maximum(scenario.num_slots - 1 - slots, 0)
        to_reveal = np.maximum(scenario.prefetch_slots - 1 - slots, 0)
        in_phase = np.where(slots < scenario.prefetch_slots, to_reveal, to_deadline)
        counts = np.stack([in_phase, to_deadline - to_reveal], axis=1).repeat(2, axis=1)
        sums = np.concatenate([totals[in_phase], totals[to_deadline] - totals[to_reveal]], axis=2)
        levels = np.log(np.maximum(sums, 1e-30) / np.maximum(counts, 1)[:, None]) / np.tile(orders, 2)

        next_mean, variance = law.transitions @ log_gains, law.stationary @ log_gains**2
        spreads = np.sqrt(np.maximum(law.transitions @ log_gains**2 - next_mean**2, 0.0))
        correlation = law.stationary @ (log_gains * next_mean) / max(variance, 1e-12)
        parameters = np.broadcast_arrays(
            np.log1p(in_phase) - 1,
            np.log1p(to_deadline) - 1,
            np.log1p(scenario.demand_slots) - 1,
            2 / (1 + scenario.demand_slots) - 0.5,
            np.where(scenario.demand_slots, 0.0, 1.0),
            np.log(scenario.monomial_order - 1) * 2 - 1.5,
            4 * exponent - 2,
            2 * np.sqrt(variance) - 1,
            2 * correlation - 0.5,
        )
        return cls(
            law.borders, levels, np.where(counts > 0, 2 * exponent, 0.0), 2 * spreads - 1, np.stack(parameters, axis=1)
        )

    def features(self, state: State, log_gains: Floats) -> Floats:
        """(B, SIZE). `log_gains` are the present gains over the typical one; the levels are shown relative to them."""
        rows = np.searchsorted(self.edges, state.gain)
        levels = (self.levels[state.slot, rows] - log_gains[:, None]) * self.weights[state.slot]
        candidates = np.log1p(np.count_nonzero(state.probabilities, axis=1)) - 1.5
        return np.column_stack([levels, self.spreads[rows], self.parameters[state.slot], candidates])
