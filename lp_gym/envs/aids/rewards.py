"""What the training aids do to the reward.

All three aids rest on one yardstick D(s): the expected energy of sending nothing more before the task is known,
and then sending what remains at an even pace. That is a fixed schedule, so no optimal value enters a reward.
"""

import numpy as np

from lp_gym.envs.aids.features import Aids
from lp_gym.envs.dynamics import State
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario


class Rewards:
    """Rewrites a batch of rewards from the states on either side of a step."""

    def __init__(self, scenario: Scenario, aids: Aids) -> None:
        self._scenario, self._aids, self._law = scenario, aids, scenario.channel.law
        self._first = min(scenario.prefetch_slots, scenario.num_slots - 1)  # The yardstick's first sending slot.
        # Σ E[1/g] over its sending slots after each slot, given that slot's row of the law.
        self._ahead = np.zeros((scenario.num_slots + 1, len(self._law.transitions)))
        for slot in range(scenario.num_slots - 2, -1, -1):
            following = (slot + 1 >= self._first) / self._law.gains + self._ahead[slot + 1]
            self._ahead[slot] = self._law.transitions @ following
        count = int(np.clip(2**20 // episode_numbers(scenario), 1, 4096))
        draws = scenario.source.draw(np.random.default_rng(0), count)
        opened = np.arange(scenario.source.max_periods) < draws.periods[:, None]
        start = np.zeros(int(opened.sum()), dtype=np.int64)
        pace = self._pace(draws.sizes[opened], draws.probabilities[opened], start).mean()
        inverse_gain = self._law.stationary @ (1 / self._law.gains)
        #: The mean of D at the start of a period.
        self.typical_energy = float(pace * inverse_gain * (scenario.num_slots - self._first)) or 1.0

    def __call__(self, rewards: Floats, before: State, shares: Floats, after: State) -> Floats:
        aids, last = self._aids, self._scenario.num_slots - 1
        if aids.shaping or aids.expected_demand:
            goes_on = before.slot < last  # Otherwise the period is over, and its potential is 0.
            arrival = self._yardstick(after) * goes_on
            # Without shaping, the forced last slot alone has a potential: it is paid one step early.
            rewards = rewards + self._yardstick(before) * (aids.shaping | (before.slot == last))
            rewards -= arrival * (aids.shaping | (after.slot == last))
            if aids.expected_demand:
                rewards += (arrival - self._forecast(before, shares, after)) * (goes_on & (after.slot >= self._first))
        return rewards / self.typical_energy if aids.scale_reward else rewards

    def _pace(self, remaining: Floats, probabilities: Floats, slot: Ints) -> Floats:
        """The expected energy of one of the yardstick's slots at gain 1."""
        scenario = self._scenario
        slots = np.maximum(scenario.num_slots - np.maximum(slot, self._first), 1)
        if scenario.demand_slots:
            power = np.einsum("bl,bl->b", probabilities, (remaining / slots[:, None]) ** scenario.monomial_order)
        else:
            power = np.einsum("bl,bl->b", probabilities > 0, remaining) ** scenario.monomial_order
        result: Floats = scenario.energy_coefficient * power
        return result

    def _inverse_gains(self, state: State) -> Floats:
        result: Floats = self._ahead[state.slot, self._law.rows(state.gain)] + (state.slot >= self._first) / state.gain
        return result

    def _yardstick(self, state: State) -> Floats:
        sending = state.slot < self._scenario.num_slots
        return self._pace(state.remaining, state.probabilities, state.slot) * self._inverse_gains(state) * sending

    def _forecast(self, before: State, shares: Floats, after: State) -> Floats:
        """The mean of D(after) over the task and the next gain. A trace's law is only a fit, so its gain stays."""
        pace = self._pace(before.remaining * (1 - shares), before.probabilities, before.slot + 1)
        if not self._scenario.channel.exact:
            return pace * self._inverse_gains(after)
        return pace * self._ahead[before.slot, self._law.rows(before.gain)]
