"""The two places where training's episodes are played: on the rules, or in vector environments that are given.

Both play a fetch period at a time in every row, and in both, runs of neighbouring rows are copies of one episode.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium.vector import VectorEnv

from lp_gym.agents.training.last_slot import last_slot_of
from lp_gym.envs import fast
from lp_gym.envs.rollout import Transition, rollout
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.spaces import describe
from lp_gym.envs.state import State
from lp_gym.envs.view import state_of
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.episodes import Episodes, draw_episodes
from lp_gym.model.scenario import Scenario


class Stream(NamedTuple):
    """Where episodes come from. Each reset makes a new one, which ends the episodes of the last."""

    seed: int | None
    rng: np.random.Generator


class Play(Protocol):
    scenario: Scenario
    count: int  # Of rows.

    def begin(self, stream: Stream) -> Floats32:
        """Open the next period, with new episodes where the last have ended. Returns the plain observations."""

    def step(self, shares: Floats, remaining: Floats) -> tuple[Floats32, Floats]:
        """Send these shares of the remaining bits. Returns the plain observations and rewards."""

    def state(self) -> State:
        """What the last observations show."""


class Simulation:
    """Goes through a `rollout` a slot at a time. A cell pays for its forced last slot in expectation."""

    def __init__(self, scenario: Scenario, count: int, copies: int = 1, jitter: float = 0.0) -> None:
        self.scenario, self.count, self._copies, self._rules = scenario, count, copies, Rules.of(scenario)
        self._jitter = jitter * np.array([[not phone.channel.exact] for phone in scenario.phones])
        self._last_slot = last_slot_of(scenario, copies) if scenario.is_cell else None
        self._stream = Stream(None, np.random.default_rng(0))
        self._world: World
        self._played: Transition  # The slot before.

    def begin(self, stream: Stream) -> Floats32:
        game = fast.Game(self._rules, self.count)
        if stream is not self._stream or (ended := self._world.slot == self.scenario.num_slots).all():
            game.begin(self._draw(stream.rng, self.count))
        elif ended.any():
            fresh = fast.opened(self._rules, self._draw(stream.rng, int(ended.sum())))
            game.put(self._world).put(fresh, ended).look()
        else:
            game.put(self._world).look()
        self._stream, self._world = stream, game.world
        self._slots = rollout(self._rules, self._world, lambda *_: self._actions)
        return game.observations

    def step(self, shares: Floats, remaining: Floats) -> tuple[Floats32, Floats]:
        self._actions: Floats = 2 * shares.reshape(self.count, -1) - 1
        played = next(self._slots)
        cost = played.outcome.bill.cost
        if self._last_slot and played.outcome.finished.all():
            cost = self._last_slot(self._played.before, self._played.outcome.bits, self._stream.rng)
        self._world, self._played = played.after, played
        return played.next_observations, -cost

    def state(self) -> State:
        return state_of(self._rules, self._world)

    def _draw(self, rng: np.random.Generator, count: int) -> Episodes:
        episodes = draw_episodes(self.scenario, rng, count // self._copies)
        if self._jitter.any():
            episodes = _jittered(episodes, self._jitter, rng)
        return episodes.select(np.arange(count) // self._copies)


def _jittered(episodes: Episodes, jitter: Floats, rng: np.random.Generator) -> Episodes:
    """Windows that cannot be learned by heart: each at a somewhat other level, and with its history blurred."""
    usual_step = np.diff(np.log(np.dstack([episodes.history, episodes.gains]))).std(axis=2, keepdims=True)
    level = np.exp(jitter * rng.normal(size=usual_step.shape))
    blur = np.exp(jitter * usual_step * rng.normal(size=episodes.history.shape))
    return episodes._replace(gains=episodes.gains * level, history=episodes.history * level * blur)


class Copies:
    """Only resets and steps equal vector environments in the mode SAME_STEP, as any user's learner might.

    They get the same seed, and no action affects what they draw, so they play the same episodes.
    """

    def __init__(self, envs: Sequence[VectorEnv[Any, Any, Any]]) -> None:
        self._envs, self.count = envs, len(envs) * envs[0].num_envs
        self.scenario, self._spaces = describe(envs[0])
        self._stream: Stream | None = None

    def begin(self, stream: Stream) -> Floats32:
        if stream is not self._stream:
            self._stream = stream
            self._observations: Floats32 = _interleaved([env.reset(seed=stream.seed)[0] for env in self._envs])
        return self._observations

    def step(self, shares: Floats, remaining: Floats) -> tuple[Floats32, Floats]:
        actions, copies = self._spaces.encode(shares, remaining), len(self._envs)
        steps = [env.step(actions[number::copies]) for number, env in enumerate(self._envs)]
        self._observations = _interleaved([step[0] for step in steps])
        return self._observations, _interleaved([step[1] for step in steps])

    def state(self) -> State:
        return self._spaces.decode(self._observations)


def _interleaved(arrays: list[Any]) -> Any:
    return np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:])
