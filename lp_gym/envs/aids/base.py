"""What stands between the plain environment and a learner: observations go one way through it, actions the other."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_DEAD_ZONE = 1 / 3  # Of the action range.


class View(NamedTuple):
    """A batch of states as a learner sees them."""

    state: State
    ranks: Ints  # (B, L) the candidate shown at each position
    observations: Floats32  # (B, features)


@dataclass(frozen=True, eq=False)
class BasePreprocessor(ABC):
    """Maps plain observations to a learner's, and the learner's actions back. It keeps no state.

    With the aid `dead_zone`, an action in [−1, 1] becomes a share of a candidate's remaining bits in two steps. Its
    level x is 0 over the lowest third of the range, and then rises to 1. The share is x / (x + d (1 − x)), whose odds
    are those of x over the divisor d. With d the number of slots to come, x = 1/2 is an even pace.
    """

    spaces: Spaces
    aids: Aids
    ladder: Ladder | None = field(default=None, kw_only=True)  # With one, an action is a level of it.

    @property
    @abstractmethod
    def candidate_size(self) -> int:
        """How many features each candidate has. The first is its share of the bits that may be needed."""

    @abstractmethod
    def observation_space(self) -> Space[Any]:
        """That of the learner."""

    @abstractmethod
    def view(self, observations: Any) -> View:
        """One plain observation or a batch, as the learner sees it."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, without the aids and the ladder."""

    @abstractmethod
    def fitted_to(self, scenario: Scenario, spaces: Spaces) -> "BasePreprocessor":
        """One with the same features for another environment. One that a network would misread is refused."""

    def action_space(self) -> Space[Any]:
        if self.ladder is not None:
            return Discrete(self.ladder.levels)
        return Box(-1.0, 1.0, (self.spaces.action_size,), dtype=np.float32)

    def shares(self, view: View, actions: Any) -> Floats:
        """The share of each candidate's remaining bits that a learner's actions ask for, in the plain order."""
        if self.ladder is not None:
            return self.ladder.shares(view.state, actions)
        level: Floats = np.empty_like(actions)
        level[np.arange(len(level))[:, None], view.ranks] = (np.clip(actions, -1.0, 1.0) + 1) / 2
        if not self.aids.dead_zone:
            return level
        level = np.clip((level - _DEAD_ZONE) / (1 - _DEAD_ZONE), 0.0, 1.0)
        shares: Floats = level / (level + self._divisor(view.state) * (1 - level))
        return shares

    def actions(self, view: View, shares: Floats) -> Floats:
        """The inverse of `shares`: the learner's actions that ask for them."""
        level = shares
        if self.aids.dead_zone:
            scaled = self._divisor(view.state) * shares
            level = np.where(shares > 0, _DEAD_ZONE + (1 - _DEAD_ZONE) * scaled / (scaled + (1 - shares)), 0.0)
        return np.take_along_axis(2 * level - 1, view.ranks, axis=1)

    def _divisor(self, state: State) -> Floats:
        """(B, 1) or (B, L)."""
        slots_to_come: Floats = np.maximum(self.spaces.num_slots - 1.0 - state.slot, 1.0)
        return slots_to_come[:, None]


def refuse_changes(trained: Any, given: Any, *names: str) -> None:
    for name in names:
        if getattr(trained, name) != getattr(given, name):
            raise misfit(f"with {name} = {getattr(trained, name):g}", f"{getattr(given, name):g}")


def misfit(trained: str, given: str) -> InputError:
    return InputError(
        f"This agent was trained {trained}, but this environment has {given}: use its scenario, or train an agent for "
        "this one."
    )
