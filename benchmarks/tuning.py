"""Tune the challenge's rivals, with the same effort for each: python benchmarks/tuning.py [LEARNER ...]

Each gets the same number of trials on two scenarios. It begins with the first of each setting's choices, and each later
trial changes three settings of the best so far. Its three best then meet four more scenarios, and the lowest geometric
mean of the six regrets wins. No seed is one of the challenge's or of its quick trial's.

Every run is appended to benchmarks/tuning.csv, and one that stands there is not done again.
"""

import csv
import functools
import importlib
import json
import random
import statistics
import sys
import time
from pathlib import Path

import gymnasium
import torch

from lp_gym.agents.challenges.rules import ENV_ID, FULL
from lp_gym.evaluation import evaluate

LOG = Path(__file__).with_suffix(".csv")
RULES, SEED, EPISODE_SEED, EPISODES = FULL[2], 1000, 2000, 500
TRIALS, CHANGES, FINALISTS = 18, 3, 3
IN_TRIALS = ("fast", "radio")
IN_FINAL = (*IN_TRIALS, "memory", "many-candidates", "steep-law", "fifty-slots")
CHOICES = {
    "cleanrl_ppo": {
        "num_steps": [10, 5, 20],
        "epochs": [4, 2, 8],
        "learning_rate": [0.003, 0.001, 0.002, 0.006],
        "gamma": [1.0, 0.99, 0.95],
        "gae_lambda": [0.3, 0.0, 0.6, 0.9],
        "clip": [0.2, 0.1, 0.4],
        "first_log_std": [-1.8, -2.4, -1.2],
        "first_mean": [-0.8, -1.0, -0.5],
        "activation": ["Tanh", "ReLU", "SiLU"],
    },
    "sb3_ppo": {
        "n_steps": [10, 5, 20],
        "n_epochs": [4, 2, 8],
        "learning_rate": [0.005, 0.001, 0.002, 0.01],
        "gamma": [1.0, 0.99, 0.95],
        "gae_lambda": [0.3, 0.0, 0.6, 0.9],
        "clip_range": [0.2, 0.1, 0.4],
        "log_std_init": [-1.4, -2.0, -0.8],
        "activation": ["ReLU", "Tanh", "SiLU"],
        "clip_reward": [10.0, 3.0, 100.0],
    },
    "sb3_dqn": {
        "levels": [16, 8, 12, 24],
        "learning_rate": [0.003, 0.001, 0.006, 0.01],
        "gamma": [1.0, 0.95, 0.8],
        "batch_size": [256, 128, 512],
        "gradient_steps": [1, 2],
        "buffer_size": [100_000, 10_000, 30_000],
        "target_update_interval": [2000, 500, 5000],
        "exploration_fraction": [0.3, 0.1, 0.6],
        "exploration_final_eps": [0.05, 0.01, 0.15],
    },
    "sb3_sac": {
        "gradient_steps": [2, 1],
        "learning_rate": [0.01, 0.002, 0.005, 0.02],
        "gamma": [1.0, 0.99, 0.95],
        "tau": [0.2, 0.05, 0.5],
        "ent_coef": ["auto_0.01", "auto_0.1", "auto_0.001", 0.001, 0.01],
        "n_steps": [1, 2, 4],
        "batch_size": [256, 128, 512],
        "learning_starts": [1000, 300, 3000],
        "n_critics": [2, 1],
        "clip_reward": [10.0, 3.0, 100.0],
    },
}


def make_env(keywords, num_envs, **more):
    return gymnasium.make_vec(ENV_ID, num_envs, **keywords, **more)


def regret_of(learner, settings, scenario):
    key = [learner, json.dumps(settings), scenario]
    with LOG.open(newline="") as file:
        for row in csv.reader(file):
            if row[:3] == key:
                return float(row[3])
    train, began = importlib.import_module(f"examples.learners.{learner}").train, time.process_time()
    policy, env = train(functools.partial(make_env, RULES.scenarios[scenario]), RULES.timesteps, SEED, **settings)
    found = evaluate(env, {"it": policy}, episodes=EPISODES, seed=EPISODE_SEED, wrappers=True, batched=True)
    with LOG.open("a", newline="") as file:
        figures = f"{found['it'].regret:.5g}", f"{time.process_time() - began:.1f}"
        csv.writer(file, lineterminator="\n").writerow([*key, *figures])
    return float(figures[0])


def tuned(learner):
    def score(scenarios, settings):
        return statistics.geometric_mean(regret_of(learner, settings, scenario) for scenario in scenarios)

    choices, rng, in_trials = CHOICES[learner], random.Random(0), functools.partial(score, IN_TRIALS)
    tried = [{name: values[0] for name, values in choices.items()}]
    while len(tried) < TRIALS:
        settings = dict(min(tried, key=in_trials))
        for name in rng.sample(list(choices), CHANGES):
            settings[name] = rng.choice([value for value in choices[name] if value != settings[name]])
        if settings not in tried:
            tried.append(settings)
    return min(sorted(tried, key=in_trials)[:FINALISTS], key=functools.partial(score, IN_FINAL))


if __name__ == "__main__":
    sys.path.append(str(LOG.parent.parent))
    torch.set_num_threads(1)
    if not LOG.exists():
        LOG.write_text("learner,settings,scenario,regret,cpu_seconds\n")
    for name in sys.argv[1:] or CHOICES:
        print(name, tuned(name), flush=True)
