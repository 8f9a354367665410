"""The wrappers, the pure functions, and the cell for PettingZoo. `gymnasium.make` builds the other environments."""

from lp_gym.envs.cell import parallel_env
from lp_gym.envs.discrete import DiscreteActions, VectorDiscreteActions
from lp_gym.envs.functional import make_functional
from lp_gym.envs.gymnax import make_gymnax
from lp_gym.envs.wrappers import AidedPolicy, TrainingAids, VectorTrainingAids

__all__ = [
    "AidedPolicy",
    "DiscreteActions",
    "TrainingAids",
    "VectorDiscreteActions",
    "VectorTrainingAids",
    "make_functional",
    "make_gymnax",
    "parallel_env",
]
