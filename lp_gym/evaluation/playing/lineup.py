"""The policies of an evaluation: their names, their groups, and what must be said of saved agents."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lp_gym.evaluation.playing.actors import Actor
from lp_gym.evaluation.playing.loading import expand
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

BOUNDS = ("non-causal", "clairvoyant", "lower-bound")


class Lineup:
    """`actors` have distinct names. `groups` holds the names in each group of two or more runs."""

    def __init__(self, policies: Any, build: Callable[[str, Any], Actor]) -> None:
        actors: dict[str, Actor] = {}
        groups: dict[str, list[str]] = {}
        alike: dict[str, dict[int, str]] = {}
        for name, given, group in _named(policies):
            while name in actors or name in BOUNDS:
                name += "'"
            actor = actors[name] = build(name, given)
            if group is not None:
                groups.setdefault(group, []).append(name)
            elif _is_agent(actor) and actor.policy.finished is not False:
                training = json.dumps(actor.policy._training(), sort_keys=True)
                alike.setdefault(training, {}).setdefault(actor.policy.about["seed"], name)
        if not actors:
            raise InputError("policies is empty: name at least one, or leave it out for every baseline.")
        for members in (list(runs.values()) for runs in alike.values() if len(runs) > 1):
            label = os.path.commonprefix(members) + "*"  # noqa: RUF071 (a label, not a path)
            others = (name for name in actors if name not in members and name.startswith(label[:-1]))
            is_unclear = label in groups or label == "*" or any(others)
            groups[f"{members[0]} and its other seeds" if is_unclear else label] = members
        self.actors = list(actors.values())
        self.groups = {name: members for name, members in groups.items() if len(members) > 1}


def agent_fields(actor: Actor, scenario: Scenario) -> dict[str, Any]:
    """What a saved agent's result says of it."""
    return {"agent": actor.policy.label, "away": actor.policy._departures(scenario) or None} if _is_agent(actor) else {}


def agent_warnings(actor: Actor, scenario: Scenario) -> list[str]:
    """Whether a saved agent is away from its own scenario, or unfinished."""
    found = []
    if away := agent_fields(actor, scenario).get("away"):
        home = "outside the family" if actor.policy.about.get("family") else "away from the scenario"
        found.append(f"The agent {actor.name} plays {home} that it was trained on: {'; '.join(away)}.")
    if _is_agent(actor) and actor.policy.finished is False:
        found.append(f"The run {actor.name} is unfinished: continue it with lp-gym train --resume.")
    return found


def _is_agent(actor: Actor) -> bool:
    return hasattr(actor.policy, "_departures")


def _named(policies: Any) -> Iterator[tuple[str, Any, str | None]]:
    """Each policy with its name, and with its group if the user gave one."""
    if isinstance(policies, Mapping):
        for name, given in policies.items():
            if isinstance(given, list | tuple):
                yield from ((f"{name} #{number}", each, name) for number, each in enumerate(given, 1))
            else:
                yield str(name), given, None
        return
    for given in policies if isinstance(policies, list | tuple) else [policies]:
        if isinstance(given, str | os.PathLike):
            yield from ((text, text, None) for text in expand(os.fspath(given)))
        else:
            yield str(getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)), given, None
