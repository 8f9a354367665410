"""A batch of episodes under way. Every environment, training and scoring run on it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lp_gym.envs.rules import TO_BEGIN, Outcome, Rules, advance
from lp_gym.envs.state import State
from lp_gym.model.arrays import Bools, Compiled, Floats, Ints, columns
from lp_gym.model.episodes import Episodes, draw_episodes
from lp_gym.model.scenario import Scenario

__all__ = ["Outcome", "Simulator", "State", "sent_bits"]

_NO_LIMITS = np.empty(0)


class Simulator:
    """Advances B episodes a slot at a time. An episode that has finished stays as it is until it is restarted.

    One that is `long_lived` takes the time to get the rules compiled for just its own arrays.
    """

    def __init__(self, scenario: Scenario, action_units: str, episodes: Episodes, long_lived: bool = False) -> None:
        self.scenario, self.episodes, self._law = scenario, episodes, scenario.energy
        count, width = len(episodes.periods), scenario.num_candidates
        self._rules = Rules(
            scenario.num_slots,
            scenario.prefetch_slots,
            float(scenario.total_bits),
            action_units == "share",
            columns(width, count if long_lived else 0),
        )
        self._observation_shape = (count, 2 * width + 2 + scenario.source.context_size + scenario.gain_history)
        self.period: Ints = np.zeros(count, dtype=np.int64)
        self.slot: Ints = np.zeros(count, dtype=np.int64)
        self.remaining: Floats = np.zeros((count, width))
        self.probabilities: Floats = np.zeros((count, width))
        history = np.ones((count, scenario.gain_history))
        self._state = State(self.remaining, self.probabilities, self.slot, np.ones(count), history)
        self._actions, self._no_actions = np.zeros((count, width)), np.zeros((0, width))
        self._lone_outcome = self._blank_outcome() if count == 1 and scenario.radio is None else None
        self._run: Callable[..., None] | None = None if long_lived else advance

    @property
    def finished(self) -> Bools:
        result: Bools = self.slot == self.scenario.num_slots
        return result

    @property
    def steps(self) -> Ints:
        """How many slots each episode has played."""
        return self.period * self.scenario.num_slots + self.slot

    def state(self) -> State:
        """A copy of what the observations show, without their rounding."""
        return State._make(field.copy() for field in self._state)

    def start(self, episodes: Episodes, rows: Bools | None = None) -> Outcome:
        """Begin `episodes` in the marked rows, or in all. The other rows are only observed."""
        if rows is None or len(episodes.periods) == len(rows):
            self.episodes = episodes.packed()
            self.slot.fill(TO_BEGIN)
        else:
            for held, fresh in zip(self.episodes, episodes, strict=True):
                held[rows] = fresh
            self.slot[rows] = TO_BEGIN
        return self.observe()

    def observe(self) -> Outcome:
        """Where the episodes stand. No time passes."""
        return self._observe(self._blank_outcome())

    def step(self, actions: Floats) -> Outcome:
        """Play one slot. `actions` is (B, L), and free of NaN. The outcome's arrays are fresh."""
        law, outcome = self._law, self._blank_outcome()
        self._actions[...] = actions
        if law.late_price == math.inf:
            self._advance(self._actions, _NO_LIMITS, outcome)
            outcome.energy[...] = law.energy(outcome.total, outcome.gain)
        else:
            self._advance(self._actions, self._limits(outcome.late_bits), outcome)
            np.add(law.energy(outcome.total, outcome.gain), law.late_price * outcome.late_bits, out=outcome.energy)
        return outcome

    def start_alone(self, episode: Episodes) -> Outcome:
        """`start` for a batch of one. The next call overwrites the outcome."""
        self.episodes, self.slot[0] = episode.packed(), TO_BEGIN
        return self._observe(self._lone_outcome or self._blank_outcome())

    def step_alone(self, action: Floats) -> Outcome:
        """`step` for a batch of one and its (L,) action, in half the time. The next call overwrites the outcome."""
        if self._lone_outcome is None:
            return self.step(action[None])
        self._actions[0] = action
        outcome = self._advance(self._actions, _NO_LIMITS, self._lone_outcome)
        outcome.energy[0] = self._law.energy(outcome.total.item(), outcome.gain.item())  # type: ignore[arg-type]
        return outcome

    def put_in(self, state: State) -> None:
        """Move each episode to a given state."""
        for held, given in zip(self._state[:4], state[:4], strict=True):
            held[:] = given

    def _limits(self, late_bits: Floats) -> Floats:
        """The most that a radio sends in each episode's slot. `late_bits` gets the bits that this leaves late.

        Before the last slot that is its capacity. The last slot also drops the bits that cost more than being late.
        """
        law, state = self._law, self._state
        is_last = state.slot == self.scenario.num_slots - 1
        num_last, limits = np.count_nonzero(is_last), np.empty(len(is_last))
        if num_last < len(is_last):
            limits[:] = law.capacity(state.gain)
        if num_last:
            # Added in the order in which the rules add them, so that rounding makes no bit late.
            owed = functools.reduce(np.add, state.owed.T)
            np.copyto(limits, law.last_bits(owed, state.gain), where=is_last)
            np.subtract(owed, limits, out=late_bits, where=is_last)
        return limits

    def _observe(self, outcome: Outcome) -> Outcome:
        for nothing in (outcome.bits, outcome.energy, outcome.total):
            nothing.fill(0.0)
        return self._advance(self._no_actions, _NO_LIMITS, outcome)

    def _blank_outcome(self) -> Outcome:
        count = len(self.slot)
        energy, late_bits, total, gain = np.empty(count), np.zeros(count), np.empty(count), np.empty(count)
        observations, bits = np.empty(self._observation_shape, np.float32), np.empty(self.remaining.shape)
        task, finished = np.empty(count, np.int64), np.empty(count, np.bool_)
        return Outcome(observations, bits, energy, task, finished, late_bits, total, gain)

    def _advance(self, actions: Floats, limits: Floats, outcome: Outcome) -> Outcome:
        run = self._run or self._run_at_first
        run(self.period, self._rules, self.episodes, self._state, actions, limits, outcome)
        return outcome

    def _run_at_first(self, *arguments: Any) -> None:
        """Run the rules, and keep their machine code once they have been compiled."""
        run = advance.for_types_of(*arguments)
        if run is not advance.plain:
            self._run, Compiled.in_a_long_job = run, True
        run(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None}  # Machine code cannot be pickled.


def sent_bits(scenario: Scenario, action_units: str, state: State, actions: Floats) -> tuple[Floats, Floats]:
    """The bits (B, L) that these actions would send from these states, and their energy (B,)."""
    stand_ins = draw_episodes(scenario, np.random.default_rng(0), len(actions))  # What follows the slot is not used.
    simulator = Simulator(scenario, action_units, stand_ins)
    simulator.start(stand_ins)
    simulator.put_in(state)
    outcome = simulator.step(actions)
    return outcome.bits, outcome.energy
