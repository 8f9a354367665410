"""From the text that names a policy to the object behind it."""

import glob
import os
import pkgutil
import re
from typing import Any

from lp_gym.baselines.policies import POLICY_NAMES, make_policy
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import Spaces
from lp_gym.evaluation.playing.calling import is_saved_agent
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import import_users_module
from lp_gym.model.scenario import Scenario

BASELINE_NAMES = (*POLICY_NAMES, "replan")
SHIPPED_NAMES = ("ppo", "ppo-local")
_AGENT_LOADER = "lp_gym.agents.loading:agent_for"  # An entry point, so that torch loads only for a saved agent.


def is_a_name(policy: Any) -> bool:
    """Whether it names a baseline or a shipped agent, which depend on the environment."""
    return isinstance(policy, str) and policy in (*BASELINE_NAMES, *SHIPPED_NAMES)


def plain_env(scenario: Scenario, spaces: Spaces, **changes: Any) -> Any:
    """A new single environment without wrappers, with any changes to its keywords."""
    return LivePrefetchEnv(action_units=spaces.action_units, **scenario.to_dict() | changes)


def expand(text: str) -> list[str]:
    """The paths that match a pattern such as runs/fast-*; any other text as it is."""
    if is_a_name(text) or os.path.exists(text):  # noqa: PTH110 (Path.exists raises on long names)
        return [text]
    return sorted(glob.glob(text)) or [text]  # noqa: PTH207 (Path.glob takes no absolute pattern)


def load_policy(policy: Any, env: Any, seed: int = 0) -> Any:
    """The object behind a baseline's name, `ppo`, a saved run or `module:attribute`. Other objects pass through."""
    if not isinstance(policy, str | os.PathLike):
        return policy.fitted_to(env) if is_saved_agent(policy) and env is not None else policy
    if policy in BASELINE_NAMES:
        return make_policy(str(policy), env, seed)
    if policy in SHIPPED_NAMES or os.path.exists(policy):  # noqa: PTH110
        return pkgutil.resolve_name(_AGENT_LOADER)(policy, env)
    if not re.fullmatch(r"[\w.]+:[\w.]+", str(policy)):
        raise InputError(
            f"The policy {str(policy)!r} is not a saved run, a module:attribute, or one of ppo, "
            f"{', '.join(POLICY_NAMES)}; or on a cell, replan or ppo-local."
        )
    try:
        import_users_module(str(policy).partition(":")[0])
        return pkgutil.resolve_name(str(policy))
    except (AttributeError, ValueError) as error:
        raise InputError(f"Cannot load the policy {policy}: {error}") from error
