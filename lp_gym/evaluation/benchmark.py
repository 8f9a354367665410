"""Score policies on the same unseen episodes."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium

from lp_gym.baselines import policy_names
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import describe, env_id_of
from lp_gym.evaluation.playing.actors import Actor, expand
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
    split: str = "test",
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Score policies against the exact optimum, or on a trace against the clairvoyant bound.

    `env` is an id, an environment or a `Scenario`; only its scenario and action units are used, never its wrappers.
    A policy is a baseline's name, "ppo", a saved run (or a pattern that matches several), "module:attribute", an
    object with SB3's `predict`, or a function from an observation to an action. `policies` is one of these, a list, or
    a dict by name, where a list as a value is a group of training seeds. The default is every baseline.
    `split` selects the part of a trace or event log, and `progress(done, total)` is called as the work advances.
    """
    episodes, seed = checks.whole("episodes", episodes, 2, MAX_EPISODES), checks.whole("seed", seed, 0)
    if isinstance(env, str):
        env = gymnasium.make(env)
    scenario, spaces = describe(env)
    target = LivePrefetchEnv(action_units=spaces.action_units, **scenario.to_dict() | {"split": split})
    scenario = target.scenario
    actors, groups = _actors(policy_names(target) if policies is None else policies, target, seed)
    results = score(target, actors, episodes, seed, progress)
    summaries = [
        across_runs(name, [r for r in results if r.policy in members], seed) for name, members in groups.items()
    ]
    env_id = env_id_of(env)
    return Evaluation(
        env_id, scenario.to_dict(), spaces.action_units, episodes, seed, library_versions(), results, summaries
    )


def _actors(policies: Any, env: LivePrefetchEnv, seed: int) -> tuple[list[Actor], dict[str, list[str]]]:
    """The policies under distinct names, and the names in each group of two or more."""
    named: list[tuple[str, Any, str | None]] = []
    if isinstance(policies, Mapping):
        for name, given in policies.items():
            if isinstance(given, list | tuple):
                named += [(f"{name} #{number}", each, name) for number, each in enumerate(given, 1)]
            else:
                named.append((str(name), given, None))
    else:
        for given in policies if isinstance(policies, list | tuple) else [policies]:
            if isinstance(given, str | os.PathLike):
                named += [(text, text, None) for text in expand(os.fspath(given))]
            else:
                name = getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)
                named.append((str(name), given, None))
    if not named:
        raise InputError("policies is empty: name at least one, or leave it out for every baseline.")
    actors: dict[str, Actor] = {}
    groups: dict[str, list[str]] = {}
    recipes: dict[str, dict[int, str]] = {}
    for name, given, group in named:
        while name in actors or name in ("non-causal", "clairvoyant"):
            name += "'"
        actors[name] = Actor(name, given, env, seed)
        policy = actors[name].policy
        if group is not None:
            groups.setdefault(group, []).append(name)
        elif hasattr(policy, "recipe"):  # Saved agents say how they were trained, apart from the seed.
            recipes.setdefault(policy.recipe, {}).setdefault(policy.training_seed, name)
    for runs in recipes.values():
        members = list(runs.values())
        label = os.path.commonprefix(members) + "*"  # noqa: RUF071 (a label, not a path)
        groups[f"{members[0]} and its other seeds" if label in groups or label == "*" else label] = members
    return list(actors.values()), {name: members for name, members in groups.items() if len(members) > 1}
