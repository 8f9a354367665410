"""The training aids as wrappers, for single and vector environments."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete, Space
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from lp_gym.envs.aids import Aids, BasePreprocessor, Rewards, View, preprocessor_for
from lp_gym.envs.spaces import checked_actions, describe
from lp_gym.envs.stack import WrapperInfo, training_wrappers, wrappers_of
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError


class _Translator:
    """What both wrappers do, on batches."""

    def __init__(self, env: Any, action_space: Space[Any], aids: Aids) -> None:
        scenario, spaces = describe(env)
        scenario.require_one_phone("TrainingAids")
        self._is_discrete = isinstance(action_space, Discrete)  # Such actions pass down untouched.
        needed = {"observations"} if self._is_discrete else {"observations", "actions"}
        if names := _in_the_way(wrappers_of(env), needed):
            raise InputError(
                f"The training aids read the plain environment's observations and write its actions, which {names} "
                "would change: put the aids on first, and other wrappers around them."
            )
        self.preprocessor = preprocessor_for(scenario, spaces, aids)
        self.action_space = action_space if self._is_discrete else self.preprocessor.action_space()
        self._rewards = None if aids.model_free else Rewards(scenario, aids)
        self._view: View | None = None

    @property
    def view(self) -> View:
        """The last observations."""
        if self._view is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        return self._view

    def see(self, observations: Floats32) -> Floats32:
        self._view = self.preprocessor.view(observations)
        return self._view.observations

    def step(self, env: Any, actions: Any, shape: tuple[int, ...]) -> tuple[Floats32, Floats, Any, Any, dict[str, Any]]:
        before, remaining = self.view, self.view.state.remaining
        if self._is_discrete:
            observations, rewards, terminated, truncated, info = env.step(actions)
            shares = np.minimum(info["bits"] / np.maximum(remaining, 1e-300), 1.0)
        else:
            actions = checked_actions(actions, shape).astype(np.float64).reshape(remaining.shape)
            shares = self.preprocessor.shares(before, actions)
            plain = self.preprocessor.spaces.encode(shares, remaining).reshape(shape)
            observations, rewards, terminated, truncated, info = env.step(plain)
        shown, rewards = self.see(observations), np.atleast_1d(rewards)
        after = self.view
        if "final_obs" in info:  # Rows that ended show their next episode already.
            ended, last = info["_final_obs"], np.array(observations)
            final = info["final_obs"][ended]
            last[ended] = np.stack(final) if final.dtype == object else final
            after = self.preprocessor.view(last)
            info = info | {"final_obs": np.where(ended[:, None], after.observations, np.float32(0))}
        if self._rewards is not None:
            # A step that only resets keeps its 0. So may a free last slot of a program: with nothing owed, W is 0.
            is_played = (after.state.slot > 0) | (rewards != 0)
            rewards = np.where(is_played, self._rewards(rewards, before.state, shares, after.state), 0.0)
        return shown, rewards, terminated, truncated, info


class _Aided:
    """What both wrappers tell a wrapper around them, such as `DiscreteActions`."""

    _translator: _Translator

    @property
    def state(self) -> State:
        """The state behind the last plain observation, always as a batch."""
        return self._translator.view.state

    def action_for(self, shares: Floats) -> Floats:
        """Find the actions that send given shares of the remaining bits.

        Args:
            shares: A row for each environment, with the candidates in the plain order.

        Returns:
            This wrapper's actions, in the same shape.
        """
        return self._translator.preprocessor.actions(self._translator.view, shares)


class TrainingAids(_Aided, gymnasium.Wrapper[Floats32, Any, Floats32, Any], gymnasium.utils.RecordConstructorArgs):
    """A plain environment with the training aids. Keywords such as `shaping=False` switch single aids off.

    With `model_free=True` they know nothing of the problem: the features are ratios and logarithms of the observation,
    with tight bounds; the action is squashed so that 0 sends little; and the reward stays as it is.

    Actions are Box(-1, 1), unless those of `env` are discrete. `info` stays the plain environment's, so
    `info["energy"]` is the true energy.

    Args:
        env: A single environment. Wrappers that change its observations or actions go around the aids.
        **aids: Aids to switch off or on, by name.

    Raises:
        InputError: A wrapper inside changes observations or actions, or `model_free` meets an aid that needs the model.

    Example:
        >>> env = TrainingAids(gymnasium.make("LivePrefetch/Fast-v0"), shaping=False)
        >>> env.aids.shaping, env.action_space.shape
        (False, (4,))
    """

    def __init__(self, env: gymnasium.Env[Floats32, Any], **aids: bool) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, **aids)
        super().__init__(env)
        self.aids = Aids().switched(**aids)
        self._translator = _Translator(env, env.action_space, self.aids)
        self.observation_space = self._translator.preprocessor.observation_space()
        self.action_space = self._translator.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._translator.see(observation)[0], info

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        shape = (self._translator.preprocessor.spaces.num_candidates,)
        observations, rewards, terminated, truncated, info = self._translator.step(self.env, action, shape)
        return observations[0], float(rewards[0]), terminated, truncated, info


class VectorTrainingAids(_Aided, VectorWrapper):
    """`TrainingAids` for a vector environment, in any autoreset mode.

    Args:
        env: A vector environment. Wrappers that change its observations or actions go around the aids.
        **aids: Aids to switch off or on, by name.

    Raises:
        InputError: A wrapper inside changes observations or actions, or `model_free` meets an aid that needs the model.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], **aids: bool) -> None:
        super().__init__(env)
        self.aids = Aids().switched(**aids)
        self._translator = _Translator(env, env.single_action_space, self.aids)
        self.single_observation_space = self._translator.preprocessor.observation_space()
        self.single_action_space = self._translator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL looks for it here.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._translator.see(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        shape = (self.num_envs, self._translator.preprocessor.spaces.num_candidates)
        return self._translator.step(self.env, actions, shape)


class AidedPolicy:
    """A policy that was trained behind the aids, as a policy for the plain environment.

    Args:
        policy: An object with SB3's `predict`, or a function from a batch of aided observations to a batch of actions.
        env: The environment to act on. If it has the aids, their settings are taken from it; if not, from the
            environment that an SB3 model still holds.
        **aids: The keywords that the wrapper had, where neither says. They win over both.

    Attributes:
        policy: The policy that was given.
        aids: The aids that it acts behind.

    Raises:
        InputError: The policy was trained behind further wrappers, on other features, or with discrete actions.

    Example:
        >>> env = gymnasium.make("LivePrefetch/Fast-v0")
        >>> idle = AidedPolicy(lambda features: np.full((len(features), 4), -1.0), env)
        >>> idle.predict(env.reset(seed=0)[0])[0].tolist()
        [-1.0, -1.0, -1.0, -1.0]
    """

    def __init__(self, policy: Any, env: Any, **aids: bool) -> None:
        if isinstance(getattr(policy, "action_space", None), Discrete):
            raise InputError(
                "AidedPolicy takes continuous actions, and this policy's are discrete: give the policy itself and the "
                "wrapped environment to evaluate."
            )
        scenario, spaces = describe(env)
        scenario.require_one_phone("AidedPolicy")
        preprocessor = preprocessor_for(scenario, spaces, _aids_behind(policy, env).switched(**aids))
        shape = preprocessor.observation_space().shape
        if (expected := getattr(getattr(policy, "observation_space", None), "shape", None)) not in (None, shape):
            raise InputError(
                f"This policy takes observations of shape {expected}, and the aids give {shape}: pass the "
                "environment that it was trained on, with its TrainingAids."
            )
        self.policy = policy
        self._act_behind(preprocessor)

    def _act_behind(self, preprocessor: BasePreprocessor) -> None:
        self._preprocessor, self.spaces, self.aids = preprocessor, preprocessor.spaces, preprocessor.aids

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        """Act on the plain environment.

        Args:
            observation: One of its observations, or a batch.
            state: A recurrent policy's state, as in SB3.
            episode_start: Which rows begin an episode, as in SB3.
            deterministic: Whether to take the likeliest action rather than sample one.

        Returns:
            The plain environment's action or actions, and the next state.

        Raises:
            InputError: The observation is not the plain environment's, or the policy's answer is not an action.
        """
        view = self._preprocessor.view(observation)
        actions, state = self._ask(view.observations, state, episode_start, deterministic)
        plain = self.spaces.encode(self._shares(view, actions), view.state.remaining)
        return plain.reshape(*np.shape(observation)[:-1], -1), state

    def _ask(self, features: Floats32, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        if hasattr(self.policy, "predict"):
            actions, state = self.policy.predict(features, state, episode_start, deterministic)
            return actions, state
        return self.policy(features), state

    def _shares(self, view: View, actions: Any) -> Floats:
        if self._preprocessor.ladder is None:
            actions = checked_actions(actions, view.ranks.shape).astype(np.float64)
        return self._preprocessor.shares(view, actions)


def _aids_behind(policy: Any, env: Any) -> Aids:
    for wrappers in (wrappers_of(env), training_wrappers(policy)):
        for position, wrapper in enumerate(wrappers):
            if wrapper.aids is None:
                continue
            if names := _in_the_way(wrappers[:position], {"observations", "actions"}):
                raise InputError(
                    f"AidedPolicy applies the aids alone, and here {names} lies around them: give the policy itself "
                    "and the wrapped environment to evaluate, with wrappers=True."
                )
            return wrapper.aids
    return Aids()


def _in_the_way(wrappers: list[WrapperInfo], needed: set[str]) -> str:
    """The names of the wrappers that are known to change some of what is `needed`."""
    changing = (wrapper for wrapper in wrappers if wrapper.is_certain and needed & set(wrapper.changes))
    return " and ".join(wrapper.name for wrapper in changing)
