"""`lp-gym challenge`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.cli.sweep import RayAddress, Replace, Workers, exit_if_any_failed, resumable


def challenge(
    learner: Annotated[
        str,
        typer.Option(metavar="MODULE:FUNCTION", help="Your algorithm: a function of (make_env, timesteps, seed)."),
    ],
    rules: Annotated[
        int, typer.Option(metavar="VERSION", help="The challenge's version. Give 2, unless you compare with version 1.")
    ] = 1,
    scenarios: Annotated[
        list[str] | None, typer.Option("--scenario", metavar="NAME", help="Run only this scenario. Repeat it for more.")
    ] = None,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", min=0, help="Train with this seed instead. Repeat it for more.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A short trial, whose score is not comparable.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder. Default: in runs/, named after the learner.")
    ] = None,
    workers: Workers = None,
    ray: RayAddress = None,
    replace: Replace = False,
    as_json: options.AsJson = False,
) -> None:
    """Train your own algorithm on a fixed set of scenarios, and report.

    Running it again does only the jobs that are not finished. The status is 1 if any job failed.
    """
    from lp_gym.agents.challenges import api, tables
    from lp_gym.agents.challenges.rules import rules_for

    scenarios, seeds = scenarios or None, seeds or None
    folder = out or api.default_folder(learner, rules_for(rules, quick, scenarios, seeds))
    part: dict[str, Any] = {"rules": rules, "quick": quick, "scenarios": scenarios, "seeds": seeds}
    with resumable("Training") as progress:
        found = api.challenge(learner, folder, **part, workers=workers, ray=ray, replace=replace, progress=progress)
    if as_json:
        output.print_json(found.to_dict())
    else:
        for table in (tables.cause_table(found.learner), tables.score_table(found.entries, found.learner)):
            output.print_table(*table)
            print()
        if rules > 1:
            output.print_lines(["A ranked regret is a geometric mean, and its interval covers the training seeds."])
        if any(run.heavy_tail for runs in found.learner.runs.values() for run in runs):
            output.print_lines(["* A few episodes carry much of this figure, so it is less certain."])
        output.print_lines([*found.notes, f"Saved report.html and results.json in {folder}"])
    exit_if_any_failed(found.failed, folder)
