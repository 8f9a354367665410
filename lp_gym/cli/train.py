"""`lp-gym train`."""

import itertools
import json
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.cli.benchmark import default_episodes, print_evaluation
from lp_gym.model.checks import InputError
from lp_gym.text import printable

if TYPE_CHECKING:
    from lp_gym.agents.training.runs import Run
    from lp_gym.evaluation import Evaluation


def train(
    env: options.EnvId = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: a new one under runs/.")
    ] = None,
    timesteps: Annotated[int | None, typer.Option(min=1, help="Training steps. Default: the tuned budget.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    algo: Annotated[str | None, typer.Option(metavar="NAME", help="ppo (the default), sac, td3 or dqn.")] = None,
    plain: Annotated[bool, typer.Option("--plain", help="Train without the aids.")] = False,
    tune: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change one setting or aid, such as width=64 or shaping=false."),
    ] = None,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Also log for TensorBoard.")] = False,
    episodes: Annotated[
        int | None,
        typer.Option(min=2, max=10**7, help="Episodes for the closing table. Default: 4,000; fewer if they are slow."),
    ] = None,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The training seed. Default: 0.")] = None,
    as_json: options.AsJson = False,
    device: Annotated[str, typer.Option(metavar="NAME", help="Where torch computes, such as cpu or cuda.")] = "cpu",
    model_free: Annotated[
        bool, typer.Option("--model-free", help="Use no aid that knows the model. PPO still pairs its episodes.")
    ] = False,
    local: Annotated[
        bool, typer.Option("--local", help="On a cell, train the agent that sees only its own phone.")
    ] = False,
) -> None:
    """Train an agent, save the run, and score it beside the baselines."""
    import gymnasium

    from lp_gym import agents
    from lp_gym.agents.training.runs import Run
    from lp_gym.baselines import policy_names
    from lp_gym.evaluation import evaluate
    from lp_gym.inputs.scenarios.request import understand

    changes = dict(_change(text) for text in tune or [])
    if model_free:
        changes["model_free"] = True
    if local:
        changes["network"] = "local"
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run to continue.")
    target, family = None, None
    if not resume or env or scenario or settings:
        request = understand(env, scenario, settings or [])
        target, family = options.built(request), request.family
        target.get_wrapper_attr("scenario").for_split("test")  # Fail now, not after training.
    folder = out or _free_folder(target, "ppo-local" if local else algo or "ppo", seed or 0)
    try:
        with output.progress_bar("Training") as progress:
            common: dict[str, Any] = {
                "timesteps": timesteps,
                "tensorboard": tensorboard,
                "progress": progress,
                "device": device,
            }
            if resume:
                _check_same_run(folder, target, family, algo, plain, changes, seed)
                agent = agents.resume(folder, **common)
            else:
                agent = agents.train(
                    target,
                    folder,
                    algo=algo or "ppo",
                    plain=plain,
                    settings=changes,
                    seed=seed or 0,
                    family=family,
                    **common,
                )
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            command = f"lp-gym train --resume --out {shlex.quote(str(folder))}"
            print(printable(f"Stopped. To continue: {command}"), file=sys.stderr)
        raise typer.Exit(130) from None
    run = Run.open(folder)
    target = gymnasium.make(run.env_id, **run.env_keywords())
    policies: dict[str, Any] = {name: name for name in policy_names(target)} | {_row_name(run): agent}
    trained_on = target.get_wrapper_attr("scenario")
    episodes = episodes or min(options.affordable_episodes(trained_on), default_episodes(target))
    with output.progress_bar("Scoring ") as progress:
        evaluation = evaluate(target, policies, episodes=episodes, progress=progress)
    evaluation.save(folder / "evaluation.json")
    if run.family is None:
        # The curve is of the validation split.
        alike = (
            evaluation
            if trained_on.has_known_law
            else evaluate(target, policies, episodes=episodes, split="validation")
        )
        _draw_baselines(run, alike, trained_on.has_fines)
    if as_json:
        output.print_json(evaluation.to_dict() | {"run": str(folder)})
    else:
        output.print_lines([f"Saved the run in {folder}", ""], wrap=False)
        print_evaluation(evaluation)


def _row_name(run: "Run") -> str:
    return "ppo-local" if run.settings.values["network"] == "local" else run.settings.algo


def _draw_baselines(run: "Run", evaluation: "Evaluation", has_fines: bool) -> None:
    """Draw the curve again, now that training is over, with each baseline at its cost relative to the agent's."""
    from lp_gym.agents.training.curve import plot_curve

    curve, sign = run.read_curve(), -1 if evaluation.measure == "saving" else 1
    costs = {name: 1 + sign * getattr(evaluation[name], evaluation.measure) for name in evaluation}
    unit = min(row["validation_energy"] for row in curve) / costs.pop(_row_name(run))
    best = sorted((name for name in costs if not evaluation[name].is_bound), key=costs.__getitem__)[:5]
    lines = {name: unit * costs[name] for name in dict.fromkeys([*best, "no-prefetch"])}
    plot_curve(run.folder, curve, lines, has_fines)


def _change(text: str) -> tuple[str, Any]:
    key, has_value, value = text.partition("=")
    if not has_value:
        raise InputError(f"--tune takes KEY=VALUE, such as width=64, not {text!r}.")
    try:
        return key.strip(), json.loads(value.lower())
    except ValueError:
        return key.strip(), value.strip()


def _free_folder(env: Any, algo: str, seed: int) -> Path:
    stem = f"{env.spec.name.lower()}-{algo}-seed{seed}"
    folders = (Path("runs", stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


def _check_same_run(
    folder: Path, env: Any, family: Any, algo: str | None, plain: bool, changes: dict[str, Any], seed: int | None
) -> None:
    """Options given beside --resume must agree with the run, or they would be ignored in silence."""
    from lp_gym.agents.family import Family
    from lp_gym.agents.training.api import run_keywords
    from lp_gym.agents.training.runs import Run

    run = Run.open(folder)
    aids = vars(run.settings.aids)
    wanted = (dict.fromkeys(aids, False) if plain else {}) | changes
    agreements = {
        "scenario": env is None or run.is_of(run_keywords(env)),
        "family": family is None or Family.of(family, run.keywords, check=False).to_dict() == run.family,
        "algorithm": algo in (None, run.settings.algo),
        "seed": seed in (None, run.seed),
        "setting or aid": wanted.items() <= (run.settings.values | aids).items(),
    }
    for name in (name for name, agrees in agreements.items() if not agrees):
        raise InputError(f"The run in {folder} has another {name}: resume with --out alone, or start a new run.")
