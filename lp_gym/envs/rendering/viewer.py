"""Rendering. An environment has a viewer only if it has a render mode."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs.fast import Game
from lp_gym.envs.rendering.cell import scene as cell
from lp_gym.envs.rendering.scene import Past, as_text, scene_of
from lp_gym.envs.rendering.window import Window
from lp_gym.envs.rollout import slots_played
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.view import shown_gains
from lp_gym.model import checks
from lp_gym.model.arrays import Bools
from lp_gym.model.checks import InputError
from lp_gym.model.prices import Bill
from lp_gym.model.scenario import Scenario

if TYPE_CHECKING:
    from PIL.Image import Image

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}
_MAX_WATCHED = 6  # Episodes in the window of a vector environment.


class Viewer:
    """Remembers what a world does not, the bits sent and the bills, and draws its episodes."""

    def __init__(self, mode: str, scenario: Scenario, rules: Rules, count: int) -> None:
        self._mode = checks.choice("render_mode", mode, METADATA["render_modes"])
        self._scenario, self._rules, self._rows = scenario, rules, np.arange(count)
        self._sent = np.zeros((count, scenario.num_phones, scenario.num_candidates))  # In this period.
        # The fields of a bill but its cost, by the number of slots played. So column 0 stays empty.
        slots = 1 + scenario.source.max_periods * scenario.num_slots
        self._bills = np.zeros((len(Bill._fields) - 1, count, slots, scenario.num_phones))
        self._world: World | None = None
        self._window: Window | None = Window(METADATA["render_fps"])

    def forget(self, rows: Bools | None) -> None:
        """Call this when episodes begin."""
        marked = slice(None) if rows is None else rows
        self._sent[marked], self._bills[:, marked] = 0.0, 0.0

    def record(self, now: Game) -> None:
        """Note a reset or a step. The human mode also shows it."""
        self._world = now.world
        self._bills[:, self._rows, slots_played(self._rules, now.world)] += now.bill[1:]
        self._sent += now.bits
        self._sent[now.world.slot == 0] = 0.0
        if self._mode == "human":
            self._show()

    def scene(self, row: int, names: Sequence[str] | None = None) -> Any:
        if self._world is None:
            raise ResetNeeded("Cannot render: no episode has begun. Call reset() first.")
        rows, bills = np.array([row]), self._bills[:, row, 1:]
        world = World(self._world.episodes.select(rows), *(field[rows] for field in self._world[1:]))
        # A slot's true gain is known once it has been played.
        gains, played = world.episodes.gains[0].T.copy(), int(slots_played(self._rules, world)[0])
        gains[played:] = shown_gains(self._rules, world)[0, :, -1]
        past = Past(Bill((bills[0] + bills[1]).mean(axis=1), *bills), gains, self._sent[row])
        if self._scenario.is_cell:
            return cell.scene_of(self._scenario, world, past)
        return scene_of(self._scenario, world, past, names)

    def text(self, scene: Any) -> str:
        return cell.as_text(scene) if self._scenario.is_cell else as_text(scene)

    def picture(self, scene: Any, title: str = "", top_energy: float | None = None) -> "Image":
        from lp_gym.envs.rendering import picture
        from lp_gym.envs.rendering.cell import picture as of_cell

        return (of_cell.draw if self._scenario.is_cell else picture.draw)(scene, title, top_energy)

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
