"""Options that the commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import gymnasium
import typer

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
    from lp_gym.inputs.scenario import resolve

    if env is None and scenario is None and policies:
        from lp_gym.evaluation.actors import expand

        saved = (Path(folder, "scenario.json") for policy in policies for folder in expand(policy))
        scenario = next((path for path in saved if path.is_file()), None)
    env_id, keywords = resolve(env, scenario, settings or [])
    return gymnasium.make(env_id, **keywords), keywords.get("split", "test")
