"""The wrappers, and the cell for PettingZoo. `gymnasium.make` and `make_vec` build the other environments."""

from lp_gym.envs.cell import parallel_env
from lp_gym.envs.discrete import DiscreteActions, VectorDiscreteActions
from lp_gym.envs.wrappers import AidedPolicy, TrainingAids, VectorTrainingAids

__all__ = [
    "AidedPolicy",
    "DiscreteActions",
    "TrainingAids",
    "VectorDiscreteActions",
    "VectorTrainingAids",
    "parallel_env",
]
