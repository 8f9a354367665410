"""A batch of cells under way. Each phone is a row of the single phone's simulator, and only a slot's price is new.

The `Episodes` of B cells have an axis for the K phones after the first: their gains, for one, are (B, K, N).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lp_gym.envs.dynamics import Outcome, Simulator
from lp_gym.envs.state import State
from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints
from lp_gym.model.cell import Cell
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, replay

#: The reset options, each with the number of axes of one phone's value.
OPTION_AXES = {"gains": 1, "sizes": 1, "probabilities": 1, "task": 0}


class CellOutcome(NamedTuple):
    """What one slot did in each cell."""

    observations: Floats32  # (B, K × the size of a phone's) after the slot
    bits: Floats  # (B, K, L)
    energy: Floats  # (B,) the mean a phone
    airtime: Floats  # (B, K)
    task: Ints  # (B, K) each phone's revealed candidate, or -1
    finished: Bools  # (B,)

    def info(self) -> dict[str, Any]:
        """Each phone's part."""
        energy = self.energy[:, None] * self.airtime
        return {"bits": self.bits, "airtime": self.airtime, "energy": energy, "task": self.task}


class CellSimulator:
    """What `Simulator` is for B phones, for B cells."""

    def __init__(self, cell: Cell, action_units: str, episodes: Episodes, long_lived: bool = False) -> None:
        self.scenario, self._size = cell, cell.num_phones
        self.phones = Simulator(cell.phone, action_units, as_phones(episodes), long_lived)

    @property
    def episodes(self) -> Episodes:
        return as_cells(self.phones.episodes, self._size)

    @property
    def slot(self) -> Ints:
        return self.phones.slot[:: self._size]

    @property
    def steps(self) -> Ints:
        return self.slot.copy()

    @property
    def finished(self) -> Bools:
        result: Bools = self.slot == self.scenario.num_slots
        return result

    def state(self) -> State:
        """That of each phone, with the phones of a cell in neighbouring rows."""
        return self.phones.state()

    def start(self, episodes: Episodes, rows: Bools | None = None) -> CellOutcome:
        marked = None if rows is None or rows.all() else rows.repeat(self._size)
        return self._idle(self.phones.start(as_phones(episodes), marked))

    def observe(self) -> CellOutcome:
        return self._idle(self.phones.observe())

    def step(self, actions: Floats) -> CellOutcome:
        """Play one slot. `actions` is (B, K × L)."""
        outcome = self.phones.step(actions.reshape(-1, self.scenario.num_candidates))
        price = self.scenario.price(outcome.total.reshape(-1, self._size), outcome.gain.reshape(-1, self._size))
        return self._by_cell(outcome, *price)

    def start_alone(self, episode: Episodes) -> CellOutcome:
        return self.start(episode)

    def step_alone(self, action: Floats) -> CellOutcome:
        return self.step(action)

    def _idle(self, outcome: Outcome) -> CellOutcome:
        count = len(outcome.task) // self._size
        return self._by_cell(outcome, np.zeros(count), np.zeros((count, self._size)))

    def _by_cell(self, outcome: Outcome, energy: Floats, airtime: Floats) -> CellOutcome:
        observations, bits = outcome.observations.reshape(len(energy), -1), outcome.bits.reshape(*airtime.shape, -1)
        finished = outcome.finished[:: self._size].copy()
        return CellOutcome(observations, bits, energy, airtime, outcome.task.reshape(airtime.shape), finished)


def as_phones(episodes: Episodes) -> Episodes:
    """Those of B cells as those of B × K single phones."""
    count = episodes.periods.size
    return Episodes._make(field.reshape(count, *field.shape[2:]) for field in episodes)


def as_cells(episodes: Episodes, num_phones: int) -> Episodes:
    """The inverse of `as_phones`."""
    count = len(episodes.periods) // num_phones
    return Episodes._make(field.reshape(count, num_phones, *field.shape[1:]) for field in episodes)


def draw_cells(cell: Cell, rng: np.random.Generator, count: int) -> Episodes:
    return as_cells(draw_episodes(cell.phone, rng, count * cell.num_phones), cell.num_phones)


def with_options(cell: Cell, episodes: Episodes, options: Mapping[str, Any], rng: np.random.Generator) -> Episodes:
    """Put reset options in place of what was drawn. Each is for all phones, or has a row for each, or for each cell."""
    by_phone = {name: _by_phone(name, value, *episodes.periods.shape) for name, value in options.items()}
    return as_cells(replay(cell.phone, as_phones(episodes), by_phone, rng), cell.num_phones)


def _by_phone(name: str, option: Any, count: int, num_phones: int) -> Any:
    """An option as the single phone takes it: one value for all the rows, or one for each."""
    axes = OPTION_AXES[checks.choice("A key of the reset options", name, OPTION_AXES)]
    if option is None:
        return None
    values = np.array(option, dtype=object)  # The single phone checks the entries.
    rows = values.shape[: max(values.ndim - axes, 0)]
    if not rows:
        return option
    if rows not in ((num_phones,), (count, num_phones)):
        cells = f", perhaps for each of the {count} environments" if count > 1 else ""
        raise InputError(
            f"options['{name}'] must be one phone's, or have a row for each of the {num_phones} phones{cells}; not "
            f"shape {values.shape}."
        )
    own = values.shape[len(rows) :]
    return np.broadcast_to(values, (count, num_phones, *own)).reshape(-1, *own).tolist()
