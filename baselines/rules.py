"""What a baseline is, and the rule that each one follows."""

import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lp_gym.baselines.calibration import Calibration
from lp_gym.baselines.optimum.monomial.solver import MonomialSolver
from lp_gym.baselines.optimum.planning import Planner, demand_shares
from lp_gym.baselines.optimum.selection import require_optimum, solver_for
from lp_gym.baselines.paper import foresight, thresholds
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Bools, Floats, Floats32
from lp_gym.model.belief import belief_of
from lp_gym.model.channels.measured.fitting import marks
from lp_gym.model.channels.measured.trace import Trace
from lp_gym.model.scenario import Scenario


class NamedPolicy(ABC):
    """A policy that is built in, with SB3's `predict`. It acts on what an observation shows, and on nothing else."""

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        sys.audit("lp_gym.model", "a baseline")  # The challenge listens for this.
        self.name, self.spaces, self._scenario, self._seed = name, spaces, scenario, seed

    @abstractmethod
    def shares(self, state: State, slot: int) -> Floats:
        """The share of each candidate's remaining bits to send, in states of one slot, counted from 0."""

    @property
    def follows(self) -> Planner | None:
        """The planner whose decisions these are, if any. Scoring then shares its solve with the policy."""
        return None

    def seen(self, state: State) -> State:
        """A state as the policy's model takes it."""
        return state

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation or a batch. The other arguments are SB3's, and are ignored."""
        states = self.spaces.decode(observation)
        shares = np.zeros(states.remaining.shape)
        for slot, rows in states.by_slot(self._scenario.num_slots):
            shares[rows] = self.shares(states.select(rows), slot)
        actions = self.spaces.encode(shares, states.remaining)
        return actions.reshape(*np.shape(observation)[:-1], self.spaces.action_size), None


class Baseline(NamedPolicy):
    """One phone's rule for the prefetch slots, followed by the optimal demand scheduler.

    A rule gets B states of one slot, as `seen` gives them. It returns the share of each candidate's remaining bits to
    send.
    """

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        self._solver = self._make_solver()

    @abstractmethod
    def prefetch(self, state: State, slot: int) -> Floats:
        """The rule before the task is known."""

    def demand(self, state: State, slot: int) -> Floats:
        """The rule once it is known."""
        return demand_shares(self._solver, state, self._scenario.num_slots - slot - 1)

    def seen(self, state: State) -> State:
        """Under an estimate, the planned gain stands in for the shown one."""
        return state._replace(gain=belief_of(self._scenario).planned(state.gain))

    def shares(self, state: State, slot: int) -> Floats:
        rule = self.prefetch if slot < self._scenario.prefetch_slots else self.demand
        return rule(self.seen(state), slot)

    def _make_solver(self) -> Planner:
        """The policy's model of the channel and of the energy. By default it is the scenario's own."""
        return solver_for(self._scenario)


class NoPrefetch(Baseline):
    def prefetch(self, state: State, slot: int) -> Floats:
        return np.zeros(state.remaining.shape)


class FullPrefetch(Baseline):
    """Takes the reveal for a deadline, which the radio must meet alone."""

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        self._sender = solver_for(scenario, computes=False)

    def prefetch(self, state: State, slot: int) -> Floats:
        return demand_shares(self._sender, state, self._scenario.prefetch_slots - slot - 1, self._chosen(state))

    def _chosen(self, state: State) -> Bools | bool:
        return True


class MostLikely(FullPrefetch):
    def _chosen(self, state: State) -> Bools:
        # The last column of a replay is no candidate: it holds the probability that is left over.
        chances = state.probabilities if self._scenario.source.exact else state.probabilities[:, :-1]
        likeliest: Bools = np.arange(self._scenario.num_candidates) == chances.argmax(axis=1)[:, None]
        return likeliest


class Random(Baseline):
    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))

    def prefetch(self, state: State, slot: int) -> Floats:
        return self._rng.random(state.remaining.shape)


class _PaperPolicy(Baseline):
    """The paper assumes the monomial and independent gains in both phases, and believes the gain that it is shown.

    It has no processor, and so no rule for one. With one, the demand slots follow the phone's true costs.
    """

    def seen(self, state: State) -> State:
        return state

    def _make_solver(self) -> Planner:
        scenario, law = self._scenario, self._scenario.channel.law.marginal
        has_work = scenario.processor is not None and scenario.demand_slots
        return solver_for(scenario, law) if has_work else MonomialSolver(scenario, law)


class Algorithm1(_PaperPolicy):
    def prefetch(self, state: State, slot: int) -> Floats:
        scenario = self._scenario
        slots, order = scenario.prefetch_slots - slot, scenario.monomial_order
        return foresight.slow_shares(state.remaining, state.probabilities, order, slots, scenario.demand_slots) / slots


class Algorithm2(_PaperPolicy):
    """Its name says which variant it is."""

    def prefetch(self, state: State, slot: int) -> Floats:
        if self._scenario.demand_slots == 0:  # Every threshold is 0, and Proposition 3 is optimal.
            return self.demand(state, slot)
        return thresholds.algorithm_2(self._scenario, state, slot + 1, self.name)


class Planned(Baseline):
    """Does what its solver finds best."""

    @property
    def follows(self) -> Planner | None:
        return self._solver

    def prefetch(self, state: State, slot: int) -> Floats:
        if self._scenario.demand_slots == 0:  # No bit can be wasted.
            return self.demand(state, slot)
        return self._solver.shares(state, slot)


class Optimal(Planned):
    def _make_solver(self) -> Planner:
        require_optimum(self._scenario)
        return solver_for(self._scenario)


class IidOptimal(Planned):
    def _make_solver(self) -> Planner:
        return solver_for(self._scenario, belief_of(self._scenario).law.marginal)


class MarkovOptimal(Planned):
    """On a trace of true gains, its model is a chain fitted to their changes, which holds at levels never seen."""

    @property
    def _trace(self) -> Trace | None:
        channel = self._scenario.channel
        return channel if isinstance(channel, Trace) and not self._scenario.estimate else None

    def _make_solver(self) -> Planner:
        scenario, solver = self._scenario, solver_for(self._scenario)
        if self._trace is None:
            return solver
        return solver_for(scenario, self._trace.law_of_changes(solver.is_scale_free, scenario.gain_history))

    def seen(self, state: State) -> State:
        """A model of changes measures them from the gain of its own state."""
        if self._trace is None:
            return super().seen(state)
        law, mark = self._solver.law, marks(state.gain, state.history) if self._solver.is_scale_free else state.gain
        return state._replace(gain=law.gains[law.rows(mark)])


class Calibrated(MarkovOptimal):
    """Plans for corrected probabilities, so it follows no plan for those that are shown."""

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        self._correct = Calibration(scenario)

    @property
    def follows(self) -> Planner | None:
        return None

    def prefetch(self, state: State, slot: int) -> Floats:
        return super().prefetch(state._replace(probabilities=self._correct(state.probabilities)), slot)
