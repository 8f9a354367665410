"""The environments' wrappers. Build the environments themselves with `gymnasium.make` or `gymnasium.make_vec`."""

from lp_gym.envs.discrete import DiscreteActions, VectorDiscreteActions
from lp_gym.envs.wrappers import AidedPolicy, TrainingAids, VectorTrainingAids

__all__ = ["AidedPolicy", "DiscreteActions", "TrainingAids", "VectorDiscreteActions", "VectorTrainingAids"]
