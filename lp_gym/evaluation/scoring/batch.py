"""Accounting for the energy of played episodes, slot by slot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.optimum.planning import Planner
from lp_gym.envs import fast
from lp_gym.envs.rules import Rules
from lp_gym.envs.state import owed_bits
from lp_gym.envs.view import state_of
from lp_gym.evaluation.plans import Plans
from lp_gym.evaluation.scoring.advantages import Assessor, opening_energy
from lp_gym.evaluation.scoring.importance import Weights
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

_NEGLIGIBLE = 1e-6  # Of Γ: fewer late bits than this are the rounding of an action, and miss no deadline.
_MOST_ACTIONS = 2**24  # Numbers in the actions of one policy on one batch.


class Cost(NamedTuple):
    """What a policy spent in each ordinary episode of a batch."""

    sampled: Floats  # The energy itself.
    waste: Floats  # Its expected part above the optimum's, where the law is known.


class Batch:
    """Episodes that are scored together: `count` ordinary ones, and after them any partners, in the same order.

    Each ordinary episode adds to its own entry of the tallies, which `entries` gives. A partner adds to the same.
    """

    def __init__(self, scenario: Scenario, episodes: Episodes, entries: Ints, weights: Weights | None = None) -> None:
        self._scenario, self.episodes, self.entries, self.count = scenario, episodes, entries, len(entries)
        self._weights = weights or Weights.even(scenario, self.count)
        self.has_partners = len(episodes.periods) > self.count
        self.plans = Plans(scenario, episodes)
        self._own = episodes = episodes.of_phone(0)
        #: For each period, the rows whose episodes reach it.
        self._live = [np.flatnonzero(episodes.periods > period) for period in range(episodes.periods.max())]

    def parts(self, plan_limit: int) -> Iterator["Batch"]:
        """This batch, or parts of it whose plans and actions each fit in memory."""
        number = -(-self.episodes.gains.size * self._scenario.num_candidates // _MOST_ACTIONS)
        if self.plans.are_needed:
            number = max(number, -(-len(self.plans.instances[0]) // plan_limit))
        if min(number, self.count) == 1:
            yield self
            return
        rows = np.arange(len(self.episodes.periods)).reshape(-1, self.count)
        for part in np.array_split(rows, min(number, self.count), axis=1):
            chosen = part.ravel()
            yield Batch(
                self._scenario, self.episodes.select(chosen), self.entries[part[0]], self._weights.select(chosen)
            )

    def optimum(self, planner: Planner) -> Floats:
        """Each episode's least expected energy, given its sizes and probabilities."""
        sizes, probabilities, instances = self.plans.instances
        plan = self.plans.of(planner)
        energies = opening_energy(self._scenario, planner, sizes, probabilities) if plan is None else plan.expected
        totals = np.zeros(self.count)
        for period, rows in enumerate(self._live):
            # One period's sizes are the same in a partner, so its weights are exactly a half, or 1.
            totals += self._summed(rows, energies[instances[rows, period]] * self._weights.periods[rows, period])
        return totals

    def bound(self, planner: Planner) -> Floats:
        """Each episode's non-causal bound; or, where the law is unknown, the energy of a phone that knows all gains."""
        scenario, episodes, totals = self._scenario, self._own, np.zeros(self.count)
        for period, live in enumerate(self._live):
            rows = live[live < self.count]
            if not len(rows):
                break
            tasks = episodes.sizes[rows, period], episodes.probabilities[rows, period]
            gains = episodes.gains[rows, period * scenario.num_slots : (period + 1) * scenario.num_slots]
            if scenario.channel.exact:
                totals[rows] += planner.noncausal(*tasks, gains[:, : scenario.prefetch_slots])
            else:
                prefetch, demand = planner.clairvoyant(*tasks, gains)
                totals[rows] += prefetch + demand[np.arange(len(rows)), episodes.tasks[rows, period]]
        return totals

    def account(self, actions: Floats, action_units: str, planner: Planner | None, tally: Tally) -> Cost:
        """Add what these (B, T, L) actions cost to the tally; and with the planner of a known law, what they waste."""
        scenario, size = self._scenario, len(self.episodes.periods)
        rules = Rules.of(scenario, action_units)
        world = fast.opened(rules, self.episodes)
        decisive = min(scenario.prefetch_slots, scenario.num_slots - 1)  # The slots in which prefetching is a choice.
        cost, has_missed = Cost(*np.zeros((2, self.count))), np.zeros(size, dtype=np.bool_)
        for period, rows in enumerate(self._live):
            live: Ints | slice = slice(None) if len(rows) == size else rows
            ordinary = int(np.searchsorted(rows, self.count))  # How many of the rows are not partners.
            entries = self.entries[rows[:ordinary]]
            assessor = None
            if planner is not None:
                assessor = Assessor(scenario, planner, self.plans.of(planner), self.plans.instances[2][rows, period])
            for slot in range(scenario.num_slots):
                state, weights = state_of(rules, world).select(live), self._weights.slots[live, period, slot]
                world, outcome, _ = fast.step(rules, world, actions[:, period * scenario.num_slots + slot])
                bits, totals, energy = outcome.bits[live, 0], outcome.bill.handled[live, 0], outcome.bill.cost[live]
                cost.sampled[rows[:ordinary]] += energy[:ordinary]
                tally.energy_by_slot[slot] += energy[:ordinary].sum()
                optimal_bits = np.zeros(len(rows))
                if assessor is not None and slot < scenario.num_slots - 1:
                    by_cause, optimal_bits, ahead = assessor.assess(slot, state, bits, totals, energy)
                    for cause, waste in by_cause.items():
                        cost.waste[:] += self._summed(rows, waste * weights)
                        tally.waste_by_slot[slot] += float(waste @ weights)
                        tally.waste_by_cause[cause] += float(waste @ weights)
                    if slot < decisive:
                        tally.committed[entries] += (energy + ahead if slot + 1 == decisive else energy)[:ordinary]
                if slot < decisive:
                    tally.add_decisions(state.gain[:ordinary], totals[:ordinary], optimal_bits[:ordinary])
            late = outcome.bill.late[live, 0]
            is_first_miss = (late > _NEGLIGIBLE * scenario.total_bits) & ~has_missed[live]
            has_missed[live] |= is_first_miss
            tally.late_bits += float(late @ weights)
            tally.needed_bits += float(self._needed_bits(rows, period) @ weights)
            tally.missed += weights[is_first_miss].sum()
        tally.weight += self._weights.slots[np.arange(size), self._own.periods - 1, -1].sum()
        tally.sampled[self.entries] += cost.sampled
        tally.waste[self.entries] += cost.waste
        return cost

    def _summed(self, rows: Ints, values: Floats) -> Floats:
        """For each ordinary episode, its own value plus its partner's."""
        return np.bincount(rows % self.count, values, self.count).astype(np.float64, copy=False)

    def _needed_bits(self, rows: Ints, period: int) -> Floats:
        """The size of the task; or, if it is never revealed in time, that of all possible tasks."""
        episodes, sizes = self._own, self._own.sizes[rows, period]
        needed: Floats = owed_bits(sizes, episodes.probabilities[rows, period]).sum(axis=1)
        if self._scenario.demand_slots:
            needed = sizes[np.arange(len(rows)), episodes.tasks[rows, period]] + episodes.unannounced[rows, period]
        return needed
