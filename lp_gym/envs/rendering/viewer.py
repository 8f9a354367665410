"""Rendering. An environment has a viewer only if it has a render mode."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.rendering.scene import Scene, as_text, scene_of
from lp_gym.envs.rendering.window import Window
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

if TYPE_CHECKING:
    from PIL.Image import Image

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}
_MAX_WATCHED = 6  # Episodes in the window of a vector environment.


class Viewer:
    """Remembers what a simulator forgets, the bits sent and the energy spent, and draws its episodes."""

    def __init__(self, mode: str, scenario: Scenario, count: int) -> None:
        self._mode = checks.choice("render_mode", mode, METADATA["render_modes"])
        self._sent = np.zeros((count, scenario.num_candidates))  # (B, L) in this period
        # (B, 3, 1 + K × N): energy, bits and late bits by the number of slots played, so column 0 stays empty.
        self._log = np.zeros((count, 3, 1 + scenario.source.max_periods * scenario.num_slots))
        self._rows = np.arange(count)
        self._simulator: Simulator | None = None
        self._window: Window | None = Window(METADATA["render_fps"])

    def record(self, simulator: Simulator, outcome: Outcome) -> None:
        """Note a reset or a step. The human mode also shows it."""
        self._note(simulator, outcome)
        if self._mode == "human":
            self._show()

    def _note(self, simulator: Simulator, outcome: Outcome) -> None:
        self._simulator = simulator
        played = simulator.steps
        self._sent += outcome.bits
        for kind, values in enumerate((outcome.energy, outcome.total, outcome.late_bits)):
            self._log[self._rows, kind, played] += values
        if not simulator.slot.all():
            self._sent[simulator.slot == 0] = 0.0
            self._log[played == 0] = 0.0

    def scene(self, row: int, names: Sequence[str] | None = None) -> Scene:
        if self._simulator is None:
            raise ResetNeeded("Cannot render: no episode has begun. Call reset() first.")
        return scene_of(self._simulator, row, self._sent[row], self._log[row, :, 1:], names)

    def text(self, scene: Any) -> str:
        return as_text(scene)

    def picture(self, scene: Any, title: str = "", top_energy: float | None = None) -> "Image":
        from lp_gym.envs.rendering import picture

        return picture.draw(scene, title, top_energy)

    def frames(self) -> tuple[Any, ...] | None:
        """One frame for each episode; None in the human mode, which has shown them already."""
        if self._mode == "human":
            return None
        scenes = [self.scene(row) for row in self._rows.tolist()]
        if self._mode == "ansi":
            return tuple(map(self.text, scenes))
        return tuple(np.array(self.picture(scene)) for scene in scenes)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    def _show(self) -> None:
        from lp_gym.envs.rendering import picture

        scenes = [self.scene(row) for row in self._rows[:_MAX_WATCHED].tolist()]
        if self._window is not None:
            titles = [f"environment {row}" if len(scenes) > 1 else "" for row in range(len(scenes))]
            try:
                self._window.show(picture.side_by_side(list(map(self.picture, scenes, titles))))
            except InputError as error:
                self._window = None
                print(f"{error} Showing text instead.", file=sys.stderr)
        if self._window is None:
            print(*map(self.text, scenes), sep="\n")


def frames_of(viewer: Viewer | None) -> tuple[Any, ...] | None:
    """What `render` returns. Without a render mode it warns, as Gymnasium's own environments do."""
    if viewer is None:
        gymnasium.logger.warn('render() has nothing to draw: build the environment with render_mode="rgb_array".')
        return None
    return viewer.frames()
