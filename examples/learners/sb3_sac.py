"""SB3's SAC behind the model-free aids: lp-gym challenge --learner examples.learners.sb3_sac:train"""

from stable_baselines3 import SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorTrainingAids

NUM_ENVS = 200
SETTINGS = {
    "gamma": 1.0,
    "buffer_size": 200_000,
    "learning_starts": 1000,
    "batch_size": 1024,
    "tau": 0.2,
    "ent_coef": "auto_0.01",
    "learning_rate": LinearSchedule(1e-2, 0.0, 1.0),
    "policy_kwargs": {"net_arch": [64, 64]},
}


def train(make_env, timesteps, seed):
    env = VectorTrainingAids(make_env(num_envs=NUM_ENVS, autoreset_mode="SAME_STEP"), model_free=True)
    env = VecNormalize(SB3VecEnv(env), norm_obs=False, gamma=1.0)
    model = SAC("MlpPolicy", env, seed=seed, device="cpu", **SETTINGS)
    return model.learn(timesteps), env


train.knows = "rewards"
