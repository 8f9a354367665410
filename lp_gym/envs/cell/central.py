"""The cell for Gymnasium, where one agent decides for all the phones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lp_gym.envs.base import PlainEnv
from lp_gym.envs.cell.dynamics import OPTION_AXES, CellSimulator, draw_cells, with_options
from lp_gym.envs.cell.spaces import CellSpaces
from lp_gym.envs.cell.viewer import CellViewer
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.model.arrays import Bools
from lp_gym.model.cell import Cell
from lp_gym.model.episodes import Episodes, check_batch


class _OfCells(PlainEnv):
    """Puts a cell in each row of an environment."""

    _scenario: Cell

    def _describe(self, action_units: str, keywords: dict[str, Any]) -> tuple[Cell, CellSpaces]:
        cell = Cell(**keywords)
        return cell, CellSpaces.of(cell, action_units)

    def _draw(self, rng: np.random.Generator, count: int) -> Episodes:
        return draw_cells(self._scenario, rng, count)

    def _with_options(self, episodes: Episodes, options: Mapping[str, Any], rng: np.random.Generator) -> Episodes:
        return with_options(self._scenario, episodes, options, rng)

    def new_simulator(self, episodes: Episodes, long_lived: bool = True) -> Any:
        return CellSimulator(self._scenario, self._spaces.action_units, episodes, long_lived)

    def _new_viewer(self) -> CellViewer | None:
        return None if self.render_mode is None else CellViewer(self.render_mode, self._scenario, self._count)


class CellEnv(_OfCells, LivePrefetchEnv):
    """K phones share one uplink by time. Each has its own candidates, task and gains, and the single phone's rules.

    ## Action
    The phones' actions, end to end: K × L numbers.

    ## Observation
    The phones' observations, end to end.

    ## Reward
    Minus the mean energy a phone, λ S^m. The load S is the mean over the phones of their bits × gain^(−1/m).

    ## Start
    The options `gains`, `sizes`, `probabilities` and `task` have a row for each phone, or are the same for all.

    ## Info
    For each phone, the `bits` (K, L), `airtime` (K,) and `energy` (K,) of the slot just played, and its `task` (K,).
    The airtimes sum to K, or to 0 if nobody sent.

    ## Arguments
    `num_phones`, and the single phone's, but for a radio, a program, a trace or a replay.
    """

    def _info(self, outcome: Any) -> dict[str, Any]:
        return {name: values[0] for name, values in outcome.info().items()}


class CellVectorEnv(_OfCells, LivePrefetchVectorEnv):
    """`num_envs` copies of `CellEnv`, stepped in one call. It takes the arguments of `LivePrefetchVectorEnv` too."""

    def _describe(self, action_units: str, keywords: dict[str, Any]) -> tuple[Cell, CellSpaces]:
        cell, spaces = super()._describe(action_units, keywords)
        check_batch(cell.phone, self.num_envs * cell.num_phones)
        return cell, spaces

    def _for_row(self, name: str, option: Any, row: int) -> Any:
        return option[row] if np.ndim(option) > 1 + OPTION_AXES[name] else option

    def _info(self, outcome: Any, present: Bools | None = None) -> dict[str, Any]:
        info: dict[str, Any] = outcome.info()
        mask = self._every_row if present is None else present
        return info | {f"_{name}": mask.copy() for name in info}
