"""`lp-gym sweep`."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lp_gym.cli import options, output
from lp_gym.text import printable

if TYPE_CHECKING:
    from lp_gym.agents.sweep.results import Merged

Workers = Annotated[int | None, typer.Option(min=1, help="How many local processes. Default: one for each core.")]
RayAddress = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on a running Ray cluster: HOST:PORT, ray://HOST:PORT or auto."),
]
Replace = Annotated[
    bool, typer.Option("--replace", help="Redo jobs whose definition has changed, losing their results.")
]


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The grid, as TOML: scenarios, algorithms and seeds.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The sweep's folder. Default: runs/ and the file's name."),
    ] = None,
    workers: Workers = None,
    ray: RayAddress = None,
    replace: Replace = False,
    env: Annotated[
        str | None,
        typer.Option("--env", metavar="ID", help="Use this environment, not the file's scenarios."),
    ] = None,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: Annotated[
        int,
        typer.Option(min=0, help="Draws the episodes that are scored. The file lists the training seeds."),
    ] = 0,
    as_json: options.AsJson = False,
) -> None:
    """Train and score a grid of scenarios, algorithms and seeds.

    Running it again does only the jobs that are not finished. The status is 1 if any job failed.
    """
    from lp_gym.agents.sweep.cluster import backend_for
    from lp_gym.agents.sweep.grid import read_jobs
    from lp_gym.agents.sweep.runner import run_sweep

    jobs = read_jobs(file, env_id=env, scenario=scenario, settings=settings or [], seed=seed)
    folder = out or Path("runs", file.stem)
    with resumable("Sweeping") as progress, backend_for(workers, ray) as backend:
        merged = run_sweep(jobs, folder, backend, replace=replace, progress=progress)
    if as_json:
        output.print_json(merged.to_dict())
    else:
        _print(merged, folder, len(jobs))
    exit_if_any_failed(merged.failed, folder)


@contextlib.contextmanager
def resumable(label: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar for work that Ctrl-C may stop."""
    try:
        with output.progress_bar(label) as progress:
            yield progress
    except KeyboardInterrupt:
        print("Stopped. Run the same command to continue.", file=sys.stderr)
        raise typer.Exit(130) from None


def exit_if_any_failed(failed: list[dict[str, str]], folder: Path) -> None:
    for job in failed:
        print(printable(f"failed: {job['scenario']}: {job['job']}: {job['error']}"), file=sys.stderr)
    if failed:
        advice = f"Run again to retry them. Tracebacks are in {folder / 'jobs'}."
        print(printable(f"Jobs that failed: {len(failed)}. {advice}"), file=sys.stderr)
        raise typer.Exit(1)


def _print(merged: "Merged", folder: Path, count: int) -> None:
    from lp_gym.agents.sweep.results import FILES

    lines = [
        f"{count - len(merged.failed)} of {count} jobs are finished, {merged.skipped} of them from before.",
        f"Saved {', '.join(FILES)} in {folder}",
    ]
    for name in merged.scenarios:
        output.print_lines([name])
        output.print_table(*merged.table(name))
        print()
    if merged.scenarios:
        first = next(iter(merged.scenarios.values()))
        notes = [
            f"{first.episodes:,} episodes from seed {first.seed}, the same for all policies of a scenario.",
            "An interval covers the data scored on. With several runs it is that over their seeds, if that is wider.",
        ]
        if any(result.heavy_tail for each in merged.scenarios.values() for result in each.results):
            notes.append("* A few episodes carry much of this figure, so its interval may be too narrow.")
        notes += dict.fromkeys(note for each in merged.scenarios.values() for note in each.notes)
        lines = [*notes, *lines]
    output.print_lines(lines)
