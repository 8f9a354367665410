"""A cell's baselines: each of the single phone's, played by every phone alone, and `replan`."""

from typing import Any

import numpy as np

from lp_gym.baselines import policies as single
from lp_gym.baselines.cell.replan import replanned_shares
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.model import checks
from lp_gym.model.arrays import Floats32
from lp_gym.model.cell import Cell


class Alone:
    """A single phone's baseline, which every phone plays as if it had the uplink to itself."""

    def __init__(self, name: str, cell: Cell, spaces: Spaces, seed: int) -> None:
        self.name, self.spaces = name, spaces
        self._baseline = single.POLICIES[name](name, cell.phone, spaces.phone, seed)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """The action for one observation of the cell or a batch. The other arguments are SB3's, and are ignored."""
        actions, _ = self._baseline.predict(self.spaces.by_phone(observation))
        return self.spaces.joined(actions, observation), None


class Replan:
    """Plans for all the phones together, anew in each slot. `seed` draws its futures."""

    def __init__(self, name: str, cell: Cell, spaces: Spaces, seed: int) -> None:
        self.name, self.spaces, self._cell, self._seed = name, spaces, cell, seed

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, None]:
        """As `Alone.predict`."""
        phones = self.spaces.decode(observation)
        shares = np.zeros(phones.remaining.shape)
        for slot, rows in phones.by_slot(self._cell.num_slots):
            shares[rows] = replanned_shares(self._cell, phones.select(rows), slot, self._seed)
        return self.spaces.joined(self.spaces.encode(shares, phones.remaining), observation), None


def make_policy(name: str, env: Any, seed: int = 0) -> Alone | Replan:
    """`lp_gym.baselines.make_policy` for a cell."""
    cell, spaces = describe(env)
    assert isinstance(cell, Cell)
    kind = Replan if checks.choice("policy", name, [*single.POLICIES, "replan"]) == "replan" else Alone
    return kind(name, cell, spaces, seed)


def policy_names(env: Any) -> list[str]:
    """`lp_gym.baselines.policy_names` for a cell."""
    cell = describe(env)[0]
    assert isinstance(cell, Cell)
    return [*single.policy_names(cell.phone), "replan"]
