"""The single environment."""

from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded

from lp_gym.envs.base import PlainEnv
from lp_gym.envs.dynamics import Outcome
from lp_gym.envs.rendering.viewer import METADATA, frames_of
from lp_gym.envs.spaces import checked_actions
from lp_gym.model.arrays import Floats32


class LivePrefetchEnv(PlainEnv, gymnasium.Env[Floats32, Floats32]):
    """A phone uploads the input of its next task within N slots, and learns which task that is after N_P.

    ## Action
    One number for each of the L candidates: the bits to send for it in this slot. Values out of range
    are clipped.

    | `action_units` | Space | Meaning |
    | --- | --- | --- |
    | `"share"` | Box(-1, 1) | -1 sends none of the candidate's remaining bits, 1 sends all |
    | `"bits"` | Box(0, Γ) | bits, capped at what remains |

    ## Observation
    | Index | Value |
    | --- | --- |
    | 0 to L - 1 | remaining bits ÷ Γ |
    | L | slots elapsed ÷ N |
    | L + 1 | this slot's gain |
    | L + 2 to 2L + 1 | the probability of each candidate |
    | 2L + 2 | programs only: the running task's number ÷ the number of tasks |
    | 2L + 3 | programs only: periods elapsed ÷ `max_tasks` |
    | the last `gain_history` | the gains before this slot's, oldest first |

    ## Reward
    Minus the slot's energy, λ (Σ bits)^m / g; or with a radio, minus its joules and the price of late bits.

    ## Start
    `reset` draws sizes, probabilities, gains and the task, so a seed gives the same episode whatever the
    actions. The options `gains`, `task`, `sizes` and `probabilities` fix those for one episode.

    ## End
    After slot N_P the task's probability becomes 1 and the others' remaining bits 0. Slot N ignores the
    action and sends what is still owed. The episode then ends `terminated`, or a program goes on to its next
    period.

    ## Info
    `bits` (for each candidate) and `energy` of the slot just played, and `task`: the revealed candidate,
    else -1. With a radio, `late_bits` too.

    ## Arguments
    `action_units`, `render_mode` ("ansi", "rgb_array" or "human"), and the keywords of `lp_gym.Scenario`.
    """

    metadata = METADATA

    def __init__(self, *, action_units: str = "share", render_mode: str | None = None, **scenario: Any) -> None:
        super().__init__(1, action_units, render_mode, scenario)
        self.metadata = dict(self.metadata)
        self.viewer = self._new_viewer()
        self.observation_space = self.spaces.observation_space()
        self.action_space = self.spaces.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if self._is_paused:
            outcome = self._paused_outcome()
            return outcome.observations[0], self._info(outcome)
        if options:
            self._rehearse(options)
        if seed is not None and self.is_lent:
            self.ignored_seed, seed = seed, None
        super().reset(seed=seed)
        episodes = self._take_given() or self._draw(self.np_random, 1)
        if options:
            episodes = self._with_options(episodes, options, self.np_random)
        if self._simulator is None:
            self._simulator = self.new_simulator(episodes)
        outcome = self._simulator.start_alone(episodes)
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        return outcome.observations[0].copy(), self._info(outcome)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        simulator = self._simulator
        if simulator is None:
            raise ResetNeeded("Cannot step: the episode has not begun. Call reset() first.")
        if self._is_paused:
            outcome = simulator.observe()
        elif simulator.slot.item(0) == self._scenario.num_slots:
            raise ResetNeeded("Cannot step: the episode has ended. Call reset() first.")
        else:
            checked = checked_actions(action, (self._action_size,))
            if self._log is not None:
                self._log.add_actions(simulator, checked)
            outcome = simulator.step_alone(checked)
            if self._log is not None:
                self._log.add_finished(simulator, outcome.finished)
            if self.viewer is not None:
                self.viewer.record(simulator, outcome)
        reward = 0.0 - outcome.energy.item()
        return outcome.observations[0].copy(), reward, outcome.finished.item(), False, self._info(outcome)

    def render(self) -> Any:
        frames = frames_of(self.viewer)
        return None if frames is None else frames[0]

    def close(self) -> None:
        if self.viewer is not None:
            self.viewer.close()

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        info = {"bits": outcome.bits[0].copy(), "energy": outcome.energy[0], "task": outcome.task[0]}
        if self._has_radio:
            info["late_bits"] = outcome.late_bits[0]
        return info
