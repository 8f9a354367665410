"""Whether a user's policy plays through the wrappers of their environment, and whether those are the right ones."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from lp_gym.envs.aids import Aids
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.stack import (
    PLAYING,
    WrapperInfo,
    apply_to_rows,
    chain_of,
    changing_wrappers,
    has_rows,
    scenarios_of_rows,
    spaces_of,
    statistics_of,
    training_wrappers,
    wrappers_of,
)
from lp_gym.evaluation.playing.calling import is_built_for_the_plain_env
from lp_gym.evaluation.playing.team import shown_to
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_UNFIT, _SAME_SHAPE, _EQUAL = range(3)
_REWARD_AIDS = ("expected_demand", "scale_reward", "shaping")  # No policy can notice these.


class Wrapping(NamedTuple):
    names: list[str]  # The wrappers to play through, outermost first. With none, the policy sees the plain environment.
    warnings: list[str]
    notes: list[str]


def wrapping_for(
    name: str, members: list[Any], by_phone: bool, spaces: Spaces, env: Any, wrappers: bool | None
) -> Wrapping:
    """How one policy plays, or a team of them. `by_phone` says that they are known to be the phones'."""
    changing = [] if env is None else _changing(wrappers_of(env))
    played: list[WrapperInfo] = []
    warnings: list[str] = []
    for phone in range(spaces.num_phones if by_phone else 1):
        policy = members[phone % len(members)]
        if is_built_for_the_plain_env(policy):
            if policy.spaces != (spaces.alone(phone) if by_phone else spaces):
                raise InputError(f"The policy {name} was built for another environment: build or load it for this one.")
            continue
        if changing and wrappers is not False and (hasattr(env, "possible_agents") or (by_phone and wrappers)):
            raise InputError(
                f"The phones' policies cannot play through PettingZoo's wrappers or a cell's ({_listed(changing)}). "
                "Pass wrappers=False if they were written for the plain phones; or keep your own loop, with a "
                "RecordRegret around the cell, which in PettingZoo is env.unwrapped.central."
            )
        plain = shown_to(policy, spaces, phone) if by_phone else (spaces.observation_space(), spaces.action_space())
        played, found = _of_one(name, policy, plain, env, changing, wrappers)
        warnings += [warning for warning in found if warning not in warnings]
    has_aids = all(hasattr(member, "aids") for member in members)  # Such a policy applies them itself.
    skipped = [] if played else [wrapper for wrapper in changing if not (has_aids and wrapper.aids)]
    notes = [f"Played on the plain environment, without {_listed(skipped)}."] if skipped else []
    return Wrapping([wrapper.name for wrapper in played], warnings, notes)


def unwrapped(env: Any) -> Any:
    """The user's own plain environment, or one that plays as it does. None if it cannot be reached."""
    if env is None or hasattr(env, "possible_agents"):
        return None
    if not changing_wrappers(env, PLAYING) and len(scenarios_of_rows(env)) == 1:
        return env
    core = chain_of(env)[-1]
    core = core.envs[0].unwrapped if hasattr(core, "envs") else core
    return core if isinstance(core, PlainEnv) and not changing_wrappers(core) else None


def trained_statistics(policy: Any) -> dict[str, Any]:
    """Those of the normalisers that an SB3 model was trained behind, by the wrapper's name."""
    return {each.name: each.statistics for each in training_wrappers(policy) if each.statistics is not None}


def fill_statistics(env: Any, trained: dict[str, Any]) -> None:
    """Copy them to the normalisers of a new environment, unless those have been loaded with some of their own."""
    *wrappers, last = chain_of(env)
    for wrapper in wrappers:
        own, given = statistics_of(wrapper), trained.get(type(wrapper).__name__)
        is_new = own is not None and _are_fresh(own, None, getattr(env, "num_envs", 1))
        if is_new and given is not None and _moments(own).shape == _moments(given).shape:
            wrapper.obs_rms = copy.deepcopy(given)
    if has_rows(last):
        apply_to_rows(last, fill_statistics, trained)


def _of_one(
    name: str, policy: Any, plain: tuple[Any, Any], env: Any, changing: list[WrapperInfo], wrappers: bool | None
) -> tuple[list[WrapperInfo], list[str]]:
    """A model that carries its spaces plays through the wrappers, unless only the plain environment fits it."""
    has_spaces = any(isinstance(space, Space) for space in spaces_of(policy))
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
    if cutting := [wrapper for wrapper in played if wrapper.changes == ("episodes",)]:
        raise InputError(
            f"{_listed(cutting)} ends episodes before their deadline, so the energy of {name} could not be compared "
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
            f"The policy {name} was scored on the plain environment, without {_listed(changing)}. "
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
                f"{wrapper.name} has seen only {_seen(wrapper.statistics):,.0f} observations. Load the statistics "
                f"that {name} was trained with."
            )
    return played, warnings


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


def _differ(before: Any, now: Any) -> bool:
    """Whether two sets of statistics normalise an ordinary observation to numbers that lie over a tenth apart."""
    before, now = _moments(before), _moments(now)
    return before.shape != now.shape or bool(np.any(np.abs(before - now).sum(axis=0) > 0.1 * now[1]))


def _are_fresh(statistics: Any, policy: Any, rows: int) -> bool:
    """Whether they rest on too few observations to be those of the policy's training. Each row may have its own."""
    steps = getattr(policy, "num_timesteps", None)
    return _seen(statistics) < (max(min(steps / 2 / rows, 1000), 1) if isinstance(steps, int) else 4 * rows)


def _parts(statistics: Any) -> list[Any]:
    """For observations that are dicts, there are statistics for each key."""
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


def _seen(statistics: Any) -> float:
    return float(_parts(statistics)[0].count)


def _moments(statistics: Any) -> Floats:
    """(2, features) The means and the standard deviations."""
    return np.hstack([[np.ravel(part.mean), np.sqrt(np.ravel(part.var) + 1e-8)] for part in _parts(statistics)])


def _listed(wrappers: list[WrapperInfo]) -> str:
    return ", ".join(wrapper.name for wrapper in wrappers)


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
