"""What the training aids do to the reward. All three rest on the cost of waiting, W."""

from functools import cached_property

import numpy as np

from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.aids.waiting import WaitingCost
from lp_gym.envs.state import State
from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario


class Rewards:
    """Rewrites a batch of rewards from the states on either side of a step."""

    def __init__(self, scenario: Scenario, aids: Aids) -> None:
        self._scenario, self._aids = scenario, aids
        self.waiting_cost = WaitingCost(scenario)

    @cached_property
    def typical_energy(self) -> float:
        """The mean of W at the start of a period."""
        source = self._scenario.source
        draws = source.draw(np.random.default_rng(0), int(np.clip(2**20 // episode_numbers(self._scenario), 1, 4096)))
        opened = np.arange(source.max_periods) < draws.periods[:, None]
        return float(self.waiting_cost.at_start(draws.sizes[opened], draws.probabilities[opened]).mean()) or 1.0

    def __call__(self, rewards: Floats, before: State, shares: Floats, after: State) -> Floats:
        aids, cost, last = self._aids, self.waiting_cost, self._scenario.num_slots - 1
        goes_on = before.slot < last
        in_demand = goes_on & (after.slot >= cost.first_slot)
        if aids.expected_demand and self._scenario.estimate and cost.knows_gains:  # The estimate's error is luck too.
            asked = np.where(goes_on[:, None], before.remaining * shares, before.owed).sum(axis=1)
            rewards = -self._scenario.energy.energy(asked, cost.planned(before.gain))
        if aids.shaping or (aids.expected_demand and (in_demand | ~goes_on).any()):
            cost_after = _cost_in(goes_on, cost, after)  # The next period's cost is not this one's.
            if aids.shaping:
                bonus = cost(before) - cost_after
            else:  # The forced last slot alone has a potential, so it is paid one step early.
                bonus = _cost_in(before.slot == last, cost, before) - np.where(after.slot == last, cost_after, 0.0)
            if aids.expected_demand and in_demand.any():
                bonus += np.where(in_demand, cost.luck(before, self._left(before, shares), after, cost_after), 0.0)
            rewards = rewards + bonus
        return rewards / self.typical_energy if aids.scale_reward else rewards

    def _left(self, state: State, shares: Floats) -> Floats:
        """What remains of every candidate after the step. The observation hides that once the task is revealed."""
        scenario, asked = self._scenario, np.einsum("bl,bl->b", state.remaining, shares)
        capacity = scenario.energy.capacity(state.gain)
        if scenario.processor is not None:
            capacity = capacity + (state.slot >= scenario.prefetch_slots) * scenario.processor.capacity
        allowed = np.minimum(capacity, asked)
        granted = np.divide(allowed, asked, out=np.ones(len(asked)), where=asked > 0)
        result: Floats = state.remaining * (1 - shares * granted[:, None])
        return result


def _cost_in(rows: Bools, cost: WaitingCost, state: State) -> Floats:
    """W in these rows, and 0 in the others."""
    return np.where(rows, cost(state) if rows.any() else 0.0, 0.0)
