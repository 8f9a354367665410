"""The cell for PettingZoo, where each phone is an agent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from pettingzoo import ParallelEnv

from lp_gym.envs.cell.central import CellEnv
from lp_gym.envs.options import OPTIONS
from lp_gym.envs.spaces import Spaces, checked_actions
from lp_gym.model import checks
from lp_gym.model.arrays import Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.ids import full_id
from lp_gym.model.scenario import Scenario

ByAgent = dict[str, Any]


class ParallelCell(ParallelEnv):  # type: ignore[misc]
    """`parallel_env` builds one. `central` is the Gymnasium environment that it steps, which a recorder may wrap."""

    metadata = {**CellEnv.metadata, "name": "live_prefetch_cell_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, reward: str, env_id: str, keywords: Mapping[str, Any]) -> None:
        self._is_team = checks.choice("reward", reward, ("team", "own")) == "team"
        spec = gymnasium.spec(full_id(env_id))
        self.central: Any = CellEnv(**spec.kwargs | dict(keywords))
        self.scenario: Scenario = self.central.get_wrapper_attr("scenario")
        self.spaces: Spaces = self.central.get_wrapper_attr("spaces")
        self.spec = spec
        self.render_mode, self.state_space = self.central.render_mode, self.central.observation_space
        self.possible_agents = [f"phone_{number}" for number in range(self.scenario.num_phones)]
        self.agents: list[str] = []
        high = self.state_space.high[: self.spaces.phone_size]
        self.observation_spaces = {agent: Box(np.zeros_like(high), high) for agent in self.possible_agents}
        self.action_spaces = {
            agent: replace(self.spaces, num_phones=1).action_space() for agent in self.possible_agents
        }
        self._state: Floats32 | None = None

    def observation_space(self, agent: str) -> Space[Any]:
        space: Space[Any] = self.observation_spaces[agent]
        return space

    def action_space(self, agent: str) -> Space[Any]:
        space: Space[Any] = self.action_spaces[agent]
        return space

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """PettingZoo asks that options which an environment does not know be ignored."""
        known = {name: value for name, value in (options or {}).items() if name in OPTIONS}
        if isinstance(parts := known.get("observation"), Mapping):  # As `reset` and `step` return them.
            if parts.keys() != set(self.possible_agents):
                raise InputError("options['observation'] must have an observation for each phone, or be a state().")
            known["observation"] = np.concatenate([parts[agent] for agent in self.possible_agents])
        self._state, info = self.central.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("Cannot step: no episode is under way. Call reset() first.")
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise InputError(f"actions must be a dict with one action for each of {agents[0]} to {agents[-1]}.")
        joint = np.concatenate([checked_actions(actions[agent], (self.spaces.num_candidates,)) for agent in agents])
        self._state, reward, finished, _, info = self.central.step(joint)
        if self._is_team:
            rewards = dict.fromkeys(agents, reward)
        else:
            rewards = dict(zip(agents, (0.0 - info["energy"]).tolist(), strict=True))
        terminations, truncations = dict.fromkeys(agents, finished), dict.fromkeys(agents, False)
        self.agents = [] if finished else agents
        return self._observations(), rewards, terminations, truncations, self._infos(info)

    def state(self) -> Floats32:
        """All the phones' observations, end to end: the central environment's."""
        if self._state is None:
            raise ResetNeeded("There is no state yet. Call reset() first.")
        return self._state.copy()

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()

    def _observations(self) -> ByAgent:
        return dict(zip(self.possible_agents, self.spaces.by_phone(self.state()), strict=True))

    def _infos(self, info: Mapping[str, Any]) -> ByAgent:
        return {
            agent: {name: values[phone] for name, values in info.items()}
            for phone, agent in enumerate(self.possible_agents)
        }
