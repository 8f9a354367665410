"""The policies of an evaluation: their names, their groups, and what must be said of saved agents."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lp_gym.evaluation.playing.calling import is_saved_agent
from lp_gym.evaluation.playing.loading import expand
from lp_gym.evaluation.playing.player import Player
from lp_gym.evaluation.playing.team import is_team
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

BOUNDS = ("non-causal", "clairvoyant", "lower-bound")


class Lineup:
    """`players` have distinct names. `groups` holds the names in each group of two or more runs."""

    def __init__(self, policies: Any, is_cell: bool, build: Callable[[str, Any], Player]) -> None:
        players: dict[str, Player] = {}
        groups: dict[str, list[str]] = {}
        alike: dict[str, dict[int, str]] = {}
        for name, given, group in _named([policies] if is_cell and is_team(policies) else policies):
            while name in players or name in BOUNDS:
                name += "'"
            player = players[name] = build(name, given)
            if group is not None:
                groups.setdefault(group, []).append(name)
            elif is_saved_agent(player.policy) and player.policy.finished is not False:
                training = json.dumps(player.policy.training(), sort_keys=True)
                alike.setdefault(training, {}).setdefault(player.policy.about["seed"], name)
        if not players:
            raise InputError("policies is empty: name at least one, or leave it out for every baseline.")
        for members in (list(runs.values()) for runs in alike.values() if len(runs) > 1):
            label = os.path.commonprefix(members) + "*"  # noqa: RUF071 (a label, not a path)
            others = (name for name in players if name not in members and name.startswith(label[:-1]))
            is_unclear = label in groups or label == "*" or any(others)
            groups[f"{members[0]} and its other seeds" if is_unclear else label] = members
        self.players = list(players.values())
        self.groups = {name: members for name, members in groups.items() if len(members) > 1}
        #: Baselines that were not asked for, and are played only because the figures are measured against them.
        self.unshown: list[Player] = []
        self._build = build

    def baseline(self, baseline: str, is_shown: bool = False) -> str:
        """The name under which a baseline plays. It is added if it is missing."""
        for player in self.players:
            if player.baseline == baseline:
                return player.name
        name = baseline
        while any(player.name == name for player in self.players):
            name += "'"
        (self.players if is_shown else self.unshown).append(self._build(name, baseline))
        return name


def agent_fields(player: Player, scenario: Scenario) -> dict[str, Any]:
    """What a saved agent's result says of it."""
    if not is_saved_agent(player.policy):
        return {}
    return {"agent": player.policy.label, "away": player.policy.departures(scenario) or None}


def agent_warnings(player: Player, scenario: Scenario) -> list[str]:
    """Whether a saved agent is away from its own scenario, or unfinished."""
    found = []
    if away := agent_fields(player, scenario).get("away"):
        home = "outside the family" if player.policy.about.get("family") else "away from the scenario"
        found.append(f"The agent {player.name} plays {home} that it was trained on: {'; '.join(away)}.")
    if is_saved_agent(player.policy) and player.policy.finished is False:
        found.append(f"The run {player.name} is unfinished: continue it with lp-gym train --resume.")
    return found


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
        elif isinstance(given, Mapping):
            yield "team", given, None
        else:
            yield str(getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)), given, None
