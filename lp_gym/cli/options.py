"""Options that the commands share."""

from pathlib import Path
from typing import Annotated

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
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change one keyword, such as num_slots=10 or channel.shape=3."
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Fixes everything random.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
