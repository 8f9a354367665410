"""The options of `reset` that fix part of an episode's luck."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_history, side_generator
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.source import Candidates

OPTIONS = ("gains", "task", "sizes", "probabilities", "observation")


def stated(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None."""
    for name in options:
        checks.choice("A key of the reset options", name, OPTIONS)
    given = {name: value for name, value in options.items() if value is not None}
    if "observation" in given and len(given) > 1:
        raise InputError("options['observation'] draws the whole future afresh: give it without other options.")
    return given


def for_row(scenario: Scenario, options: Mapping[str, Any], row: int) -> dict[str, Any]:
    """One environment's part of options, each of which is either shared or has an entry for each environment."""

    def is_shared(name: str, value: Any) -> bool:
        axes = 1 if name == "observation" else scenario.is_cell + (name != "task")
        return np.ndim(value) <= axes or len(value) == 1

    return {name: value if is_shared(name, value) else value[row] for name, value in options.items()}


def with_options(
    scenario: Scenario, episodes: Episodes, given: Mapping[str, Any], rng: np.random.Generator
) -> Episodes:
    """Put `stated` options in place of what was drawn.

    What depends on a replaced value is drawn again, without advancing `rng`.
    """
    has_candidates = all(isinstance(phone.source, Candidates) for phone in scenario.phones)
    for name in () if has_candidates else given.keys() - {"gains"}:
        raise InputError(
            f"options['{name}'] cannot fix a program or a recorded period: use the same seed to replay it."
        )
    if "gains" in given:
        gains = _option(scenario, "gains", given, episodes.gains.shape, 1e-30, 1e30)
        episodes = episodes._replace(gains=gains, history=_history(scenario, episodes.history, gains, rng))
    if "sizes" in given:
        sizes = _option(scenario, "sizes", given, episodes.sizes[:, :, 0].shape, 0.0, np.inf)
        for phone, largest in zip(scenario.phones, sizes.max(axis=(0, 2)), strict=True):
            if largest > phone.total_bits:
                raise InputError(
                    f"options['sizes'] holds {largest:g} bits, more than total_bits ({phone.total_bits:g}), which "
                    "is the unit of the observation: build the environment with a larger total_bits."
                )
        episodes = episodes._replace(sizes=sizes[:, :, None])
    if "probabilities" in given:
        chances = _option(scenario, "probabilities", given, episodes.sizes[:, :, 0].shape, 0.0, np.inf)
        rows = checks.summing_to_one("options['probabilities']", chances.reshape(-1, scenario.num_candidates))
        chances = rows.reshape(episodes.probabilities.shape)
        tasks = sampling.pick(sampling.cumulative(chances), side_generator(rng, "task").random(episodes.tasks.shape))
        episodes = episodes._replace(probabilities=chances, tasks=tasks)
    return episodes._replace(tasks=_tasks(scenario, episodes, given["task"])) if "task" in given else episodes


def _history(scenario: Scenario, drawn: Floats, gains: Floats, rng: np.random.Generator) -> Floats:
    """What may have come before these gains. A trace keeps what was drawn."""
    if not drawn.size:
        return drawn
    side, history = side_generator(rng, "history"), drawn.copy()
    groups = [slice(None)] if scenario.phones_draw_alike else [slice(k, k + 1) for k in range(scenario.num_phones)]
    for phone, group in zip(scenario.phones, groups, strict=False):
        if phone.channel.exact:
            history[:, group] = draw_history(phone, side, gains[:, group, 0].ravel()).reshape(drawn[:, group].shape)
    return history


def _option(
    scenario: Scenario, name: str, given: Mapping[str, Any], shape: tuple[int, ...], low: float, high: float
) -> Floats:
    values = checks.array(f"options['{name}']", given[name], low, high)
    if values.shape[-1] != shape[-1]:
        each = (
            "gain for each of the {} slots of an episode" if name == "gains" else "number for each of the {} candidates"
        )
        raise InputError(f"options['{name}'] must hold one {each.format(shape[-1])}, not shape {values.shape}.")
    spread: Floats = _spread(scenario, name, values, shape)
    return spread


def _tasks(scenario: Scenario, episodes: Episodes, task: Any) -> Ints:
    entries, last = np.array(task, dtype=object), scenario.num_candidates - 1
    given = np.array([checks.whole("options['task']", each, 0, last) for each in entries.ravel().tolist()], np.int64)
    shape = (*entries.shape, 1) if scenario.is_cell else (-1, 1) if given.size > 1 else (1,)
    tasks: Ints = _spread(scenario, "task", given.reshape(shape), episodes.tasks.shape)
    if (np.take_along_axis(episodes.probabilities[:, :, 0], tasks, axis=2) == 0).any():
        raise InputError("options['task'] names a candidate of probability 0, which never runs: choose another.")
    return tasks


def _spread(scenario: Scenario, name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """(B, K, ·) from one value for all, one for each phone of a cell, or one for each environment."""
    count, phones, rows = shape[0], shape[1], values.shape[:-1]
    if rows not in ([(), (phones,), (count, phones)] if scenario.is_cell else [(), (count,)]):
        each = f"each of the {count} environments"
        if scenario.is_cell:
            each = f"each of the {phones} phones" + (f", perhaps for {each}" if count > 1 else "")
        raise InputError(f"options['{name}'] must be one phone's, or have a row for {each}; not {rows} rows.")
    return np.broadcast_to(values[:, None] if rows and not scenario.is_cell else values, shape).copy()
