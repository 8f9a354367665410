"""Episodes that are scored together, and what happens in each of their slots under a policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_gym.envs.rollout import Policy, rollout
from lp_gym.envs.rules import Rules
from lp_gym.envs.state import owed_bits
from lp_gym.envs.view import shown_gains
from lp_gym.evaluation.plans import Plans
from lp_gym.evaluation.scoring.importance import Weights
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.episodes import Episodes
from lp_gym.model.prices import Bill
from lp_gym.model.scenario import Scenario

_MOST_ACTIONS = 2**24  # Numbers in the actions of one policy on one batch.


class Slot(NamedTuple):
    """One slot of the b episodes of a batch that reach it."""

    period: int
    number: int  # Within the period, from 0.
    rows: Ints  # (b,) in the batch, ascending
    weights: Floats  # (b,)
    remaining: Floats  # (b, K, L) before the slot
    probabilities: Floats  # (b, K, L)
    true_gain: Floats  # (b, K)
    shown_gain: Floats  # (b, K)
    bits: Floats  # (b, K, L)
    bill: Bill


class Batch:
    """`count` ordinary episodes, and after them any partners, in the same order.

    Each ordinary episode adds to its own entry of the tallies, which `entries` gives. A partner adds to the same.
    """

    def __init__(self, scenario: Scenario, episodes: Episodes, entries: Ints, weights: Weights | None = None) -> None:
        self._scenario, self.episodes, self.entries, self.count = scenario, episodes, entries, len(entries)
        self.weights = weights or Weights.even(scenario, self.count)
        self.has_partners = episodes.count > self.count
        self.plans = Plans(scenario, episodes)
        self.rows, periods = np.arange(episodes.count), episodes.periods[:, 0]
        #: For each period, the rows whose episodes reach it.
        self.live = [np.flatnonzero(periods > period) for period in range(periods.max())]
        #: The weight of each whole episode.
        self.final_weights: Floats = self.weights.slots[self.rows, periods - 1, -1]

    def parts(self, plan_limit: int) -> Iterator["Batch"]:
        """This batch, or parts of it whose plans and actions each fit in memory."""
        number = -(-self.episodes.gains.size * self._scenario.num_candidates // _MOST_ACTIONS)
        if self.plans.are_needed:
            number = max(number, -(-len(self.plans.instances[0]) // plan_limit))
        if min(number, self.count) == 1:
            yield self
            return
        for part in np.array_split(self.rows.reshape(-1, self.count), min(number, self.count), axis=1):
            chosen = part.ravel()
            episodes, weights = self.episodes.select(chosen), self.weights.select(chosen)
            yield Batch(self._scenario, episodes, self.entries[part[0]], weights)

    def slots(self, rules: Rules, policy: Policy) -> Iterator[Slot]:
        for step, transition in enumerate(rollout(rules, self.episodes, policy)):
            period, number = divmod(step, rules.num_slots)
            rows, world, (bits, bill, *_) = self.live[period], transition.before, transition.outcome
            gain = np.ascontiguousarray(self.episodes.gains[:, :, step])
            shown = shown_gains(rules, world)[..., -1] if self._scenario.estimate else gain
            arrays = [self.weights.slots[:, period, number], world.remaining, world.probabilities, gain, shown, bits]
            if len(rows) < len(self.rows):
                arrays, bill = [each.take(rows, 0) for each in arrays], Bill._make(each.take(rows, 0) for each in bill)
            yield Slot._make([period, number, rows, *arrays, bill])

    def periods(self) -> Iterator[tuple[Ints, Floats, Floats, Floats, Ints]]:
        """Each period of one phone's ordinary episodes: its rows, sizes, probabilities, gains and tasks."""
        own, slots = self.episodes.of_phone(0), self._scenario.num_slots
        for period, live in enumerate(self.live):
            if len(rows := live[live < self.count]):
                gains = own.gains[rows, period * slots : (period + 1) * slots]
                yield rows, own.sizes[rows, period], own.probabilities[rows, period], gains, own.tasks[rows, period]

    def summed(self, rows: Ints, values: Floats) -> Floats:
        """For each ordinary episode, its own value plus its partner's."""
        return np.bincount(rows % self.count, values, self.count).astype(np.float64, copy=False)

    def needed_bits(self, rows: Ints, period: int) -> Floats:
        """(b,) The size of the phones' tasks; or, if they are never revealed in time, that of all possible tasks."""
        episodes, at = self.episodes, (rows, slice(None), period)
        if self._scenario.demand_slots:
            sizes = np.take_along_axis(episodes.sizes[at], episodes.tasks[at][..., None], axis=2)
            sizes = sizes + episodes.unannounced[at][..., None]
        else:
            sizes = owed_bits(episodes.sizes[at], episodes.probabilities[at])
        needed: Floats = sizes.sum(axis=(1, 2))
        return needed
