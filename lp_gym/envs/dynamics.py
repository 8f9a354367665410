"""The dynamics, written once for a batch of episodes. Every environment and the evaluation run on them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lp_gym.envs.kernels import Position, Report, Rules, play, preview, sum_owed
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, columns
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

_ENTRIES: dict[Any, Callable[..., None]] = {}  # The compiled step, by all that the types of its arguments depend on.


class State(NamedTuple):
    """What a policy knows in B episodes."""

    remaining: Floats  # (B, L) bits
    probabilities: Floats  # (B, L)
    slot: Ints  # (B,) slots elapsed in the period; N once the episode has finished
    gain: Floats  # (B,)
    history: Floats = np.empty((0, 0))  # (B, H) the gains before, oldest first; may be left out if H is 0

    def select(self, rows: Bools | Ints | slice) -> "State":
        history = self.history[rows] if len(self.history) else self.history
        return State(self.remaining[rows], self.probabilities[rows], self.slot[rows], self.gain[rows], history)

    def by_slot(self, num_slots: int) -> Iterator[tuple[int, Bools | slice]]:
        """Each slot that some unfinished episode is in, with the rows that are in it."""
        counts = np.bincount(self.slot)[:num_slots]
        for slot in np.flatnonzero(counts).tolist():
            yield slot, slice(None) if counts[slot] == len(self.slot) else self.slot == slot


class Outcome(NamedTuple):
    """What one slot did in each episode. All arrays are fresh."""

    observations: Floats32  # (B, 2L + 2 + C + H)
    bits: Floats  # (B, L) sent in this slot
    energy: Floats  # (B,) with the price of any late bits
    task: Ints  # (B,) the candidate revealed in this slot's period, or -1
    finished: Bools  # (B,)
    late_bits: Floats | None  # (B,) None where the energy law lets no bit be late


class Simulator:
    """Advances B episodes a slot at a time. An episode that has finished stays as it is until it is restarted.

    One that is `long_lived` takes the time to compile a loop for its own widths.
    """

    def __init__(self, scenario: Scenario, action_units: str, episodes: Episodes, long_lived: bool = False) -> None:
        self.scenario, self._law = scenario, scenario.energy
        self.episodes = Episodes._make(map(np.ascontiguousarray, episodes))
        count, width = len(episodes.periods), scenario.num_candidates
        self._rules = _rules(scenario, action_units, count * long_lived)
        self._can_be_late = self._law.late_price < math.inf
        self._observation_shape = (count, 2 * width + 2 + scenario.source.context_size + scenario.gain_history)
        self.period: Ints = np.zeros(count, dtype=np.int64)
        self.slot: Ints = np.zeros(count, dtype=np.int64)
        self.remaining: Floats = np.zeros((count, width))
        self.probabilities: Floats = np.zeros((count, width))
        self._position = Position(self.period, self.slot, self.remaining, self.probabilities, np.ones(count))
        self._totals, self._gains, self._no_actions = np.zeros(count), np.ones(count), np.zeros((0, width))
        self._entries: dict[tuple[bool, int], Callable[..., None]] = {}  # Those of `_ENTRIES` in use here.
        self._lone: tuple[Floats, Report] | None = None

    @property
    def finished(self) -> Bools:
        result: Bools = self.slot == self.scenario.num_slots
        return result

    def state(self) -> State:
        """A copy of what the observations show, without their rounding."""
        episodes, slots, history = self.episodes, self.scenario.num_slots, self.episodes.history
        if self.scenario.gain_history:
            clock = self.period * slots + np.minimum(self.slot, slots - 1)
            timeline = np.concatenate([history, episodes.gains], axis=1)
            history = np.take_along_axis(timeline, clock[:, None] + np.arange(history.shape[1]), axis=1)
        return State(
            self.remaining.copy(), self.probabilities.copy(), self.slot.copy(), self._position.gain.copy(), history
        )

    def start(self, episodes: Episodes, rows: Bools | None = None) -> Outcome:
        """Begin `episodes` in the marked rows, or in all. The other rows are only observed."""
        if rows is None or len(episodes.periods) == len(rows):
            self.episodes = Episodes._make(map(np.ascontiguousarray, episodes))
            self.slot.fill(-1)
        else:
            for held, fresh in zip(self.episodes, episodes, strict=True):
                held[rows] = fresh
            self.slot[rows] = -1
        observations, bits, task, finished, *_ = self._play(self._no_actions, None)
        count = len(task)
        return Outcome(
            observations, bits, np.zeros(count), task, finished, np.zeros(count) if self._can_be_late else None
        )

    def step(self, actions: Floats) -> Outcome:
        """Play one slot. `actions` is (B, L), and free of NaN."""
        # The compiled step checks no layout.
        actions = np.ascontiguousarray(actions, np.float32 if actions.dtype == np.float32 else np.float64)
        if not self._can_be_late:
            observations, bits, task, finished, total, gain = self._play(actions, None)
            return Outcome(observations, bits, self._law.energy(total, gain), task, finished, None)
        limits, late = _limits(self._law, self._rules, self._position)
        observations, bits, task, finished, total, gain = self._play(actions, limits)
        energy = self._law.energy(total, gain) + self._law.late_price * late
        return Outcome(observations, bits, energy, task, finished, late)

    def step_alone(self, action: Floats) -> tuple[Floats32, Floats, float, np.int64, bool]:
        """`step` of one episode under the monomial, with less overhead: the first five of its outcome, unbatched."""
        if self._lone is None:
            self._lone = np.empty(self.remaining.shape), self._play(self._no_actions, None)
        actions, report = self._lone
        actions[0] = action
        self._entries[True, 8](actions, None, self._rules, self.episodes, self._position, report)
        energy = float(self._law.energy(report.total.item(), report.gain.item()))  # type: ignore[arg-type]
        return report.observations[0].copy(), report.bits[0].copy(), energy, report.task[0], report.finished.item()

    def _play(self, actions: Floats, limits: Floats | None) -> Report:
        count = len(self.slot)
        observations, bits = np.empty(self._observation_shape, np.float32), np.empty(self.remaining.shape)
        report = Report(
            observations, bits, np.empty(count, np.int64), np.empty(count, np.bool_), self._totals, self._gains
        )
        arguments = actions, limits, self._rules, self.episodes, self._position, report
        if (entry := self._entries.get(key := (limits is None, actions.itemsize))) is None:
            unrolled = tuple(len(each) if isinstance(each, tuple) else None for each in self._rules[-3:])
            if (key, unrolled) not in _ENTRIES:
                _ENTRIES[key, unrolled] = play.for_types_of(*arguments)
            entry = self._entries[key] = _ENTRIES[key, unrolled]
        entry(*arguments)
        return report

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_entries": {}, "_lone": None}


def sent_bits(scenario: Scenario, action_units: str, state: State, actions: Floats) -> tuple[Floats, Floats]:
    """The bits (B, L) that these actions would send from these states, and their energy (B,)."""
    law, rules = scenario.energy, _rules(scenario, action_units, 0)
    bits, totals = np.zeros(actions.shape), np.zeros(len(actions))
    position = Position(state.slot, state.slot, state.remaining.copy(), state.probabilities, state.gain)
    limits, late = _limits(law, rules, position)
    preview(actions, limits, rules, position, bits, totals)
    return bits, law.energy(totals, state.gain) + (law.late_price * late if law.late_price < math.inf else 0.0)


def _rules(scenario: Scenario, action_units: str, count: int) -> Rules:
    widths = (scenario.num_candidates, scenario.source.context_size, scenario.gain_history)
    timing = (scenario.num_slots, scenario.prefetch_slots)
    return Rules(
        *timing, float(scenario.total_bits), action_units == "share", *(columns(width, count) for width in widths)
    )


def _limits(law: EnergyLaw, rules: Rules, position: Position) -> tuple[Floats, Floats]:
    """The most that each episode's slot sends, and the bits that this leaves late."""
    last, gain = position.slot == rules.num_slots - 1, position.gain
    num_last, limits, late = np.count_nonzero(last), np.empty(len(last)), np.zeros(len(last))
    if num_last < len(last):
        limits[:] = law.capacity(gain)
    if num_last:
        sum_owed(rules, position, late)
        np.copyto(limits, law.last_bits(late, gain), where=num_last == len(last) or last)
        late = np.where(last, late - limits, 0.0)
    return limits, late
