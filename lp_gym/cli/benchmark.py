"""`lp-gym benchmark`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError

if TYPE_CHECKING:
    from lp_gym.evaluation import Evaluation
    from lp_gym.evaluation.reports.variation import Variation

_EPISODES, _SHARED_RADIO_EPISODES = 10_000, 1_000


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
    episodes: Annotated[
        int | None,
        typer.Option(
            "--episodes",
            min=2,
            help=f"How many unseen episodes to score on. Default: {_EPISODES:,}, or {_SHARED_RADIO_EPISODES:,} where "
            "several phones have radios.",
        ),
    ] = None,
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
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=A,B,C",
            help="Score at each value of one keyword, such as num_phones=1,2,4. --out then writes one table or plot of "
            "the scores against it. With radio.late_joules_per_bit, the plot also has the battery against misses.",
        ),
    ] = None,
) -> None:
    """Score policies against the optimum on the same episodes."""
    from lp_gym.evaluation import evaluate
    from lp_gym.evaluation.reports import tables
    from lp_gym.evaluation.reports.evaluation import checked_suffix
    from lp_gym.evaluation.reports.variation import Variation

    for path in out or []:
        checked_suffix(path)
    key, values = _varied(vary) if vary else ("", [])
    cases = [[*(settings or []), f"{key}={value}"] for value in values] or [settings or []]
    targets = [options.environment(env, scenario, each, policy or []) for each in cases]
    lineups = _lineups(policy, [target for target, _ in targets]) if values else [policy]
    episodes = episodes or min(default_episodes(target) for target, _ in targets)
    evaluations: list[Evaluation] = []
    with output.progress_bar("Scoring") as progress:
        for (target, split), policies in zip(targets, lineups, strict=True):
            evaluations.append(
                evaluate(
                    target,
                    policies,
                    episodes=episodes,
                    seed=seed,
                    split=split,
                    progress=lambda done, total: progress(len(evaluations) * total + done, len(targets) * total),
                    batched=batched or None,
                    deterministic=not stochastic,
                )
            )
    found = Variation(key, values, evaluations) if values else evaluations[0]
    if as_json:
        output.print_json(found.to_dict())
    else:
        if isinstance(found, Variation):
            _print_variation(found, is_saved=bool(out))
        else:
            print_evaluation(found)
        for case, evaluation in zip(cases, evaluations, strict=True):
            for is_asked, table in ((by_slot, tables.slot_table), (by_file, tables.file_table)):
                if is_asked and table(evaluation)[1]:
                    output.print_lines(["", case[-1]] if values else [""])
                    output.print_table(*table(evaluation))
    for path in out or []:
        found.save(path)


def print_evaluation(evaluation: "Evaluation") -> None:
    from lp_gym.evaluation.reports import tables

    print(evaluation.env or "", "", *tables.as_text(evaluation, output.width()), sep="\n")


def _print_variation(variation: "Variation", is_saved: bool) -> None:
    header, rows = variation.table()
    output.print_lines([f"{variation.evaluations[0].env}, against {variation.key}"])
    for first in range(2, len(header), 2):  # Two figures with their intervals fit in a terminal.
        named = [[f"{row[0]} at {row[1]}", *row[first : first + 2]] for row in rows]
        output.print_lines([""])
        output.print_table(["policy", *header[first : first + 2]], [row for row in named if any(row[1:])])
    output.print_lines(["", *variation.notes(), *["Add --out plot.png to draw this."] * (not is_saved)])


def _varied(given: list[str]) -> tuple[str, list[str]]:
    """The key and its values. A comma within brackets is part of a value."""
    if len(given) > 1:
        raise InputError("--vary takes one keyword: give it once, or use lp-gym sweep for a grid.")
    key, _, text = given[0].partition("=")
    values, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not depth:
            values.append("")
        else:
            values[-1] += letter
    values = [value.strip() for value in values]
    if not all([key.strip(), *values]) or len(set(values)) < max(len(values), 2):
        raise InputError(
            f"--vary takes a keyword and two or more different values, as num_slots=5,10; not {given[0]!r}."
        )
    return key.strip(), values


def _lineups(policies: list[str] | None, targets: list[Any]) -> list[list[str] | None]:
    """The policies at each value. A baseline that some value rules out is refused before any time goes into others."""
    from lp_gym.baselines.policies import POLICY_NAMES, make_policy, policy_names

    if not policies:
        usual = [policy_names(target) for target in targets]
        # Where `optimal` exists, `markov-optimal` is the same policy. Under one name it makes one line.
        best = "markov-optimal" if any("markov-optimal" in names for names in usual) else "optimal"
        return [[best if name == "optimal" else name for name in names] for names in usual]
    for name in (name for name in policies if name in POLICY_NAMES):
        for target in targets:
            make_policy(name, target)
    return [policies] * len(targets)


def default_episodes(target: Any) -> int:
    """Radios that share the air have no closed form, so the bound and `replan` take far longer on an episode."""
    scenario = target.unwrapped.scenario
    return _SHARED_RADIO_EPISODES if scenario.radio is not None and scenario.num_phones > 1 else _EPISODES
