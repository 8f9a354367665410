"""Score policies on the same unseen episodes."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium

from lp_gym.baselines import policy_names
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import describe, env_id_of
from lp_gym.evaluation.playing.actors import Actor, Manner
from lp_gym.evaluation.playing.lineup import Lineup, agent_fields, agent_warnings
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import library_versions
from lp_gym.evaluation.scoring.comparison import score
from lp_gym.evaluation.scoring.scores import across_runs
from lp_gym.model import checks
from lp_gym.model.checks import InputError

MAX_EPISODES = 10_000_000


def evaluate(
    env: Any,
    policies: Any = None,
    *,
    episodes: int = 10_000,
    seed: int = 0,
    split: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    wrappers: bool | None = None,
    batched: bool | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Score policies against the exact optimum, or where none is known against a bound.

    It reports what a plain Gymnasium loop over `env` would find, or says why it cannot. Energy always comes from the
    plain environment, and `env` is left as it was.

    Args:
        env: An id, a `Scenario`, or a single, vector or SB3 environment with any wrappers.
        policies: One policy, a list, or a dict by name, in which a list is a group of training seeds. A policy is a
            baseline's name, "ppo", a saved run or a pattern of them, "module:attribute", an object with SB3's
            `predict`, or a function from an observation to an action. The default is every baseline.
        episodes: How many to draw. Each file of a set gets at least two.
        seed: Fixes the episodes, and any sampled actions.
        split: The part of measured data to score on. The default is "test", or "validation" if `env` has that split.
        progress: Called as `progress(done, total)` while the work advances.
        wrappers: True plays your own policies through the wrappers of `env`, with running statistics frozen. False
            shows them the plain environment. By default a model that carries its spaces plays through them unless
            only the plain environment fits it, and any other policy sees the plain one, with a warning. Baselines,
            saved agents and `AidedPolicy` always see the plain one.
        batched: True promises that your policies take batches and keep no state on themselves, which is much quicker.
            By default only SB3's models and lp-gym's own get batches. Others play one episode after another, and
            their `reset()` is called before each.
        deterministic: False scores the actions that policies sample.

    Returns:
        A result for each policy and for the bound. Its `notes` repeat every warning.

    Raises:
        InputError: An argument is unusable, or a policy does not fit the environment or fails in its first episode.

    Example:
        >>> evaluation = evaluate("LivePrefetch/Fast-v0", ["most-likely", "optimal"], episodes=500)
        >>> result = evaluation["most-likely"]
        >>> result.regret > 0.4, list(result.regret_by_cause)
        (True, ['timing', 'choice', 'demand'])
    """
    episodes, seed = checks.whole("episodes", episodes, 2, MAX_EPISODES), checks.whole("seed", seed, 0)
    manner = Manner(wrappers, batched, deterministic)
    for name, value in manner._asdict().items():
        if value not in (True, False, Manner._field_defaults[name]):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    if isinstance(env, str):
        env = gymnasium.make(env)
    scenario, spaces = describe(env)
    split = ("test" if scenario.split == "train" else scenario.split) if split is None else split
    target = LivePrefetchEnv(action_units=spaces.action_units, **scenario.to_dict() | {"split": split})
    scenario = target.scenario
    episodes = max(episodes, 2 * len(scenario.channel.files))
    policies = policy_names(target) if policies is None else policies
    lineup = Lineup(policies, lambda name, given: Actor(name, given, target, seed, manner, env))
    for actor in lineup.actors:
        actor.warnings += agent_warnings(actor, scenario)
    early = [*_unlike_rows(env), *(warning for actor in lineup.actors for warning in actor.warnings)]
    _warn(early)

    results = score(target, lineup.actors, episodes, seed, progress)
    late = [warning for actor in lineup.actors for warning in actor.warnings if warning not in early]
    _warn(late)
    fields: dict[str, dict[str, Any]] = {
        a.name: agent_fields(a, scenario) | {"wrappers": a.wrappers or None} for a in lineup.actors
    }
    results = [dataclasses.replace(result, **fields.get(result.policy, {})) for result in results]
    groups = [across_runs(name, [r for r in results if r.policy in runs], seed) for name, runs in lineup.groups.items()]
    notes = [*scenario.channel.notices, *early, *late] + ["Policies played sampled actions."] * (not deterministic)
    about = env_id_of(env), scenario.to_dict(), spaces.action_units, episodes, seed, library_versions()
    return Evaluation(*about, results, groups, notes)


def _unlike_rows(env: Any) -> list[str]:
    core = getattr(env, "unwrapped", env)
    if hasattr(core, "spaces") or not hasattr(core, "get_attr"):
        return []
    first, *others = core.get_attr("scenario")
    doubt = "The rows of this vector environment have different scenarios. Only the first one's is scored."
    return [doubt] * any(other != first for other in others)


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
