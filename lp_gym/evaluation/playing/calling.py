"""Calling a user's policy: with the arguments that it takes, and on one observation or a batch."""

import contextlib
import inspect
import random
import reprlib
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from lp_gym.baselines.policies import Baseline
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.model.checks import InputError

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "sbx.")


class Caller:
    """Carries a recurrent policy's state from step to step."""

    def __init__(self, name: str, policy: Any, deterministic: bool) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                f"The policy {name} must be a function or an instance with predict(), not {reprlib.repr(policy)}."
            )
        self._policy, self._deterministic = policy, deterministic
        self._function = getattr(policy, "predict", policy)
        if hasattr(policy, "predict"):
            self._keywords = _accepted(self._function, ("state", "episode_start", "deterministic"), any_keyword=True)
        else:
            self._keywords = _accepted(policy, () if deterministic else ("deterministic",), any_keyword=False)
        inner = policy._policy if isinstance(policy, AidedPolicy) else policy
        self.can_sample = "deterministic" in self._keywords and (inner is policy or hasattr(inner, "predict"))
        owner = inner if hasattr(inner, "reset") else getattr(inner, "__self__", None)
        reset = None if hasattr(owner, "unwrapped") else getattr(owner, "reset", None)  # An environment's is not meant.
        #: Whether it has a `reset` that needs arguments, and so cannot be called.
        self.cannot_reset = callable(reset) and _needs_arguments(reset)
        self._reset = reset if callable(reset) and not self.cannot_reset else None
        self._state: Any = None
        self._is_start = True

    def reset(self) -> None:
        """Before an episode, or a batch of them."""
        self._state, self._is_start = None, True
        if self._reset is not None:
            self._reset()

    def __call__(self, observation: Any, rows: int, action_shape: tuple[int, ...] | None) -> Any:
        """The action for `rows` episodes. `action_shape` is that of one, which tells it from a pair with a state."""
        offered = {"state": self._state, "episode_start": np.full(rows, self._is_start)}
        offered["deterministic"], self._is_start = self._deterministic, False
        answer = self._function(observation, **{name: offered[name] for name in self._keywords})
        if isinstance(answer, tuple) and len(answer) == 2 and (action_shape != (2,) or np.ndim(answer[0]) > 0):
            answer, self._state = answer
        return answer


def owner_of(policy: Any) -> Any:
    """The model, if what was given is its `predict`."""
    return policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "predict" else policy


def is_safe_in_batches(policy: Any) -> bool:
    """Whether a policy is known to treat each row alone, and to keep no state on itself."""
    predict = getattr(policy, "predict", None)
    function = getattr(predict, "__func__", None)
    if function is AidedPolicy.predict:
        return is_safe_in_batches(policy._policy)
    if function is Baseline.predict:
        return True
    network = getattr(policy, "policy", policy)  # An SB3 algorithm hands the call to its policy.
    is_librarys = str(getattr(function, "__module__", "")).startswith(_LIBRARIES)
    return is_librarys and (network is policy or is_safe_in_batches(network))


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each array of an observation or action."""
    if isinstance(value, Mapping):
        return {key: mapped(function, each) for key, each in value.items()}
    return tuple(mapped(function, each) for each in value) if isinstance(value, tuple) else function(value)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators that policies sample from, and put them back afterwards."""
    torch = sys.modules.get("torch")
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng() if torch else contextlib.nullcontext():
        try:
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if torch:
                torch.manual_seed(seed)
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def _accepted(function: Callable[..., Any], names: tuple[str, ...], any_keyword: bool) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return []
    takes_all = any_keyword and any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return [name for name in names if takes_all or name in parameters]


def _needs_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError) as error:
        return "missing" in str(error)
    return False
