"""The training environment of paired PPO: a fetch period from each of several scenarios, side by side."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lp_gym.envs.aids import Aids, Preprocessor, Rewards
from lp_gym.envs.dynamics import Simulator
from lp_gym.envs.spaces import Spaces
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers
from lp_gym.model.scenario import Scenario

_FIXED = "A run folder records what it trains on, so that cannot change: give train a family, or use SB3VecEnv."


class Lane:
    """`count` episodes of one scenario behind the aids, a period at a time. Runs of `copies` rows share an episode.

    The last slot ignores the action, so it is played along with the slot before. No action affects a later period,
    so each of a program's periods stands alone. Rewards are neither scaled nor shaped.
    """

    def __init__(self, scenario: Scenario, aids: Aids, count: int, copies: int = 1, jitter: float = 0.0) -> None:
        self.scenario, self._count, self._copies, self._jitter = scenario, count, copies, jitter
        self.preprocessor = Preprocessor.of(scenario, Spaces.of(scenario), aids)
        self._rewards = Rewards(scenario, dataclasses.replace(aids, scale_reward=False, shaping=False))
        self._simulator: Simulator | None = None
        self.steps_left = 0

    def typical_cost(self, episodes: int) -> float:
        """The mean cost of waiting at the start of an episode, from a sample of that many."""
        count = int(np.clip(2**20 // episode_numbers(self.scenario), 1, episodes))
        drawn = draw_episodes(self.scenario, np.random.default_rng(0), count)
        simulator = Simulator(self.scenario, "share", drawn)
        simulator.start(drawn)
        return float(self._rewards.waiting_cost(simulator.state()).mean()) or self._rewards.typical_energy

    def forget(self) -> None:
        """Drop the episodes that are under way."""
        self._simulator = None

    def begin(self, rng: np.random.Generator) -> None:
        """Open the next period, with new episodes where the last have ended."""
        if self._simulator is None:
            episodes = self._draw(rng, self._count)
            self._simulator = Simulator(self.scenario, "share", episodes)
            self._opening = self._simulator.start(episodes).observations
        elif (ended := self._simulator.finished).any():
            self._opening = self._simulator.start(self._draw(rng, int(ended.sum())), ended).observations
        self.view = self.preprocessor.view(self._opening)
        #: The cost of waiting in the states of `view`.
        self.cost = self._rewards.waiting_cost(self.view.state)
        self.steps_left = self.scenario.num_slots - 1

    def observations(self, num_candidates: int) -> Floats32:
        """What the learner sees, padded to `num_candidates` with candidates that need nothing."""
        shown, size, own = self.view.observations, self.preprocessor.candidate_size, self.scenario.num_candidates
        if num_candidates == own:
            return shown
        padding = np.zeros((len(shown), size * (num_candidates - own)), dtype=np.float32)
        return np.concatenate([shown[:, : size * own], padding, shown[:, size * own :]], axis=1)

    def step(self, actions: Floats) -> Floats:
        """Play a learner's actions, and return their rewards."""
        return self.send(self.preprocessor.shares(self.view, actions))

    def send(self, shares: Floats) -> Floats:
        """Send these shares of the remaining bits, and return the rewards."""
        assert self._simulator is not None
        before, cost_before = self.view.state, self.cost
        outcome = self._simulator.step(2 * shares - 1)
        self.steps_left -= 1
        if self.steps_left:
            self.view = self.preprocessor.view(outcome.observations)
        after = self.view.state if self.steps_left else self._simulator.state()
        self.cost = self._rewards.waiting_cost(after)
        rewards = self._rewards.bonus(before, shares, after, cost_before, self.cost) - outcome.energy
        if not self.steps_left:
            forced = self._simulator.step(shares)
            rewards += self._rewards.bonus(after, shares, after, self.cost, self.cost) - forced.energy
            self._opening = forced.observations
        return rewards

    def _draw(self, rng: np.random.Generator, count: int) -> Episodes:
        episodes = draw_episodes(self.scenario, rng, count // self._copies)
        if self._jitter and not self.scenario.channel.exact:
            episodes = _jittered(episodes, self._jitter, rng)
        return episodes.select(np.arange(count) // self._copies)


def _jittered(episodes: Episodes, jitter: float, rng: np.random.Generator) -> Episodes:
    """Windows that cannot be learned by heart: each at a somewhat other level, and with its history blurred."""
    usual_step = np.diff(np.log(np.hstack([episodes.history, episodes.gains]))).std(axis=1, keepdims=True)
    level = np.exp(jitter * rng.normal(size=usual_step.shape))
    blur = np.exp(jitter * usual_step * rng.normal(size=episodes.history.shape))
    return episodes._replace(gains=episodes.gains * level, history=episodes.history * level * blur)


#: Gives the lanes of the next rollout, each with the energy that is the unit of its rewards.
LaneSource = Callable[[np.random.Generator], Sequence[tuple[Lane, float]]]


class Lanes(VecEnv):
    """Equally wide lanes as one SB3 environment, whose episodes all last as long as the longest period may.

    `largest` is the preprocessor of the largest scenario. A lane whose period is over shows zeros. `costs` holds each
    row's cost of waiting, in its lane's unit, or without `shaping` just 1. A row with nothing to decide has 0.
    """

    render_mode = None

    def __init__(self, source: LaneSource, largest: Preprocessor, num_envs: int) -> None:
        self._source, self._largest = source, largest
        self._lanes: Sequence[tuple[Lane, float]] = []
        self._rng, self._step = np.random.default_rng(0), 0
        self._started: set[Lane] = set()  # Those with programs under way.
        super().__init__(num_envs, largest.observation_space(), largest.action_space())

    def reset(self) -> Floats32:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        for lane in (*self._started, *(lane for lane, _ in self._lanes)):
            lane.forget()
        self._started.clear()
        return self._begin()

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions, dtype=np.float64)

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.zeros(self.num_envs)
        for rows, (lane, unit) in zip(self._rows, self._lanes, strict=True):
            if lane.steps_left:
                rewards[rows] = lane.step(self._actions[rows, : lane.scenario.num_candidates]) / unit
        self._step += 1
        done = self._step == self._largest.spaces.num_slots - 1
        return self._begin() if done else self._observe(), rewards, np.full(self.num_envs, done), [{}] * self.num_envs

    def _begin(self) -> Floats32:
        self._lanes, self._step = self._source(self._rng), 0
        for lane, _ in self._lanes:
            lane.begin(self._rng)
            if lane.scenario.source.max_periods > 1:
                self._started.add(lane)
        return self._observe()

    @cached_property
    def _rows(self) -> list[slice]:
        width = self.num_envs // len(self._lanes)
        return [slice(first, first + width) for first in range(0, self.num_envs, width)]

    def _observe(self) -> Floats32:
        observations = np.zeros((self.num_envs, self._largest.observation_size), dtype=np.float32)
        self.costs = np.zeros(self.num_envs)
        for rows, (lane, unit) in zip(self._rows, self._lanes, strict=True):
            if lane.steps_left:
                observations[rows] = lane.observations(self._largest.spaces.num_candidates)
                self.costs[rows] = lane.cost / unit if lane.preprocessor.aids.shaping else lane.cost > 0
        return observations

    def close(self) -> None:
        self._lanes = []

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "scenario":
            width = self.num_envs // len(self._lanes)
            return [self._lanes[row // width][0].scenario for row in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(_FIXED)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise InputError(_FIXED)

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
