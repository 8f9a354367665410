"""The baselines by name."""

from typing import Any, cast

from lp_gym.baselines import rules
from lp_gym.baselines.calibration import can_calibrate
from lp_gym.baselines.forecast import Forecast
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.baselines.rules import Baseline
from lp_gym.envs.spaces import describe
from lp_gym.model import checks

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


def make_policy(name: str, env: Any, seed: int = 0) -> Baseline:
    """Build a baseline.

    Args:
        name: Such as "conservative" or "optimal". docs/reference/baselines.md lists them all.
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
    if own := scenario.sibling("make_policy"):
        return cast(Baseline, own(name, env, seed))
    return POLICIES[checks.choice("policy", name, POLICIES)](name, scenario, spaces, seed)


def policy_names(env: Any) -> list[str]:
    """The baselines that `evaluate` scores by default.

    Args:
        env: A single or vector environment, or a scenario.

    Returns:
        Their names. `forecast` is among them if there is a gain history.
    """
    scenario = describe(env)[0]
    if own := scenario.sibling("policy_names"):
        return list(own(env))
    names = list(_ALWAYS_SCORED)
    if scenario.channel.law.has_memory or not scenario.channel.exact:
        names.append("iid-optimal")
    if scenario.gain_history:
        names.append("forecast")
    if not scenario.source.exact:
        return [*names, "trusting", "calibrated"] if can_calibrate(scenario) else [*names, "trusting"]
    return [*names, "optimal" if has_optimum(scenario) else "markov-optimal"]
