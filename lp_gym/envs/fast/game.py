"""Episodes under way, changed in place."""

from collections.abc import Callable, Sized
from typing import Any

import numpy as np

from lp_gym.envs.fast.airtime import quickened
from lp_gym.envs.fast.loops import ASK, MOVE, OPEN, SHOW, advance
from lp_gym.envs.rules import Outcome, Rules, World
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, columns
from lp_gym.model.energy.monomial import Monomial
from lp_gym.model.episodes import Episodes
from lp_gym.model.prices import Bill
from lp_gym.model.prices.formulas import Alone

_NEVER, _NO_OBSERVATIONS = np.zeros(1, np.bool_), np.empty((0, 0), np.float32)
_FLOAT, _FLOAT32 = np.dtype(np.float64), np.dtype(np.float32)
_TYPES = tuple(np.dtype(np.int64) if name in ("tasks", "periods", "records") else _FLOAT for name in Episodes._fields)
# `advance` for each kind of `columns`. Calling it directly skips numba's check of the types, so `_hold` fixes those.
_MACHINE_CODE: dict[Sized, Callable[..., None]] = {}


class Game:
    """A world of B episodes, what its latest slot did, and what the policy now sees.

    `observations`, `bits` and `bill` are new each time. All the other arrays are overwritten.
    """

    observations: Floats32
    bits: Floats

    def __init__(self, rules: Rules, count: int) -> None:
        spaces, price = rules.spaces, rules.price
        self._rules, self._price = rules, quickened(price)
        self._shape = shape = (count, spaces.num_phones, spaces.num_candidates)
        self._shown = (count, spaces.observation_size)
        self._state = np.empty(shape), np.empty(shape), np.zeros(count, np.int64), np.zeros(count, np.int64)
        self._totals = np.zeros((3, *shape[:2]))  # Each phone's bits asked for, its gain, and its bits handled.
        self._bill: Bill | None = None
        self.cost: Floats = np.zeros(count)
        self.task: Ints = np.empty(shape[:2], np.int64)
        self.finished: Bools = np.empty(count, np.bool_)
        # The loops price one phone under the paper's usual law by themselves. Any other price is called between them.
        law = price.law if isinstance(price, Alone) else None
        self._coefficient = law.coefficient if isinstance(law, Monomial) and law.order == 2 else 0.0
        self._columns = columns(shape[2], count * shape[1])
        self._fixed = (
            self._columns, rules.num_slots, rules.prefetch_slots, spaces.action_units == "share",
            self._coefficient, np.column_stack([spaces.per_bit, spaces.trait_table]), self._totals, self.cost,
            self.task, self.finished, *self._state,
        )  # fmt: skip

    @property
    def episodes(self) -> Episodes:
        return Episodes._make(self._arguments[len(self._fixed) :])

    @property
    def world(self) -> World:
        return World(self.episodes, *self._state)

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.bits, self.bill, self.task, self.finished)

    @property
    def bill(self) -> Bill:
        """Most steps need only its `cost`, so the rest may be made when it is first asked for."""
        if self._bill is None:
            asked, gain, _ = self._totals.copy()
            if self._has_played:
                self._bill = self._price(asked, gain, _NEVER, _NEVER)
            else:
                self._bill = Bill(np.zeros(len(asked)), *np.zeros((6, *asked.shape)))
        return self._bill

    def begin(self, episodes: Episodes) -> "Game":
        self._hold(episodes)
        return self._run(OPEN | SHOW, np.zeros(self._shape))

    def put(self, world: World, rows: Bools | None = None) -> "Game":
        """Take over a world, or put one in some of the rows. `look` or `play` must follow."""
        if rows is None:
            self._hold(world.episodes)
            for held, given in zip(self._state, world[1:], strict=True):
                held[...] = given
        else:
            numbers = np.flatnonzero(rows)
            for held, given in zip((*self.episodes, *self._state), (*world.episodes, *world[1:]), strict=True):
                held[numbers] = given
        return self

    def look(self) -> "Game":
        return self._run(SHOW, np.zeros(self._shape))

    def restart(self, fresh: World, rows: Bools) -> "Game":
        """`put` and `look`, but the other rows keep what their latest slot did."""
        bits, bill, task = self.bits.copy(), Bill._make(field.copy() for field in self.bill), self.task.copy()
        for field in (bits, *bill):
            field[rows] = 0.0
        self.put(fresh, rows)._run(SHOW, bits, bill).task[~rows] = task[~rows]
        return self

    def play(self, actions: Floats) -> "Game":
        bits = actions.astype(_FLOAT, "C").reshape(self._shape)  # The loops turn these into the bits.
        if self._coefficient:
            return self._run(ASK | MOVE | SHOW, bits)
        (_MACHINE_CODE.get(self._columns) or _advance_at_first)(bits, ASK, _NO_OBSERVATIONS, *self._arguments)
        slot, rules = self._state[2][:, None], self._rules
        is_demand, is_last = slot >= rules.prefetch_slots, slot == rules.num_slots - 1
        bill = self._price(self._totals[0].copy(), self._totals[1], is_demand, is_last)
        self._totals[2] = bill.handled
        return self._run(MOVE | SHOW, bits, bill)

    def _hold(self, episodes: Episodes) -> None:
        if episodes.sizes.shape[:2] != self._shape[:2]:
            raise ValueError(f"Episodes of shape {episodes.sizes.shape} do not fit a game of shape {self._shape}.")
        self._arguments: tuple[Any, ...] = (*self._fixed, *map(np.ascontiguousarray, episodes, _TYPES))

    def _run(self, stages: int, bits: Floats, bill: Bill | None = None) -> "Game":
        self.bits, self._bill, self._has_played = bits, bill, stages & MOVE
        self.observations = observations = np.empty(self._shown, _FLOAT32)
        (_MACHINE_CODE.get(self._columns) or _advance_at_first)(bits, stages, observations, *self._arguments)
        if bill is not None:
            self.cost[:] = bill.cost
        return self


def _advance_at_first(*arguments: Any) -> None:
    code = advance.for_types_of(*arguments)
    if code is not advance.plain:
        _MACHINE_CODE[arguments[3]] = code
    code(*arguments)
