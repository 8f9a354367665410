"""Play policies on a batch of episodes, and account for their energy slot by slot."""

import numpy as np

from lp_gym.baselines.optimum.solver import Solution, Solver
from lp_gym.baselines.paper import foresight
from lp_gym.envs.dynamics import Simulator, State
from lp_gym.evaluation.playing.actors import Actor
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

_GAIN_BINS = 12


class Tally:
    """One policy's totals: three numbers for each episode, and a few sums for the plots."""

    def __init__(self, scenario: Scenario, episodes: int) -> None:
        self.sampled = np.zeros(episodes)  # The energy spent.
        self.waste = np.zeros(episodes)  # Σ Q* − V*.
        self.committed = np.zeros(episodes)  # The prefetch phase's energy, plus the optimum's from there on.
        self.energy_by_slot = np.zeros(scenario.num_slots)
        self.waste_by_slot = np.zeros(scenario.num_slots)
        law = scenario.channel.law
        low, high = law.gains[np.searchsorted(np.cumsum(law.stationary), [0.002, 0.998]).clip(max=len(law.gains) - 1)]
        self._edges = np.geomspace(low, high, _GAIN_BINS + 1)[1:-1]
        self.by_gain = np.zeros((4, _GAIN_BINS))  # Count, log gain, bits, and the optimum's bits in the same states.

    def add_decisions(self, gain: Floats, bits: Floats, optimal_bits: Floats) -> None:
        bins = np.searchsorted(self._edges, gain)
        for row, weights in enumerate((None, np.log(gain), bits, optimal_bits)):
            self.by_gain[row] += np.bincount(bins, weights, _GAIN_BINS)


class Batch:
    """Episodes that every policy plays. They are numbers `first` onward of the evaluation."""

    def __init__(self, scenario: Scenario, action_units: str, episodes: Episodes, first: int) -> None:
        self._scenario, self._action_units, self._episodes, self._first = (
            scenario,
            action_units,
            episodes,
            first,
        )
        self._solver = Solver(scenario) if scenario.channel.exact else None
        self._live = [np.flatnonzero(episodes.periods > period) for period in range(episodes.periods.max())]
        self._gains = episodes.gains.reshape(len(episodes.periods), -1, scenario.num_slots)
        self._openings: dict[int, Solution] = {}

    def add_optimum(self, totals: Floats) -> None:
        """Add each episode's least expected energy, given its sizes and probabilities."""
        for period, rows in enumerate(self._live):
            totals[self._first + rows] += self._opening(period).expected

    def add_bound(self, totals: Floats) -> None:
        """Add the non-causal bound; or, with no exact optimum, the energy of a phone that knows all gains."""
        scenario, episodes, order = self._scenario, self._episodes, self._scenario.monomial_order
        for period, rows in enumerate(self._live):
            sizes, chances = episodes.sizes[rows, period], episodes.probabilities[rows, period]
            early, late = np.split(self._gains[rows, period], [scenario.prefetch_slots], axis=1)
            if self._solver is not None:
                totals[self._first + rows] += foresight.noncausal_energy(scenario, early, sizes, chances)
                continue
            capacities = foresight.log_capacity(early, order), foresight.log_capacity(late, order)
            _, prefetch, demand = foresight.plan_with_foresight(sizes, chances, order, *capacities)
            spent = prefetch + demand[np.arange(len(rows)), episodes.tasks[rows, period]]
            totals[self._first + rows] += scenario.energy_coefficient * spent

    def play(self, actor: Actor, tally: Tally) -> None:
        """Run the policy to the end of every episode. The episodes move in step, so they share a slot."""
        scenario, solver = self._scenario, self._solver
        simulator = Simulator(scenario, self._action_units, self._episodes)
        observations = simulator.start(self._episodes).observations
        decisive = min(scenario.prefetch_slots, scenario.num_slots - 1)
        actor.begin(self._episodes)
        for period, rows in enumerate(self._live):
            episodes, state = self._first + rows, simulator.state().select(rows)
            solution = None if solver is None else self._opening(period)
            if solver is not None and not scenario.prefetch_slots:
                solution = solver.solve(state, 0)  # The task is known from the start.
            for slot in range(scenario.num_slots):
                observations[simulator.finished] = observations[rows[0]]  # Show no policy a terminal observation.
                outcome = simulator.step(actor(observations))
                observations, bits, energy = outcome.observations, outcome.bits[rows], outcome.energy[rows]
                tally.sampled[episodes] += energy
                tally.energy_by_slot[slot] += energy.sum()
                if slot < decisive:
                    best = np.zeros(len(rows)) if solution is None else solution.bits
                    tally.add_decisions(state.gain, bits.sum(axis=1), best)
                before, state = state, simulator.state().select(rows)
                if solver is None or solution is None or slot == scenario.num_slots - 1:
                    continue
                value, solution = solution.value, solver.solve(state, slot + 1, before.gain)
                ahead = solution.expected
                if slot + 1 == scenario.prefetch_slots:  # Average over the task, not only the one that was drawn.
                    ahead = solver.expected(before.remaining - bits, before.probabilities, slot + 1, before.gain)
                waste = energy + ahead - value
                tally.waste[episodes] += waste
                tally.waste_by_slot[slot] += waste.sum()
                if slot < decisive:
                    tally.committed[episodes] += energy + (ahead if slot + 1 == decisive else 0.0)

    def _opening(self, period: int) -> Solution:
        """The optimum in a period's first slot, which no policy has touched yet."""
        if period not in self._openings:
            assert self._solver is not None
            rows, episodes = self._live[period], self._episodes
            sizes, chances = episodes.sizes[rows, period], episodes.probabilities[rows, period]
            state = State(sizes, chances, np.zeros_like(rows), self._gains[rows, period, 0])
            self._openings[period] = self._solver.solve(state, 0)
        return self._openings[period]
