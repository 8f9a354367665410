"""Paired PPO on a cell. Both the central and the local agent learn from the team's reward, with a central critic.

The learner knows the price of a slot and the channel's law, with which it takes the last slot in expectation. It calls
no solver.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from lp_gym.agents.cell.features import BOUND, CANDIDATE_SIZE, PHONE_SIZE, features, shares
from lp_gym.agents.cell.network import CellPolicy, network_shape
from lp_gym.agents.settings import Settings
from lp_gym.agents.training.decisions import TrainingEnv
from lp_gym.agents.training.learner import common_keywords, ppo_keywords
from lp_gym.agents.training.ppo import PairedPPO
from lp_gym.agents.training.soap import Soap
from lp_gym.envs import fast
from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.envs.rules import Rules
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.view import state_of
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.cell import Cell
from lp_gym.model.episodes import draw_episodes

_VALIDATION_SEED = 2**32  # Above every training and evaluation seed.
_VALIDATION_SLOTS = 2**16  # Summed over the phones and the episodes.


class CellLearner:
    """What a `Trainer` trains on a cell: the sibling of `Learner`."""

    def __init__(
        self, cell: Cell, spaces: Spaces, settings: Settings, seed: int, family: None = None, device: str = "cpu"
    ) -> None:
        decisions, copies = cell.num_slots - 1, settings.values["copies"]
        num_envs = copies * 2 * max(settings.values["rollout"] // (decisions * copies * 2), 1)
        self.round_steps = num_envs * decisions
        self.about: dict[str, Any] = {}
        self.model = PairedPPO(
            CellPolicy,
            Periods(cell, num_envs, copies),
            policy_kwargs={"shape": network_shape(cell, settings), "optimizer_class": Soap},
            **common_keywords(settings, self.round_steps, seed, device),
            **ppo_keywords(settings, num_envs, decisions),
            **{name: settings.values[name] for name in ("copies", "balance", "huber_limit")},
        )
        self.model.set_logger(Logger(None, []))
        self.validation = CellValidation(cell, self.model)


class Periods(TrainingEnv):
    """Cells as an SB3 environment, in which runs of `copies` rows share an episode.

    The forced last slot is not a step: the step before pays its expected energy. `costs` holds what that slot would
    cost if it came now, which the critic scales into its estimate.
    """

    def __init__(self, cell: Cell, num_envs: int, copies: int = 1) -> None:
        self.scenario, self._copies, self._last_slot = cell, copies, LastSlot(cell)
        self._rng, self._rules = np.random.default_rng(0), Rules.of(cell)
        size = cell.num_phones * (cell.num_candidates * CANDIDATE_SIZE + PHONE_SIZE)
        super().__init__(num_envs, Box(-BOUND, BOUND, (size,)), Spaces.of(cell).action_space())

    def reset(self) -> Floats32:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        drawn = draw_episodes(self.scenario, self._rng, self.num_envs // self._copies)
        episodes = drawn.select(np.arange(self.num_envs) // self._copies)
        self._world = fast.opened(self._rules, episodes)
        return self._observe()

    def step_wait(self) -> VecEnvStepReturn:
        before = self.state
        self._world, outcome, _ = fast.step(self._rules, self._world, 2 * shares(self._actions) - 1)
        rewards, done = -outcome.bill.cost, before.slot[0] == self.scenario.num_slots - 2
        if done:
            rewards -= self._last_slot.of_state(before, outcome.bits)
        return self.reset() if done else self._observe(), rewards, np.full(self.num_envs, done), [{}] * self.num_envs

    def _observe(self) -> Floats32:
        self.state = state_of(self._rules, self._world)
        self.costs = self._last_slot.of_state(self.state)
        return features(self.scenario, self.state)


class CellValidation:
    """The mean energy a phone on fixed episodes, which picks a run's best checkpoint."""

    def __init__(self, cell: Cell, model: PairedPPO) -> None:
        self._periods = Periods(cell, max(_VALIDATION_SLOTS // (cell.num_phones * cell.num_slots), 16))
        self._model = model

    def energy(self) -> float:
        return self._mean(lambda shown: self._model.predict(shown, deterministic=True)[0])

    def simple_energies(self) -> dict[str, float]:
        """That of a fixed schedule, which needs no solver."""
        return {"no prefetching": self._mean(self._evenly_after_the_reveal)}

    def _evenly_after_the_reveal(self, shown: Floats32) -> Floats:
        cell, state = self._periods.scenario, self._periods.state
        share = 0.0 if state.slot[0] < cell.prefetch_slots else 1 / (cell.num_slots - state.slot[0])
        return np.full((len(shown), cell.num_phones * cell.num_candidates), share - 0.5)

    def _mean(self, act: Callable[[Any], Any]) -> float:
        periods, total = self._periods, 0.0
        periods.seed(_VALIDATION_SEED)
        shown: Any = periods.reset()
        for _ in range(periods.scenario.num_slots - 1):
            shown, rewards, _, _ = periods.step(act(shown))
            total -= float(rewards.mean())
        return total
