"""Finding and opening agents: in run folders, in single files, and among the shipped ones."""

import copy
import dataclasses
import functools
import os
import warnings
from pathlib import Path
from typing import Any

from lp_gym.agents import storage
from lp_gym.agents.agent import Agent
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import BasePreprocessor, CellPreprocessor, ModelFreePreprocessor, Preprocessor
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import require_imported
from lp_gym.model.scenario import Scenario

SHIPPED = Path(__file__).parent / "shipped"
_SPECIALISTS = ("slow", "fast", "correlated", "radio")


def load_agent(path: str | os.PathLike[str], env: Any = None) -> Agent:
    """Load a run folder's best checkpoint, an agent file, or with "ppo" the shipped agent for `env`.

    "ppo" is a specialist on the default scenario of Slow-v0, Fast-v0, Correlated-v0 or Radio-v0, and the general agent
    on any other. Without `env` it is Fast-v0's. On a cell it is the central agent, and "ppo-local" is the one that sees
    only its own phone: those of Edge-v0 if the phones have radios, and else those of Cell-v0.

    Args:
        path: A run folder, a .safetensors file, "ppo" or "ppo-local".
        env: An environment or a `Scenario` to fit the agent to: to its action units, Γ and typical gain, and with the
            equivariant network to its L. An agent trained on a family takes any N, N_P and m, and warns outside its
            family. By default the agent is for the scenario that it was trained on.

    Returns:
        The agent.

    Raises:
        InputError: There is no whole agent at `path`, or it cannot act on `env`.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("LivePrefetch/Fast-v0", num_slots=8, monomial_order=3)
        >>> agent = load_agent("ppo", env)
        >>> agent.label, agent.predict(env.reset(seed=0)[0])[0].shape
        ('general', (4,))
    """
    agent = agent_for(path, env)
    if env is not None and agent.about.get("family") and (departures := agent.departures(describe(env)[0])):
        warnings.warn(
            f"This scenario is outside the family that the agent {path} was trained on ({'; '.join(departures)}), so "
            "it may play badly: train an agent for it with lp-gym train.",
            stacklevel=2,
        )
    return agent


def agent_for(path: str | os.PathLike[str], env: Any) -> Agent:
    """`load_agent` without its warning."""
    if path in ("ppo", "ppo-local"):
        agent = copy.deepcopy(_read_shipped(_shipped_for(path, None if env is None else describe(env)[0])))
    else:
        agent = _from_run(Path(path))
    return agent if env is None else agent.fitted_to(env)


def _shipped_for(name: str, scenario: Scenario | None) -> str:
    if scenario is None:
        return "fast" if name == "ppo" else "cell-local"
    if not all(phone.channel.exact for phone in scenario.phones):
        raise InputError("No agent is shipped for measured traces: train one with lp-gym train, and name its folder.")
    if scenario.is_cell or name == "ppo-local":
        return ("cell" if scenario.radio is None else "edge") + name.removeprefix("ppo")
    return next((name for name in _SPECIALISTS if _read_shipped(name).covers(scenario)), "general")


@functools.cache
def _read_shipped(label: str) -> Agent:
    agent = _read(SHIPPED / f"{label}.safetensors")
    agent.label, agent.finished = label, True
    return agent


def _from_run(path: Path) -> Agent:
    file = path / "best.safetensors" if path.is_dir() else path
    if path.is_dir() and not file.exists():
        raise InputError(f"{path} holds no agent: name a run folder, or continue its run with lp-gym train --resume.")
    agent = _read(file)
    agent._folder = file.resolve().parent
    latest = (storage.read_header(file.with_name("last.safetensors")) or {}).get("about", {})
    is_its_run = file.name in ("best.safetensors", "last.safetensors")
    if is_its_run and all(latest.get(key) == agent.about[key] for key in ("env", "scenario", "seed")):
        budget = latest["recipe"]["settings"]["timesteps"]
        agent.finished = latest["timesteps"] >= budget
        agent.budgets = latest.get("budgets") or sorted({*agent.budgets, budget})
    return agent


def _read(file: Path) -> Agent:
    header, tensors = storage.read_arrays(file)
    try:
        return Agent(header["about"], tensors, _preprocessor(header["about"]))
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{file} is not a whole lp-gym agent ({type(error).__name__}): train it again.") from error


def _preprocessor(about: dict[str, Any]) -> BasePreprocessor:
    aids, keywords = Settings.from_dict(about["recipe"]).aids, dict(about["scenario"])
    if "num_phones" in keywords:
        if "lens" in about:
            return CellPreprocessor.from_dict(about["lens"], aids)
        # Before version 3, a cell's agent held only its scenario, which named no files.
        action_units = keywords.pop("action_units")
        require_imported(keywords)  # A stored file must not make us import anything.
        cell = Scenario(**keywords)
        return CellPreprocessor.of(cell, Spaces.of(cell, action_units), aids)
    if aids.model_free:
        return ModelFreePreprocessor(Spaces(**about["lens"]["codec"]), aids)
    ladder = Ladder.from_dict(about["ladder"]) if "ladder" in about else None
    return dataclasses.replace(Preprocessor.from_dict(about["lens"], aids), ladder=ladder)
