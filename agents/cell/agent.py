"""A trained agent of a cell."""

import copy
import os
from typing import Any

import numpy as np
import torch

from lp_gym.agents import storage
from lp_gym.agents.agent import Agent
from lp_gym.agents.cell.features import features, shares
from lp_gym.agents.cell.network import CellNetwork, network_shape
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.model.arrays import Floats32
from lp_gym.model.cell import Cell
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import require_imported


class CellAgent(Agent):
    """`predict` takes the observations of Cell-v0. A local agent also takes one phone's, as PettingZoo gives them."""

    spaces: Spaces

    def __init__(self, about: dict[str, Any], tensors: storage.Tensors) -> None:
        self._remember(about, tensors)
        self.aids = self._settings.aids
        keywords = dict(about["scenario"])
        action_units = keywords.pop("action_units")
        require_imported(keywords)  # A stored file must not make us import anything.
        self._act_in(Cell(**keywords), action_units)

    @property
    def is_local(self) -> bool:
        """Whether each phone acts on its own observation alone."""
        return bool(self._settings.values["network"] == "local")

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        spaces, phone = self.spaces, self.spaces.phone
        if self.is_local and np.shape(observation)[-1:] == (phone.observation_size,) and spaces.num_phones > 1:
            # The other phones make no difference to this one's action, so copies of it can stand in for them.
            actions, _ = self.predict(np.tile(observation, spaces.num_phones), deterministic=deterministic)
            return actions[..., : phone.action_size], state
        phones = spaces.decode(observation)
        with torch.no_grad():
            means, _ = self.policy(torch.from_numpy(features(self._cell, phones)))
        if not deterministic:
            means += torch.randn_like(means) * float(np.exp(self._weights["log_std"][0]))
        wanted = shares(means.double().numpy()).reshape(phones.remaining.shape)
        return spaces.joined(spaces.encode(wanted, phones.remaining), observation), state

    def fitted_to(self, env: Any) -> "CellAgent":
        cell, spaces = describe(env)
        if not isinstance(cell, Cell):
            raise InputError("This agent was trained on a cell, and this environment has one phone: use Cell-v0.")
        agent = copy.copy(self)
        agent._act_in(cell, spaces.action_units)
        return agent

    def save_sb3(self, path: str | os.PathLike[str]) -> None:
        self._cell.require_one_phone("An export for Stable-Baselines3")

    def _act_in(self, cell: Cell, action_units: str) -> None:
        self._cell, self.spaces = cell, Spaces.of(cell, action_units)
        with torch.random.fork_rng(devices=[]):
            self.policy = CellNetwork(**network_shape(cell, self._settings))
        weights = storage.under("mlp_extractor", self._weights, ".")
        self.policy.load_state_dict({name: torch.as_tensor(values) for name, values in weights.items()})
