"""`lp-gym reproduce`."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from lp_gym.cli import options, output
from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

FORMAT_VERSION = 1  # Of claims.json.


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the images and tables go.")] = Path("figures"),
    instances: Annotated[
        int, typer.Option(min=100, max=1_000_000, help="Random instances for each point of a curve.")
    ] = 4000,
    env: options.EnvId = None,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Redraw the paper's Figures 4 to 6 with PPO added, and check its claims.

    A scenario replaces the parameters that the figures hold fixed, to show whether the claims carry over to it.
    """
    from lp_gym.envs.spaces import describe
    from lp_gym.evaluation.paper.claims import check_claims
    from lp_gym.evaluation.paper.curves import compute_curves, setting_of
    from lp_gym.evaluation.paper.figures import figure_png
    from lp_gym.evaluation.results import library_versions
    from lp_gym.files import csv_text

    model = describe(options.environment(env, scenario, settings)[0])[0]
    is_papers = setting_of(model) == setting_of(Scenario())
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {out}: {error.strerror}. Choose another --out.") from error
    with output.progress_bar("Computing") as progress:
        figures = compute_curves(instances, seed, progress, model)
    with output.progress_bar("Drawing  ") as progress:
        for done, (name, curves) in enumerate(figures.items(), 1):
            write_atomically(out / f"figure{name}.csv", csv_text(curves.rows()))
            write_atomically(out / f"figure{name}.png", figure_png(name, curves))
            progress(done, len(figures))
    claims = check_claims(figures)
    result = {"format_version": FORMAT_VERSION, "instances": instances, "seed": seed, "scenario": model.to_dict()}
    stored = result | {"versions": library_versions(), "claims": [claim._asdict() for claim in claims]}
    write_atomically(out / "claims.json", json.dumps(stored, indent=2) + "\n")
    if as_json:
        output.print_json(stored)
        return
    for claim in claims:
        output.print_lines(
            [
                f"{claim.verdict:<10} Figure {claim.figure}: {claim.claim}.",
                f"{'':<10}   Criterion: {claim.criterion}.",
                f"{'':<10}   Found: {claim.found}.",
            ]
        )
    counts = Counter(claim.verdict for claim in claims)
    output.print_lines(
        [
            "",
            f"Of {len(claims)} checks, {counts['holds']} hold, {counts['fails']} fail and "
            f"{counts['undecided']} are undecided within their intervals.",
            *["The scenario is not the paper's, so these verdicts are not on its claims."] * (not is_papers),
            "The gain is a ratio of mean energies, no-prefetch over the exact optimum; not a mean of ratios.",
            f"{instances:,} instances a point from seed {seed}, with 95% intervals.",
            f"Saved {len(figures)} figures, their CSV files and claims.json in {out}",
        ]
    )
