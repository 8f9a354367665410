"""A cell's observations and actions: the phones', end to end."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats32
from lp_gym.model.checks import InputError


@dataclass(frozen=True)
class CellSpaces(Spaces):
    """The fields are those of one phone, and how many there are."""

    num_phones: int = 1

    @classmethod
    def of(cls, scenario: Any, action_units: str = "share") -> "CellSpaces":
        return cls(**asdict(Spaces.of(scenario.phone, action_units)), num_phones=scenario.num_phones)

    @cached_property
    def phone(self) -> Spaces:
        return Spaces(**{name: value for name, value in asdict(self).items() if name != "num_phones"})

    @property
    def observation_size(self) -> int:
        return self.num_phones * self.phone.observation_size

    @property
    def action_size(self) -> int:
        return self.num_phones * self.num_candidates

    def observation_space(self) -> Space[Any]:
        return self._repeated(self.phone.observation_space())

    def action_space(self) -> Space[Any]:
        return self._repeated(self.phone.action_space())

    def by_phone(self, observations: Any) -> Any:
        """One observation of the cell or a batch of B, as the B × K observations of its phones."""
        shape = np.shape(observations)
        if len(shape) not in (1, 2) or shape[-1] != self.observation_size:
            raise InputError(
                f"observation must hold {self.observation_size} numbers, those of all {self.num_phones} phones (or be "
                f"a batch of such rows), not shape {shape}: build the policy for the environment that it runs on."
            )
        return np.reshape(observations, (-1, self.phone.observation_size))

    def joined(self, actions: Floats32, observations: Any) -> Floats32:
        """The phones' actions as the cell's: one, or a batch, as the cell's `observations` were."""
        return actions.reshape(*np.shape(observations)[:-1], self.action_size)

    def decode(self, observations: Any) -> State:
        """The state of each phone, with the phones of a cell in neighbouring rows."""
        return self.phone.decode(self.by_phone(observations))

    def _repeated(self, space: Any) -> Box:
        return Box(np.tile(space.low, self.num_phones), np.tile(space.high, self.num_phones), dtype=np.float32)
