"""A trained agent, with the preprocessing that it was trained behind."""

import io
import json
import os
from pathlib import Path
from typing import Any

import torch

from lp_gym.agents import storage
from lp_gym.agents.settings import Settings
from lp_gym.agents.training import models
from lp_gym.envs.aids.features import Preprocessor
from lp_gym.envs.spaces import Spaces, describe
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError

SHIPPED = Path(__file__).parent / "shipped"


class Agent(AidedPolicy):
    """`predict` takes the plain environment's observations and returns its actions. `load_agent` builds one.

    `about` holds the environment, recipe, seed and step count that it came from.
    """

    def __init__(self, about: dict[str, Any], tensors: storage.Tensors, preprocessor: Preprocessor) -> None:
        self.about, self._recipe = about, Settings.from_dict(about["recipe"])
        self._tensors = tensors
        self.training_seed: int = about["seed"]
        self.recipe = json.dumps([about["env"], about["scenario"], about["recipe"]], sort_keys=True)
        policy, weights = models.bare_policy(self._recipe, preprocessor), storage.under("policy", tensors)
        if "log_std" in weights:  # The same for every candidate, however many there are now.
            weights["log_std"] = weights["log_std"][:1].expand(preprocessor.spaces.num_candidates)
        policy.load_state_dict(weights)
        self._bind(policy, preprocessor)

    def _fitted_to(self, env: Any) -> "Agent":
        """The same weights for another environment; `evaluate` asks for this."""
        return Agent(self.about, self._tensors, _fitted(self._preprocessor, self._recipe, env))

    def save_sb3(self, path: str | os.PathLike[str]) -> None:
        """Export a standard SB3 zip. It acts on `TrainingAids(env, **agent.about["recipe"]["aids"])`.

        SB3 unpickles such a file when it loads it, so share the run folder with strangers instead.
        """
        kind, keywords = models.policy_arguments(self._recipe)
        algorithm, archive = models.CLASSES[self._recipe.algo], io.BytesIO()
        model = algorithm(kind, None, policy_kwargs=keywords, gamma=1.0, device="cpu", _init_setup_model=False)
        model.observation_space, model.action_space = (
            self._preprocessor.observation_space(),
            self._preprocessor.action_space(),
        )
        model.n_envs, model.buffer_size = 1, self._recipe.values.get("buffer_size", 0)
        if self._recipe.algo == "sac":  # Left at "auto", SAC would ask its environment.
            model.target_entropy = -float(self.spaces.num_candidates)
        with torch.random.fork_rng(devices=[]):
            model._setup_model()
        model.policy.load_state_dict(self._policy.state_dict())
        model.save(archive)
        write_atomically(path, archive.getvalue())


def load_agent(path: str | os.PathLike[str], env: Any = None) -> Agent:
    """Load a run folder's best checkpoint, an agent file, or with "ppo" the shipped agent for `env`.

    With `env`, the agent is fitted to its action units, Γ and typical gain, and an equivariant one to its L. N, N_P and
    m must be those of training.
    """
    file = _shipped(env) if path == "ppo" else Path(path)
    if file.is_dir():
        file /= "best.safetensors"
        if not file.exists():
            raise InputError(
                f"{path} holds no agent: name a run folder, or continue its run with lp-gym train --resume."
            )
    header, tensors = storage.read_tensors(file)
    try:
        about = header["about"]
        recipe, stored = Settings.from_dict(about["recipe"]), dict(about["lens"])
        preprocessor = Preprocessor(Spaces(**stored.pop("codec")), **stored | {"aids": recipe.aids})
        return Agent(about, tensors, preprocessor if env is None else _fitted(preprocessor, recipe, env))
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{file} is not a whole lp-gym agent ({type(error).__name__}): train it again.") from error


def _shipped(env: Any) -> Path:
    if env is None:
        return SHIPPED / "fast.safetensors"
    channel = describe(env)[0].channel
    if not channel.exact:
        raise InputError("No agent is shipped for measured traces: train one with lp-gym train, and name its folder.")
    name = "correlated" if channel.law.has_memory else "slow" if len(channel.law.gains) == 1 else "fast"
    return SHIPPED / f"{name}.safetensors"


def _fitted(trained: Preprocessor, recipe: Settings, env: Any) -> Preprocessor:
    preprocessor = Preprocessor.of(*describe(env), recipe.aids)

    def needs(each: Preprocessor) -> dict[str, float]:
        found = {"num_slots": each.spaces.num_slots, "prefetch_slots": each.prefetch_slots}
        if recipe.values["network"] != "equivariant":
            found["num_candidates"] = each.spaces.num_candidates
        if not recipe.aids.features:
            found["observation length"] = each.spaces.observation_size
        return {**found, "monomial_order": each.monomial_order}

    for (name, before), now in zip(needs(trained).items(), needs(preprocessor).values(), strict=True):
        if before != now:
            raise InputError(
                f"This agent was trained with {name} = {before:g}, but this environment has {now:g}: use its "
                "scenario, or train an agent for this one."
            )
    return preprocessor
