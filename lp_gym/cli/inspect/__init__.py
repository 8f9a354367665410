"""`lp-gym inspect`: what was understood of a file."""

from pathlib import Path
from typing import Annotated

import typer

from lp_gym.cli.options import AsJson, EnvId, ScenarioFile, Seed, Settings
from lp_gym.cli.output import print_json
from lp_gym.model.checks import InputError

File = Annotated[
    Path | None,
    typer.Argument(
        metavar="FILE",
        help="A trace or a folder of them, candidates, a task graph, an edge table, an event log or a scenario.",
    ),
]
Column = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column of a trace to replay, by name or by number from 1."),
]
Unit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="dB or linear for a trace; bits, bytes, MB and so on for sizes."),
]
TimeColumn = Annotated[str | None, typer.Option(metavar="NAME", help="A trace's column of times, or none.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="PNG",
        help="Where to write the plot. Default: FILE's name with .inspect.png in the current folder; none with --json.",
    ),
]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Write no plot.")]


def inspect(
    file: File = None,
    column: Column = None,
    unit: Unit = None,
    time_column: TimeColumn = None,
    sheet: Sheet = None,
    env: EnvId = None,
    scenario: ScenarioFile = None,
    settings: Settings = None,
    plot: Plot = None,
    no_plot: NoPlot = False,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Show how a file is read: columns, units, rows used and dropped, the fitted model, and a plot."""
    from lp_gym.cli.inspect import plot as inspect_plot
    from lp_gym.cli.inspect import text as inspect_text
    from lp_gym.cli.inspect.report import examine, report
    from lp_gym.inputs.traces.levels import unit_of

    if file is not None and scenario is not None:
        raise InputError("Give either FILE or --scenario, not both.")
    file = file or scenario
    if file is None and env is None and not settings:
        raise InputError("Give a file to inspect, or --env Trace-v0 or --env Program-v0 to see the examples.")
    unit_key = "channel.unit" if unit and unit_of(unit) else "unit"
    flags = {"channel.column": column, unit_key: unit, "channel.time_column": time_column, "sheet": sheet}
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    subject = examine(env, file, [*(settings or []), *given])
    result = report(subject)
    result["plot"] = None
    if not no_plot and (plot is not None or not as_json) and subject.has_data:
        try:
            target = inspect_plot.write_plot(subject, plot, file, seed)
            result["plot"] = str(target)
        except InputError as error:
            if plot is not None:
                raise
            result["warnings"].append(f"No plot was written. {error}")
    if as_json:
        print_json(result)
    else:
        inspect_text.show(result)
