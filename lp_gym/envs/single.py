"""The single environment."""

from typing import Any

import gymnasium

from lp_gym.envs.base import PlainEnv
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
    | L + 1 | this slot's gain, or its `estimate` |
    | L + 2 to 2L + 1 | the probability of each candidate |
    | 2L + 2 | programs only: the running task's number ÷ the number of tasks |
    | 2L + 3 | programs only: periods elapsed ÷ `max_tasks` |
    | the last `gain_history` | the gains before this slot's, oldest first |

    ## Reward
    Minus the slot's energy, λ (Σ bits)^m / g; or with a radio, minus its cost: the battery's joules and the fine
    for late bits.

    ## Start
    `reset` draws sizes, probabilities, gains and the task, so a seed gives the same episode whatever the
    actions. The options `gains`, `task`, `sizes` and `probabilities` fix those for one episode. The option
    `observation` begins there instead, with a future drawn afresh.

    ## End
    After slot N_P the task's probability becomes 1 and the others' remaining bits 0. Slot N ignores the
    action and sends what is still owed. The episode then ends `terminated`, or a program goes on to its next
    period.

    ## Info
    `bits` (for each candidate) and `energy` of the slot just played, and `task`: the revealed candidate,
    else -1. With a radio, `energy` is the cost, and there are `late_bits`. With a `cpu` there are `local_bits`,
    which `bits` includes.

    ## Arguments
    `action_units`, `render_mode` ("ansi", "rgb_array" or "human"), and the keywords of `lp_gym.Scenario`.
    """

    metadata = METADATA
    observation_space: Any
    action_space: Any

    def __init__(self, *, action_units: str = "share", render_mode: str | None = None, **scenario: Any) -> None:
        super().__init__(1, action_units, render_mode, scenario)
        self.metadata = dict(self.metadata)
        self.observation_space = self.spaces.observation_space()
        self.action_space = self.spaces.action_space()
        self._action_shape = (self.spaces.action_size,)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        session = self.session
        super().reset(seed=session.admit(seed, options))
        now = session.reset(self.np_random, None, options)
        if session.viewer is not None:
            session.viewer.record(now)
        return now.observations[0], self._info.of_only_episode(now)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        session = self.session
        now = session.step(None, checked_actions(action, self._action_shape))
        if session.viewer is not None:
            session.viewer.record(now)
        return now.observations[0], 0.0 - now.cost.item(), now.finished.item(), False, self._info.of_only_episode(now)

    def render(self) -> Any:
        frames = frames_of(self.viewer)
        return None if frames is None else frames[0]

    def close(self) -> None:
        if self.viewer is not None:
            self.viewer.close()
