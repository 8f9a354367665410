"""SB3's DQN on discrete actions: lp-gym challenge --rules 2 --learner examples.learners.sb3_dqn:train"""

from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from lp_gym.agents import SB3VecEnv
from lp_gym.envs import VectorDiscreteActions, VectorTrainingAids

SETTINGS = {
    "levels": 12,
    "learning_rate": 0.006,
    "gamma": 0.95,
    "batch_size": 256,
    "gradient_steps": 2,
    "buffer_size": 30_000,
    "target_update_interval": 5000,
    "exploration_fraction": 0.1,
    "exploration_final_eps": 0.15,
}


def train(make_env, timesteps, seed, **changes):
    settings = SETTINGS | changes | {"train_freq": 1, "learning_starts": 2000}
    env = VectorTrainingAids(make_env(num_envs=100, autoreset_mode="SAME_STEP"))
    env = SB3VecEnv(VectorDiscreteActions(env, settings.pop("levels")))
    settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    network = {"optimizer_kwargs": {"fused": True}}
    model = DQN("MlpPolicy", env, policy_kwargs=network, seed=seed, device="cpu", **settings)
    return model.learn(timesteps), env


train.knows = "model"  # The aids know it, and so does the split of a level among the candidates.
