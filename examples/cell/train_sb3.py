"""Stable-Baselines3's PPO as one central agent, on the cell's native vector environment."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from lp_gym.agents import SB3VecEnv
from lp_gym.evaluation import evaluate

# In bits, an untrained network sends little.
CELL = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1], "action_units": "bits"}
cells = gymnasium.make_vec("LivePrefetch/Cell-v0", 400, autoreset_mode="SAME_STEP", **CELL)
env = VecNormalize(SB3VecEnv(cells), gamma=1.0)
settings = {"n_steps": 10, "batch_size": 1000, "n_epochs": 4, "gamma": 1.0, "gae_lambda": 0.9, "learning_rate": 2e-3}
model = PPO("MlpPolicy", env, policy_kwargs={"log_std_init": 0.5}, seed=1, device="cpu", **settings)
model.learn(240_000)
# Score on a seed that training did not use.
result = evaluate(env, {"agent": model}, episodes=2000, seed=0)["agent"]
print(f"excess: {result.excess:.1%}")
