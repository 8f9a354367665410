"""Options that the commands share."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import gymnasium
import typer

from lp_gym.cli.output import printable
from lp_gym.model.scenario import Scenario

EnvId = Annotated[
    str | None,
    typer.Option(
        "--env",
        metavar="ID",
        help="LivePrefetch/Slow-v0, Fast-v0, Correlated-v0, Trace-v0 or Program-v0. "
        "Default: the one that suits the scenario, else Fast-v0.",
    ),
]
ScenarioFile = Annotated[
    Path | None,
    typer.Option(
        "--scenario",
        metavar="FILE",
        help="A TOML or JSON scenario; or a table of candidates, a trace, a task graph or an event log.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one keyword, such as num_slots=10 or channel.shape=3."),
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Fixes everything random.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Episodes = Annotated[int, typer.Option("--episodes", min=2, help="How many unseen episodes to score on.")]


def environment(
    env: str | None, scenario: Path | None, settings: Sequence[str] | None, policies: Sequence[str] = ()
) -> tuple[gymnasium.Env[Any, Any], str]:
    """The environment that the shared options describe, and the split to score on: "test" unless one is set.

    With neither --env nor --scenario, the first run folder among `policies` supplies its own.
    """
    from lp_gym.inputs.scenarios.request import understand

    if env is None and scenario is None and policies:
        from lp_gym.evaluation.playing.actors import expand

        saved = (Path(folder, "scenario.json") for policy in policies for folder in expand(policy))
        scenario = next((path for path in saved if path.is_file()), None)
    request = understand(env, scenario, settings or [])
    built = gymnasium.make(request.env_id, **request.keywords)
    for warning in request.assumptions(built.get_wrapper_attr("scenario")):
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return built, request.keywords.get("split", "test")


def affordable_episodes(scenario: Scenario) -> int:
    """A default count where the user has not asked for one. The optimum's time grows with N_P²."""
    return min(max(400_000 // max(scenario.prefetch_slots, 1) ** 2, 2), 4000)
