"""The training environment: one fetch period at a time, and only the slots with a decision.

The last slot ignores the action, so it is played along with the slot before. No action affects a later period, so a
program's later rewards would only be noise.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lp_gym.agents.training.last_slot import guess_of
from lp_gym.agents.training.plays import Play, Stream
from lp_gym.envs.aids import BasePreprocessor, CellPreprocessor, Rewards
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError

_FIXED = "A run folder records what it trains on, so that cannot change: give train a family, or use SB3VecEnv."


class Lane:
    """The rows of one scenario, behind the aids.

    Paired PPO's critic is relative to a guess at the cost to come, which takes the place of the aids `scale_reward`
    and `shaping`. So if the lane `is_paired`, its rewards are neither scaled nor shaped.
    """

    #: A model-free lane has none until its learner has measured one.
    guess: Callable[[State], Floats]

    def __init__(self, play: Play, preprocessor: BasePreprocessor, is_paired: bool = True) -> None:
        self.play, self.preprocessor, self.scenario = play, preprocessor, play.scenario
        self.steps_left, self.unit = 0, 1.0  # The unit is that of its rewards and costs.
        self.rewards: Rewards | None = None
        aids = preprocessor.aids
        if self.scenario.is_cell:
            self.guess = guess_of(self.scenario)
        elif not aids.model_free:
            aids = dataclasses.replace(aids, scale_reward=False, shaping=False) if is_paired else aids
            self.rewards = Rewards(self.scenario, aids)
            self.guess = self.rewards.waiting_cost

    def begin(self, stream: Stream) -> None:
        self._see(self.play.begin(stream))
        self.steps_left = self.scenario.num_slots - 1

    def observations(self, num_candidates: int) -> Floats32:
        """What the learner sees, padded to `num_candidates` with candidates that need nothing."""
        shown, size, own = self.view.observations, self.preprocessor.candidate_size, self.scenario.num_candidates
        if num_candidates == own:
            return shown
        padding = np.zeros((len(shown), size * (num_candidates - own)), dtype=np.float32)
        return np.concatenate([shown[:, : size * own], padding, shown[:, size * own :]], axis=1)

    def costs(self) -> Floats:
        """Each row's guess, or with `shaping` switched off just 1. A row with nothing to decide has 0."""
        aids, guess = self.preprocessor.aids, self.guess(self.view.state)
        return guess / self.unit if aids.shaping or aids.model_free else np.sign(guess)

    def shares(self, actions: Any) -> Floats:
        """What a learner's actions ask for. Those for the padding are dropped."""
        if self.preprocessor.ladder is None:
            actions = actions[:, : self.preprocessor.spaces.action_size].astype(np.float64)
        return self.preprocessor.shares(self.view, actions)

    def send(self, shares: Floats) -> Floats:
        """Send these shares of the remaining bits, and return the rewards."""
        before = self.view.state
        observations, rewards = self.play.step(shares, before.remaining)
        self.steps_left -= 1
        if self.steps_left:
            self._see(observations)
            return self._aided(rewards, before, shares, self.view.state) / self.unit
        last = self.play.state() if self.rewards else before  # Only the aids read it.
        forced = self.play.step(shares, before.remaining)[1]
        return (self._aided(rewards, before, shares, last) + self._aided(forced, last, shares, last)) / self.unit

    def _see(self, observations: Floats32) -> None:
        if isinstance(self.preprocessor, CellPreprocessor):  # Its features need only the state, which is at hand.
            self.view = self.preprocessor.view_of(self.play.state())
        else:
            self.view = self.preprocessor.view(observations)

    def _aided(self, rewards: Floats, before: State, shares: Floats, after: State) -> Floats:
        return rewards if self.rewards is None else self.rewards(rewards, before, shares, after)


class TrainingEnv(VecEnv):
    """Equally wide lanes as one SB3 environment, which a callback can read but not change.

    `next_lanes` gives those of each period, `num_envs` rows in all. `largest` is the preprocessor of the largest
    scenario among them. Every episode has that one's N − 1 steps, and a lane whose period is over shows zeros.
    """

    render_mode = None

    def __init__(
        self, next_lanes: Callable[[np.random.Generator], Sequence[Lane]], largest: BasePreprocessor, num_envs: int
    ) -> None:
        self._next_lanes, self.preprocessor = next_lanes, largest
        self.lanes: Sequence[Lane] = ()
        self._stream, self._step = Stream(None, np.random.default_rng(0)), 0
        super().__init__(num_envs, largest.observation_space(), largest.action_space())

    def reset(self) -> Floats32:
        seed = self._seeds[0]
        self._stream = Stream(seed, self._stream.rng if seed is None else np.random.default_rng(seed))
        self._reset_seeds()
        return self._begin()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.zeros(self.num_envs)
        for lane, rows in self._open_lanes():
            rewards[rows] = lane.send(lane.shares(self._actions[rows]))
        self._step += 1
        done = self._step == self.preprocessor.spaces.num_slots - 1
        return self._begin() if done else self._observe(), rewards, np.full(self.num_envs, done), [{}] * self.num_envs

    def costs(self) -> Floats:
        """For `PairedPPO`: see `Lane.costs`."""
        costs = np.zeros(self.num_envs)
        for lane, rows in self._open_lanes():
            costs[rows] = lane.costs()
        return costs

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        if attr_name == "scenario":
            lanes = self.lanes or self._next_lanes(np.random.default_rng(0))
            return [lanes[row * len(lanes) // self.num_envs].scenario for row in rows]
        return [getattr(self, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(_FIXED)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise InputError(_FIXED)

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _begin(self) -> Floats32:
        self.lanes, self._step = self._next_lanes(self._stream.rng), 0
        for lane in self.lanes:
            lane.begin(self._stream)
        return self._observe()

    def _observe(self) -> Floats32:
        observations = np.zeros((self.num_envs, *(self.observation_space.shape or ())), dtype=np.float32)
        for lane, rows in self._open_lanes():
            observations[rows] = lane.observations(self.preprocessor.spaces.num_candidates)
        return observations

    def _open_lanes(self) -> list[tuple[Lane, slice]]:
        width = self.num_envs // len(self.lanes)
        return [(lane, slice(n * width, (n + 1) * width)) for n, lane in enumerate(self.lanes) if lane.steps_left]
