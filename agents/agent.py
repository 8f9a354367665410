"""A trained agent, with the preprocessing that it was trained behind."""

import contextlib
import copy
import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.agents import actor, storage
from lp_gym.agents.family import Family
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import BasePreprocessor, Preprocessor, View, preprocessor_for
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import describe
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.files import write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.model.arrays import Floats, Floats32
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

    def __init__(self, about: dict[str, Any], tensors: storage.Tensors, lens: BasePreprocessor) -> None:
        self._remember(about, tensors)
        self._ladder = Ladder.from_dict(about["ladder"]) if self._settings.algo == "dqn" else None
        self._act_behind(lens)  # The argument has the name of its key in `about`.
        self.predict(np.ones(self.spaces.observation_size))  # Fail now if the weights do not fit the settings.

    def _remember(self, about: dict[str, Any], tensors: storage.Tensors) -> None:
        self.about, self._settings = about, Settings.from_dict(about["recipe"])
        self._weights = storage.under("policy", tensors)
        self.label: str | None = None
        self.finished: bool | None = about.get("finished")
        self._folder: Path | None = None  # Where it was read from.
        self.budgets: list[int] = about.get("budgets", [self._settings.values["timesteps"]])

    def covers(self, scenario: Scenario) -> bool:
        """Whether the agent was trained for a scenario.

        Args:
            scenario: The scenario in question. Its split does not matter.

        Returns:
            True for any member of the agent's family, or without a family for its own scenario.
        """
        return not self.departures(scenario)

    def save_sb3(self, path: str | os.PathLike[str]) -> None:
        """Export a standard SB3 zip. It acts on `TrainingAids(env, **agent.about["recipe"]["aids"])`.

        A DQN needs `DiscreteActions` around that, with the run's number of levels.

        SB3 unpickles such a file when it loads it, so share the run folder with strangers instead.

        Args:
            path: The file to write.

        Raises:
            InputError: The file cannot be written.
        """
        from lp_gym.agents import network

        write_atomically(path, network.sb3_archive(self._settings, self._preprocessor, self.policy))

    @functools.cached_property
    def policy(self) -> Any:
        """The network as an SB3 policy, which is built when first asked for."""
        from lp_gym.agents import network

        return network.trained_policy(self._settings, self._preprocessor, self._weights)

    def _ask(self, features: Floats32, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        if not deterministic or self._settings.values["network"] != "equivariant":
            return super()._ask(features, state, episode_start, deterministic)
        weights = storage.under("mlp_extractor", self._weights, ".")
        weights["powers"] = actor.powers(self._settings.values["sharpness"])
        shape = self.spaces.num_candidates, self._preprocessor.candidate_size
        return actor.act(actor.NUMPY, weights, features, *shape)[0], state

    def _shares(self, view: View, actions: Any) -> Floats:
        return super()._shares(view, actions) if self._ladder is None else self._ladder.shares(view.state, actions)

    def departures(self, scenario: Scenario) -> list[str]:
        """Say how a scenario differs from what the agent was trained for.

        Args:
            scenario: The scenario in question.

        Returns:
            A phrase for each difference, such as "num_slots is 7, not 5".
        """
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

    def env_keywords(self) -> dict[str, Any]:
        """Describe the environment that it was trained on.

        Returns:
            Its id under "env" and its keywords, as a scenario file gives them.

        Raises:
            InputError: The files that it was trained on are no longer beside it.
        """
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

    def training(self) -> dict[str, Any]:
        """Describe its training, so that runs which differ only in their seed can be grouped.

        Returns:
            All that the training depended on but the seed, as plain JSON.
        """
        settings = self._settings.to_dict()
        settings["settings"]["timesteps"] = self.budgets
        return {"scenario": self._scenario_by_content(), "family": self.about.get("family"), **settings}

    def fitted_to(self, env: Any) -> "Agent":
        """Fit the same weights to another environment, as `load_agent` and `evaluate` do.

        Args:
            env: An environment or a `Scenario`.

        Returns:
            An agent for it.

        Raises:
            InputError: The network cannot read its features, or would misread them.
        """
        scenario, spaces = describe(env)
        fitted = preprocessor_for(scenario, spaces, self.aids)
        if isinstance(self._preprocessor, Preprocessor) and isinstance(fitted, Preprocessor):
            fitted = _with_trained_features(self._preprocessor, fitted)
        else:  # Model-free features show the whole history, and a program's position.
            _refuse_changes(self.spaces, spaces, "num_slots", "gain_history", "context_size")
        if self._settings.values["network"] != "equivariant":
            _refuse_changes(self.spaces, spaces, "num_candidates")
        if not self.aids.features:
            _refuse_changes(self.spaces, spaces, "observation_size")
        agent = copy.copy(self)
        vars(agent).pop("policy", None)
        agent._act_behind(fitted)
        if self._ladder is not None:
            agent._ladder = Ladder.of(scenario, self._ladder.levels)
        return agent


def _mean_the_same(name: str, own: dict[str, Any], scenario: Scenario) -> bool:
    """Whether two spellings give one channel or one radio."""
    with contextlib.suppress(InputError):
        if name == "channel" and scenario.channel.exact and own[name]["kind"] != "trace":
            return make_channel(own[name]).law == scenario.channel.law
        if name == "radio" and name in own:
            return make_radio(own[name], scenario.channel, scenario.total_bits) == scenario.energy
    return False


def _with_trained_features(trained: Preprocessor, fitted: Preprocessor) -> Preprocessor:
    """`fitted` with the features that the network knows. An environment that it would misread is refused."""
    if not trained.aids.scenario_features:
        _refuse_changes(trained.spaces, fitted.spaces, "num_slots")
        _refuse_changes(trained, fitted, "prefetch_slots")
        if not trained.prices:
            _refuse_changes(trained, fitted, "monomial_order")
    if fitted.history < trained.history:
        raise _misfit(f"with gain_history = {trained.history}", f"{fitted.history}")
    if trained.prices and not fitted.prices:
        raise _misfit("on a radio", "none")
    fitted = dataclasses.replace(fitted, history=trained.history, level_from_history=trained.level_from_history)
    if trained.prices:
        return fitted
    if trained.aids.features:
        return dataclasses.replace(fitted, prices=None)
    gain_unit = trained.gain_unit * fitted.typical_gain / trained.typical_gain
    return dataclasses.replace(fitted, prices=None, gain_unit=gain_unit)


def _refuse_changes(trained: Any, given: Any, *names: str) -> None:
    for name in names:
        if getattr(trained, name) != getattr(given, name):
            raise _misfit(f"with {name} = {getattr(trained, name):g}", f"{getattr(given, name):g}")


def _misfit(trained: str, given: str) -> InputError:
    return InputError(
        f"This agent was trained {trained}, but this environment has {given}: use its scenario, or train an agent for "
        "this one."
    )
