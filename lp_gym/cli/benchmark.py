"""`lp-gym benchmark`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lp_gym.cli import options, output

if TYPE_CHECKING:
    from lp_gym.evaluation import Evaluation


def benchmark(
    env: options.EnvId = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="POLICY",
            help="A baseline, ppo, a run folder, a quoted pattern of run folders, or module:attribute. "
            "Repeat it for more. Default: every baseline.",
        ),
    ] = None,
    episodes: options.Episodes = 10_000,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="Also write data (.json, .csv), a report (.html), a table (.tex, .md) or a plot (.pdf, .svg, .png). "
            "Repeat it for more.",
        ),
    ] = None,
    by_slot: Annotated[bool, typer.Option("--by-slot", help="Also print the regret of each slot.")] = False,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
    stochastic: options.Stochastic = False,
    batched: Annotated[
        bool, typer.Option("--batched", help="Promise that a module:attribute takes batches and keeps no state.")
    ] = False,
    by_file: Annotated[bool, typer.Option("--by-file", help="Also print the excess on each file of a set.")] = False,
) -> None:
    """Score policies against the optimum on the same episodes."""
    from lp_gym.evaluation import evaluate
    from lp_gym.evaluation.reports import tables
    from lp_gym.evaluation.reports.evaluation import checked_suffix

    for path in out or []:
        checked_suffix(path)
    target, split = options.environment(env, scenario, settings, policy or [])
    with output.progress_bar("Scoring") as progress:
        evaluation = evaluate(
            target,
            policy,
            episodes=episodes,
            seed=seed,
            split=split,
            progress=progress,
            batched=batched or None,
            deterministic=not stochastic,
        )
    if as_json:
        output.print_json(evaluation.to_dict())
    else:
        print_evaluation(evaluation)
        for is_asked, table in ((by_slot, tables.slot_table), (by_file, tables.file_table)):
            if is_asked and table(evaluation)[1]:
                print()
                output.print_table(*table(evaluation))
    for path in out or []:
        evaluation.save(path)


def print_evaluation(evaluation: "Evaluation") -> None:
    from lp_gym.evaluation.reports import tables

    print(evaluation.env or "", "", *tables.as_text(evaluation, output.width()), sep="\n")
