"""SB3's SAC behind the model-free aids: lp-gym challenge --rules 2 --learner examples.learners.sb3_sac:train"""

from stable_baselines3 import SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorTrainingAids

SETTINGS = {
    "gradient_steps": 2,
    "learning_rate": 0.005,
    "gamma": 0.99,
    "tau": 0.5,
    "ent_coef": "auto_0.1",
    "n_steps": 4,
    "batch_size": 512,
    "learning_starts": 1000,
    "n_critics": 2,
    "clip_reward": 10.0,
}


def train(make_env, timesteps, seed, **changes):
    settings = SETTINGS | changes
    env = VectorTrainingAids(make_env(num_envs=100, autoreset_mode="SAME_STEP"), model_free=True)
    env = VecNormalize(SB3VecEnv(env), norm_obs=False, gamma=settings["gamma"], clip_reward=settings.pop("clip_reward"))
    settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    network = {"net_arch": [64, 64], "n_critics": settings.pop("n_critics"), "optimizer_kwargs": {"fused": True}}
    model = SAC("MlpPolicy", env, buffer_size=timesteps, policy_kwargs=network, seed=seed, device="cpu", **settings)
    return model.learn(timesteps), env


train.knows = "rewards"
