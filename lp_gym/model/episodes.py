"""Everything random about a batch of episodes, drawn before any action is taken."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.channels.base import Channel
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.source import Candidates, TaskDraws

_TYPES = tuple(map(np.dtype, (float, float, np.int64, np.int64, float, float, np.int64, float, float)))


class Episodes(NamedTuple):
    """B episodes: the fields of `TaskDraws`, the gains, and the H gains before them."""

    sizes: Floats  # (B, K, L)
    probabilities: Floats  # (B, K, L)
    tasks: Ints  # (B, K)
    periods: Ints  # (B,)
    context: Floats  # (B, K, C)
    unannounced: Floats  # (B, K)
    records: Ints  # (B,)
    gains: Floats  # (B, K × N)
    history: Floats  # (B, H), oldest first

    def select(self, rows: Bools | Ints) -> "Episodes":
        return Episodes._make(field[rows] for field in self)

    def packed(self) -> "Episodes":
        """With the types and the layout that compiled loops rely on."""
        return Episodes._make(map(np.ascontiguousarray, self, _TYPES))

    @classmethod
    def joined(cls, parts: Sequence["Episodes"]) -> "Episodes":
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(*parts, strict=True)))


def episode_numbers(scenario: Scenario) -> int:
    """About how many numbers one drawn episode holds."""
    return scenario.source.max_periods * (2 * scenario.num_candidates + scenario.num_slots + 3) + scenario.gain_history


def check_batch(scenario: Scenario, count: int) -> None:
    """Refuse a batch that would not fit in memory."""
    if count * episode_numbers(scenario) > checks.MAX_BATCH_NUMBERS:
        raise InputError(
            f"{count:,} episodes of this scenario at once need more than 1 GiB: lower num_envs, num_candidates, "
            "num_slots or program.max_tasks."
        )


def draw_episodes(scenario: Scenario, rng: np.random.Generator, count: int, tasks: TaskDraws | None = None) -> Episodes:
    """Draw the tasks, unless they are given, and then the gains.

    On a channel with a known law, a history leaves both as they would be.
    """
    tasks = scenario.source.draw(rng, count) if tasks is None else tasks
    channel, earlier = scenario.channel, scenario.gain_history
    length = scenario.num_slots * scenario.source.max_periods
    if not earlier:
        return Episodes(*tasks, _sample(channel, rng, count, length), np.empty((count, 0)))
    if channel.exact:
        gains = _sample(channel, rng, count, length)
        return Episodes(*tasks, gains, draw_history(scenario, side_generator(rng, "history"), gains[:, 0]))
    window = _sample(channel, rng, count, earlier + length)
    return Episodes(*tasks, window[:, earlier:].copy(), window[:, :earlier].copy())


def draw_history(scenario: Scenario, rng: np.random.Generator, first_gains: Floats) -> Floats:
    """The gains before these, by the channel's law. A chain is walked backwards."""
    law, count = scenario.channel.law, len(first_gains)
    if not law.has_memory:
        return _sample(scenario.channel, rng, count, scenario.gain_history)
    backwards, states = sampling.cumulative(law.transitions.T * law.stationary), law.rows(first_gains)
    history = np.empty((count, scenario.gain_history))
    for column in reversed(range(scenario.gain_history)):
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


def replay(scenario: Scenario, episodes: Episodes, options: Mapping[str, Any], rng: np.random.Generator) -> Episodes:
    """Put reset options in place of what was drawn; each is one for all episodes, or one for each.

    What depends on a replaced value is drawn again, without advancing `rng`.
    """
    for name in options:
        checks.choice("A key of the reset options", name, ("gains", "task", "sizes", "probabilities"))
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - {"gains"} if not isinstance(scenario.source, Candidates) else ():
        raise InputError(
            f"options['{name}'] cannot fix a program or a recorded period: use the same seed to replay it."
        )
    if "gains" in given:
        gains = _option("gains", given, episodes.gains, "slots of an episode", 1e-30, 1e30)
        episodes = episodes._replace(gains=gains)
        if scenario.gain_history and scenario.channel.exact:
            episodes = episodes._replace(history=draw_history(scenario, side_generator(rng, "history"), gains[:, 0]))
    if "sizes" in given:
        sizes = _option("sizes", given, episodes.sizes[:, 0], "candidates", 0.0, np.inf)
        if sizes.max() > scenario.total_bits:
            raise InputError(
                f"options['sizes'] holds {sizes.max():g} bits, more than total_bits ({scenario.total_bits:g}), which "
                "is the unit of the observation: build the environment with a larger total_bits."
            )
        episodes = episodes._replace(sizes=sizes[:, None].copy())
    if "probabilities" in given:
        chances = _option("probabilities", given, episodes.probabilities[:, 0], "candidates", 0.0, np.inf)
        chances = checks.summing_to_one("options['probabilities']", chances)
        tasks = sampling.pick(sampling.cumulative(chances), side_generator(rng, "task").random(len(chances)))
        episodes = episodes._replace(probabilities=chances[:, None].copy(), tasks=tasks[:, None].copy())
    return _with_task(scenario, episodes, given["task"]) if "task" in given else episodes


def _option(name: str, options: Mapping[str, Any], drawn: Floats, what: str, low: float, high: float) -> Floats:
    values = checks.array(f"options['{name}']", options[name], low, high)
    if values.shape not in (drawn.shape, drawn.shape[1:]):
        raise InputError(
            f"options['{name}'] must hold one {'gain' if name == 'gains' else 'number'} for each of the "
            f"{drawn.shape[1]} {what}, not shape {values.shape}."
        )
    return np.broadcast_to(values, drawn.shape).copy()


def _with_task(scenario: Scenario, episodes: Episodes, task: Any) -> Episodes:
    count, last = len(episodes.tasks), scenario.num_candidates - 1
    given = [checks.whole("options['task']", each, 0, last) for each in np.ravel(task).tolist()]
    if len(given) not in (1, count):
        raise InputError(f"options['task'] must be one index, or one for each of the {count} environments.")
    tasks = np.broadcast_to(np.array(given, dtype=np.int64), count).copy()
    if (episodes.probabilities[np.arange(count), 0, tasks] == 0).any():
        raise InputError("options['task'] names a candidate of probability 0, which never runs: choose another.")
    return episodes._replace(tasks=tasks[:, None])
