"""The training aids: what they do to observations, actions and rewards. Nothing here calls a solver."""

from lp_gym.envs.aids.preprocessor import Preprocessor, View
from lp_gym.envs.aids.rewards import Rewards
from lp_gym.envs.aids.switches import Aids

__all__ = ["Aids", "Preprocessor", "Rewards", "View"]
