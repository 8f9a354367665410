"""The baselines as policies with SB3's `predict`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lp_gym.baselines.optimum.solver import Solver, require_exact
from lp_gym.baselines.paper import foresight, thresholds
from lp_gym.baselines.paper.demand import Scheduler
from lp_gym.envs.dynamics import State
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.scenario import Scenario

_SIMPLE = ("no-prefetch", "full-prefetch", "most-likely", "random")
_PAPER = ("slow-optimal", "aggressive", "conservative", "aggressive-balanced")
POLICY_NAMES = (*_SIMPLE, *_PAPER, "iid-optimal", "markov-optimal", "optimal")


class Baseline:
    """A rule for the prefetch slots, followed by the optimal demand scheduler.

    The paper's policies and `iid-optimal` see only the channel's stationary marginal, in both phases.
    """

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        self.name, self._scenario, self.spaces = name, scenario, spaces
        law = scenario.channel.law
        law = law.marginal if name in (*_PAPER, "iid-optimal") else law
        self._scheduler = Scheduler(law, scenario.monomial_order, scenario.num_slots)
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        rules: dict[str, Callable[[State, int], Floats]] = {
            "no-prefetch": self._nothing,
            "full-prefetch": self._everything,
            "most-likely": self._most_likely,
            "random": self._random,
            "slow-optimal": self._slow_plan,
        }
        if name in rules:
            self._prefetch = rules[name]
        elif scenario.demand_slots == 0:  # Every threshold is 0, and Proposition 3 is optimal.
            self._prefetch = self._everything
        elif name in _PAPER:
            self._prefetch = partial(self._algorithm_2, name)
        else:
            self._prefetch = Solver(scenario, law).shares

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation or a batch. The other arguments are SB3's, and are ignored."""
        scenario, states = self._scenario, self.spaces.decode(observation)
        shares = np.zeros(states.remaining.shape)
        for slot, rows in states.by_slot(scenario.num_slots):
            if slot < scenario.prefetch_slots:
                shares[rows] = self._prefetch(states.select(rows), slot)
            else:
                shares[rows] = self._scheduler.share(states.gain[rows], scenario.num_slots - slot - 1)[:, None]
        actions = self.spaces.encode(shares, states.remaining)
        return actions.reshape(*np.shape(observation)[:-1], scenario.num_candidates), None

    def _nothing(self, state: State, slot: int) -> Floats:
        return np.zeros(state.remaining.shape)

    def _everything(self, state: State, slot: int) -> Floats:
        share = self._scheduler.share(state.gain, self._scenario.prefetch_slots - slot - 1)
        return (state.probabilities > 0) * share[:, None]

    def _most_likely(self, state: State, slot: int) -> Floats:
        likeliest = np.arange(self._scenario.num_candidates) == state.probabilities.argmax(axis=1)[:, None]
        shares: Floats = likeliest * self._everything(state, slot)
        return shares

    def _random(self, state: State, slot: int) -> Floats:
        return self._rng.random(state.remaining.shape)

    def _slow_plan(self, state: State, slot: int) -> Floats:
        scenario = self._scenario
        slots, order = scenario.prefetch_slots - slot, scenario.monomial_order
        return foresight.slow_shares(state.remaining, state.probabilities, order, slots, scenario.demand_slots) / slots

    def _algorithm_2(self, variant: str, state: State, slot: int) -> Floats:
        return thresholds.algorithm_2(self._scenario, state, slot + 1, variant)


def make_policy(name: str, env: Any, seed: int = 0) -> Baseline:
    """A baseline for a single or vector environment, or for a scenario. `seed` matters only to `random`.

    | Name | In the prefetch slots |
    | --- | --- |
    | `no-prefetch` | sends nothing |
    | `full-prefetch` | sends every possible candidate whole, timed by Proposition 3 |
    | `most-likely` | does that for the likeliest candidate alone |
    | `random` | sends a uniform share of each candidate |
    | `slow-optimal` | spreads Algorithm 1's plan evenly, whatever the gain |
    | `aggressive`, `conservative`, `aggressive-balanced` | Algorithm 2 |
    | `iid-optimal` | is optimal if gains were drawn afresh from the channel's marginal |
    | `markov-optimal` | is optimal for the chain fitted to a trace; elsewhere it is `optimal` |
    | `optimal` | is the exact causal optimum |
    """
    scenario, spaces = describe(env)
    if checks.choice("policy", name, POLICY_NAMES) == "optimal":
        require_exact(scenario)
    return Baseline(name, scenario, spaces, seed)


def policy_names(env: Any) -> list[str]:
    """The baselines that apply to an environment or a scenario."""
    channel = describe(env)[0].channel
    names = [*_SIMPLE, *_PAPER]
    if channel.law.has_memory or not channel.exact:
        names.append("iid-optimal")
    return [*names, "optimal" if channel.exact else "markov-optimal"]
