"""Training in stages, each of which ends with validation and a checkpoint."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from lp_gym.agents import storage
from lp_gym.agents.family import Family
from lp_gym.agents.training import checkpoint
from lp_gym.agents.training.curve import plot_curve
from lp_gym.agents.training.learner import Learner
from lp_gym.agents.training.runs import Run
from lp_gym.agents.training.validation import Validation
from lp_gym.envs.aids import Preprocessor
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.inputs.scenarios import data
from lp_gym.model.checks import InputError

Progress = Callable[[int, int], None]

_STAGES = 20
_MAX_STAGE_STEPS = 1_000_000


class Options(NamedTuple):
    """How a run is watched and where it computes. Its folder records none of this."""

    tensorboard: bool
    progress: Progress
    callback: Any
    device: str


class Trainer:
    """A run, opened at its last checkpoint."""

    def __init__(self, run: Run, options: Options) -> None:
        self._run, self._options, settings = run, options, run.settings
        env = LivePrefetchEnv(**run.env_keywords())
        family = run.family and Family.of(run.family, run.keywords)
        seed, units = _stage_seed(run.seed, -1), env.spaces.action_units
        self._learner = Learner(env.scenario, units, settings, seed, family or None, options.device)
        width = self._learner.preprocessor.spaces.num_candidates
        self._validation = Validation(env.scenario, settings.aids, family or None, width)
        self._about = {"env": run.env_id, "scenario": run.keywords, "recipe": settings.to_dict(), "seed": run.seed}
        self._about |= {"lens": Preprocessor.of(env.scenario, env.spaces, settings.aids).to_dict()}
        self._about |= {"versions": run.versions, "budgets": [settings.values["timesteps"]]}
        if (content := data.by_content(run.env_keywords())) != run.keywords:
            self._about["content"] = content
        if run.family:
            self._about["family"] = run.family
        self._curve: list[dict[str, float]] = []
        if (run.folder / "last.safetensors").exists():
            self._restore()

    def finish(self) -> None:
        """Train until the budget is used, or the callback says to stop."""
        learner, model, progress = self._learner, self._learner.model, self._options.progress
        rounds = math.ceil(self._run.settings.values["timesteps"] / learner.round_steps)
        stage = max(min(math.ceil(rounds / _STAGES), _MAX_STAGE_STEPS // learner.round_steps), 1)
        total, goes_on = rounds * learner.round_steps, True
        progress(model.num_timesteps, total)
        with self._logging(), self._calling_back(total) as callback:
            while goes_on and model.num_timesteps < total:
                began, done = time.perf_counter(), model.num_timesteps // learner.round_steps
                count, seed = min(stage, rounds - done), _stage_seed(self._run.seed, done)
                with self._explaining_divergence():
                    goes_on = learner.learn(count, seed, lambda steps: progress(steps, total), callback)
                    energy = self._validation.energy(model)
                self._save(energy, time.perf_counter() - began)
        self._run.write_curve(self._curve)
        plot_curve(self._run.folder, self._curve, self._validation.simple_energies())

    def _restore(self) -> None:
        last = self._run.folder / "last.safetensors"
        header, tensors = storage.read_tensors(last)
        try:
            checkpoint.restore(self._learner.model, tensors)
            self._curve, before = header["curve"], header["about"]
            budgets = before.get("budgets", [before["recipe"]["settings"]["timesteps"]])
        except (KeyError, RuntimeError, ValueError) as error:
            raise InputError(f"{last} does not match run.json and scenario.json: undo any edit to them.") from error
        self._about["budgets"] = sorted({*budgets, self._run.settings.values["timesteps"]})

    def _save(self, energy: float, seconds: float) -> None:
        model, folder, curve = self._learner.model, self._run.folder, self._curve
        progress = {
            "budgets": self._about["budgets"],
            "finished": model.num_timesteps >= self._run.settings.values["timesteps"],
        }
        header = {"about": self._about | progress | {"timesteps": model.num_timesteps, "validation_energy": energy}}
        if all(energy < row["validation_energy"] for row in curve):
            storage.write_tensors(folder / "best.safetensors", header, checkpoint.weights(model))
        elif progress["finished"]:  # So that a copy of the file still knows how its run ended.
            best, weights = storage.read_tensors(folder / "best.safetensors")
            storage.write_tensors(folder / "best.safetensors", {"about": best["about"] | progress}, weights)
        seconds += curve[-1]["seconds"] if curve else 0.0
        curve.append({"timesteps": model.num_timesteps, "validation_energy": energy, "seconds": round(seconds, 2)})
        storage.write_tensors(folder / "last.safetensors", header | {"curve": curve}, checkpoint.capture(model))
        self._run.write_curve(curve)
        model.logger.record("validation/energy", energy)
        model.logger.dump(model.num_timesteps)

    @contextlib.contextmanager
    def _logging(self) -> Iterator[None]:
        folder = str(self._run.folder / "tensorboard")
        logger = Logger(folder, [TensorBoardOutputFormat(folder)]) if self._options.tensorboard else Logger(None, [])
        self._learner.model.set_logger(logger)
        with contextlib.closing(logger):
            yield

    @contextlib.contextmanager
    def _calling_back(self, total: int) -> Iterator[BaseCallback | None]:
        if self._options.callback is None:
            yield None
            return
        model = self._learner.model
        callback: BaseCallback = model._init_callback(self._options.callback)
        callback.on_training_start({"self": model, "total_timesteps": total}, {})
        yield callback
        callback.on_training_end()

    @contextlib.contextmanager
    def _explaining_divergence(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, FloatingPointError) as error:
            parameters = list(self._learner.model.policy.parameters())
            tensors = [*parameters, *(each.grad for each in parameters if each.grad is not None)]
            if all(torch.isfinite(tensor).all() for tensor in tensors):
                raise
            raise InputError("Training diverged: lower learning_rate, or turn the aids on.") from error


def _stage_seed(seed: int, rounds_done: int) -> int:
    return int(np.random.SeedSequence([seed, rounds_done + 1]).generate_state(1)[0]) | 2**31
