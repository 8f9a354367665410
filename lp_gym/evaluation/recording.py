"""Regret under the user's own loop: wrappers that score the episodes that are played through them."""

import dataclasses
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from lp_gym.envs.base import PlainEnv
from lp_gym.envs.spaces import describe
from lp_gym.envs.stack import chain_of, scenarios_of_rows
from lp_gym.evaluation.results import Result
from lp_gym.evaluation.scoring.stream import Recording
from lp_gym.model.checks import InputError


class _Recorder:
    """What both wrappers do. They read what reached the plain environments, whatever lies between."""

    is_silent = False  # `evaluate` sets this while it borrows the environment.

    def _begin(self, env: Any, every: int) -> None:
        scenario, spaces = describe(env)
        self._core = chain_of(env)[-1]
        if any(isinstance(each, _Recorder) for each in chain_of(env)):
            raise InputError("This environment has a recorder already: read that one, or use its clear().")
        if len(scenarios_of_rows(env)) > 1:
            raise InputError("The rows have different scenarios: put a RecordRegret around each single environment.")
        self._recording = Recording(scenario, spaces.action_units, every)
        self._steps = self._num_cut = 0
        self._has_options = False
        self._ask("keep_played")

    def result(self) -> Result:
        """Score the episodes that have finished so far.

        Returns:
            Their `Result`. No fades were deepened, so its intervals are wider than those of `evaluate`.

        Raises:
            InputError: Fewer than two have finished.
        """
        result = self._recording.result()
        notes = list(result.notes or [])
        if self._num_cut:
            notes.append(f"{self._num_cut:,} episodes were cut short. They are left out, which may bias the figures.")
        if self._has_options:
            notes.append("Reset options fixed some gains or tasks. The figures still take them as drawn by their laws.")
        return dataclasses.replace(result, notes=notes or None)

    def curve(self) -> Any:
        """The learning curve.

        Returns:
            A DataFrame of at most 256 rows, each for a stretch of episodes: the `steps` taken by its end, its number
            of `episodes`, and their `regret`. Where there is no optimum, the last column is `excess` or `saving`.
            Where late bits are fined, their mean `cost`, `battery_energy` and `missed_share` stand before it.
        """
        return self._recording.curve()

    def clear(self) -> None:
        """Forget the episodes that have finished. Steps go on being counted."""
        self._recording.clear()
        self._num_cut, self._has_options = 0, False

    def _note_options(self, options: dict[str, Any] | None) -> None:
        self._has_options |= any((options or {}).get(name) is not None for name in ("gains", "task"))

    def _note_step(self, terminated: Any, truncated: Any, steps: int = 1) -> None:
        if self.is_silent:
            return
        self._steps += steps
        if np.count_nonzero(truncated):
            self._num_cut += int(np.count_nonzero(np.logical_and(truncated, np.logical_not(terminated))))
        if np.count_nonzero(terminated):
            for finished in self._ask("take_played"):
                for played in finished:
                    self._recording.add(played, self._steps)

    def _ask(self, door: str) -> Any:
        return [getattr(self._core, door)()] if isinstance(self._core, PlainEnv) else self._core.call(door)


class RecordRegret(_Recorder, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Scores the episodes of your own loop, in any suite. It changes nothing that passes through it.

    Put it directly around the plain environment, and your other wrappers around it. Episodes are scored in batches,
    and memory stays bounded however long the run.

    Args:
        env: A single environment.
        every: Score only one episode in this many, to save time.

    Raises:
        InputError: The environment has a recorder already.

    Example:
        >>> env = RecordRegret(gymnasium.make("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1]))
        >>> for episode in range(3):
        ...     observation, info = env.reset()
        ...     for slot in range(5):
        ...         observation, reward, terminated, truncated, info = env.step([-1.0])  # Prefetch nothing.
        >>> round(env.result().regret, 3)  # It spends 10², where five even slots would cost 5 × 2².
        4.0
    """

    def __init__(self, env: gymnasium.Env[Any, Any], every: int = 1) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, every=every)
        if not isinstance(env, gymnasium.Env):
            raise InputError("RecordRegret takes a single environment: use VectorRecordRegret for a vector one.")
        super().__init__(env)
        self._begin(env, every)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._note_options(options)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        transition = self.env.step(action)
        self._note_step(*transition[2:4])
        return transition


class VectorRecordRegret(_Recorder, VectorWrapper):
    """`RecordRegret` for a Gymnasium vector environment, in any autoreset mode.

    A step counts once for each row that plays a slot in it, and not for a row that it only resets.

    Args:
        envs: The native vector environment, or a vector of single ones.
        every: Score only one episode in this many, to save time.

    Raises:
        InputError: The environment has a recorder already, or its rows have different scenarios.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], every: int = 1) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError(
                "VectorRecordRegret takes a Gymnasium vector environment: use RecordRegret for a single one, and put "
                "SB3VecEnv around the recorder."
            )
        super().__init__(envs)
        self._begin(envs, every)
        self.autoreset_mode = envs.metadata.get("autoreset_mode")  # TorchRL looks for it here.
        self._is_resetting = np.zeros(self.num_envs, dtype=np.bool_)  # The rows that the next step will only reset.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._note_options(options)
        mask = (options or {}).get("reset_mask", True)  # Gymnasium's vector environments take it out of the options.
        start = self.env.reset(seed=seed, options=options)
        if not self.is_silent:
            self._is_resetting = self._is_resetting & np.logical_not(mask)
        return start

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        transition = self.env.step(actions)
        self._note_step(*transition[2:4], self.num_envs - int(np.count_nonzero(self._is_resetting)))
        if not self.is_silent and self.autoreset_mode in (None, AutoresetMode.NEXT_STEP, AutoresetMode.NEXT_STEP.value):
            self._is_resetting = np.logical_or(*transition[2:4])
        return transition
