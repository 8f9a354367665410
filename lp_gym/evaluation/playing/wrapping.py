"""Whether a user's policy plays through the wrappers of their environment, and whether those are the right ones."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from lp_gym.envs.aids import Aids
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.envs.stack import (
    PLAYING,
    Statistics,
    WrapperInfo,
    scenarios_of_rows,
    spaces_of,
    training_wrappers,
    wrappers_of,
)
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_UNFIT, _SAME_SHAPE, _EQUAL = range(3)
_REWARD_AIDS = ("expected_demand", "scale_reward", "shaping")  # No policy can notice these.


class Wrapping(NamedTuple):
    names: list[str]  # The wrappers to play through, outermost first. With none, the policy sees the plain environment.
    warnings: list[str]


def wrapping_for(name: str, policy: Any, env: Any, wrappers: bool | None) -> Wrapping:
    """A model that carries its spaces plays through them, unless only the plain environment fits it."""
    changing, spaces = _changing(wrappers_of(env)), describe(env)[1]
    has_spaces = any(isinstance(space, Space) for space in spaces_of(policy))
    plain = spaces.observation_space(), spaces.action_space()
    wrapped = spaces_of(env) if changing else plain
    fits_wrappers = has_spaces and _fit(policy, wrapped) >= _fit(policy, plain)
    is_through = fits_wrappers if wrappers is None else wrappers
    played, shown = (changing, wrapped) if is_through else ([], plain)
    if _fit(policy, shown) == _UNFIT:
        raise InputError(
            f"The policy {name} was built for {_described(spaces_of(policy))}, but the "
            f"{'wrapped' if played else 'plain'} environment has {_described(shown)}: give evaluate the "
            "environment that it was trained on, with its wrappers, and do not set wrappers=False."
        )
    for wrapper in played:
        if wrapper.changes == ("episodes",):
            raise InputError(
                f"{wrapper.name} ends episodes before their deadline, so the energy of {name} could not be compared "
                "with the optimum: remove that limit, or pass wrappers=False."
            )
    if played and len({_rules(*row) for row in scenarios_of_rows(env)}) > 1:
        raise InputError(
            "The rows of this vector environment differ in their slots, sizes or radio, so they cannot play the same "
            "episodes: score each scenario on an environment of its own."
        )
    warnings = []
    if wrappers is None and changing and not has_spaces:
        warnings.append(
            f"The policy {name} was scored on the plain environment, without {', '.join(w.name for w in changing)}. "
            "Pass wrappers=True if it was written for them, or wrappers=False if not."
        )
    if wrappers is not False:
        warnings += [
            f"The policy {name} was trained {cause}, so its score may be wrong. Give evaluate the environment that it "
            "was trained on, or pass wrappers=False if the plain one is meant."
            for cause in _differences(_changing(training_wrappers(policy)), played, _fit(policy, shown))
        ]
    for wrapper in played:
        if wrapper.statistics is not None and _are_fresh(wrapper.statistics, policy, getattr(env, "num_envs", 1)):
            warnings.append(
                f"{wrapper.name} has seen only {wrapper.statistics.seen:,.0f} observations. Load the statistics that "
                f"{name} was trained with."
            )
    return Wrapping([wrapper.name for wrapper in played], warnings)


def _differences(trained: list[WrapperInfo], played: list[WrapperInfo], fit: int) -> Iterator[str]:
    """How a model's training differed from what it is about to play. A vector wrapper stands for its single twin."""
    by_name = {wrapper.name.removeprefix("Vector"): wrapper for wrapper in played}
    lost = [each.name for each in trained if each.is_certain and each.name.removeprefix("Vector") not in by_name]
    if lost:
        yield f"behind {', '.join(lost)}, which it is scored without"
    elif fit == _SAME_SHAPE:
        yield "on spaces with other bounds"
    for before in trained:
        now = by_name.get(before.name.removeprefix("Vector"), before)
        if before.aids and now.aids and (switched := _other_aids(before.aids, now.aids)):
            yield f"behind other aids ({', '.join(switched)})"
        if before.statistics and now.statistics and _differ(before.statistics, now.statistics):
            yield f"with other statistics in {before.name}"


def _other_aids(before: Aids, now: Aids) -> list[str]:
    switches = dataclasses.asdict(before).items()
    return [f"{aid}={value}" for aid, value in switches if aid not in _REWARD_AIDS and value != getattr(now, aid)]


def _differ(before: Statistics, now: Statistics) -> bool:
    """Whether they normalise an ordinary observation to numbers that lie over a tenth apart."""
    if before.mean.shape != now.mean.shape:
        return True
    spread, other_spread = np.sqrt(before.variance + 1e-8), np.sqrt(now.variance + 1e-8)
    return bool(np.any(np.abs(before.mean - now.mean) + np.abs(spread - other_spread) > 0.1 * other_spread))


def _are_fresh(statistics: Statistics, policy: Any, rows: int) -> bool:
    """Whether they rest on too few observations to be those of the policy's training."""
    steps = getattr(policy, "num_timesteps", None)
    return statistics.seen < (max(min(steps / 2, 1000), 1) if isinstance(steps, int) else 4 * rows)


def _rules(scenario: Scenario, spaces: Spaces) -> tuple[Any, ...]:
    return spaces, scenario.prefetch_slots, scenario.source.max_periods, repr(scenario.radio)


def _changing(wrappers: list[WrapperInfo]) -> list[WrapperInfo]:
    return [wrapper for wrapper in wrappers if set(wrapper.changes) & set(PLAYING)]


def _fit(policy: Any, spaces: tuple[Any, Any]) -> int:
    pairs = [(own, given) for own, given in zip(spaces_of(policy), spaces, strict=True) if isinstance(own, Space)]
    if all(own == given for own, given in pairs):
        return _EQUAL
    return _SAME_SHAPE if all(type(own) is type(given) and own.shape == given.shape for own, given in pairs) else _UNFIT


def _described(spaces: tuple[Any, Any]) -> str:
    kinds = (f"{type(space).__name__}{getattr(space, 'shape', None) or ''}" for space in spaces)
    return "observations {} and actions {}".format(*kinds)
