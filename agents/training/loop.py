"""Train an agent from rewards alone, in stages that each end with validation and a checkpoint."""

import contextlib
import dataclasses
import importlib.util
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch

from lp_gym.agents import storage
from lp_gym.agents.agent import Agent, load_agent
from lp_gym.agents.settings import tuned_settings
from lp_gym.agents.training import checkpoint
from lp_gym.agents.training.models import Learner
from lp_gym.agents.training.runs import Run
from lp_gym.envs.aids.features import Aids, Preprocessor
from lp_gym.envs.aids.rewards import Rewards
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import describe, env_id_of
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.envs.wrappers import VectorTrainingAids
from lp_gym.inputs.scenarios.request import merge
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import episode_numbers

Progress = Callable[[int, int], None]

_STAGES = 20
_MAX_STAGE_STEPS = 1_000_000
# Training seeds lie in [2^31, 2^32) and validation's is above them, so neither meets an evaluation seed below 2^31.
_VALIDATION_SEED = 2**32


def run_keywords(env: Any) -> dict[str, Any]:
    """The keywords that a run stores for an environment. It trains on the training split, whatever `env` has."""
    scenario, spaces = describe(env)
    return {name: value for name, value in scenario.to_dict().items() if name != "split"} | {
        "action_units": spaces.action_units
    }


def train(
    env: Any,
    out: str | os.PathLike[str],
    *,
    algo: str = "ppo",
    plain: bool = False,
    timesteps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    tensorboard: bool = False,
    progress: Progress | None = None,
) -> Agent:
    """Train in the new folder `out` and return the best agent. The same seed gives the same agent on one machine.

    `env` is an id, an environment or a `Scenario`. `algo` is "ppo", "sac" or "td3". `plain` turns the aids off, and
    `settings` changes single settings or aids. `progress(done, total)` is called with the step count.
    """
    seed = checks.whole("seed", seed, 0)
    _check_tensorboard(tensorboard)
    if isinstance(env, str):
        env = gymnasium.make(env)
    scenario, keywords = describe(env)[0].for_split("train"), run_keywords(env)
    scenario.for_split("validation")
    if scenario.num_slots == 1:
        raise InputError("With num_slots = 1 the only slot is forced, so there is nothing to learn: raise num_slots.")
    env_id = env_id_of(env) or merge(None, keywords, Path.cwd())[0]
    changes = dict(settings or {}) | ({} if timesteps is None else {"timesteps": timesteps})
    recipe = tuned_settings(env_id, scenario, algo, plain, changes)
    if not recipe.aids.scale_reward and Rewards(scenario, recipe.aids).typical_energy > 1e12:
        raise InputError("Energies this large overflow the networks: turn scale_reward on, or lower total_bits.")
    Run.create(Path(out), env_id, keywords, recipe, seed)
    return resume(out, tensorboard=tensorboard, progress=progress)


def resume(
    out: str | os.PathLike[str],
    *,
    timesteps: int | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
) -> Agent:
    """Continue a run from its last checkpoint, to the agent that an unbroken run gives.

    A larger `timesteps` lengthens the run, and its schedules with it.
    """
    _check_tensorboard(tensorboard)
    run = Run.open(Path(out))
    with run.exclusive(), _one_thread():
        if timesteps is not None and timesteps != run.recipe.values["timesteps"]:
            checks.whole("timesteps, to lengthen this run,", timesteps, run.recipe.values["timesteps"])
            run.recipe = dataclasses.replace(run.recipe, values=run.recipe.values | {"timesteps": timesteps})
            run.write_description()
        _train(run, tensorboard, progress or (lambda done, total: None))
    return load_agent(run.folder)


def _train(run: Run, tensorboard: bool, progress: Progress) -> None:
    env = LivePrefetchEnv(**run.env_keywords())
    learner = Learner(env.scenario, env.spaces.action_units, run.recipe, _stage_seed(run.seed, -1))
    model, last = learner.model, run.folder / "last.safetensors"
    preprocessor = dataclasses.asdict(Preprocessor.of(env.scenario, env.spaces, run.recipe.aids))
    preprocessor["codec"] = preprocessor.pop("spaces")
    about = {"env": run.env_id, "scenario": run.keywords, "recipe": run.recipe.to_dict(), "seed": run.seed}
    about |= {"lens": preprocessor, "versions": run.versions}
    curve: list[dict[str, float]] = []
    if last.exists():
        header, tensors = storage.read_tensors(last)
        try:
            checkpoint.restore(model, tensors)
            curve = header["curve"]
        except (KeyError, RuntimeError, ValueError) as error:
            raise InputError(f"{last} does not match run.json and scenario.json: undo any edit to them.") from error
    rounds = math.ceil(run.recipe.values["timesteps"] / learner.round_steps)
    stage = max(min(math.ceil(rounds / _STAGES), _MAX_STAGE_STEPS // learner.round_steps), 1)
    total = rounds * learner.round_steps
    progress(model.num_timesteps, total)
    while model.num_timesteps < total:
        began, done = time.perf_counter(), model.num_timesteps // learner.round_steps
        try:
            learner.learn(min(stage, rounds - done), _stage_seed(run.seed, done), lambda steps: progress(steps, total))
            energy = _validation_energy(env, run.recipe.aids, model)
        except ValueError as error:
            if all(parameter.isfinite().all() for parameter in model.policy.parameters()):
                raise
            raise InputError("Training diverged: lower learning_rate, or turn the aids on.") from error
        header = {"about": about | {"timesteps": model.num_timesteps, "validation_energy": energy}}
        if all(energy < row["validation_energy"] for row in curve):
            storage.write_tensors(run.folder / "best.safetensors", header, checkpoint.weights(model))
        seconds = time.perf_counter() - began + (curve[-1]["seconds"] if curve else 0.0)
        curve.append({"timesteps": model.num_timesteps, "validation_energy": energy, "seconds": round(seconds, 2)})
        storage.write_tensors(last, header | {"curve": curve}, checkpoint.capture(model))
        run.write_curve(curve)
        if tensorboard:
            _log(run.folder / "tensorboard", curve[-1])
    run.write_curve(curve)
    run.plot_curve(curve)


def _stage_seed(seed: int, rounds_done: int) -> int:
    return int(np.random.SeedSequence([seed, rounds_done + 1]).generate_state(1)[0]) | 2**31


def _validation_energy(env: LivePrefetchEnv, aids: Aids, model: Any) -> float:
    """The mean energy of a period on fixed episodes, with the demand phase in expectation. No solver is involved."""
    scenario = env.scenario
    count = int(np.clip(2**18 // episode_numbers(scenario), 16, 16_384))
    core = LivePrefetchVectorEnv(count, autoreset_mode="SAME_STEP", **scenario.to_dict() | {"split": "validation"})
    view = dataclasses.replace(aids, expected_demand=True, scale_reward=False, shaping=False)
    aided = VectorTrainingAids(core, **vars(view))
    observations, energy = aided.reset(seed=_VALIDATION_SEED)[0], 0.0
    for step in range(1, scenario.num_slots * scenario.source.max_periods + 1):
        if step % scenario.num_slots:  # The last slot ignores the action.
            parts = np.array_split(observations, -(-count // 2048))  # Small enough for the processor's cache.
            actions = np.concatenate([model.predict(part, deterministic=True)[0] for part in parts])
        observations, rewards, *_ = aided.step(actions)
        energy -= float(rewards.mean())
    return energy / scenario.source.max_periods


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """These networks gain nothing from more threads, and parallel runs would fight over them."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _check_tensorboard(wanted: bool) -> None:
    if wanted and importlib.util.find_spec("tensorboard") is None:
        raise InputError('TensorBoard is not installed: in your clone of lp-gym, run pip install ".[tensorboard]".')


def _log(folder: Path, row: dict[str, float]) -> None:
    from torch.utils.tensorboard.writer import SummaryWriter

    writer: Any = SummaryWriter
    with writer(str(folder)) as log:
        log.add_scalar("validation/energy", row["validation_energy"], row["timesteps"])
