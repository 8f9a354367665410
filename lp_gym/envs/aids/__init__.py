"""The training aids: what they do to observations, actions and rewards. Nothing here calls a solver."""

import sys

from lp_gym.envs.aids.base import BasePreprocessor, View
from lp_gym.envs.aids.cell import CellPreprocessor
from lp_gym.envs.aids.model_free import ModelFreePreprocessor
from lp_gym.envs.aids.preprocessor import Preprocessor
from lp_gym.envs.aids.rewards import Rewards
from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.spaces import Spaces
from lp_gym.model.scenario import Scenario

__all__ = [
    "Aids",
    "BasePreprocessor",
    "CellPreprocessor",
    "ModelFreePreprocessor",
    "Preprocessor",
    "Rewards",
    "View",
    "preprocessor_for",
]


def preprocessor_for(scenario: Scenario, spaces: Spaces, aids: Aids) -> BasePreprocessor:
    """The model-free one is not given the scenario."""
    if aids.model_free:
        return ModelFreePreprocessor(spaces, aids)
    sys.audit("lp_gym.model", "the aids that know the model")  # The challenge listens for this.
    return (CellPreprocessor if scenario.is_cell else Preprocessor).of(scenario, spaces, aids)
