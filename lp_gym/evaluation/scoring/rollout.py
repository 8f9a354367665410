"""Play policies on a batch of episodes, and account for their energy slot by slot."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.planning import Plan, Planner, demand_shares
from lp_gym.envs.dynamics import Simulator, State
from lp_gym.evaluation.playing.actors import Actor
from lp_gym.evaluation.scoring.advantages import Assessor, opening_energy, owed_bits
from lp_gym.evaluation.scoring.importance import Weights
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

_NEGLIGIBLE = 1e-6  # Of Γ: fewer late bits than this are the rounding of an action, and miss no deadline.


class Batch:
    """Episodes that every policy plays: `count` plain ones, which are numbers `first` onward of the evaluation, and
    after them any partners, in the same order."""

    def __init__(
        self,
        scenario: Scenario,
        action_units: str,
        planner: Planner,
        episodes: Episodes,
        weights: Weights,
        first: int,
        count: int,
    ) -> None:
        self._scenario, self._action_units, self._planner = scenario, action_units, planner
        self._episodes, self._weights, self._first, self.count = episodes, weights, first, count
        self._live = [np.flatnonzero(episodes.periods > period) for period in range(episodes.periods.max())]
        self._gains = episodes.gains.reshape(len(episodes.periods), -1, scenario.num_slots)
        self._has_both_phases = 0 < scenario.prefetch_slots < scenario.num_slots
        self._plans: dict[GainLaw, Plan] = {}

    def within(self, plan_limit: int) -> Iterator["Batch"]:
        """This batch, or parts of it that each hold few enough distinct periods to be solved at once."""
        if self.count == 1 or not self._has_both_phases or len(self._distinct[0]) <= plan_limit:
            yield self
            return
        rows = np.arange(len(self._episodes.periods)).reshape(-1, self.count)
        for part in np.array_split(rows, min(-(-len(self._distinct[0]) // plan_limit), self.count), axis=1):
            chosen = self._episodes.select(part.ravel()), self._weights.select(part.ravel())
            yield Batch(
                self._scenario, self._action_units, self._planner, *chosen, self._first + part[0, 0], part.shape[1]
            )

    def add_optimum(self, totals: Floats) -> None:
        """Add each episode's least expected energy, given its sizes and probabilities."""
        sizes, probabilities, instances = self._distinct
        plan = self._plan(self._planner)
        energies = (
            opening_energy(self._scenario, self._planner, sizes, probabilities) if plan is None else plan.expected
        )
        for period, rows in enumerate(self._live):
            # One period's sizes are not tilted, so its weights are exactly a half, or 1.
            self._add(totals, rows, energies[instances[rows, period]] * self._weights.periods[rows, period])

    def add_bound(self, totals: Floats) -> None:
        """Add the non-causal bound; or, where the law is unknown, the energy of a phone that knows all gains."""
        episodes = self._episodes
        for period, live in enumerate(self._live):
            rows = live[live < self.count]
            if not len(rows):
                break
            tasks = episodes.sizes[rows, period], episodes.probabilities[rows, period]
            gains = self._gains[rows, period]
            if self._scenario.channel.exact:
                self._add(totals, rows, self._planner.noncausal(*tasks, gains[:, : self._scenario.prefetch_slots]))
            else:
                prefetch, demand = self._planner.clairvoyant(*tasks, gains)
                self._add(totals, rows, prefetch + demand[np.arange(len(rows)), episodes.tasks[rows, period]])

    def play(self, actor: Actor, tally: Tally, committed: Floats | None = None) -> None:
        """Run the policy to the end of every episode. The episodes move in step, so they share a slot.

        `committed` gets each plain episode's energy in the prefetch phase, plus the optimum's from there on.
        """
        scenario, size = self._scenario, len(self._episodes.periods)
        simulator = Simulator(scenario, self._action_units, self._episodes)
        observations = simulator.start(self._episodes).observations
        decisive, missed = min(scenario.prefetch_slots, scenario.num_slots - 1), np.zeros(size, dtype=bool)
        actor.begin(self._episodes)
        for period, rows in enumerate(self._live):
            live: Ints | slice = slice(None) if len(rows) == size else rows
            plain, assessor = int(np.searchsorted(rows, self.count)), self._assessor(rows, period)
            for slot in range(scenario.num_slots):
                state, weights = simulator.state().select(live), self._weights.slots[live, period, slot]
                if actor.follows is None:
                    if len(rows) < size:
                        observations[simulator.finished] = observations[rows[0]]  # Show no terminal observation.
                    actions = actor(observations)
                else:
                    actions = np.zeros(simulator.remaining.shape)
                    actions[live] = self._planned(actor.follows, actor.policy.seen(state), rows, period, slot)
                outcome = simulator.step(actions)
                observations, bits, energy = outcome.observations, outcome.bits[live], outcome.energy[live]
                totals, best = np.einsum("bl->b", bits), np.zeros(len(rows))
                tally.sampled[self._first + rows[:plain]] += energy[:plain]
                tally.energy_by_slot[slot] += energy[:plain].sum()
                if assessor is not None and slot < scenario.num_slots - 1:
                    by_cause, best, ahead = assessor.assess(slot, state, bits, totals, energy)
                    for cause, waste in by_cause.items():
                        self._add(tally.waste, rows, waste * weights)
                        tally.waste_by_slot[slot] += float(waste @ weights)
                        tally.waste_by_cause[cause] += float(waste @ weights)
                    if committed is not None and slot < decisive:
                        spent = energy + ahead if slot + 1 == decisive else energy
                        self._add(committed, rows[:plain], spent[:plain])
                if slot < decisive:
                    tally.add_decisions(state.gain[:plain], totals[:plain], best[:plain])
            if scenario.radio is not None:
                late = np.zeros(len(rows)) if outcome.late_bits is None else outcome.late_bits[live]
                is_first_miss = (late > _NEGLIGIBLE * scenario.total_bits) & ~missed[live]
                missed[live] |= is_first_miss
                tally.late_bits += float(late @ weights)
                tally.needed_bits += float(self._needed_bits(rows, period) @ weights)
                tally.missed += weights[is_first_miss].sum()
        if scenario.radio is not None:
            tally.weight += self._weights.slots[np.arange(size), self._episodes.periods - 1, -1].sum()

    def _add(self, totals: Floats, rows: Ints, values: Floats) -> None:
        """Add each row's value to its episode. A partner's goes to its plain episode."""
        totals[self._first : self._first + self.count] += np.bincount(self._owners[rows], values, self.count)

    @cached_property
    def _owners(self) -> Ints:
        return np.arange(len(self._episodes.periods)) % self.count

    @cached_property
    def _distinct(self) -> tuple[Floats, Floats, Ints]:
        """The distinct sizes and probabilities among the periods, and which of them each period has (B, K)."""
        episodes = self._episodes
        opened = np.arange(episodes.tasks.shape[1]) < episodes.periods[:, None]
        both = np.concatenate([episodes.sizes[opened], episodes.probabilities[opened]], axis=1)
        _, first, inverse = np.unique(both.view(f"V{both[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        instances = np.zeros(opened.shape, dtype=np.int64)
        instances[opened] = inverse
        sizes, probabilities = (np.ascontiguousarray(half) for half in np.split(both[first], 2, axis=1))
        return sizes, probabilities, instances

    def _plan(self, planner: Planner) -> Plan | None:
        if self._has_both_phases and planner.law not in self._plans:
            self._plans[planner.law] = planner.plan(*self._distinct[:2])
        return self._plans.get(planner.law)

    def _assessor(self, rows: Ints, period: int) -> Assessor | None:
        if not self._scenario.channel.exact:
            return None
        return Assessor(self._scenario, self._planner, self._plan(self._planner), self._distinct[2][rows, period])

    def _planned(self, planner: Planner, state: State, rows: Ints, period: int, slot: int) -> Floats:
        """The actions of the policy that follows a planner, without a solve of its own in each slot."""
        scenario, plan = self._scenario, self._plan(planner)
        if plan is not None and slot < scenario.prefetch_slots:
            shares = plan.shares(slot, self._distinct[2][rows, period], state)
        else:
            shares = demand_shares(planner, state, scenario.num_slots - slot - 1)
        return 2 * shares - 1 if self._action_units == "share" else shares * state.remaining

    def _needed_bits(self, rows: Ints, period: int) -> Floats:
        sizes = self._episodes.sizes[rows, period]
        if self._scenario.demand_slots:
            needed: Floats = sizes[np.arange(len(rows)), self._episodes.tasks[rows, period]]
            return needed
        return owed_bits(sizes, self._episodes.probabilities[rows, period])
