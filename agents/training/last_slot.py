"""What training makes of a cell's forced last slot: its cost in expectation, and a guess at that beforehand.

Which tasks run, and whether a phone then fades, is most of an episode's luck. Its mean leaves every policy's expected
cost as it is. No solver is involved, since the slot has no decision.
"""

from collections.abc import Callable

import numpy as np

from lp_gym.envs.aids.waiting import WaitingCost
from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.envs.fast import quick_price
from lp_gym.envs.rules import World
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario

_FUTURES = 8

#: The mean cost (B,), from the world before the last decision and the bits (B, K, L) that this sent.
Expectation = Callable[[World, Floats, np.random.Generator], Floats]


def last_slot_of(cell: Scenario, copies: int) -> Expectation:
    if not _has_a_formula(cell):
        return _Sampled(cell, copies)
    formula = LastSlot(cell)
    return lambda world, sent, rng: formula.energy(
        world.remaining - sent, world.probabilities, world.episodes.gains[..., -2]
    )


def guess_of(cell: Scenario) -> Callable[[State], Floats]:
    """A rough cost to come for each cell: that of the last slot if it came now, or else its phones' of waiting."""
    if _has_a_formula(cell):
        return LastSlot(cell).of_state
    if not cell.phones_differ:
        waiting = WaitingCost(cell.phone)
        return lambda state: waiting(state).reshape(-1, cell.num_phones).mean(axis=1)
    costs = [WaitingCost(phone) for phone in cell.phones]
    return lambda state: np.mean([own(state.select(slice(k, None, len(costs)))) for k, own in enumerate(costs)], axis=0)


def _has_a_formula(cell: Scenario) -> bool:
    return cell.radio is None and cell.has_known_law and not cell.estimate and not cell.phones_differ


class _Sampled:
    """The mean over some fresh futures, which the copies of an episode share. Arrays are (B, futures, K).

    A replay's prediction can be wrong, so its task stays. A trace's law is only a fit, so its gain stays.
    """

    def __init__(self, cell: Scenario, copies: int) -> None:
        self._cell, self._copies, self._price = cell, copies, quick_price(cell)

    def __call__(self, world: World, sent: Floats, rng: np.random.Generator) -> Floats:
        cell, episodes, left = self._cell, world.episodes, world.remaining - sent
        for_tasks, for_gains = (self._strata(rng, len(left)) for _ in range(2))
        owed, gains = np.empty(for_tasks.shape), np.empty(for_gains.shape)
        for k, phone in enumerate(cell.phones):
            chances, true_gains = world.probabilities[:, k], episodes.gains[:, k]
            if cell.demand_slots != 1:  # The task is known by now, or never will be.
                owed[..., k] = owed_bits(left[:, k], chances).sum(axis=1, keepdims=True)
            elif phone.source.exact:
                owed[..., k] = np.take_along_axis(left[:, k], _picked(chances, for_tasks[..., k]), axis=1)
            else:
                owed[..., k] = np.take_along_axis(left[:, k], episodes.tasks[:, k], axis=1) + episodes.unannounced[:, k]
            if phone.channel.exact:
                gains[..., k] = _next_gains(phone.channel.law, true_gains[:, -2], for_gains[..., k])
            else:
                gains[..., k] = true_gains[:, -1:]
        is_last = np.ones((len(left) * _FUTURES, 1), dtype=np.bool_)
        asked, true = (each.reshape(len(is_last), -1) for each in (owed, gains))
        bill = self._price(asked, true, is_last & bool(cell.demand_slots), is_last)
        means: Floats = bill.cost.reshape(-1, _FUTURES).mean(axis=1)
        return means

    def _strata(self, rng: np.random.Generator, count: int) -> Floats:
        """Uniform numbers, of which each phone has one in each of `_FUTURES` equal parts of [0, 1)."""
        shape = (count // self._copies, _FUTURES, self._cell.num_phones)
        parts = rng.permuted(np.broadcast_to(np.arange(_FUTURES)[:, None], shape), axis=1)
        return np.repeat((parts + rng.random(shape)) / _FUTURES, self._copies, axis=0)


def _picked(chances: Floats, uniforms: Floats) -> Ints:
    """(B, futures) Draws from each row of `chances`."""
    totals = chances.cumsum(axis=1)
    picks: Ints = (totals[:, None, :-1] <= (uniforms * totals[:, -1:])[..., None]).sum(axis=2)
    return picks


def _next_gains(law: GainLaw, gains: Floats, uniforms: Floats) -> Floats:
    if law.has_memory:
        return law.gains[_picked(law.transitions[law.rows(gains)], uniforms)]
    return law.gains[np.searchsorted(law.stationary.cumsum()[:-1], uniforms, side="right")]
