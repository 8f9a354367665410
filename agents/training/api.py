"""`train` and `resume`: they check their arguments, and hand a run folder to the trainer."""

import dataclasses
import importlib.util
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from lp_gym.agents.agent import Agent
from lp_gym.agents.family import Family
from lp_gym.agents.loading import load_agent
from lp_gym.agents.settings import Settings, tuned_settings
from lp_gym.agents.training.runs import Run
from lp_gym.agents.training.trainer import Options, Progress, Trainer, isolated
from lp_gym.envs.aids import Rewards
from lp_gym.envs.spaces import describe, env_id_of
from lp_gym.envs.stack import changing_wrappers
from lp_gym.inputs.scenarios.request import merge
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import import_kinds
from lp_gym.model.scenario import Scenario


def run_keywords(env: Any) -> dict[str, Any]:
    """The keywords that a run stores for an environment. It trains on the training split, whatever `env` has."""
    scenario, spaces = describe(env)
    keywords = {name: value for name, value in scenario.to_dict().items() if name != "split"}
    return keywords | {"action_units": spaces.action_units}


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
    family: Mapping[str, Any] | None = None,
    callback: Any = None,
    device: str | torch.device = "cpu",
    model_free: bool = False,
    local: bool = False,
) -> Agent:
    """Train an agent in a new run folder. The same seed gives the same agent on one machine.

    The global generators of Python, numpy and torch are left as they were.

    Args:
        env: An id, an environment or a `Scenario`. Training builds its own copies of the plain environment, and warns
            if `env` has wrappers that this leaves out.
        out: The run's folder, which must not exist or be empty.
        algo: "ppo", "sac", "td3" or "dqn".
        plain: Turn the aids off.
        timesteps: The budget of steps. The default is the tuned one.
        settings: Changes to single settings or aids, such as `{"width": 64, "shaping": False}`.
        seed: Fixes everything random.
        tensorboard: Log SB3's figures and the validation energy in the run's folder.
        progress: Called as `progress(done, total)` with the step count.
        family: Ranges to draw scenarios from, such as `{"num_slots": [2, 12]}`. `env` gives all else.
        callback: As in SB3: a callback, a list of them, or a function. If it stops the run, that is saved.
        device: As in SB3. The agent that is returned acts on the CPU.
        model_free: Use only the aids that need no knowledge of the problem. PPO still pairs its episodes.
        local: On a cell, train the agent that sees only its own phone, and not the central one.

    Returns:
        The checkpoint with the least validation cost.

    Raises:
        InputError: An argument is unusable, the folder is taken, or training diverged.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     agent = train("LivePrefetch/Slow-v0", folder, timesteps=8192, seed=1)
        >>> agent.finished, agent.about["seed"]
        (True, 1)
    """
    seed, options = checks.whole("seed", seed, 0), _options(tensorboard, progress, callback, device)
    if isinstance(env, str):
        env = gymnasium.make(env)
    scenario, keywords = describe(env)[0].for_split("train"), run_keywords(env)
    scenario.for_split("validation")
    scenario.source.draw(np.random.default_rng(0), 1)  # A replay may have no training periods.
    if family is not None:
        scenario.require_one_phone("A family")
        import_kinds(family)
        family = Family.of(family, keywords).to_dict()
    elif scenario.num_slots == 1:
        raise InputError("With num_slots = 1 the only slot is forced, so there is nothing to learn: raise num_slots.")
    _warn_of_wrappers(env)
    env_id = env_id_of(env) or merge(None, keywords, Path.cwd())[0]
    changes = dict(settings or {})
    if timesteps is not None:
        changes["timesteps"] = timesteps
    if model_free:
        changes["model_free"] = model_free
    if local:
        changes["network"] = "local"
    chosen = tuned_settings(env_id, scenario, algo, plain, changes, family is not None)
    _check_settings(chosen, scenario, family is not None)
    return _finish(Run.create(Path(out), env_id, keywords, chosen, seed, family).folder, None, options)


def resume(
    out: str | os.PathLike[str],
    *,
    timesteps: int | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
    callback: Any = None,
    device: str | torch.device = "cpu",
) -> Agent:
    """Continue a run from its last checkpoint, to the agent that an unbroken run gives.

    Args:
        out: The run's folder.
        timesteps: A larger budget, which lengthens the run and its schedules with it.
        tensorboard: As in `train`.
        progress: As in `train`.
        callback: As in `train`.
        device: As in `train`.

    Returns:
        The checkpoint with the least validation cost.

    Raises:
        InputError: The folder holds no whole run, another process is training in it, or `timesteps` is too small.
    """
    return _finish(Path(out), timesteps, _options(tensorboard, progress, callback, device))


def _finish(folder: Path, timesteps: int | None, options: Options) -> Agent:
    run = Run.open(folder)
    with run.exclusive(), isolated():
        if timesteps is not None and timesteps != run.settings.values["timesteps"]:
            checks.whole("timesteps, to lengthen this run,", timesteps, run.settings.values["timesteps"])
            run.settings = dataclasses.replace(run.settings, values=run.settings.values | {"timesteps": timesteps})
            run.write_description()
        Trainer(run, options).finish()
    return load_agent(run.folder)


def _options(tensorboard: bool, progress: Progress | None, callback: Any, device: str | torch.device) -> Options:
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise InputError('TensorBoard is not installed: in your clone of lp-gym, run pip install ".[tensorboard]".')
    if isinstance(callback, list | tuple):
        usable, callback = all(isinstance(each, BaseCallback) for each in callback), list(callback)
    else:
        usable = (
            callback is None
            or isinstance(callback, BaseCallback)
            or (callable(callback) and not isinstance(callback, type))
        )
    if not usable:
        raise InputError("callback must be an instance of SB3's BaseCallback, a list of them, or a function.")
    if device != "auto":
        try:
            torch.zeros(1, device=device).item()
        except (AssertionError, RuntimeError, TypeError, ImportError) as error:
            raise InputError(f'torch cannot use the device {device!r} here: choose another, such as "cpu".') from error
    return Options(tensorboard, progress or (lambda done, total: None), callback, str(device))


def _warn_of_wrappers(env: Any) -> None:
    if names := changing_wrappers(env):
        warnings.warn(
            f"train leaves out the wrappers {', '.join(names)}: it learns on the plain environment, with the aids that "
            "settings= chooses. To learn behind your own wrappers, train with Stable-Baselines3 itself.",
            stacklevel=3,
        )


def _check_settings(settings: Settings, scenario: Scenario, has_family: bool) -> None:
    values, aids = settings.values, settings.aids
    if has_family and (values.get("update"), values["network"], aids.scenario_features) != (
        "paired",
        "equivariant",
        True,
    ):
        raise InputError(
            "A family needs PPO with its paired update, the equivariant network and scenario_features: leave algo, "
            "plain, model_free and those settings at their defaults."
        )
    if values.get("update") != "paired" and not aids.scale_reward and Rewards(scenario, aids).typical_energy > 1e12:
        raise InputError("Energies this large overflow the networks: lower total_bits, or turn scale_reward on.")
