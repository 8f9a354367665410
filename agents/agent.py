"""A trained agent, with the preprocessing that it was trained behind."""

import contextlib
import copy
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.agents import actor, storage
from lp_gym.agents.family import Family
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import BasePreprocessor, CellPreprocessor
from lp_gym.envs.aids.base import refuse_changes
from lp_gym.envs.spaces import describe
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.files import write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.model.arrays import Floats32
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.registry import make_radio
from lp_gym.model.scenario import Scenario


class Agent(AidedPolicy):
    """A trained agent. `predict` takes the plain environment's observations and returns its actions.

    `train`, `resume` and `load_agent` build one. A cell's local agent also takes one phone's observation, as PettingZoo
    gives it.

    Attributes:
        about: The environment, settings (under "recipe"), seed and step count that it came from, and any "family".
        label: Which shipped agent it is, such as "general"; None for any other.
        finished: Whether its run has used its whole budget; None if a lone file of release 0.1.0 does not say.
        budgets: The step budgets that its run has had. There are several if the run was lengthened.
    """

    def __init__(self, about: dict[str, Any], tensors: storage.Tensors, lens: BasePreprocessor) -> None:
        self.about, self._settings = about, Settings.from_dict(about["recipe"])
        self._weights = storage.under("policy", tensors)
        self.label: str | None = None
        self.finished: bool | None = about.get("finished")
        self._folder: Path | None = None  # Where it was read from.
        self.budgets: list[int] = about.get("budgets", [self._settings.values["timesteps"]])
        self._act_behind(lens)  # The argument has the name of its key in `about`.
        self.predict(np.ones(self.spaces.observation_size))  # Fail now if the weights do not fit the settings.

    @property
    def is_local(self) -> bool:
        """Whether it is a cell's agent in which each phone acts on its own observation alone."""
        return bool(self._settings.values["network"] == "local")

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats32, Any]:
        phones, traits = self.spaces.num_phones, self.spaces.trait_table
        if not (self.is_local and phones > 1 and np.shape(observation)[-1:] == (self.spaces.phone_size,)):
            return super().predict(observation, state, episode_start, deterministic)
        # The other phones make no difference to this one's action, so copies of it can stand in for them. Its
        # traits say which of the copies it is.
        rows = np.array(observation, ndmin=2)
        actions = super().predict(np.tile(rows, phones), deterministic=deterministic)[0].reshape(len(rows), phones, -1)
        places = np.abs(rows[:, None, rows.shape[1] - traits.shape[1] :] - traits).sum(axis=2).argmin(axis=1)
        return actions[np.arange(len(rows)), places].reshape(*np.shape(observation)[:-1], -1), state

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
            InputError: The file cannot be written, or the agent is a cell's.
        """
        from lp_gym.agents import network

        if self._is_of_a_cell:
            raise InputError("An export for Stable-Baselines3 is for a single phone, and this agent is a cell's.")
        write_atomically(path, network.sb3_archive(self._settings, self._preprocessor, self.policy))

    @functools.cached_property
    def policy(self) -> Any:
        """The network as an SB3 policy, which is built when first asked for."""
        from lp_gym.agents import network

        return network.trained_policy(self._settings, self._preprocessor, self._weights)

    def _ask(self, features: Floats32, state: Any, episode_start: Any, deterministic: bool) -> tuple[Any, Any]:
        if not deterministic or self._is_of_a_cell or self._settings.values["network"] != "equivariant":
            return super()._ask(features, state, episode_start, deterministic)
        weights = storage.under("mlp_extractor", self._weights, ".")
        weights["powers"] = actor.powers(self._settings.values["sharpness"])
        shape = self.spaces.num_candidates, self._preprocessor.candidate_size
        return actor.act(actor.NUMPY, weights, features, *shape)[0], state

    @property
    def _is_of_a_cell(self) -> bool:
        return isinstance(self._preprocessor, CellPreprocessor)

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
        if not self._is_of_a_cell:
            scenario.require_one_phone("This agent")
        elif not scenario.is_cell:
            raise InputError("This agent was trained on a cell, and this environment has one phone: use a cell's id.")
        fitted = self._preprocessor.fitted_to(scenario, spaces)
        if self._settings.values["network"] == "mlp":
            refuse_changes(self.spaces, spaces, "num_candidates")
        if not self.aids.features:
            refuse_changes(self.spaces, spaces, "observation_size")
        agent = copy.copy(self)
        vars(agent).pop("policy", None)
        agent._act_behind(fitted)
        return agent


def _mean_the_same(name: str, own: dict[str, Any], scenario: Scenario) -> bool:
    """Whether two spellings give one channel or one radio."""
    with contextlib.suppress(InputError):
        if name == "channel" and scenario.channel.exact and own[name]["kind"] != "trace":
            return make_channel(own[name]).law == scenario.channel.law
        if name == "radio" and name in own:
            return make_radio(own[name], scenario.channel, scenario.total_bits) == scenario.energy
    return False
