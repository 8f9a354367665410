"""SB3's PPO behind the model-free aids: lp-gym challenge --learner examples.learners.sb3_ppo:train"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorTrainingAids

NUM_ENVS = 200
SETTINGS = {
    "gamma": 1.0,
    "gae_lambda": 0.3,
    "n_steps": 25,
    "batch_size": 1000,
    "n_epochs": 8,
    "learning_rate": LinearSchedule(5e-3, 0.0, 1.0),
    "policy_kwargs": {"log_std_init": -1.4, "activation_fn": torch.nn.ReLU},
}


def train(make_env, timesteps, seed):
    env = VectorTrainingAids(make_env(num_envs=NUM_ENVS, autoreset_mode="SAME_STEP"), model_free=True)
    env = VecNormalize(SB3VecEnv(env), norm_obs=False, gamma=1.0)
    model = PPO("MlpPolicy", env, seed=seed, device="cpu", **SETTINGS)
    return model.learn(timesteps), env


train.knows = "rewards"
