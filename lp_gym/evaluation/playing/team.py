"""Whether a policy on a cell is central, one phone's, or a team with a member for each phone."""

import dataclasses
import enum
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.spaces import Spaces, describe
from lp_gym.envs.stack import PLAYING, changing_wrappers, spaces_of
from lp_gym.evaluation.playing.calling import is_built_for_the_plain_env, is_saved_agent, owner_of
from lp_gym.evaluation.playing.loading import is_a_name, load_policy, plain_env
from lp_gym.model.checks import InputError


class Side(enum.Enum):
    """Whose observation a policy takes."""

    CELL = "the whole cell's"
    PHONE = "one phone's"


def is_team(policies: Any) -> bool:
    """Whether it is a dict by PettingZoo's names of the phones."""
    names = policies if isinstance(policies, Mapping) else ()
    return any(re.fullmatch(r"phone_\d+", str(name)) for name in names)


def members_of(policy: Any, plain: Any, seed: int) -> list[Any]:
    """The objects that play: one, or one for each phone."""
    scenario, spaces = describe(plain)
    names = [f"phone_{number}" for number in range(scenario.num_phones)]
    if scenario.is_cell and not isinstance(policy, Mapping) and not is_a_name(policy):
        policy = load_policy(owner_of(policy), None)
        if is_saved_agent(policy) and not policy.about["scenario"].keys() & {"num_phones", "phones"}:
            policy = dict.fromkeys(names, policy)  # A single phone's agent is fitted to each phone.
    if not isinstance(policy, Mapping):
        return [owner_of(load_policy(owner_of(policy), plain, seed))]
    if set(policy) != set(names):
        raise InputError(
            f"A team needs one policy for each of {names[0]} to {names[-1]} and no other, not for "
            f"{', '.join(map(str, policy))}. To compare policies, give them other names."
        )
    return [
        owner_of(load_policy(owner_of(policy[name]), plain_env(phone, spaces), seed + number))
        for number, (name, phone) in enumerate(zip(names, scenario.phones, strict=True))
    ]


def sides_of(policy: Any, spaces: Spaces, env: Any, wrappers: bool | None) -> tuple[Side, ...]:
    """The side that one policy's spaces fit. If it has none, both sides, with the one that `env` shows first."""
    if spaces.num_phones == 1:
        return (Side.CELL,)
    if is_built_for_the_plain_env(policy):
        return (Side.PHONE if policy.spaces.num_phones == 1 else Side.CELL,)
    is_pettingzoo = hasattr(env, "possible_agents")
    may_be_wrapped = env is not None and not is_pettingzoo and wrappers is not False
    is_wrapped = may_be_wrapped and bool(changing_wrappers(env, PLAYING))
    if is_wrapped and wrappers:
        return (Side.CELL,)
    if not any(isinstance(space, Space) for space in spaces_of(policy)):
        return (Side.PHONE, Side.CELL) if is_pettingzoo else (Side.CELL, Side.PHONE)
    if is_wrapped and _has_shapes(policy, spaces_of(env)):
        return (Side.CELL,)
    return (Side.PHONE if _has_shapes(policy, shown_to(policy, spaces, 0)) else Side.CELL,)


def shown_to(policy: Any, spaces: Spaces, phone: int) -> tuple[Space[Any], Space[Any]]:
    """A phone's spaces as `parallel_env` has them; or without its traits, for a policy that was built for it alone."""
    alone = spaces.alone(phone)
    own = alone.observation_space(), alone.action_space()
    if is_built_for_the_plain_env(policy) or getattr(spaces_of(policy)[0], "shape", None) == own[0].shape:
        return own
    high = spaces.observation_space().high[: spaces.phone_size]
    return Box(np.zeros_like(high), high), dataclasses.replace(spaces, num_phones=1).action_space()


def _has_shapes(policy: Any, spaces: tuple[Any, Any]) -> bool:
    pairs = zip(spaces_of(policy), spaces, strict=True)
    return all(own.shape == given.shape for own, given in pairs if isinstance(own, Space))
