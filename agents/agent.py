"""A trained agent, with the preprocessing that it was trained behind."""

import contextlib
import copy
import dataclasses
import io
import os
from pathlib import Path
from typing import Any

import torch

from lp_gym.agents import storage
from lp_gym.agents.family import Family
from lp_gym.agents.policies import SB3_CLASSES, bare_policy, policy_arguments
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import Preprocessor
from lp_gym.envs.spaces import describe
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.files import write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.model.channels.base import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.registry import make_radio
from lp_gym.model.scenario import Scenario


class Agent(AidedPolicy):
    """A trained agent. `predict` takes the plain environment's observations and returns its actions.

    `train`, `resume` and `load_agent` build one.

    Attributes:
        about: The environment, settings (under "recipe"), seed and step count that it came from, and any "family".
        label: Which shipped agent it is, such as "general"; None for any other.
        finished: Whether its run has used its whole budget; None if a lone file of release 0.1.0 does not say.
        budgets: The step budgets that its run has had. There are several if the run was lengthened.
    """

    def __init__(self, about: dict[str, Any], tensors: storage.Tensors, lens: Preprocessor) -> None:
        self.about, self._tensors, self._settings = about, tensors, Settings.from_dict(about["recipe"])
        self.label: str | None = None
        self.finished: bool | None = about.get("finished")
        self._folder: Path | None = None  # Where it was read from.
        self.budgets: list[int] = about.get("budgets", [self._settings.values["timesteps"]])
        self._use(lens)  # The argument has the name of its key in `about`.

    def covers(self, scenario: Scenario) -> bool:
        """Whether the agent was trained for a scenario.

        Args:
            scenario: The scenario in question. Its split does not matter.

        Returns:
            True for any member of the agent's family, or without a family for its own scenario.
        """
        return not self._departures(scenario)

    def save_sb3(self, path: str | os.PathLike[str]) -> None:
        """Export a standard SB3 zip. It acts on `TrainingAids(env, **agent.about["recipe"]["aids"])`.

        SB3 unpickles such a file when it loads it, so share the run folder with strangers instead.

        Args:
            path: The file to write.

        Raises:
            InputError: The file cannot be written.
        """
        kind, keywords = policy_arguments(self._settings, self._preprocessor)
        algorithm, archive = SB3_CLASSES[self._settings.algo], io.BytesIO()
        model = algorithm(kind, None, policy_kwargs=keywords, gamma=1.0, device="cpu", _init_setup_model=False)
        model.observation_space = self._preprocessor.observation_space()
        model.action_space = self._preprocessor.action_space()
        model.n_envs, model.buffer_size = 1, self._settings.values.get("buffer_size", 0)
        if self._settings.algo == "sac":  # Left at "auto", SAC would ask its environment.
            model.target_entropy = -float(self.spaces.num_candidates)
        with torch.random.fork_rng(devices=[]):
            model._setup_model()
        model.policy.load_state_dict(self._policy.state_dict())
        model.save(archive)
        write_atomically(path, archive.getvalue())

    def _use(self, preprocessor: Preprocessor) -> None:
        policy, weights = bare_policy(self._settings, preprocessor), storage.under("policy", self._tensors)
        if "log_std" in weights:  # The same for every candidate, however many there are now.
            weights["log_std"] = weights["log_std"][:1].expand(preprocessor.spaces.num_candidates)
        policy.load_state_dict(weights)
        self._bind(policy, preprocessor)

    def _departures(self, scenario: Scenario) -> list[str]:
        """How a scenario differs from what the agent was trained for."""
        own = self.about["scenario"]
        if self.about.get("family"):
            return Family.of(self.about["family"], own, check=False).departures(scenario)
        own, given = self._scenario_by_content(), data.by_content(scenario.to_dict())
        found = []
        ignored = {"split", "action_units"} | ({"monomial_order"} if scenario.radio is not None else set())
        if scenario.gain_history >= own.get("gain_history", 0):  # It reads only as much of a history as it knows.
            ignored.add("gain_history")
        for name in sorted((own.keys() | given.keys()) - ignored):
            before, now = own.get(name), given.get(name)
            if before != now and not _mean_the_same(name, own, scenario):
                is_number = isinstance(before, int | float) and isinstance(now, int | float)
                found.append(f"{name} is {now:g}, not {before:g}" if is_number else f"{name} differs")
        return found

    def _own_keywords(self) -> dict[str, Any]:
        """Its environment, as a scenario file gives one."""
        keywords = data.anchored(self.about["scenario"], self._folder or Path())
        try:
            is_there = data.by_content(keywords) == self._scenario_by_content()
        except (InputError, OSError):
            is_there = False
        if not is_there:
            raise InputError(
                "This agent was trained on files that are no longer beside it: name its run folder, or give the files "
                "with --scenario."
            )
        return {"env": self.about["env"], **keywords}

    def _scenario_by_content(self) -> dict[str, Any]:
        """Its scenario, with digests in place of paths wherever the files can still be found."""
        own: dict[str, Any] = self.about.get("content") or self.about["scenario"]
        if "content" not in self.about and self._folder is not None:
            with contextlib.suppress(InputError, OSError):
                return data.by_content(data.anchored(own, self._folder))
        return own

    def _training(self) -> dict[str, Any]:
        """All that its training depended on but the seed."""
        settings = self._settings.to_dict()
        settings["settings"]["timesteps"] = self.budgets
        return {"scenario": self._scenario_by_content(), "family": self.about.get("family"), **settings}

    def _fitted_to(self, env: Any) -> "Agent":
        """The same weights for another environment; `evaluate` asks for this."""
        trained, (scenario, spaces) = self._preprocessor, describe(env)
        fitted = Preprocessor.of(scenario, spaces, self._settings.aids)
        _check_fit(trained, fitted, self._settings)
        changes = {"history": trained.history, "level_from_history": trained.level_from_history}
        changes |= {"prices": trained.prices and fitted.prices}  # type: ignore[dict-item]
        if not (trained.aids.features or trained.prices):
            changes["gain_unit"] = trained.gain_unit * fitted.typical_gain / trained.typical_gain  # type: ignore[assignment]
        agent = copy.copy(self)
        agent._use(dataclasses.replace(fitted, **changes))  # type: ignore[arg-type]
        return agent


def _mean_the_same(name: str, own: dict[str, Any], scenario: Scenario) -> bool:
    """Whether two spellings give one channel or one radio."""
    with contextlib.suppress(InputError):
        if name == "channel" and scenario.channel.exact and own[name]["kind"] != "trace":
            return make_channel(own[name]).law == scenario.channel.law
        if name == "radio" and name in own:
            return make_radio(own[name], scenario.channel, scenario.total_bits) == scenario.energy
    return False


def _check_fit(trained: Preprocessor, fitted: Preprocessor, settings: Settings) -> None:
    """Refuse an environment whose features the network cannot read, or would misread."""

    def needs(each: Preprocessor) -> dict[str, float]:
        found: dict[str, float] = {}
        if not settings.aids.scenario_features:
            found |= {"num_slots": each.spaces.num_slots, "prefetch_slots": each.prefetch_slots}
            found |= {} if trained.prices else {"monomial_order": each.monomial_order}
        if settings.values["network"] != "equivariant":
            found["num_candidates"] = each.spaces.num_candidates
        if not settings.aids.features:
            found["observation length"] = each.spaces.observation_size
        return found | {"gain_history": min(each.history, trained.history)}

    advice = "use its scenario, or train an agent for this one."
    for (name, before), now in zip(needs(trained).items(), needs(fitted).values(), strict=True):
        if before != now:
            raise InputError(
                f"This agent was trained with {name} = {before:g}, but this environment has {now:g}: {advice}"
            )
    if trained.prices and not fitted.prices:
        raise InputError(f"This agent was trained on a radio, but this environment has none: {advice}")
