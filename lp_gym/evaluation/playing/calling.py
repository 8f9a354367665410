"""Calling a user's policy: with the arguments that it names, on one observation or a batch."""

import inspect
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from lp_gym.envs.spaces import Spaces, as_array
from lp_gym.envs.stack import library_classes
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.model.checks import InputError

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")
_LIBRARIES = ("lp_gym.", "stable_baselines3.", "sb3_contrib.", "sbx.")


class Caller:
    """Carries a recurrent policy's state from step to step."""

    def __init__(self, name: str, policy: Any, deterministic: bool) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                f"The policy {name} must be a function or an instance with predict(), not {reprlib.repr(policy)}."
            )
        self._deterministic, self._function = deterministic, getattr(policy, "predict", policy)
        self._keywords = _keywords_of(policy)
        #: The policy itself; or for an `AidedPolicy`, the one that it asks.
        self.model = model = policy if is_saved_agent(policy) else _inside(policy)
        self.can_sample = "deterministic" in self._keywords and (model is policy or hasattr(model, "predict"))
        self.takes_masks = "action_masks" in self._keywords
        owner = model if hasattr(model, "reset") else getattr(model, "__self__", None)
        reset = None if hasattr(owner, "unwrapped") else getattr(owner, "reset", None)  # An environment's is not meant.
        #: Whether it has a `reset` that needs arguments, and so cannot be called.
        self.cannot_reset = callable(reset) and needs_arguments(reset)
        self._reset = reset if callable(reset) and not self.cannot_reset else None
        #: A policy with a `reset` is taken to keep a state on itself.
        self.has_reset = callable(reset)
        #: The network of an SB3 model that explores by gSDE, if actions are sampled.
        self.noisy_network = None if deterministic else _noisy_network(model)
        #: Whether one observation is to be given as a batch of one.
        self.needs_axis = False
        self._state: Any = None
        self._is_start = True

    @property
    def has_memory(self) -> bool:
        """Whether it keeps a state on itself, or has handed one over."""
        return self.has_reset or self._state is not None

    def reset(self, rows: int) -> None:
        """Before an episode, or a batch of them."""
        self._state, self._is_start = None, True
        if self._reset is not None:
            self._reset()
        if self.noisy_network is not None:
            self.noisy_network.reset_noise(rows)

    def __call__(self, observation: Any, rows: int, space: spaces.Space[Any], masks: Any = None) -> Any:
        """The action for `rows` episodes, each from `space`. Any `masks` say which actions are allowed."""
        offered = {"state": self._state, "episode_start": np.full(rows, self._is_start)}
        offered |= {"deterministic": self._deterministic} | ({} if masks is None else {"action_masks": masks})
        self._is_start = False
        if self.needs_axis:
            observation = mapped(with_axis, observation)
        answer = self._function(observation, **{name: offered[name] for name in self._keywords if name in offered})
        # SB3's `predict` returns (action, state), and an action can be a pair too. The space tells them apart.
        if isinstance(answer, tuple) and len(answer) == 2 and _is_whole_action(answer[0], space):
            answer, self._state = answer
        return answer


def owner_of(policy: Any) -> Any:
    """The model, if what was given is its `predict`."""
    return policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "predict" else policy


def is_saved_agent(policy: Any) -> bool:
    return isinstance(policy, library_classes("lp_gym.agents.agent", "Agent"))


def is_built_for_the_plain_env(policy: Any) -> bool:
    """Whether it is one of lp-gym's own."""
    return isinstance(getattr(policy, "spaces", None), Spaces)


def is_safe_in_batches(policy: Any) -> bool:
    """Whether a policy is known to treat each row alone, to keep no state on itself and to look at nothing else."""
    function = getattr(getattr(policy, "predict", None), "__func__", None)
    if function is AidedPolicy.predict:
        return is_saved_agent(policy) or is_safe_in_batches(policy.policy)
    if not str(getattr(function, "__module__", "")).startswith(_LIBRARIES):
        return False
    if is_saved_agent(policy):  # Asking for its `policy` would load torch.
        return True
    network = getattr(policy, "policy", None)  # An SB3 algorithm hands the call to its policy.
    return not hasattr(network, "predict") or is_safe_in_batches(network)


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each array of an observation or action."""
    if isinstance(value, Mapping):
        return {key: mapped(function, each) for key, each in value.items()}
    return tuple(mapped(function, each) for each in value) if isinstance(value, tuple) else function(value)


def with_axis(value: Any) -> Any:
    return value[None] if hasattr(value, "shape") else np.asarray(value)[None]


def fitted(action: Any, space: spaces.Space[Any], batch: tuple[int, ...], keep_tensors: bool = False) -> Any:
    """An action in the form of its space, with the leading axis of `batch` and no other."""
    if isinstance(space, spaces.Tuple):
        return tuple(fitted(each, part, batch, keep_tensors) for each, part in zip(action, space, strict=True))
    if isinstance(space, spaces.Dict):
        return {key: fitted(action[key], part, batch, keep_tensors) for key, part in space.items()}
    if space.shape is None:
        return action
    if keep_tensors and hasattr(action, "detach"):
        action = action.detach()
    elif not hasattr(action := as_array(action), "shape"):
        action = np.asarray(action) if space.shape or batch else action
    wanted, found = (*batch, *space.shape), tuple(np.shape(action))
    if found not in (wanted, (1, *wanted)):
        raise InputError(f"action must have shape {wanted}, not {found}.")
    if isinstance(action, np.ndarray) and action.dtype.kind == "f" and np.isnan(action).any():
        raise InputError("action contains NaN: give numbers (those out of range are clipped), and check the policy.")
    return action if found == wanted else action[0]


def needs_arguments(function: Callable[..., Any]) -> bool:
    gathering = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return any(each.default is each.empty and each.kind not in gathering for each in _parameters(function))


def _inside(policy: Any) -> Any:
    return policy.policy if isinstance(policy, AidedPolicy) else policy


def _noisy_network(model: Any) -> Any:
    if is_saved_agent(model):
        return None
    network = getattr(model, "policy", model)
    network = getattr(network, "actor", network)
    return network if getattr(network, "use_sde", False) and hasattr(network, "reset_noise") else None


def _is_whole_action(value: Any, space: spaces.Space[Any]) -> bool:
    """Whether it has the axes or the parts of an action, and is not itself one such part."""
    if isinstance(space, spaces.Tuple):
        return isinstance(value, tuple | list) and len(value) == len(space) and all(map(_is_whole_action, value, space))
    axes = value.ndim if hasattr(value, "ndim") else np.ndim(as_array(value))
    return bool(axes >= len(space.shape or ()))


def _keywords_of(policy: Any) -> list[str]:
    """Those of SB3's keywords that a policy names. Its first parameter takes the observation, whatever its name."""
    parameters = _parameters(getattr(policy, "predict", policy))
    named = {each.name for each in parameters[1:] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    if not hasattr(policy, "predict"):
        return [name for name in ("deterministic", "action_masks") if name in named]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        named |= set(_SB3_KEYWORDS) - {parameters[0].name}
    return [name for name in (*_SB3_KEYWORDS, "action_masks") if name in named]


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return []
