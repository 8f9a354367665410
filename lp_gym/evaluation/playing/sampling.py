"""Sampling a policy's actions together with their log-probabilities, before anything clips them."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lp_gym.envs.spaces import as_array
from lp_gym.envs.stack import library_classes
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.evaluation.playing.calling import is_safe_in_batches
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError

#: From a batch of observations to their actions, and the log-probability of each.
Sample = Callable[[Floats32], tuple[Any, Any]]


class Draw(NamedTuple):
    """One batch. Behind the aids, the observations and actions are the network's."""

    observations: Floats32
    actions: Floats
    log_probabilities: Floats


class Sampler:
    """A policy that takes batches, and plays as the given one does when it samples. It adds to any `draws`."""

    def __init__(self, policy: Any, sample: Sample) -> None:
        self.draws: list[Draw] | None = None
        self._sample = sample
        for name in ("spaces", "observation_space", "action_space"):  # They say whose observations it takes.
            setattr(self, name, getattr(policy, name, None))
        #: Whether the draws are those of a network behind the aids.
        self.is_aided = isinstance(policy, AidedPolicy)
        self._aided = copy.copy(policy) if self.is_aided else None
        if self._aided is not None:
            self._aided.policy = _Network(self._drawn)

    @classmethod
    def of(cls, policy: Any) -> "Sampler | None":
        """None if the policy gives no log-probability."""
        sample = _sample_of(policy.policy if isinstance(policy, AidedPolicy) else policy)
        return None if sample is None else cls(policy, sample)

    def predict(self, observations: Floats32, deterministic: bool = False) -> Any:
        if self._aided is None:
            return self._drawn(observations)
        return self._aided.predict(observations, deterministic=False)[0]

    def _drawn(self, observations: Floats32) -> Floats:
        actions, logarithms = (np.array(as_array(each), np.float64) for each in self._sample(observations))
        if logarithms.shape != (len(observations),) or not np.isfinite(logarithms).all():
            raise InputError(
                f"sample_and_log_prob must give one finite log-probability for each of the {len(observations)} "
                f"observations, and gave an array of shape {logarithms.shape}: sum over the numbers of an action."
            )
        if self.draws is not None:
            self.draws.append(Draw(observations, actions.copy(), logarithms))
        return actions


class _Network(NamedTuple):
    """Takes the place of the one that an `AidedPolicy` asks."""

    act: Callable[[Floats32], Floats]

    def predict(self, features: Floats32, *_: Any, **__: Any) -> tuple[Floats, None]:
        return self.act(features), None


def _sample_of(policy: Any) -> Sample | None:
    """Of SB3's networks, not those whose actions also depend on a memory, or on noise that lasts for an episode."""
    if hasattr(policy, "sample_and_log_prob"):
        own: Sample = policy.sample_and_log_prob
        return own
    network = getattr(policy, "policy", policy)
    if not is_safe_in_batches(policy) or hasattr(network, "lstm_actor"):
        return None
    actor = getattr(network, "actor", network)
    if getattr(actor, "use_sde", False):
        return None
    if isinstance(network, library_classes("stable_baselines3.common.policies", "ActorCriticPolicy")):
        return functools.partial(_from_distribution, network)
    return functools.partial(_squashed, network) if hasattr(actor, "action_log_prob") else None


def _from_distribution(network: Any, observations: Floats32) -> tuple[Any, Any]:
    """As in PPO and A2C."""
    network.set_training_mode(False)
    distribution = network.get_distribution(network.obs_to_tensor(observations)[0])
    actions = distribution.sample()
    return actions, distribution.log_prob(actions)


def _squashed(network: Any, observations: Floats32) -> tuple[Any, Any]:
    """As in SAC, whose density is over [−1, 1] whatever the action space."""
    network.set_training_mode(False)
    actions, logarithms = as_array(network.actor.action_log_prob(network.obs_to_tensor(observations)[0]))
    space = network.action_space
    return network.unscale_action(actions), logarithms - np.log((space.high - space.low) / 2).sum()
