"""Rendering of cells."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded

from lp_gym.envs.cell.dynamics import CellSimulator
from lp_gym.envs.cell.scene import CellScene, Slot, as_text, scene_of
from lp_gym.envs.rendering.viewer import Viewer
from lp_gym.model.cell import Cell

if TYPE_CHECKING:
    from PIL.Image import Image


class CellViewer(Viewer):
    """Remembers each slot's airtimes and energy, and draws them."""

    def __init__(self, mode: str, cell: Cell, count: int) -> None:
        super().__init__(mode, cell, count)
        self._cell = cell
        self._cells: CellSimulator | None = None
        # By the number of slots played, so column 0 stays empty.
        self._airtime = np.zeros((count, 1 + cell.num_slots, cell.num_phones))
        self._energy = np.zeros((count, 1 + cell.num_slots))

    def _note(self, simulator: Any, outcome: Any) -> None:
        self._cells, played = simulator, simulator.slot
        self._airtime[played == 0], self._energy[played == 0] = 0.0, 0.0
        self._airtime[self._rows, played] += outcome.airtime
        self._energy[self._rows, played] += outcome.energy

    def scene(self, row: int, names: Any = None) -> CellScene:  # type: ignore[override]
        if self._cells is None:
            raise ResetNeeded("Cannot render: no episode has begun. Call reset() first.")
        cell, played, gains = self._cell, int(self._cells.slot[row]), self._cells.episodes.gains[row]
        slots = []
        for slot in range(min(played + 1, cell.num_slots)):
            air = self._airtime[row, slot + 1] / cell.num_phones if slot < played else None
            energy = float(self._energy[row, slot + 1]) if slot < played else None
            slots.append(Slot(slot + 1, slot < cell.prefetch_slots, gains[:, slot], air, energy))
        phones, own = self._cells.phones, slice(row * cell.num_phones, (row + 1) * cell.num_phones)
        return scene_of(cell.num_slots, slots, (phones.remaining[own] * phones.probabilities[own]).sum(axis=1))

    def text(self, scene: Any) -> str:
        return as_text(scene)

    def picture(self, scene: Any, title: str = "", top_energy: float | None = None) -> "Image":
        from lp_gym.envs.cell import picture

        return picture.draw(scene, title, top_energy)
