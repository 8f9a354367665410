"""Training in stages, each of which ends with validation and a checkpoint."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.save_util import recursive_getattr

from lp_gym.agents import storage
from lp_gym.agents.family import Family
from lp_gym.agents.training.curve import plot_curve
from lp_gym.agents.training.learner import Learner
from lp_gym.agents.training.runs import Run
from lp_gym.envs.spaces import describe
from lp_gym.generators import global_generators_kept
from lp_gym.inputs.scenarios import data
from lp_gym.model.checks import InputError

Progress = Callable[[int, int], None]

_STAGES = 20
_MAX_STAGE_STEPS = 1_000_000
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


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
        scenario, spaces = describe(gymnasium.make(run.env_id, **run.env_keywords()))
        self._has_fines = scenario.has_fines
        family = Family.of(run.family, run.keywords) if run.family else None
        self._learner = Learner(scenario, spaces, settings, stage_seed(run.seed, -1), family, options.device)
        self._about = {"env": run.env_id, "scenario": run.keywords, "recipe": settings.to_dict(), "seed": run.seed}
        self._about |= self._learner.about | {"versions": run.versions, "budgets": [settings.values["timesteps"]]}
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
                # All randomness comes from this seed, so that a resumed run repeats an unbroken one.
                model.set_random_seed(stage_seed(self._run.seed, done))
                model._last_obs = None  # SB3 then resets the environment.
                with self._explaining_divergence():
                    goes_on = self._play(min(stage, rounds - done), total, callback)
                    energy = learner.validation.energy()
                self._save(energy, time.perf_counter() - began)
        self._run.write_curve(self._curve)
        plot_curve(self._run.folder, self._curve, learner.validation.simple_energies(), self._has_fines)

    def _play(self, rounds: int, total: int, callback: "_Relay | None") -> bool:
        """Train for so many rounds, and return whether the callback let it."""
        model = self._learner.model
        for _ in range(rounds):
            steps = model.num_timesteps
            model.learn(self._learner.round_steps, callback, reset_num_timesteps=False, log_interval=None)
            if callback and callback.stopped:
                model.num_timesteps = steps  # The round was cut short.
                return False
            model.logger.dump(model.num_timesteps)
            self._options.progress(model.num_timesteps, total)
        return True

    def _restore(self) -> None:
        last = self._run.folder / "last.safetensors"
        header, tensors = storage.read_tensors(last)
        try:
            _load(self._learner.model, tensors)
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
            storage.write_tensors(folder / "best.safetensors", header, _weights(model))
        elif progress["finished"]:  # So that a copy of the file still knows how its run ended.
            best, weights = storage.read_tensors(folder / "best.safetensors")
            storage.write_tensors(folder / "best.safetensors", {"about": best["about"] | progress}, weights)
        seconds += curve[-1]["seconds"] if curve else 0.0
        curve.append({"timesteps": model.num_timesteps, "validation_energy": energy, "seconds": round(seconds, 2)})
        storage.write_tensors(folder / "last.safetensors", header | {"curve": curve}, _capture(model))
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
    def _calling_back(self, total: int) -> Iterator["_Relay | None"]:
        if self._options.callback is None:
            yield None
            return
        model = self._learner.model
        callback: BaseCallback = model._init_callback(self._options.callback)
        callback.on_training_start({"self": model, "total_timesteps": total}, {})
        yield _Relay(callback)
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


class _Relay(BaseCallback):
    """Passes on what happens within a round. A run is many calls of `learn`, but a user's callback sees one."""

    def __init__(self, callback: BaseCallback) -> None:
        super().__init__()
        self._callback, self.stopped = callback, False

    def update_child_locals(self, locals_: dict[str, Any]) -> None:
        self._callback.update_locals(locals_)

    def _on_rollout_start(self) -> None:
        self._callback.on_rollout_start()

    def _on_step(self) -> bool:
        self.stopped = not self._callback.on_step()
        return not self.stopped

    def _on_rollout_end(self) -> None:
        self._callback.on_rollout_end()


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Train on one thread, and give back the caller's global generators, which SB3 seeds and draws from.

    These networks gain nothing from more threads, and parallel runs would fight over them.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with global_generators_kept():
            yield
    finally:
        torch.set_num_threads(threads)


def stage_seed(seed: int, rounds_done: int) -> int:
    """A seed of at least 2^31, which no evaluation uses."""
    return int(np.random.SeedSequence([seed, rounds_done + 1]).generate_state(1)[0]) | 2**31


def _weights(model: Any) -> storage.Tensors:
    return {f"policy/{name}": tensor for name, tensor in model.policy.state_dict().items()}


def _capture(model: Any) -> storage.Tensors:
    """Weights, optimisers, counters, and any replay buffer."""
    tensors = _weights(model) | {"counters": torch.tensor([model.num_timesteps, model._n_updates])}
    for name, optimiser in _optimisers(model).items():
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"{name}/{index}/{key}": tensor for key, tensor in state.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        tensors["log_ent_coef"] = model.log_ent_coef
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        tensors |= {f"replay/{name}": torch.from_numpy(getattr(replay, name)) for name in _REPLAY_ARRAYS}
        tensors["replay/position"] = torch.tensor([replay.pos, replay.full])
    return tensors


def _load(model: Any, tensors: storage.Tensors) -> None:
    """The inverse of `_capture`."""
    model.policy.load_state_dict(storage.under("policy", tensors))
    model.num_timesteps, model._n_updates = tensors["counters"].tolist()
    for name, optimiser in _optimisers(model).items():
        state: dict[int, storage.Tensors] = {}
        for path, tensor in storage.under(name, tensors).items():
            index, key = path.split("/")
            state.setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
    if "log_ent_coef" in tensors:
        model.log_ent_coef.data.copy_(tensors["log_ent_coef"])
    if "replay/position" in tensors:
        for name in _REPLAY_ARRAYS:
            getattr(model.replay_buffer, name)[:] = tensors[f"replay/{name}"].numpy()
        model.replay_buffer.pos, full = tensors["replay/position"].tolist()
        model.replay_buffer.full = bool(full)


def _optimisers(model: Any) -> dict[str, torch.optim.Optimizer]:
    return {name: recursive_getattr(model, name) for name in model._get_torch_save_params()[0] if "optimizer" in name}
