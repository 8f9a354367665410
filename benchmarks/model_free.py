"""Learning without the model, and DQN: two tables of docs/results/one-phone.md.

    python benchmarks/model_free.py runs/model-free [ROW ...]

Each run's score is kept in the folder, so the script continues where it was stopped.
"""

import json
import statistics
import sys
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO

from lp_gym import agents
from lp_gym.envs import AidedPolicy, VectorTrainingAids
from lp_gym.evaluation import Evaluation, evaluate

EPISODES = 4000
IDS = ["Fast-v0", "Correlated-v0", "Radio-v0"]


def ours(**keywords):
    def learn(env_id, folder, seed):
        if (folder / "run.json").exists():
            return agents.resume(folder)
        return agents.train(env_id, folder, seed=seed, **keywords)

    return learn


def sb3(env_id, folder, seed):
    """SB3's PPO with its defaults. Its 2,048 steps a rollout come from 8 environments, which is quicker than one."""
    aided = VectorTrainingAids(gymnasium.make_vec(env_id, 8, autoreset_mode="SAME_STEP"), model_free=True)
    model = PPO("MlpPolicy", agents.SB3VecEnv(aided), n_steps=256, seed=2**31 + seed, device="cpu")
    return AidedPolicy(model.learn(100_000), aided)


# For each row: how it learns, on which ids, and with how many seeds.
ROWS = {
    "paired": (ours(model_free=True), IDS, 5),
    "unpaired": (ours(model_free=True, settings={"copies": 1}), IDS, 2),
    "sb3": (sb3, IDS, 2),
    "dqn": (ours(algo="dqn"), IDS[:1], 5),
}


def result_of(out, row, name, seed):
    folder, env_id = out / row / name / f"seed-{seed}", f"LivePrefetch/{name}"
    file = folder / "evaluation.json"
    if not file.exists():
        evaluate(env_id, {row: ROWS[row][0](env_id, folder, seed)}, episodes=EPISODES).save(file)
    return Evaluation.from_dict(json.loads(file.read_bytes()))[row]


def main(out, *rows):
    torch.set_num_threads(1)
    print("| Row | Id | Mean regret | Each seed, from 0 |\n| --- | --- | --- | --- |")
    for row in rows or ROWS:
        _, names, seeds = ROWS[row]
        for name in names:
            results = [result_of(Path(out), row, name, seed) for seed in range(seeds)]
            each = ", ".join(f"{result.regret:.2%}{' †' if result.heavy_tail else ''}" for result in results)
            mean = statistics.mean(result.regret for result in results)
            print(f"| {row} | {name} | {mean:.2%} | {each} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
