"""Turn whatever a user calls a policy into one function on batches of observations."""

import glob
import inspect
import os
import pkgutil
import re
import reprlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.baselines.policies import POLICY_NAMES, make_policy
from lp_gym.envs.spaces import Spaces, checked_actions, describe
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes

_AGENT_LOADER = "lp_gym.agents:load_agent"  # An entry point, so that torch loads only for a saved agent.


def expand(text: str) -> list[str]:
    """The paths that match a pattern such as runs/fast-*; any other text as it is."""
    if text in POLICY_NAMES or os.path.exists(text):  # noqa: PTH110 (Path.exists raises on long names)
        return [text]
    return sorted(glob.glob(text)) or [text]  # noqa: PTH207 (Path.glob takes no absolute pattern)


def load_policy(policy: Any, env: Any, seed: int = 0) -> Any:
    """The object behind a baseline's name, `ppo`, a saved run or `module:attribute`. Other objects pass through."""
    if not isinstance(policy, str | os.PathLike):
        return policy._fitted_to(env) if hasattr(policy, "_fitted_to") else policy
    if policy in POLICY_NAMES:
        return make_policy(str(policy), env, seed)
    if policy == "ppo" or os.path.exists(policy):  # noqa: PTH110
        return pkgutil.resolve_name(_AGENT_LOADER)(policy, env)
    if not re.fullmatch(r"[\w.]+:[\w.]+", str(policy)):
        raise InputError(
            f"The policy {str(policy)!r} is not a saved run, a module:attribute, or one of ppo, "
            f"{', '.join(POLICY_NAMES)}."
        )
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return pkgutil.resolve_name(str(policy))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot load the policy {policy}: {error}. Run from the folder that holds it.") from error


class Actor:
    """Calls a policy on whole batches or row by row, whichever it supports.

    An object with `predict` is first offered the batch, as SB3's signature promises. A plain function is first
    offered single rows, since code written for one observation can misread a batch without failing.
    """

    def __init__(self, name: str, policy: Any, env: Any, seed: int = 0) -> None:
        self.baseline = policy if isinstance(policy, str) and policy in POLICY_NAMES else None
        policy = load_policy(policy, env, seed)
        self.name, self.policy = name, policy
        self._spaces: Spaces = describe(env)[1]
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                f"The policy {name} must be a function or an instance with predict(), not {reprlib.repr(policy)}."
            )
        if getattr(policy, "spaces", self._spaces) != self._spaces:
            raise InputError(f"The policy {name} was built for another environment: build or load it for this one.")
        self._keywords = _accepted(policy.predict) if hasattr(policy, "predict") else None
        self._ways = [self._row_by_row, self._at_once][:: 1 if self._keywords is None else -1]
        if hasattr(policy, "spaces"):  # One of ours, whose errors are already clear.
            self._ways = [self._at_once]
        self._memory: Any = None

    def begin(self, episodes: Episodes) -> None:
        """Forget a recurrent policy's state, before new episodes."""
        self._memory = None

    def __call__(self, observations: Floats32) -> Floats:
        if len(self._ways) == 1:
            return self._ways[0](observations)
        errors = []
        for way in self._ways:
            try:
                actions = way(observations)
            except Exception as error:
                errors.append(error)
            else:
                self._ways = [way]
                return actions
        raise InputError(f"The policy {self.name} failed: {type(errors[0]).__name__}: {errors[0]}") from errors[0]

    def _at_once(self, observations: Floats32) -> Floats:
        actions, memory = self._ask(observations, self._memory)
        actions = checked_actions(actions, (len(observations), self._spaces.num_candidates))
        self._memory = memory
        return actions

    def _row_by_row(self, observations: Floats32) -> Floats:
        memories = self._memory or [None] * len(observations)
        answers = [self._ask(row, memory) for row, memory in zip(observations, memories, strict=True)]
        actions = np.array([checked_actions(action, (self._spaces.num_candidates,)) for action, _ in answers])
        self._memory = [memory for _, memory in answers]
        return actions

    def _ask(self, observation: Floats32, memory: Any) -> tuple[Any, Any]:
        if self._keywords is None:
            answer = self.policy(observation.copy())
        else:
            starts = np.full(observation.shape[:-1] or 1, memory is None)
            offered = {"state": memory, "episode_start": starts, "deterministic": True}
            answer = self.policy.predict(observation.copy(), **{name: offered[name] for name in self._keywords})
        is_pair = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) > 0
        return answer if is_pair else (answer, None)


def _accepted(predict: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(predict).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return [name for name in ("state", "episode_start", "deterministic") if takes_all or name in parameters]
