"""The baselines by name."""

from typing import Any

import numpy as np

from lp_gym.baselines import rules
from lp_gym.baselines.calibration import can_calibrate
from lp_gym.baselines.cell.replan import replanned_shares
from lp_gym.baselines.forecast import Forecast
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.baselines.rules import Baseline, NamedPolicy
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.envs.state import State
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

POLICIES: dict[str, type[Baseline]] = {
    "no-prefetch": rules.NoPrefetch,
    "full-prefetch": rules.FullPrefetch,
    "most-likely": rules.MostLikely,
    "random": rules.Random,
    "slow-optimal": rules.Algorithm1,
    "aggressive": rules.Algorithm2,
    "conservative": rules.Algorithm2,
    "aggressive-balanced": rules.Algorithm2,
    "forecast": Forecast,
    "iid-optimal": rules.IidOptimal,
    "markov-optimal": rules.MarkovOptimal,
    "optimal": rules.Optimal,
    "trusting": rules.MarkovOptimal,
    "calibrated": rules.Calibrated,
}
POLICY_NAMES = tuple(POLICIES)
_ALWAYS_SCORED = POLICY_NAMES[: POLICY_NAMES.index("forecast")]


class Alone(NamedPolicy):
    """In a cell, each phone plays the baseline for its own scenario, as if it had the uplink to itself."""

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        phones = scenario.phones
        #: For each phone, the first that equals it. That one's baseline plays for both, with random numbers of its own.
        self._first = np.array([phones.index(phone) for phone in phones])
        self._baselines = {
            k: POLICIES[name](name, phones[k], spaces.alone(k), seed + (k << 64)) for k in set(self._first.tolist())
        }

    def shares(self, state: State, slot: int) -> Floats:
        shares, first = np.zeros(state.remaining.shape), np.resize(self._first, len(state.slot))
        for k, baseline in self._baselines.items():
            shares[first == k] = baseline.shares(state.select(first == k), slot)
        return shares


class Replan(NamedPolicy):
    """Plans for all the phones of a cell together, anew in each slot. Its seed draws its futures."""

    def shares(self, state: State, slot: int) -> Floats:
        return replanned_shares(self._scenario, state, slot, self._seed)


def make_policy(name: str, env: Any, seed: int = 0) -> NamedPolicy:
    """Build a baseline.

    Args:
        name: Such as "conservative" or "optimal". docs/reference/baselines.md lists them all.
        env: A single or vector environment, or a scenario.
        seed: It matters only to `random` and `replan`.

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
    if not scenario.is_cell:
        return POLICIES[checks.choice("policy", name, POLICIES)](name, scenario, spaces, seed)
    kind = Replan if checks.choice("policy", name, [*POLICIES, "replan"]) == "replan" else Alone
    return kind(name, scenario, spaces, seed)


def policy_names(env: Any) -> list[str]:
    """The baselines that `evaluate` scores by default.

    Args:
        env: A single or vector environment, or a scenario.

    Returns:
        Their names. `forecast` is among them if there is a gain history, and `replan` on a cell.
    """
    scenario = describe(env)[0]
    names, phones = list(_ALWAYS_SCORED), scenario.phones
    if any(phone.channel.law.has_memory or not phone.channel.exact for phone in phones):
        names.append("iid-optimal")
    if scenario.gain_history:
        names.append("forecast")
    if all(phone.source.exact for phone in phones):
        names.append("optimal" if all(map(has_optimum, phones)) else "markov-optimal")
    else:
        names += ["trusting", "calibrated"] if all(map(can_calibrate, phones)) else ["trusting"]
    return [*names, "replan"] if scenario.is_cell else names
