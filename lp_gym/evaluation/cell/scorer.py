"""Scoring on a cell: from played episodes to the energy above the bound.

Two things take noise out of a policy's energy, and leave its mean as it is. The last slot counts by its expectation
over the last gains, and over the tasks if they were still unknown. And the episode's luck is taken off: how much more
the bound's planner spent in the future that came true than it expected to, which has a mean of 0.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines.cell.bound import non_causal_bound
from lp_gym.baselines.policies import Alone
from lp_gym.envs import fast
from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.envs.played import Played
from lp_gym.envs.rules import Rules
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.envs.view import state_of
from lp_gym.evaluation.results import Result
from lp_gym.evaluation.scoring.drawing import batch_size
from lp_gym.evaluation.scoring.samples import Sample
from lp_gym.evaluation.scoring.scorer import RECORDED, WAITING
from lp_gym.evaluation.scoring.summary import energy_fields
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.cell import Cell
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes

_ENOUGH_TO_FIT = 50  # Episodes, to fit how much of the luck a policy shares.


class CellBatch(NamedTuple):
    """Episodes that are scored together. Each adds to the entry of the tallies that `entries` gives."""

    episodes: Episodes
    entries: Ints
    plans: None = None
    has_partners: bool = False

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.entries)


class CellScorer:
    """The sibling of `Scorer`. A tally's `committed` holds the energy with the last slot in expectation."""

    best_baseline, shows_best = None, False

    def __init__(self, cell: Cell, action_units: str, size: int, seed: int) -> None:
        self._cell, self._spaces, self._size, self._seed = cell, Spaces.of(cell, action_units), size, seed
        self._batch_size = min(max(batch_size(cell.phone) // cell.num_phones, 1), size)
        self._futures = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
        self._totals = np.zeros((3, size))  # The count of episodes, the bound and the luck.
        self._tallies: dict[str, Tally] = {}

    def drawn_batches(self, plan_limit: int) -> Iterator[CellBatch]:
        rng = np.random.default_rng(self._seed)
        for first in range(0, self._size, self._batch_size):
            entries = np.arange(first, min(first + self._batch_size, self._size))
            batch = CellBatch(draw_episodes(self._cell, rng, len(entries)), entries)
            self._add_bound(batch)
            yield batch

    def add(self, name: str, batch: CellBatch, actions: Floats) -> Floats:
        """Score the (B, N, K × L) actions that a policy took, and return each episode's energy."""
        return self._account(name, batch, lambda slot, observations: actions[:, slot])

    def add_played(self, played: Played) -> tuple[Floats, Floats]:
        """As `Scorer.add_played`."""
        waiting, parts = Alone("no-prefetch", self._cell, self._spaces, 0), []
        for first in range(0, len(played.rows), self._batch_size):
            own = played.select(np.arange(first, min(first + self._batch_size, len(played.rows))))
            batch = CellBatch(own.episodes, (int(self._totals[0].sum()) + np.arange(len(own.rows))) % self._size)
            bound, luck = self._add_bound(batch)
            parts.append((self.add(RECORDED, batch, own.actions) - luck - bound, bound))
            self._account(WAITING, batch, lambda slot, observations: waiting.predict(observations)[0])
        numerators, denominators = np.concatenate(parts, axis=1)
        return numerators, denominators

    def summary(self, waiting: str = WAITING, best: None = None) -> "CellSummary":
        return CellSummary(self._totals[:, self._totals[0] > 0], self._tallies, waiting)

    def _add_bound(self, batch: CellBatch) -> tuple[Floats, Floats]:
        expected, real, _, _ = non_causal_bound(self._cell, batch.episodes, self._futures)
        self._totals[:, batch.entries] += np.ones(batch.count), expected, real - expected
        return expected, real - expected

    def _account(self, name: str, batch: CellBatch, act: Callable[[int, Floats32], Any]) -> Floats:
        cell = self._cell
        if name not in self._tallies:
            self._tallies[name] = Tally(cell.phone, self._size)
        tally, rules = self._tallies[name], Rules.of(cell, self._spaces.action_units)
        now, energies = fast.begin(rules, batch.episodes), np.zeros((cell.num_slots, batch.count))
        last_decision: tuple[State, Floats | None] = (
            state_of(rules, now.world),
            None,
        )  # Its state and bits, if there is one.
        for slot in range(cell.num_slots):
            before, now = state_of(rules, now.world), fast.step(rules, now.world, act(slot, now.observations))
            outcome = now.outcome
            energies[slot] = outcome.bill.cost
            if slot < min(cell.prefetch_slots, cell.num_slots - 1):
                tally.add_decisions(before.gain, outcome.bits.sum(axis=2).ravel(), np.zeros(len(before.gain)))
            if slot == cell.num_slots - 2:
                last_decision = before, outcome.bits
        energy: Floats = energies[:-1].sum(axis=0) + LastSlot(cell).of_state(*last_decision)
        tally.energy_by_slot += energies.sum(axis=1)
        tally.sampled[batch.entries] += energies.sum(axis=0)
        tally.committed[batch.entries] += energy
        return energy


class CellSummary:
    """The sibling of `Summary`."""

    predictions = None

    def __init__(self, totals: Floats, tallies: dict[str, Tally], waiting: str) -> None:
        self._totals, self._tallies = totals, tallies
        self._counts, self._bound, self._luck = totals
        self._sample, self._waiting = Sample(self._counts), self._energy(tallies[waiting])
        if not self._bound.any():
            raise InputError("Nothing needs sending in these episodes: give some possible task a size above 0.")
        self.notes: list[str] = []

    def policy(self, name: str) -> Result:
        tally = self._tallies[name]
        counts, log_gain, bits, _ = tally.by_gain[:, tally.by_gain[0] > 0]
        return self._row(
            name,
            self._energy(tally),
            tally.sampled[: len(self._counts)],
            is_bound=False,
            energy_by_slot=(tally.energy_by_slot / self._counts.sum()).tolist(),
            bits_by_gain={"gain": np.exp(log_gain / counts).tolist(), "bits": (bits / counts).tolist()},
        )

    def bounds(self) -> list[Result]:
        return [self._row("non-causal", self._bound, self._bound + self._luck, is_bound=True)]

    def _energy(self, tally: Tally) -> Floats:
        """Less the policy's share of the luck: all of it for a good policy, none for one that ignores the gains."""
        energy, share = tally.committed[: len(self._counts)], 1.0
        if len(energy) >= _ENOUGH_TO_FIT and self._bound.any():
            unit = self._bound.mean()
            regressors = np.column_stack([self._counts, self._bound / unit, self._luck / unit])
            share = float(np.clip(np.linalg.lstsq(regressors, energy / unit, rcond=1e-9)[0][-1], 0.0, 2.0))
        adjusted: Floats = energy - share * self._luck
        return adjusted

    def _row(self, name: str, energy: Floats, sampled: Floats, **details: Any) -> Result:
        excess, interval = self._sample.ratio(energy - self._bound, self._bound)
        return Result(
            policy=name,
            excess=excess,
            excess_ci=interval,
            heavy_tail=abs(excess) > 1e-4 and self._sample.has_heavy_tail(energy - self._bound),
            **energy_fields(self._sample, energy, sampled, self._waiting),
            **details,
        )
