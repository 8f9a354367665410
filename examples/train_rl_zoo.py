"""RL Zoo's own training command, and then the score of the model that it saved."""

import subprocess
import sys
from pathlib import Path

import gymnasium
from stable_baselines3 import PPO

from lp_gym.envs import AidedPolicy
from lp_gym.evaluation import evaluate

options = "--algo ppo --gym-packages lp_gym --env LivePrefetch/Fast-v0 --seed 1 --log-folder runs/zoo"
settings = Path(__file__).parent / "rl_zoo" / "ppo.yml"
subprocess.run([sys.executable, "-m", "rl_zoo3.train", *options.split(), "--conf-file", settings], check=True)

newest = max(Path("runs/zoo/ppo").glob("*/LivePrefetch-Fast-v0.zip"), key=lambda path: path.stat().st_mtime)
env = gymnasium.make("LivePrefetch/Fast-v0")
# Score on a seed that training did not use.
result = evaluate(env, {"agent": AidedPolicy(PPO.load(newest, device="cpu"), env, model_free=True)}, seed=0)["agent"]
print(f"regret: {result.regret:.1%}")
