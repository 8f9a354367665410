"""The dynamics, written once for a batch of episodes. Every environment and the evaluation run on them."""

from collections.abc import Iterator, Sized
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, columns, compiled
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

MAX_OBSERVED_GAIN = 1e30

_Rules = tuple[int, int, float, float, float, bool]


class State(NamedTuple):
    """What a policy knows in B episodes."""

    remaining: Floats  # (B, L) bits
    probabilities: Floats  # (B, L)
    slot: Ints  # (B,) slots elapsed in the period; N once the episode has finished
    gain: Floats  # (B,)

    def select(self, rows: Bools | Ints) -> "State":
        return State(self.remaining[rows], self.probabilities[rows], self.slot[rows], self.gain[rows])

    def by_slot(self, num_slots: int) -> Iterator[tuple[int, Bools]]:
        """Each slot that some unfinished episode is in, with the rows that are in it."""
        for slot in np.unique(self.slot[self.slot < num_slots]).tolist():
            yield slot, self.slot == slot


class Outcome(NamedTuple):
    """What one slot did in each episode. All arrays are fresh."""

    observations: Floats32  # (B, 2L + 2 + C)
    bits: Floats  # (B, L) sent in this slot
    energy: Floats  # (B,)
    task: Ints  # (B,) the candidate revealed in this slot's period, or -1
    finished: Bools  # (B,)


class Simulator:
    """Advances B episodes a slot at a time. An episode that has finished stays as it is until it is restarted."""

    def __init__(self, scenario: Scenario, action_units: str, episodes: Episodes) -> None:
        self.scenario = scenario
        self._rules = _rules(scenario, action_units)
        self._observation_size = 2 * scenario.num_candidates + 2 + scenario.source.context_size
        self.episodes = episodes
        count = len(episodes.periods)
        self.period: Ints = np.zeros(count, dtype=np.int64)  # (B,)
        self.slot: Ints = np.zeros(count, dtype=np.int64)  # (B,) slots elapsed in the period; N once finished
        self.remaining: Floats = np.zeros((count, scenario.num_candidates))  # (B, L) bits
        self.probabilities: Floats = np.zeros((count, scenario.num_candidates))  # (B, L)
        self._no_actions = np.zeros((count, scenario.num_candidates))
        self._widths = (columns(scenario.num_candidates, count), columns(scenario.source.context_size, count))

    @property
    def finished(self) -> Bools:
        result: Bools = self.slot == self.scenario.num_slots
        return result

    def state(self) -> State:
        """A copy of what the observations show, without their rounding."""
        slots = self.scenario.num_slots
        clock = self.period * slots + np.minimum(self.slot, slots - 1)
        gain = self.episodes.gains[np.arange(len(clock)), clock]
        return State(self.remaining.copy(), self.probabilities.copy(), self.slot.copy(), gain)

    def start(self, episodes: Episodes, rows: Bools | None = None) -> Outcome:
        """Begin `episodes` in the marked rows, or in all. The other rows are only observed."""
        if rows is None or len(episodes.periods) == len(rows):
            self.episodes = episodes
            self.slot[:] = -1
        else:
            for held, fresh in zip(self.episodes, episodes, strict=True):
                held[rows] = fresh
            self.slot[rows] = -1
        return self._run(self._no_actions, False)

    def step(self, actions: Floats) -> Outcome:
        """Play one slot. `actions` is (B, L), C-contiguous and free of NaN."""
        return self._run(actions, True)

    def _run(self, actions: Floats, advance: bool) -> Outcome:
        count = len(actions)
        outcome = Outcome(
            np.empty((count, self._observation_size), dtype=np.float32),
            np.empty(actions.shape),
            np.empty(count),
            np.empty(count, dtype=np.int64),
            np.empty(count, dtype=np.bool_),
        )
        state = (self.period, self.slot, self.remaining, self.probabilities)
        arguments: tuple[Any, ...] = self._widths + self.episodes + state + outcome
        _play(actions, advance, self._rules, *arguments)
        return outcome


def sent_bits(scenario: Scenario, action_units: str, state: State, actions: Floats) -> tuple[Floats, Floats]:
    """The bits (B, L) that these actions would send from these states, and their energy (B,)."""
    return _preview(actions, _rules(scenario, action_units), *state)


def _rules(scenario: Scenario, action_units: str) -> _Rules:
    return (
        scenario.num_slots,
        scenario.prefetch_slots,
        scenario.monomial_order,
        scenario.energy_coefficient,
        scenario.total_bits,
        action_units == "share",
    )


def _bits(action: float, owed: float, probability: float, slot: int, rules: _Rules) -> float:
    num_slots, _, _, _, _, as_share = rules
    if slot == num_slots - 1:  # The deadline: whatever may still be needed goes now.
        return owed if probability > 0 else 0.0
    if as_share:
        return owed * min(max(0.5 * (action + 1.0), 0.0), 1.0)
    return min(max(action, 0.0), owed)


def _energy(bits: float, gain: float, rules: _Rules) -> float:
    _, _, order, coefficient, _, _ = rules
    return float(coefficient * (bits * bits if order == 2.0 else bits**order) / gain)


@compiled(_bits, _energy)
def _preview(
    actions: Floats, rules: _Rules, remaining: Floats, probabilities: Floats, slot: Ints, gain: Floats
) -> tuple[Floats, Floats]:
    bits, energy = np.zeros(actions.shape), np.zeros(len(actions))
    for row in range(len(actions)):
        for column in range(actions.shape[1]):
            owed, chance = remaining[row, column], probabilities[row, column]
            bits[row, column] = _bits(actions[row, column], owed, chance, slot[row], rules)
        energy[row] = _energy(bits[row].sum(), gain[row], rules)
    return bits, energy


@compiled(_bits, _energy)
def _play(
    actions: Floats,
    advance: bool,
    rules: _Rules,
    candidate_columns: Sized,
    context_columns: Sized,
    sizes: Floats,
    priors: Floats,
    tasks: Ints,
    periods: Ints,
    context: Floats,
    gains: Floats,
    period_of: Ints,
    slot_of: Ints,
    remaining: Floats,
    probabilities: Floats,
    observations: Floats32,
    bits: Floats,
    energy: Floats,
    revealed: Ints,
    finished: Bools,
) -> None:
    """Send, move the clock, open a period, reveal the task, observe. A slot of -1 marks an episode to begin."""
    num_slots, prefetch_slots, _, _, total_bits, _ = rules
    width, context_width, unit = len(candidate_columns), len(context_columns), 1 / total_bits
    # These also tell the compiler the arrays' strides.
    assert width == actions.shape[1] == remaining.shape[1] == probabilities.shape[1] == bits.shape[1]
    assert observations.shape[1] == 2 * width + 2 + context_width
    for row in range(len(actions)):
        period, slot = max(period_of[row], 0), slot_of[row]  # With max, the compiler drops negative-index checks.
        opening = slot < 0
        if opening:
            period, slot = 0, 0
        sending = advance and slot < num_slots
        if sending:
            total = 0.0
            for column in range(width):
                sent = _bits(actions[row, column], remaining[row, column], probabilities[row, column], slot, rules)
                bits[row, column] = sent
                remaining[row, column] -= sent
                total += sent
            energy[row] = _energy(total, gains[row, period * num_slots + slot], rules)
            slot += 1
        else:
            energy[row] = 0.0
            for column in range(width):
                bits[row, column] = 0.0
        revealed[row] = tasks[row, period] if slot >= prefetch_slots else -1
        if sending and slot == num_slots and period + 1 < periods[row]:
            period, slot, opening = period + 1, 0, True
        if opening:
            for column in range(width):
                remaining[row, column] = sizes[row, period, column]
                probabilities[row, column] = priors[row, period, column]
        if (opening or sending) and slot == prefetch_slots:
            task = max(tasks[row, period], 0)
            owed = remaining[row, task]
            for column in range(width):
                remaining[row, column], probabilities[row, column] = 0.0, 0.0
            remaining[row, task], probabilities[row, task] = owed, 1.0
        period_of[row], slot_of[row] = period, slot
        finished[row] = slot == num_slots

        for column in range(width):
            observations[row, column] = remaining[row, column] * unit
            observations[row, width + 2 + column] = probabilities[row, column]
        observations[row, width] = slot / num_slots
        gain = gains[row, period * num_slots + min(slot, num_slots - 1)]
        observations[row, width + 1] = min(gain, MAX_OBSERVED_GAIN)
        for column in range(context_width):
            observations[row, 2 * width + 2 + column] = context[row, period, column]
