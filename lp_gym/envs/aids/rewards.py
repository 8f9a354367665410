"""What the training aids do to the reward. All three rest on the cost of waiting, D."""

from functools import cached_property

import numpy as np

from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.aids.waiting import WaitingCost
from lp_gym.envs.dynamics import State
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario


class Rewards:
    """Rewrites a batch of rewards from the states on either side of a step."""

    def __init__(self, scenario: Scenario, aids: Aids) -> None:
        self._scenario, self._aids = scenario, aids
        self.waiting_cost = WaitingCost(scenario)

    @cached_property
    def typical_energy(self) -> float:
        """The mean of D at the start of a period."""
        source = self._scenario.source
        draws = source.draw(np.random.default_rng(0), int(np.clip(2**20 // episode_numbers(self._scenario), 1, 4096)))
        opened = np.arange(source.max_periods) < draws.periods[:, None]
        return float(self.waiting_cost.at_start(draws.sizes[opened], draws.probabilities[opened]).mean()) or 1.0

    def __call__(self, rewards: Floats, before: State, shares: Floats, after: State) -> Floats:
        if self._aids.shaping or self._aids.expected_demand:
            costs = self.waiting_cost(before), self.waiting_cost(after)
            rewards = rewards + self.bonus(before, shares, after, *costs)
        return rewards / self.typical_energy if self._aids.scale_reward else rewards

    def bonus(self, before: State, shares: Floats, after: State, cost_before: Floats, cost_after: Floats) -> Floats:
        """What `shaping` and `expected_demand` add to a step's rewards, given D on either side of it."""
        aids, last = self._aids, self._scenario.num_slots - 1
        goes_on = before.slot < last
        cost_after = np.where(goes_on, cost_after, 0.0)  # The next period's cost is not this one's.
        bonus = np.zeros(len(shares))
        if aids.shaping:
            bonus += cost_before - cost_after
        elif aids.expected_demand:  # The forced last slot alone has a potential, so it is paid one step early.
            bonus += np.where(before.slot == last, cost_before, 0.0) - np.where(after.slot == last, cost_after, 0.0)
        in_demand = goes_on & (after.slot >= self.waiting_cost.first_slot)
        if aids.expected_demand and in_demand.any():
            forecast = self.waiting_cost.forecast(before, self._left(before, shares), after)
            bonus += np.where(in_demand, cost_after - forecast, 0.0)
        return bonus

    def _left(self, state: State, shares: Floats) -> Floats:
        """What remains of every candidate after the step. The observation hides that once the task is revealed."""
        asked = np.einsum("bl,bl->b", state.remaining, shares)
        allowed = np.minimum(self._scenario.energy.capacity(state.gain), asked)
        granted = np.divide(allowed, asked, out=np.ones(len(asked)), where=asked > 0)
        result: Floats = state.remaining * (1 - shares * granted[:, None])
        return result
