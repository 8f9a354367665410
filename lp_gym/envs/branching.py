"""Beginning in the middle of an episode, at an observation, with a future drawn afresh."""

from typing import Any

import numpy as np

from lp_gym.envs.rules import Rules, World
from lp_gym.envs.state import State
from lp_gym.model import sampling
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program


def require_whole_state(scenario: Scenario, may_hide_gain: bool = False) -> None:
    """Refuse a scenario whose future depends on more than an observation.

    With `may_hide_gain`, an estimate passes if the chances of the true gain follow from the one that is shown.
    """
    has_memory = any(phone.channel.law.has_memory for phone in scenario.phones)
    if not all(phone.source.exact for phone in scenario.phones):
        hidden = "replayed predictions do not give the true chances of the tasks"
    elif not scenario.has_known_law:
        hidden = "a trace's next gains depend on where in the recording it stands"
    elif scenario.estimate and (not may_hide_gain or (has_memory and scenario.estimate.noise_db)):
        hidden = "an estimate hides the true gain"
    else:
        return
    raise InputError(
        f"An observation is not the whole state here, since {hidden}. So no future can be drawn from one: play whole "
        "episodes instead."
    )


def branch(
    rules: Rules, scenario: Scenario, observations: Any, rng: np.random.Generator, goes_on: bool = True
) -> World:
    """The world at each of B observations. Each row has a future of its own.

    Unless a program `goes_on`, it ends with the present period.
    """
    require_whole_state(scenario, may_hide_gain=True)
    state, size = _checked(rules, observations), scenario.num_phones
    slot, parts = state.slot[::size].copy(), []
    context = rules.spaces.by_phone(observations)[:, 2 * scenario.num_candidates + 2 :].astype(np.float64)
    period = np.zeros_like(slot)
    if isinstance(scenario.source, Program):
        period = np.minimum(np.rint(context[:, 1] * scenario.source.max_periods), scenario.source.max_periods - 1)
        period = period.astype(np.int64)
    for number, phone in enumerate(scenario.phones):
        own = state.select(slice(number, None, size))
        drawn = draw_episodes(phone, rng, len(slot)).of_phone(0)
        episodes = _with_tasks(phone, drawn, own, period, context, rng, goes_on)
        parts.append(_with_gains(phone, episodes, own, period * rules.num_slots + slot, rng))
    shape = (len(slot), size, scenario.num_candidates)
    remaining, probabilities = state.remaining.reshape(shape), state.probabilities.reshape(shape)
    return World(Episodes.of_phones(parts), remaining, probabilities, slot, period)


def _checked(rules: Rules, observations: Any) -> State:
    spaces = rules.spaces
    state, phones = spaces.decode(observations), spaces.by_phone(observations).astype(np.float64)
    elapsed, slots = phones[:, spaces.num_candidates] * rules.num_slots, state.slot.reshape(-1, spaces.num_phones)
    is_revealed = state.slot >= rules.prefetch_slots
    faults = {
        "its episode has ended": state.slot == rules.num_slots,
        "it lies between two slots": np.abs(elapsed - state.slot) > 0.01,
        "its phones are in different slots": slots != slots[:, :1],
        "its probabilities do not sum to 1": np.abs(state.probabilities.sum(axis=1) - 1) > 1e-3,
        "its task is not revealed after the prefetch slots": is_revealed & (state.probabilities.max(axis=1) < 1),
        "its gain is 0": phones[:, spaces.num_candidates + 1] == 0,
        "more than total_bits remain": phones[:, : spaces.num_candidates] > 1 + 1e-6,
    }
    for fault in (fault for fault, rows in faults.items() if rows.any()):
        raise InputError(f"Cannot begin at this observation, since {fault}: pass one of the plain environment's own.")
    return state


def _with_tasks(
    phone: Scenario,
    drawn: Episodes,
    state: State,
    period: Ints,
    context: Floats,
    rng: np.random.Generator,
    goes_on: bool,
) -> Episodes:
    """The present period has the state's candidates. A program walks on from the task that is drawn among them."""
    rows, task = (
        np.arange(len(period)),
        sampling.pick(sampling.cumulative(state.probabilities), rng.random(len(period))),
    )
    if not goes_on:
        drawn.periods[:], drawn.context[rows, period] = period + 1, context[: len(rows), : drawn.context.shape[-1]]
    elif isinstance(program := phone.source, Program):
        running = np.minimum(program.running_tasks(context), len(program.graph.names) - 1)
        following = program.graph.successors[running, task]
        if (following < 0).any():
            raise InputError("Cannot begin at this observation, since its candidates are not those of its program.")
        walks, numbers = program.walk_from(rng, following, program.graph.probabilities), np.arange(program.max_periods)
        later = rows[:, None], np.maximum(numbers - period[:, None] - 1, 0)
        drawn = drawn._replace(
            **{name: getattr(walks, name)[later] for name in ("sizes", "probabilities", "tasks", "context")},
            periods=np.minimum(period + 1 + walks.periods, program.max_periods),
        )
        drawn.context[rows, period, 0], drawn.context[..., 1] = (
            running / len(program.graph.names),
            numbers / len(numbers),
        )
    drawn.sizes[rows, period], drawn.probabilities[rows, period] = state.remaining, state.probabilities
    drawn.tasks[rows, period] = task
    return drawn


def _with_gains(phone: Scenario, drawn: Episodes, state: State, now: Ints, rng: np.random.Generator) -> Episodes:
    """The gains that the state shows, and after them a chain's next steps. Independent ones stay as drawn."""
    law, rows, earlier = phone.channel.law, np.arange(len(now))[:, None], drawn.history.shape[1]
    shown, gains = np.column_stack([state.history, state.gain]), np.hstack([drawn.history, drawn.gains])
    places = now[:, None] + np.arange(shown.shape[1])
    gains[rows, places] = shown
    if phone.estimate.noise_db:
        gains[rows[:, 0], places[:, -1]] = _behind_noise(law, phone.estimate.noise_db, state.gain, rng)
        drawn.noise[rows, places] = shown / gains[rows, places]
    if law.has_memory:
        steps = sampling.cumulative(law.transitions)
        for place in range(places[:, -1].min() + 1, gains.shape[1]):
            following = law.gains[sampling.pick(steps[law.rows(gains[:, place - 1])], rng.random(len(now)))]
            gains[:, place] = np.where(place > places[:, -1], following, gains[:, place])
    return drawn._replace(history=gains[:, :earlier], gains=gains[:, earlier:])


def _behind_noise(law: GainLaw, noise_db: float, shown: Floats, rng: np.random.Generator) -> Floats:
    """A true gain for each that is shown, by Bayes' rule."""
    gains, uniform, levels = np.empty(len(shown)), rng.random(len(shown)), 10 * np.log10(law.gains)
    order = np.argsort(shown, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(shown[order])) + 1):
        misfit = ((10 * np.log10(shown[rows[0]]) - levels) / noise_db) ** 2 / 2
        weights = law.stationary * np.exp(np.minimum(misfit[law.stationary > 0].min() - misfit, 0.0))
        gains[rows] = law.gains[np.searchsorted(sampling.cumulative(weights), uniform[rows], side="right")]
    return gains
