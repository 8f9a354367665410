"""The single environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.fixed import FixedScenario
from lp_gym.envs.rendering.viewer import METADATA, Viewer, frames_of
from lp_gym.envs.spaces import checked_actions
from lp_gym.model.arrays import Floats32
from lp_gym.model.episodes import Episodes, draw_episodes, replay


class LivePrefetchEnv(FixedScenario, gymnasium.Env[Floats32, Floats32]):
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
        super().__init__(action_units, scenario)
        self._action_shape = (self.spaces.num_candidates,)
        self.metadata = dict(self.metadata)
        self.render_mode = render_mode
        self.viewer = None if render_mode is None else Viewer(render_mode, self.scenario, 1)
        self.observation_space = self.spaces.observation_space()
        self.action_space = self.spaces.action_space()
        self._simulator: Simulator | None = None
        self._finished, self._has_radio = False, self.scenario.radio is not None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if options:  # A rehearsal, so that bad options leave the generator untouched.
            rehearsal = np.random.default_rng(0)
            replay(self.scenario, draw_episodes(self.scenario, rehearsal, 1), options, rehearsal)
        super().reset(seed=seed)
        episodes = self._draw()
        if options:
            episodes = replay(self.scenario, episodes, options, self.np_random)
        if self._simulator is None:
            self._simulator = Simulator(self.scenario, self.spaces.action_units, episodes)
        self._finished = False
        outcome = self._simulator.start(episodes)
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        return outcome.observations[0], self._info(outcome)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        if self._simulator is None or self._finished:
            state = "has ended" if self._finished else "has not begun"
            raise ResetNeeded(f"Cannot step: the episode {state}. Call reset() first.")
        checked = checked_actions(action, self._action_shape)
        if self.viewer is None and not self._has_radio:
            observation, bits, energy, task, self._finished = self._simulator.step_alone(checked)
            info = {"bits": bits, "energy": np.float64(energy), "task": task}
            return observation, 0.0 - energy, self._finished, False, info
        outcome = self._simulator.step(checked[None])
        self._finished = bool(outcome.finished[0])
        if self.viewer is not None:
            self.viewer.record(self._simulator, outcome)
        info = self._info(outcome)
        return outcome.observations[0], 0.0 - float(info["energy"]), self._finished, False, info

    def render(self) -> Any:
        frames = frames_of(self.viewer)
        return None if frames is None else frames[0]

    def close(self) -> None:
        if self.viewer is not None:
            self.viewer.close()

    def _draw(self) -> Episodes:
        return draw_episodes(self.scenario, self.np_random, 1)

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        info = {"bits": outcome.bits[0], "energy": outcome.energy[0], "task": outcome.task[0]}
        if self._has_radio:
            info["late_bits"] = np.float64(0.0) if outcome.late_bits is None else outcome.late_bits[0]
        return info
