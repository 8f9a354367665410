"""One `Discrete` action a slot, for single and vector environments."""

import reprlib
import sys
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.vector.utils import batch_space

from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import as_array, describe
from lp_gym.envs.state import State
from lp_gym.envs.wrappers import TrainingAids, VectorTrainingAids
from lp_gym.model.arrays import Ints
from lp_gym.model.checks import InputError

_CHANGING = (
    gymnasium.ActionWrapper,
    gymnasium.ObservationWrapper,
    vector.VectorActionWrapper,
    vector.VectorObservationWrapper,
)


class DiscreteActions(gymnasium.ActionWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """An environment whose action is one level, which says how much to send in this slot.

    Level 0 sends nothing, and the last level all that may be needed. Those between are a geometric ladder around an
    even pace. The wrapper splits that total among the candidates by the paper's threshold rule, or on a radio by its
    like. So it knows the energy law, and on a radio the gains' distribution: a learner behind it is not model-free.

    Args:
        env: A single environment, plain or behind `TrainingAids`. The aids may also go around this wrapper. Other
            wrappers that change observations or actions go around both.
        levels: The number of actions, from 2 to 1,024.

    Raises:
        InputError: A wrapper inside changes observations or actions, or `levels` is out of range.

    Example:
        >>> env = DiscreteActions(gymnasium.make("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1]), levels=3)
        >>> _ = env.reset(seed=0)
        >>> [round(float(env.step(level)[4]["bits"][0]), 3) for level in (1, 0, 2)]  # An even pace, none, the rest.
        [2.0, 0.0, 8.0]
    """

    def __init__(self, env: gymnasium.Env[Any, Any], levels: int = 16) -> None:
        if isinstance(env, vector.VectorEnv):
            raise InputError("DiscreteActions wraps a single environment: use VectorDiscreteActions for this one.")
        gymnasium.utils.RecordConstructorArgs.__init__(self, levels=levels)
        super().__init__(env)
        self._translator = _Translator(env, levels)
        self.action_space = Discrete(levels)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._translator.see(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        transition = super().step(action)
        self._translator.see(transition[0])
        return transition

    def action(self, action: Any) -> Any:
        return self._translator.inner_actions(action)[0]


class VectorDiscreteActions(vector.VectorActionWrapper):
    """`DiscreteActions` for a vector environment, in any autoreset mode.

    Args:
        env: A vector environment, plain or behind `VectorTrainingAids`. The aids may also go around this wrapper.
        levels: The number of actions, from 2 to 1,024.

    Raises:
        InputError: A wrapper inside changes observations or actions, or `levels` is out of range.
    """

    def __init__(self, env: vector.VectorEnv[Any, Any, Any], levels: int = 16) -> None:
        if isinstance(env, gymnasium.Env):
            raise InputError("VectorDiscreteActions wraps a vector environment: use DiscreteActions for this one.")
        super().__init__(env)
        self._translator = _Translator(env, levels)
        self.single_action_space = Discrete(levels)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL looks for it here.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._translator.see(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        transition = super().step(actions)
        self._translator.see(transition[0])
        return transition

    def actions(self, actions: Any) -> Any:
        return self._translator.inner_actions(actions)


class _Translator:
    """What both wrappers do, on batches: from levels to the actions of the plain environment, or of the aids."""

    def __init__(self, env: Any, levels: int) -> None:
        scenario, self._spaces = describe(env)
        scenario.require_one_phone("DiscreteActions")
        sys.audit("lp_gym.model", "DiscreteActions")  # The challenge listens for this.
        self._ladder, self._aids = Ladder.of(scenario, levels), _aids_inside(env)
        self._state: State | None = None
        if self._aids is None:
            expected = self._spaces.observation_space(), self._spaces.action_space()
        else:
            expected = _row_spaces(self._aids)
        if _row_spaces(env) != expected or isinstance(expected[1], Discrete):
            raise _in_the_way("a wrapper inside")

    def see(self, observations: Any) -> None:
        self._state = self._spaces.decode(observations) if self._aids is None else self._aids.state

    def inner_actions(self, actions: Any) -> Any:
        if self._state is None:
            raise ResetNeeded("Cannot step: no episode has begun. Call reset() first.")
        shares = self._ladder.shares(self._state, _checked(actions, len(self._state.slot), self._ladder.levels))
        if self._aids is None:
            return self._spaces.encode(shares, self._state.remaining)
        return self._aids.action_for(shares)


def _aids_inside(env: Any) -> TrainingAids | VectorTrainingAids | None:
    while isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        if isinstance(env, TrainingAids | VectorTrainingAids):
            return env
        if isinstance(env, _CHANGING):
            raise _in_the_way(type(env).__name__)
        env = env.env
    return None


def _row_spaces(env: Any) -> tuple[Any, Any]:
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def _in_the_way(name: str) -> InputError:
    return InputError(
        f"DiscreteActions reads the environment's observations and writes its actions, which {name} would change: "
        "put it on the plain environment or on the aids, and other wrappers around it."
    )


def _checked(actions: Any, count: int, levels: int) -> Ints:
    """Suites hand levels over as numbers, columns or tensors, and some as floats."""
    given = np.asarray(as_array(actions)).ravel()
    if len(given) != count or given.dtype.kind not in "iuf" or not np.isin(given, np.arange(levels)).all():
        each = "" if count == 1 else f" for each of the {count} environments"
        raise InputError(f"action must be a whole number from 0 to {levels - 1}{each}, not {reprlib.repr(actions)}.")
    return given.astype(np.int64)
