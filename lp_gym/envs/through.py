"""Observations and actions of a wrapped environment as the plain one's, and back again."""

import reprlib
import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from lp_gym.envs.aids import preprocessor_for
from lp_gym.envs.aids.reading import plain_observations
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import as_array, checked_actions, describe
from lp_gym.envs.stack import spaces_of, wrappers_of
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError

_DISCRETE = ("DiscreteActions", "VectorDiscreteActions")


class Through:
    """Sees through the training aids and discrete actions, and keeps no state. It refuses what other wrappers change.

    Plain observations are taken too, with plain actions, wherever their length tells them from the wrapped ones.
    """

    def __init__(self, env: Any) -> None:
        self.scenario, self.spaces = describe(env)
        wrappers, (observation_space, action_space) = wrappers_of(env), spaces_of(env)
        aids = next((each.aids for each in wrappers if each.aids is not None), None)
        self._aids = None if aids is None else preprocessor_for(self.scenario, self.spaces, aids)
        self._ladder = None
        if isinstance(action_space, Discrete) and any(each.name in _DISCRETE for each in wrappers):
            self._ladder = Ladder.of(self.scenario, int(action_space.n))
        self._others = [each for each in wrappers if each.aids is None and each.name not in _DISCRETE]
        self._shape = getattr(observation_space, "shape", (self.spaces.observation_size,))

    def observations(self, observation: Any) -> tuple[Floats, tuple[int, ...]]:
        """The plain observations (B, O) behind an array of any leading shape; and that shape."""
        return self._read(observation)[:2]

    def pairs(self, observation: Any, action: Any) -> tuple[Floats, Floats, tuple[int, ...]]:
        """The plain observations (B, O) and actions, and the leading shape that the two broadcast to."""
        plain, shape, is_wrapped = self._read(observation)
        actions, width = _numbers("action", action), self.spaces.action_size
        if is_wrapped:
            self._require_known("actions")
        # What `DiscreteActions.action` returns is taken too.
        are_levels = self._ladder is not None and (actions.shape[-1:] != (width,) or self._are_levels(actions))
        actions = actions[..., None] if are_levels else checked_actions(actions, (*actions.shape[:-1], width))
        try:
            both = np.broadcast_shapes(shape, actions.shape[:-1])
        except ValueError:
            raise InputError(
                f"action must have shape {shape if are_levels else (*shape, width)}, or one that broadcasts against "
                f"it, not {np.shape(action)}: give one for each observation, or many for one."
            ) from None
        plain, actions = _rows(plain.reshape(*shape, plain.shape[1]), both), _rows(actions, both)
        if are_levels or (is_wrapped and self._ladder is None):
            return plain, self._plain_actions(plain, actions, are_in_shown_order=True), both
        return plain, actions, both

    def outward(self, plain: Floats | Floats32) -> Floats32:
        """What the environment shows for these plain observations (B, O)."""
        self._require_known("observations")
        return plain.astype(np.float32) if self._aids is None else self._aids.view(plain).observations

    def inward(self, plain: Floats | Floats32, actions: Any) -> Floats:
        """The plain actions, for the environment's own at these plain observations (B, O)."""
        self._require_known("actions")
        rows = _numbers("action", actions).reshape(len(plain), -1)
        shape = (len(plain), self.spaces.action_size if self._ladder is None else 1)
        return self._plain_actions(plain, checked_actions(rows, shape), are_in_shown_order=False)

    def _read(self, observation: Any) -> tuple[Floats, tuple[int, ...], bool]:
        """The plain rows, their leading shape, and whether they came as the wrappers show them."""
        given, size = _numbers("observation", observation), self.spaces.observation_size
        is_wrapped = given.shape[-1:] != (size,) or self._shape is None or self._shape[-1:] == (size,)
        if is_wrapped:
            self._require_known("observations")
        if is_wrapped and given.shape[-1:] != self._shape:
            raise InputError(
                f"observation must hold {self._shape[0]} numbers (or be a batch of such rows), not shape {given.shape}."
            )
        rows = given.reshape(-1, given.shape[-1])
        plain = plain_observations(self._aids, rows) if is_wrapped and self._aids is not None else rows
        return plain, given.shape[:-1], is_wrapped

    def _plain_actions(self, plain: Floats | Floats32, actions: Floats, are_in_shown_order: bool) -> Floats:
        state = self.spaces.decode(plain)
        if self._ladder is not None:
            if not self._are_levels(actions):
                raise InputError(f"action must be a whole number from 0 to {self._ladder.levels - 1}, or many such.")
            shares = self._ladder.shares(state, actions[:, 0].astype(np.int64))
        elif self._aids is not None:
            view = self._aids.view(plain)
            if are_in_shown_order:  # Rounding must not rank two like candidates anew.
                view = view._replace(ranks=np.sort(view.ranks, axis=1))
            shares = self._aids.shares(view, actions.reshape(state.remaining.shape))
        else:
            return actions
        return self.spaces.encode(shares, state.remaining).astype(np.float64).reshape(-1, self.spaces.action_size)

    def _are_levels(self, actions: Floats) -> bool:
        return self._ladder is not None and bool(np.isin(actions, np.arange(self._ladder.levels)).all())

    def _require_known(self, what: str) -> None:
        for wrapper in (each for each in self._others if what in each.changes):
            advice = "Values are those of the plain environment: pass env.unwrapped, with its observations and actions."
            if wrapper.is_certain:
                raise InputError(f"{wrapper.name} changes the {what}. {advice}")
            warnings.warn(f"{wrapper.name} may change observations or actions. {advice}", stacklevel=1)


def _numbers(name: str, values: Any) -> Floats:
    try:
        return np.array(as_array(values), dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {reprlib.repr(values)}.") from None


def _rows(values: Floats, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1]).copy()
