"""`lp-gym export`."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError


def export(
    env: options.EnvId = None,
    policy: Annotated[
        str | None,
        typer.Option(
            "--policy",
            metavar="POLICY",
            help="A baseline, ppo, a run folder, or module:attribute. Default: optimal, or the nearest baseline.",
        ),
    ] = None,
    episodes: Annotated[
        int | None, typer.Option("--episodes", min=1, help="How many episodes to record. Default: 1000.")
    ] = None,
    dataset: Annotated[
        str | None,
        typer.Option("--dataset", metavar="ID", help="Minari's id for it. Default: like lp-gym/fast/optimal-v0."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="The folder of datasets. Default: Minari's, $MINARI_DATASETS_PATH or ~/.minari/datasets.",
        ),
    ] = None,
    sb3: Annotated[
        Path | None,
        typer.Option("--sb3", metavar="FILE", help="Write a trained agent as an SB3 .zip file, and no dataset."),
    ] = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Record sampled actions, with any log-probabilities.")
    ] = False,
    batched: Annotated[
        bool, typer.Option("--batched", help="Promise that a module:attribute takes batches and keeps no state.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing dataset or file.")] = False,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Write a policy's episodes as a Minari dataset, or an agent as an SB3 file."""
    from lp_gym.baselines import policy_names
    from lp_gym.envs.spaces import env_id_of
    from lp_gym.evaluation.datasets import write_dataset
    from lp_gym.evaluation.playing.lineup import agent_warnings
    from lp_gym.evaluation.playing.player import Manner, Player

    if sb3 is not None and (episodes, dataset, out) != (None, None, None):
        raise InputError("--sb3 writes no dataset: leave out --episodes, --dataset and --out, or export twice.")
    target, _ = options.environment(env, scenario, settings, [policy] if policy else [])
    policy = policy or policy_names(target)[-1]
    player = Player(policy, policy, target, seed, Manner(batched=batched or None, deterministic=not stochastic))
    for warning in agent_warnings(player, target.get_wrapper_attr("scenario")):
        warnings.warn(warning, stacklevel=1)
    if sb3 is not None:
        result, lines = _write_sb3(policy, player.policy, sb3, overwrite)
    else:
        if dataset is None:
            family = str(env_id_of(target)).removeprefix("LivePrefetch/").removesuffix("-v0").lower()
            dataset = f"lp-gym/{family}/{re.sub(r'[^-0-9A-Za-z_]+', '-', Path(policy).absolute().name)}-v0"
        with output.progress_bar("Recording") as progress:
            written = write_dataset(
                target,
                player,
                dataset,
                out,
                episodes=episodes or 1000,
                seed=seed,
                overwrite=overwrite,
                progress=progress,
            )
        result = written._asdict() | {"path": str(written.path)}
        where = "" if out is None else f", with MINARI_DATASETS_PATH={out}"
        lines = [
            f"Wrote {written.episodes:,} episodes ({written.steps:,} steps) to {written.path}.",
            f'Load them with minari.load_dataset("{dataset}"){where}.',
        ]
    if as_json:
        output.print_json(result)
    else:
        output.print_lines(lines, wrap=False)


def _write_sb3(name: str, agent: Any, path: Path, overwrite: bool) -> tuple[dict[str, Any], list[str]]:
    if not hasattr(agent, "save_sb3"):
        raise InputError(f"--sb3 needs a trained agent, and {name} is not one: give --policy a run folder or ppo.")
    if path.suffix != ".zip":
        raise InputError(f"--sb3 writes a zip file, so its name must end in .zip, not {path.name!r}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another name, or replace it with --overwrite.")
    from lp_gym.envs.aids import Aids

    agent.save_sb3(path)
    recipe = agent.about["recipe"]
    algorithm, aids = recipe["algo"].upper(), recipe["aids"]
    usual = vars(Aids().switched(model_free=aids.get("model_free", False))) | {"model_free": False}
    switches = "".join(f", {aid}={is_on}" for aid, is_on in aids.items() if is_on != usual[aid])
    wrapped = f"TrainingAids(env{switches})"
    if "levels" in recipe["settings"]:
        wrapped = f"DiscreteActions({wrapped}, levels={recipe['settings']['levels']})"
    lines = [f"Wrote {path}. Load it with {algorithm}.load; it acts on {wrapped}."]
    return {"path": str(path), "algorithm": algorithm, "aids": aids}, lines
