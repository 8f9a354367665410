"""SB3's PPO behind the model-free aids: lp-gym challenge --rules 2 --learner examples.learners.sb3_ppo:train"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorTrainingAids

SETTINGS = {
    "n_steps": 10,
    "n_epochs": 4,
    "learning_rate": 0.005,
    "gamma": 1.0,
    "gae_lambda": 0.6,
    "clip_range": 0.1,
    "log_std_init": -1.4,
    "activation": "SiLU",
    "clip_reward": 10.0,
}


def train(make_env, timesteps, seed, **changes):
    settings = SETTINGS | changes
    env = VectorTrainingAids(make_env(num_envs=100, autoreset_mode="SAME_STEP"), model_free=True)
    env = VecNormalize(SB3VecEnv(env), norm_obs=False, gamma=settings["gamma"], clip_reward=settings.pop("clip_reward"))
    settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    network = {
        "log_std_init": settings.pop("log_std_init"),
        "activation_fn": getattr(torch.nn, settings.pop("activation")),
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    model = PPO("MlpPolicy", env, batch_size=500, policy_kwargs=network, seed=seed, device="cpu", **settings)
    return model.learn(timesteps), env


train.knows = "rewards"
