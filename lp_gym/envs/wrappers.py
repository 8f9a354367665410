"""The training aids as wrappers, for single and vector environments."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from lp_gym.envs.aids.features import Aids, Preprocessor, View
from lp_gym.envs.aids.rewards import Rewards
from lp_gym.envs.spaces import checked_actions, describe
from lp_gym.model.arrays import Bools, Floats, Floats32


class _Translator:
    """What both wrappers do, on batches."""

    def __init__(self, env: Any, aids: Aids) -> None:
        scenario, spaces = describe(env)
        self.preprocessor, self.rewards = Preprocessor.of(scenario, spaces, aids), Rewards(scenario, aids)
        self._view: View | None = None

    def see(self, observations: Floats32) -> Floats32:
        self._view = self.preprocessor.view(observations)
        return self._view.observations

    def step(self, env: Any, actions: Any, shape: tuple[int, ...]) -> tuple[Floats32, Floats, Any, Any, dict[str, Any]]:
        before = self._view
        if before is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        shares = self.preprocessor.shares(before, checked_actions(actions, shape).reshape(before.ranks.shape))
        plain = self.preprocessor.spaces.encode(shares, before.state.remaining).reshape(shape)
        observations, rewards, terminated, truncated, info = env.step(plain)
        after = self._view = self.preprocessor.view(observations)
        rewards = self.rewards(np.atleast_1d(rewards), before.state, shares, after.state)
        return after.observations, rewards, terminated, truncated, info


class TrainingAids(gymnasium.Wrapper[Floats32, Floats32, Floats32, Floats32], gymnasium.utils.RecordConstructorArgs):
    """A plain environment with the training aids. Keywords such as `shaping=False` switch single aids off.

    Actions are always Box(-1, 1). `info` stays the plain environment's, so `info["energy"]` is the true energy.
    """

    def __init__(self, env: gymnasium.Env[Floats32, Floats32], **aids: bool) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, **aids)
        super().__init__(env)
        self._translator = _Translator(env, Aids(**aids))
        self.observation_space = self._translator.preprocessor.observation_space()
        self.action_space = self._translator.preprocessor.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._translator.see(observation)[0], info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        shape = (self._translator.preprocessor.spaces.num_candidates,)
        observations, rewards, terminated, truncated, info = self._translator.step(self.env, action, shape)
        return observations[0], float(rewards[0]), terminated, truncated, info


class VectorTrainingAids(VectorWrapper):
    """`TrainingAids` for a vector environment, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any], **aids: bool) -> None:
        super().__init__(env)
        self._translator = _Translator(env, Aids(**aids))
        self.single_observation_space = self._translator.preprocessor.observation_space()
        self.single_action_space = self._translator.preprocessor.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL looks for it here.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._translator.see(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        preprocessor = self._translator.preprocessor
        *transition, info = self._translator.step(
            self.env, actions, (self.num_envs, preprocessor.spaces.num_candidates)
        )
        if "final_obs" in info:
            ended: Bools = info["_final_obs"]
            final, plain = np.zeros_like(transition[0]), info["final_obs"][ended]
            final[ended] = preprocessor.view(plain.tolist() if plain.dtype == object else plain).observations
            info = info | {"final_obs": final}
        return transition[0], transition[1], transition[2], transition[3], info


class AidedPolicy:
    """A policy that was trained behind the aids, as a policy for the plain environment.

    `policy` has SB3's `predict`, or is a function from a batch of aided observations to a batch of actions. Give
    the same keywords as the wrapper had.
    """

    def __init__(self, policy: Any, env: Any, **aids: bool) -> None:
        self._bind(policy, Preprocessor.of(*describe(env), Aids(**aids)))

    def _bind(self, policy: Any, preprocessor: Preprocessor) -> None:
        self._policy, self._preprocessor, self.spaces = policy, preprocessor, preprocessor.spaces

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        """The plain environment's action for one of its observations, or for a batch."""
        view = self._preprocessor.view(observation)
        if hasattr(self._policy, "predict"):
            actions, state = self._policy.predict(view.observations, state, episode_start, deterministic)
        else:
            actions = self._policy(view.observations)
        shares = self._preprocessor.shares(view, checked_actions(actions, view.ranks.shape))
        return self.spaces.encode(shares, view.state.remaining).reshape(*np.shape(observation)[:-1], -1), state
