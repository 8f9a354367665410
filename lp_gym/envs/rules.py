"""The rules of a slot. They move bits and clocks; the energy law then prices what was sent.

B is the number of episodes, L that of candidates, and H that of earlier gains shown. Slots count from 0.
"""

from collections.abc import Sized
from typing import NamedTuple

from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Bools, Floats, Floats32, Ints, compiled
from lp_gym.model.episodes import Episodes

MAX_OBSERVED_GAIN = 1e30
TO_BEGIN = -1  # In place of a slot's number: the episode is about to begin.


class Rules(NamedTuple):
    """What all episodes share."""

    num_slots: int  # N
    prefetch_slots: int  # N_P
    total_bits: float  # Γ
    as_share: bool  # Whether an action is a share of the remaining bits, from -1 to 1, or the bits themselves.
    candidates: Sized  # Of length L: see `columns`.


class Outcome(NamedTuple):
    """What one slot did in each episode."""

    observations: Floats32  # (B, 2L + 2 + C + H) after the slot
    bits: Floats  # (B, L) sent in this slot
    energy: Floats  # (B,) with the price of any late bits
    task: Ints  # (B,) the candidate revealed in this slot's period, or -1
    finished: Bools  # (B,)
    late_bits: Floats  # (B,) that missed the deadline
    total: Floats  # (B,) the sum of `bits`
    gain: Floats  # (B,) of this slot


def play_slot(rules: Rules, state: State, actions: Floats, limits: Floats, bits: Floats, totals: Floats) -> None:
    """Send one slot's bits. `limits` holds the most that each episode's radio sends, and is empty without one."""
    remaining, probabilities, slot, _, _ = state
    rows, candidates = range(len(slot)), range(len(rules.candidates))

    # The action asks for some of each candidate's remaining bits.
    wanted, left, sent = actions.flat, remaining.flat, bits.flat
    for cell in range(bits.size):
        if rules.as_share:
            sent[cell] = left[cell] * min(max(0.5 * (wanted[cell] + 1.0), 0.0), 1.0)
        else:
            sent[cell] = min(max(wanted[cell], 0.0), left[cell])

    for row in rows:
        # The last slot ignores the action, and asks for all that is owed. A finished episode sends nothing.
        if slot[row] >= rules.num_slots - 1:
            for each in candidates:
                owed = owed_bits(remaining[row, each], probabilities[row, each])
                bits[row, each] = owed if slot[row] < rules.num_slots else 0.0

        # The energy depends on the slot's total. Above a radio's limit, all candidates are cut in proportion.
        total = 0.0
        for each in candidates:
            total += bits[row, each]
        if len(limits) and total > limits[row]:
            for each in candidates:
                bits[row, each] *= limits[row] / total
            total = limits[row]
        totals[row], slot[row] = total, min(slot[row] + 1, rules.num_slots)

    # The bits go.
    for cell in range(bits.size):
        left[cell] -= sent[cell]


def open_and_reveal(
    rules: Rules, episodes: Episodes, state: State, periods: Ints, has_played: bool, revealed: Ints
) -> None:
    """What happens between slots: a period opens with its candidates, and N_P slots later its task is revealed."""
    remaining, probabilities, slots = state.remaining, state.probabilities, state.slot
    candidates = range(len(rules.candidates))
    for row in range(len(slots)):
        revealed[row] = -1
        if 0 < slots[row] < rules.prefetch_slots:
            continue
        opens = slots[row] == TO_BEGIN
        period, slot = (0, 0) if opens else (periods[row], slots[row])
        if slot >= rules.prefetch_slots:
            revealed[row] = episodes.tasks[row, period]
        if slot == rules.num_slots and period + 1 < episodes.periods[row]:  # A program goes on.
            opens, period, slot = True, period + 1, 0
        if opens:
            periods[row], slots[row] = period, slot
            for each in candidates:
                remaining[row, each] = episodes.sizes[row, period, each]
                probabilities[row, each] = episodes.probabilities[row, period, each]
        if slot == rules.prefetch_slots and (has_played or opens):
            task = episodes.tasks[row, period]
            needed = remaining[row, task] + episodes.unannounced[row, period]
            for each in candidates:
                remaining[row, each], probabilities[row, each] = 0.0, 0.0
            remaining[row, task], probabilities[row, task] = needed, 1.0


def observe(rules: Rules, episodes: Episodes, state: State, periods: Ints, observations: Floats32) -> None:
    """Look up the gain of the slot to be played, and write the observation."""
    remaining, probabilities, slot, gain, history = state
    width, context, earlier = len(rules.candidates), episodes.context.shape[2], history.shape[1]
    for row in range(len(slot)):
        clock = periods[row] * rules.num_slots + min(slot[row], rules.num_slots - 1)
        gain[row] = episodes.gains[row, max(clock, 0)]  # The max spares the compiler a check for negative indices.
    for row in range(len(slot)):
        for each in range(width):
            observations[row, each] = remaining[row, each] * (1 / rules.total_bits)
        observations[row, width] = slot[row] / rules.num_slots
        observations[row, width + 1] = min(gain[row], MAX_OBSERVED_GAIN)
        for each in range(width):
            observations[row, width + 2 + each] = probabilities[row, each]
    if context or earlier:
        for row in range(len(slot)):
            clock = periods[row] * rules.num_slots + min(slot[row], rules.num_slots - 1)
            for each in range(context):
                observations[row, 2 * width + 2 + each] = episodes.context[row, periods[row], each]
            for each in range(earlier):
                past = clock - earlier + each  # A slot before the episode's first is negative.
                history[row, each] = episodes.gains[row, past] if past >= 0 else episodes.history[row, clock + each]
                observations[row, 2 * width + 2 + context + each] = min(history[row, each], MAX_OBSERVED_GAIN)


@compiled(owed_bits, play_slot, open_and_reveal, observe, after_rows=300)
def advance(
    periods: Ints, rules: Rules, episodes: Episodes, state: State, actions: Floats, limits: Floats, outcome: Outcome
) -> None:
    """Play a slot of every episode, and fill in `outcome`. If `actions` is empty, only begin and observe episodes."""
    width = len(rules.candidates)
    assert width == state.remaining.shape[1] == state.probabilities.shape[1] == outcome.bits.shape[1]  # For speed.
    if len(actions):
        play_slot(rules, state, actions, limits, outcome.bits, outcome.total)
    open_and_reveal(rules, episodes, state, periods, len(actions) > 0, outcome.task)
    for row in range(len(periods)):
        outcome.gain[row], outcome.finished[row] = state.gain[row], state.slot[row] == rules.num_slots
    observe(rules, episodes, state, periods, outcome.observations)
