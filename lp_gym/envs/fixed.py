"""What the single and the vector environment share: a scenario that is fixed once they are built."""

from typing import Any

from lp_gym.envs.spaces import Spaces
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


class FixedScenario:
    """Spaces, wrappers and policies are all built from the scenario, so a new one could only be half applied."""

    def __init__(self, action_units: str, keywords: dict[str, Any]) -> None:
        self._scenario = Scenario(**keywords)
        self._spaces = Spaces.of(self._scenario, action_units)

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        raise InputError(
            "An environment's scenario cannot be replaced: build another environment, or vary the tasks with "
            "reset(options={'sizes': ..., 'probabilities': ...})."
        )

    @property
    def spaces(self) -> Spaces:
        return self._spaces
