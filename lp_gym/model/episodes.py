"""Luck: everything random about a batch of episodes, drawn in NumPy before any action is taken.

B episodes have K phones each, and at most P fetch periods of N slots with L candidates. H earlier gains are shown.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.base import Channel
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.source import TaskDraws

_AS_ONE_PHONE = itemgetter(np.s_[:, None])


class Episodes(NamedTuple):
    """The fields of `TaskDraws`, and those of the channel."""

    sizes: Floats  # (B, K, P, L)
    probabilities: Floats  # (B, K, P, L)
    tasks: Ints  # (B, K, P)
    periods: Ints  # (B, K)
    context: Floats  # (B, K, P, C)
    unannounced: Floats  # (B, K, P)
    records: Ints  # (B, K)
    gains: Floats  # (B, K, P × N) the true ones
    history: Floats  # (B, K, H + the estimate's delay) the true gains before them, oldest first
    noise: Floats  # (B, K, H + P × N) the factor by which each shown gain is off; (B, K, 0) without noise

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.periods)

    def select(self, rows: Bools | Ints) -> "Episodes":
        return Episodes._make(field[rows] for field in self)

    def alone(self, phone: int) -> "Episodes":
        """Those of one of the phones, as a cell of one."""
        return Episodes._make(np.ascontiguousarray(field[:, phone : phone + 1]) for field in self)

    def of_phone(self, phone: int) -> "Episodes":
        """The same without the axis of the phones, for the mathematics of one phone."""
        return Episodes._make(field[:, phone] for field in self)

    @classmethod
    def of_phones(cls, phones: Sequence[tuple[Any, ...]]) -> "Episodes":
        """The inverse of `of_phone`."""
        return cls._make(np.stack(fields, axis=1) for fields in zip(*phones, strict=True))

    @classmethod
    def joined(cls, parts: Sequence["Episodes"]) -> "Episodes":
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(*parts, strict=True)))


def episode_numbers(scenario: Scenario) -> int:
    """About how many numbers one drawn episode holds."""
    period = 2 * scenario.num_candidates + scenario.num_slots + 3
    return scenario.num_phones * (scenario.source.max_periods * period + scenario.gain_history)


def check_batch(scenario: Scenario, count: int) -> None:
    """Refuse a batch that would not fit in memory."""
    if count * episode_numbers(scenario) > checks.MAX_BATCH_NUMBERS:
        raise InputError(
            f"{count:,} episodes of this scenario at once need more than 1 GiB: lower num_envs, num_candidates, "
            "num_slots or program.max_tasks."
        )


def draw_episodes(scenario: Scenario, rng: np.random.Generator, count: int, tasks: TaskDraws | None = None) -> Episodes:
    """Draw the tasks, unless they are given for a lone phone, and then the gains.

    On a channel with a known law, a history or an estimate leaves both as they would be.
    """
    if not scenario.phones_draw_alike:
        return Episodes.of_phones([_draw_rows(phone, rng, count, None) for phone in scenario.phones])
    phones = scenario.num_phones
    rows = _draw_rows(scenario, rng, count * phones, tasks)
    if phones == 1:  # The same as below, and quicker.
        return Episodes._make(map(_AS_ONE_PHONE, rows))
    return Episodes._make([field.reshape(count, phones, *field.shape[1:]) for field in rows])


def _draw_rows(phone: Scenario, rng: np.random.Generator, count: int, tasks: TaskDraws | None) -> tuple[Any, ...]:
    """The fields of `Episodes`, without the axis of the phones."""
    tasks = phone.source.draw(rng, count) if tasks is None else tasks
    channel, earlier = phone.channel, phone.gain_history + phone.estimate.delay
    length = phone.num_slots * phone.source.max_periods
    history = noise = np.empty((count, 0))
    if earlier and not channel.exact:
        window = _sample(channel, rng, count, earlier + length)
        history, gains = window[:, :earlier].copy(), window[:, earlier:].copy()
    else:
        gains = _sample(channel, rng, count, length)
        if earlier:
            history = draw_history(phone, side_generator(rng, "history"), gains[:, 0])
    if phone.estimate.noise_db:
        # Given tasks on a constant channel do not advance `rng`, so their numbers tell one batch from the next.
        side = side_generator(rng, f"noise {tasks.records[:8].tolist()}")
        noise = phone.estimate.draw_noise(side, (count, phone.gain_history + length))
    return *tasks, gains, history, noise


def draw_history(phone: Scenario, rng: np.random.Generator, first_gains: Floats) -> Floats:
    """The gains before these (B,), by the channel's law. A chain is walked backwards."""
    law, count, earlier = phone.channel.law, len(first_gains), phone.gain_history + phone.estimate.delay
    if not law.has_memory:
        return _sample(phone.channel, rng, count, earlier)
    backwards, states = sampling.cumulative(law.transitions.T * law.stationary), law.rows(first_gains)
    history = np.empty((count, earlier))
    for column in reversed(range(earlier)):
        states = sampling.pick(backwards[states], rng.random(count))
        history[:, column] = law.gains[states]
    return history


def side_generator(rng: np.random.Generator, purpose: str) -> np.random.Generator:
    """A generator that depends on `rng`'s state and leaves it as it is."""
    state = rng.bit_generator.state
    entropy = rng.bit_generator.random_raw(2).tolist()
    rng.bit_generator.state = state
    return np.random.default_rng([*entropy, *purpose.encode()])


def _sample(channel: Channel, rng: np.random.Generator, count: int, length: int) -> Floats:
    gains = np.ascontiguousarray(channel.sample(rng, count, length), dtype=np.float64)
    if gains.shape != (count, length) or not gains.item(gains.argmin()) > 0:
        raise InputError(f"{type(channel).__name__}.sample must return positive gains of shape {(count, length)}.")
    return gains
