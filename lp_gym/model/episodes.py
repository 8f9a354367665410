"""Everything random about a batch of episodes, drawn before any action is taken."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.source import Candidates


class Episodes(NamedTuple):
    """B episodes: the fields of `TaskDraws`, and the gains."""

    sizes: Floats  # (B, K, L)
    probabilities: Floats  # (B, K, L)
    tasks: Ints  # (B, K)
    periods: Ints  # (B,)
    context: Floats  # (B, K, C)
    gains: Floats  # (B, K × N)

    def select(self, rows: Bools | Ints) -> "Episodes":
        return Episodes._make(field[rows] for field in self)


def episode_numbers(scenario: Scenario) -> int:
    """About how many numbers one drawn episode holds."""
    return scenario.source.max_periods * (2 * scenario.num_candidates + scenario.num_slots + 3)


def check_batch(scenario: Scenario, count: int) -> None:
    """Refuse a batch that would not fit in memory."""
    if count * episode_numbers(scenario) > checks.MAX_BATCH_NUMBERS:
        raise InputError(
            f"{count:,} episodes of this scenario at once need more than 1 GiB: lower num_envs, num_candidates, "
            "num_slots or program.max_tasks."
        )


def draw_episodes(scenario: Scenario, rng: np.random.Generator, count: int) -> Episodes:
    """Draw the tasks, then the gains."""
    check_batch(scenario, count)
    tasks = scenario.source.draw(rng, count)
    shape = (count, scenario.num_slots * scenario.source.max_periods)
    gains = np.ascontiguousarray(scenario.channel.sample(rng, *shape), dtype=np.float64)
    if gains.shape != shape or not gains.min() > 0:
        raise InputError(f"{type(scenario.channel).__name__}.sample must return positive gains of shape {shape}.")
    return Episodes(*tasks, gains)


def replay(scenario: Scenario, episodes: Episodes, options: Mapping[str, Any]) -> Episodes:
    """Put the "gains" and "task" of reset options in place of those drawn; one for all episodes, or one each."""
    for name in options:
        checks.choice("A key of the reset options", name, ("gains", "task"))
    if options.get("gains") is not None:
        gains = checks.array("options['gains']", options["gains"], 1e-30, 1e30)
        if gains.shape not in (episodes.gains.shape, episodes.gains.shape[1:]):
            raise InputError(
                f"options['gains'] must hold one gain for each of the {episodes.gains.shape[1]} slots of an "
                f"episode, not shape {gains.shape}."
            )
        episodes = episodes._replace(gains=np.broadcast_to(gains, episodes.gains.shape).copy())
    if options.get("task") is not None:
        episodes = _with_task(scenario, episodes, options["task"])
    return episodes


def _with_task(scenario: Scenario, episodes: Episodes, task: Any) -> Episodes:
    if not isinstance(scenario.source, Candidates):
        raise InputError("options['task'] cannot fix a program's whole walk: use the same seed to replay it.")
    count, last = len(episodes.tasks), scenario.num_candidates - 1
    given = [checks.whole("options['task']", each, 0, last) for each in np.ravel(task).tolist()]
    if len(given) not in (1, count):
        raise InputError(f"options['task'] must be one index, or one for each of the {count} environments.")
    tasks = np.broadcast_to(np.array(given), count).copy()
    if (episodes.probabilities[np.arange(count), 0, tasks] == 0).any():
        raise InputError("options['task'] names a candidate of probability 0, which never runs: choose another.")
    return episodes._replace(tasks=tasks[:, None])
