"""SB3's DQN on discrete actions, behind the aids: lp-gym challenge --learner examples.learners.sb3_dqn:train"""

from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorDiscreteActions, VectorTrainingAids

NUM_ENVS, LEVELS = 100, 16
SETTINGS = {
    "gamma": 1.0,
    "buffer_size": 200_000,
    "learning_starts": 2000,
    "batch_size": 256,
    "train_freq": 1,
    "target_update_interval": 2000,
    "exploration_fraction": 0.3,
    "learning_rate": LinearSchedule(3e-3, 0.0, 1.0),
}


def train(make_env, timesteps, seed):
    env = VectorTrainingAids(make_env(num_envs=NUM_ENVS, autoreset_mode="SAME_STEP"))
    env = SB3VecEnv(VectorDiscreteActions(env, LEVELS))
    model = DQN("MlpPolicy", env, seed=seed, device="cpu", **SETTINGS)
    return model.learn(timesteps), env


train.knows = "model"  # The aids know it, and so does the split of a level among the candidates.
