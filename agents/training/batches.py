"""What paired PPO trains on when its aids know the model: batches of several scenarios, simulated side by side."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from lp_gym.agents.family import Family
from lp_gym.agents.training.decisions import TrainingEnv
from lp_gym.envs import fast
from lp_gym.envs.aids import Aids, BasePreprocessor, Rewards, preprocessor_for
from lp_gym.envs.aids.waiting import WaitingCost
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.session import with_rows
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.view import state_of
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers
from lp_gym.model.scenario import Scenario


class EpisodeBatch:
    """`count` episodes of one scenario behind the aids, a period at a time. Runs of `copies` rows share an episode.

    As in `Decisions`, the last slot is played along with the one before. Rewards are neither scaled nor shaped.
    """

    def __init__(self, scenario: Scenario, aids: Aids, count: int, copies: int = 1, jitter: float = 0.0) -> None:
        self.scenario, self._count, self._copies, self._jitter = scenario, count, copies, jitter
        self.preprocessor = preprocessor_for(scenario, Spaces.of(scenario), aids)
        self._rules = Rules.of(scenario)
        self._world: World | None = None
        self.steps_left = 0

    @functools.cached_property
    def _rewards(self) -> Rewards:
        return Rewards(self.scenario, dataclasses.replace(self.preprocessor.aids, scale_reward=False, shaping=False))

    @property
    def waiting_cost(self) -> WaitingCost:
        return self._rewards.waiting_cost

    def typical_cost(self, episodes: int) -> float:
        """The mean cost of waiting at the start of an episode, from a sample of that many."""
        count = int(np.clip(2**20 // episode_numbers(self.scenario), 1, episodes))
        drawn = draw_episodes(self.scenario, np.random.default_rng(0), count)
        return (
            float(self.waiting_cost(state_of(self._rules, fast.opened(self._rules, drawn))).mean())
            or self._rewards.typical_energy
        )

    def forget(self) -> None:
        """Drop the episodes that are under way."""
        self._world = None

    def begin(self, rng: np.random.Generator) -> None:
        """Open the next period, with new episodes where the last have ended."""
        if self._world is None or (ended := self._world.slot == self.scenario.num_slots).all():
            self._world, _, self._opening = fast.begin(self._rules, self._draw(rng, self._count))
        elif ended.any():
            fresh = fast.opened(self._rules, self._draw(rng, int(ended.sum())))
            self._world, _, self._opening = fast.look(self._rules, with_rows(self._world, ended, fresh))
        self.view, self.steps_left = self.preprocessor.view(self._opening), self.scenario.num_slots - 1

    def observations(self, num_candidates: int) -> Floats32:
        """What the learner sees, padded to `num_candidates` with candidates that need nothing."""
        shown, size, own = self.view.observations, self.preprocessor.candidate_size, self.scenario.num_candidates
        if num_candidates == own:
            return shown
        padding = np.zeros((len(shown), size * (num_candidates - own)), dtype=np.float32)
        return np.concatenate([shown[:, : size * own], padding, shown[:, size * own :]], axis=1)

    def shares(self, actions: Any) -> Floats:
        """What a learner's actions ask for. Those for the padding are dropped."""
        return self.preprocessor.shares(self.view, actions[:, : self.scenario.num_candidates].astype(np.float64))

    def send(self, shares: Floats) -> Floats:
        """Send these shares of the remaining bits, and return the rewards."""
        assert self._world is not None
        before = self.view.state
        self._world, outcome, observations = fast.step(self._rules, self._world, 2 * shares - 1)
        self.steps_left -= 1
        if self.steps_left:
            self.view = self.preprocessor.view(observations)
        after = self.view.state if self.steps_left else state_of(self._rules, self._world)
        rewards = self._aided(-outcome.bill.cost, before, shares, after)
        if not self.steps_left:
            self._world, forced, self._opening = fast.step(self._rules, self._world, shares)
            rewards += self._aided(-forced.bill.cost, after, shares, after)
        return rewards

    def _aided(self, rewards: Floats, *step: Any) -> Floats:
        return self._rewards(rewards, *step) if self.preprocessor.aids.expected_demand else rewards

    def _draw(self, rng: np.random.Generator, count: int) -> Episodes:
        episodes = draw_episodes(self.scenario, rng, count // self._copies)
        if self._jitter and not self.scenario.channel.exact:
            episodes = _jittered(episodes, self._jitter, rng)
        return episodes.select(np.arange(count) // self._copies)


def _jittered(episodes: Episodes, jitter: float, rng: np.random.Generator) -> Episodes:
    """Windows that cannot be learned by heart: each at a somewhat other level, and with its history blurred."""
    usual_step = np.diff(np.log(np.dstack([episodes.history, episodes.gains]))).std(axis=2, keepdims=True)
    level = np.exp(jitter * rng.normal(size=usual_step.shape))
    blur = np.exp(jitter * usual_step * rng.normal(size=episodes.history.shape))
    return episodes._replace(gains=episodes.gains * level, history=episodes.history * level * blur)


#: Gives the batches of the next rollout, each with the energy that is the unit of its rewards.
BatchSource = Callable[[np.random.Generator], Sequence[tuple[EpisodeBatch, float]]]


def batches_of_parts(parts: list[Scenario], count: int, batch_of: Callable[[Scenario], EpisodeBatch]) -> BatchSource:
    """Distinct parts in each rollout. Each has its own unit of energy, so the files of a set count alike."""

    @functools.cache
    def with_unit(part: int) -> tuple[EpisodeBatch, float]:
        batch = batch_of(parts[part])
        return batch, batch.typical_cost(4096)

    return lambda rng: [with_unit(part) for part in rng.choice(len(parts), count, replace=False).tolist()]


def batches_of_family(family: Family, count: int, batch_of: Callable[[Scenario], EpisodeBatch]) -> BatchSource:
    """Fresh scenarios in each rollout."""

    def source(rng: np.random.Generator) -> list[tuple[EpisodeBatch, float]]:
        drawn = (batch_of(family.draw(rng)) for _ in range(count))
        return [(batch, batch.typical_cost(32)) for batch in drawn]

    return source


class SideBySide(TrainingEnv):
    """Equally wide batches as one SB3 environment, whose episodes all last as long as the longest period may.

    `largest` is the preprocessor of the largest scenario. A batch whose period is over shows zeros. `costs` holds each
    row's cost of waiting, in its batch's unit, or without `shaping` just 1. A row with nothing to decide has 0.
    """

    def __init__(self, source: BatchSource, largest: BasePreprocessor, num_envs: int) -> None:
        self._source, self._largest = source, largest
        self._batches: list[tuple[EpisodeBatch, float, slice]] = []  # Each with its unit and its rows.
        self._rng, self._step = np.random.default_rng(0), 0
        self._started: set[EpisodeBatch] = set()  # Those with programs under way.
        super().__init__(num_envs, largest.observation_space(), largest.action_space())

    def reset(self) -> Floats32:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        for batch in (*self._started, *(batch for batch, *_ in self._batches)):
            batch.forget()
        self._started.clear()
        return self._begin()

    def step_wait(self) -> VecEnvStepReturn:
        rewards = np.zeros(self.num_envs)
        for batch, unit, rows in self._batches:
            if batch.steps_left:
                rewards[rows] = batch.send(batch.shares(self._actions[rows])) / unit
        self._step += 1
        done = self._step == self._largest.spaces.num_slots - 1
        return self._begin() if done else self._observe(), rewards, np.full(self.num_envs, done), [{}] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name != "scenario":
            return super().get_attr(attr_name, indices)
        width = self.num_envs // len(self._batches)
        return [self._batches[row // width][0].scenario for row in self._get_indices(indices)]

    def _begin(self) -> Floats32:
        drawn, self._batches, self._step = self._source(self._rng), [], 0
        width = self.num_envs // len(drawn)
        for number, (batch, unit) in enumerate(drawn):
            self._batches.append((batch, unit, slice(number * width, (number + 1) * width)))
            batch.begin(self._rng)
            if batch.scenario.source.max_periods > 1:
                self._started.add(batch)
        return self._observe()

    def _observe(self) -> Floats32:
        observations = np.zeros((self.num_envs, *(self.observation_space.shape or ())), dtype=np.float32)
        self.costs = np.zeros(self.num_envs)
        for batch, unit, rows in self._batches:
            if batch.steps_left:
                observations[rows] = batch.observations(self._largest.spaces.num_candidates)
                cost = batch.waiting_cost(batch.view.state)
                self.costs[rows] = cost / unit if self._largest.aids.shaping else cost > 0
        return observations
