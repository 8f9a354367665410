"""The baselines as policies with SB3's `predict`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lp_gym.baselines.forecast import Forecast
from lp_gym.baselines.optimum.planning import Planner, demand_shares
from lp_gym.baselines.optimum.solver import Solver
from lp_gym.baselines.optimum.solvers import has_optimum, require_optimum, solver_for
from lp_gym.baselines.paper import foresight, thresholds
from lp_gym.envs.dynamics import State
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.channels.measured.fitting import marks
from lp_gym.model.channels.measured.replay import Replay
from lp_gym.model.scenario import Scenario

_SIMPLE = ("no-prefetch", "full-prefetch", "most-likely", "random")
_PAPER = ("slow-optimal", "aggressive", "conservative", "aggressive-balanced")
_PLANNED = ("iid-optimal", "markov-optimal", "optimal")
POLICY_NAMES = (*_SIMPLE, *_PAPER, "forecast", *_PLANNED)


class Baseline:
    """A rule for the prefetch slots, followed by the optimal demand scheduler.

    The paper's policies and `iid-optimal` see only the channel's stationary marginal, in both phases.
    """

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        self.name, self._scenario, self.spaces = name, scenario, spaces
        law = scenario.channel.law
        law = law.marginal if name in (*_PAPER, "iid-optimal") else law
        self._is_relative = name == "markov-optimal" and isinstance(scenario.channel, Replay)
        if self._is_relative and isinstance(scenario.channel, Replay):
            law = scenario.channel.law_of_changes(scenario.radio is None, scenario.gain_history)
        # The paper's policies assume the monomial in both phases, whatever the radio.
        self._solver = Solver(scenario, law) if name in _PAPER else solver_for(scenario, law)
        #: The planner whose decisions these are, if any. Scoring then solves once an episode, not once a slot.
        self.follows: Planner | None = self._solver if name in _PLANNED else None
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        rules: dict[str, Callable[[State, int], Floats]] = {
            "no-prefetch": self._nothing,
            "full-prefetch": self._everything,
            "most-likely": self._most_likely,
            "random": self._random,
            "slow-optimal": self._slow_plan,
        }
        self._prefetch: Callable[[State, int], Floats]
        self._demand: Callable[[State, int], Floats] = self._by_the_deadline
        if name == "forecast":
            self._prefetch = self._demand = Forecast(scenario).shares
        elif name in rules:
            self._prefetch = rules[name]
        elif scenario.demand_slots == 0:  # Every threshold is 0, and Proposition 3 is optimal.
            self._prefetch = self._everything
        elif name in _PAPER:
            self._prefetch = partial(self._algorithm_2, name)
        else:
            self._prefetch = self._solver.shares

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation or a batch. The other arguments are SB3's, and are ignored."""
        scenario, states = self._scenario, self.spaces.decode(observation)
        shares = np.zeros(states.remaining.shape)
        for slot, rows in states.by_slot(scenario.num_slots):
            rule = self._prefetch if slot < scenario.prefetch_slots else self._demand
            shares[rows] = rule(self.seen(states.select(rows)), slot)
        actions = self.spaces.encode(shares, states.remaining)
        return actions.reshape(*np.shape(observation)[:-1], scenario.num_candidates), None

    def seen(self, state: State) -> State:
        """A state as the policy's model takes it. A model of changes measures them from the gain of its own state."""
        if not self._is_relative:
            return state
        law, mark = self._solver.law, marks(state.gain, state.history) if self._scenario.radio is None else state.gain
        return state._replace(gain=law.gains[law.rows(mark)])

    def _by_the_deadline(self, state: State, slot: int) -> Floats:
        return demand_shares(self._solver, state, self._scenario.num_slots - slot - 1)

    def _nothing(self, state: State, slot: int) -> Floats:
        return np.zeros(state.remaining.shape)

    def _everything(self, state: State, slot: int) -> Floats:
        return demand_shares(self._solver, state, self._scenario.prefetch_slots - slot - 1)

    def _most_likely(self, state: State, slot: int) -> Floats:
        likeliest = np.arange(self._scenario.num_candidates) == state.probabilities.argmax(axis=1)[:, None]
        return self._everything(state._replace(probabilities=likeliest * state.probabilities), slot)

    def _random(self, state: State, slot: int) -> Floats:
        return self._rng.random(state.remaining.shape)

    def _slow_plan(self, state: State, slot: int) -> Floats:
        scenario = self._scenario
        slots, order = scenario.prefetch_slots - slot, scenario.monomial_order
        return foresight.slow_shares(state.remaining, state.probabilities, order, slots, scenario.demand_slots) / slots

    def _algorithm_2(self, variant: str, state: State, slot: int) -> Floats:
        return thresholds.algorithm_2(self._scenario, state, slot + 1, variant)


def make_policy(name: str, env: Any, seed: int = 0) -> Baseline:
    """Build a baseline.

    | Name | In the prefetch slots |
    | --- | --- |
    | `no-prefetch` | sends nothing |
    | `full-prefetch` | sends every possible candidate whole, timed by the demand scheduler |
    | `most-likely` | does that for the likeliest candidate alone |
    | `random` | sends a uniform share of each candidate |
    | `slow-optimal` | spreads Algorithm 1's plan evenly, whatever the gain |
    | `aggressive`, `conservative`, `aggressive-balanced` | Algorithm 2 |
    | `forecast` | plans against a forecast of the gains from their history |
    | `iid-optimal` | is optimal if gains were drawn afresh from the channel's marginal |
    | `markov-optimal` | on a trace, is optimal for a chain fitted to its changes; elsewhere it follows the solver |
    | `optimal` | is the exact causal optimum |

    On a radio, `slow-optimal` and Algorithm 2 act as if the energy were a monomial of order `monomial_order`.

    Args:
        name: One of those.
        env: A single or vector environment, or a scenario.
        seed: It matters only to `random`.

    Returns:
        A policy with SB3's `predict`, for one observation of the plain environment or a batch.

    Raises:
        InputError: The name is unknown, or it is `optimal` and the scenario has no known optimum.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1])
        >>> action, _ = make_policy("optimal", env).predict(env.reset(seed=0)[0])
        >>> env.step(action)[4]["bits"].round(3).tolist()
        [2.0]
    """
    scenario, spaces = describe(env)
    if checks.choice("policy", name, POLICY_NAMES) == "optimal":
        require_optimum(scenario)
    return Baseline(name, scenario, spaces, seed)


def policy_names(env: Any) -> list[str]:
    """The baselines that `evaluate` scores by default.

    Args:
        env: A single or vector environment, or a scenario.

    Returns:
        Their names. `forecast` is among them if there is a gain history.
    """
    scenario = describe(env)[0]
    channel, names = scenario.channel, [*_SIMPLE, *_PAPER]
    if channel.law.has_memory or not channel.exact:
        names.append("iid-optimal")
    if scenario.gain_history:
        names.append("forecast")
    return [*names, "optimal" if has_optimum(scenario) else "markov-optimal"]
