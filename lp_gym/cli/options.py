"""Options that the commands share."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gymnasium
import typer

from lp_gym.model.scenario import Scenario

if TYPE_CHECKING:
    from lp_gym.inputs.scenarios.request import Request

EnvId = Annotated[
    str | None,
    typer.Option(
        "--env",
        metavar="ID",
        help="LivePrefetch/Slow-v0, Fast-v0, Correlated-v0, Trace-v0, Program-v0, Radio-v0, Replay-v0, Cell-v0 or "
        "Edge-v0. Default: the one that suits the scenario, else Fast-v0.",
    ),
]
ScenarioFile = Annotated[
    Path | None,
    typer.Option(
        "--scenario",
        metavar="FILE",
        help="A TOML or JSON scenario; or a table of candidates, a trace, a folder or quoted pattern of traces, "
        "a task graph, an event log or a table of predictions.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one keyword, such as num_slots=10, channel.shape=3 or phones.0.radio.snr_db=14.",
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Fixes everything random.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Episodes = Annotated[int, typer.Option("--episodes", min=2, help="How many unseen episodes to score on.")]
Stochastic = Annotated[bool, typer.Option("--stochastic", help="Play sampled actions, not the likeliest ones.")]


def environment(
    env: str | None, scenario: Path | None, settings: Sequence[str] | None, policies: Sequence[str] = ()
) -> tuple[gymnasium.Env[Any, Any], str]:
    """The environment that the shared options describe, and the split to score on: "test" unless one is set.

    With neither --env nor --scenario, the first saved agent among `policies` supplies its own.
    """
    from lp_gym.inputs.scenarios.request import understand

    own = _scenario_of_agents(policies) if env is None and scenario is None else None
    request = understand(env, scenario if own is None else own, settings or [])
    if request.family is not None:
        warnings.warn("family is only for lp-gym train. Here the other keywords give one scenario.", stacklevel=1)
    return built(request), request.keywords.get("split", "test")


def built(request: "Request") -> gymnasium.Env[Any, Any]:
    env = gymnasium.make(request.env_id, **request.keywords)
    env.metadata["notices"] = request.notices  # How a table of candidates was read, which results repeat.
    for table in request.tables.values():  # The readers of other files warn by themselves.
        for warning in table.reading.warnings:
            warnings.warn(warning, stacklevel=1)
    return env


def affordable_episodes(scenario: Scenario) -> int:
    """A default count where the user has not asked for one. The optimum's time grows with N_P."""
    count = min(max(40_000 // max(scenario.prefetch_slots, 1), 2), 4000)
    if scenario.source.exact:
        return count
    periods = scenario.source.for_split("test").num_records
    return max(count, min(periods, 10 * count))  # A replay plays all its test periods, within reason.


def _scenario_of_agents(policies: Sequence[str]) -> Path | dict[str, Any] | None:
    if not policies:
        return None
    from lp_gym.baselines.policies import POLICY_NAMES
    from lp_gym.evaluation.playing.loading import expand

    for path in (Path(name) for policy in policies for name in expand(policy) if name not in (*POLICY_NAMES, "ppo")):
        # Path's own checks raise on long names.
        if all(os.path.isfile(path / name) for name in ("run.json", "scenario.json")):  # noqa: PTH113
            return path / "scenario.json"
        if os.path.exists(path):  # noqa: PTH110
            from lp_gym.agents import load_agent

            return load_agent(path).env_keywords()
    return None
