"""How often the 95% intervals hold a known regret, beside release 0.1.0's: python benchmarks/intervals.py"""

import json
import os
import subprocess
import sys

from timing import ROOT, release_folder  # isort: skip (It limits the threads.)

import numpy as np

from lp_gym import Scenario, baselines
from lp_gym.cli.output import print_table

RUNS, GAMMA = 400, {"kind": "gamma", "shape": 2}
TASKS = {"sizes": [8, 6, 4, 2], "probabilities": [0.4, 0.3, 0.2, 0.1]}
RARE = {"sizes": [1, 1, 300], "probabilities": [0.6, 0.3995, 0.0005], "prefetch_slots": 2}
CODE = f"""
import json, sys
from lp_gym import Scenario
from lp_gym.evaluation import evaluate
scenario = Scenario(**json.loads(sys.argv[1]))
found = (evaluate(scenario, "slow-optimal", episodes=1000, seed=seed) for seed in range({RUNS}))
print(json.dumps([each.results[0].regret_ci for each in found]))
"""


def truth(tasks):
    """A fixed plan costs E[1/g] = 2 times what it does at gain 1. Its demand phase then follows Proposition 3."""
    slow, fast = Scenario(**tasks), Scenario(**tasks, channel=GAMMA)
    if not tasks:
        draws = np.random.default_rng(0).random((2, 400_000, 4))
        tasks = {
            "sizes": 20 * draws[0] / draws[0].sum(1)[:, None],
            "probabilities": draws[1] / draws[1].sum(1)[:, None],
        }
    sizes, chances = np.array(tasks["sizes"]), np.array(tasks["probabilities"])
    plan = baselines.slow_plan(slow, sizes, chances)
    energy = 2 * plan.sum(-1) ** 2 / slow.prefetch_slots + baselines.xi(fast) * (chances * (sizes - plan) ** 2).sum(-1)
    return energy.mean() / baselines.optimal_energy(fast, sizes, chances).mean() - 1


def intervals(folder, tasks):
    command = [sys.executable, "-c", CODE, json.dumps(tasks | {"channel": GAMMA})]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, check=True
    )
    return np.array(json.loads(done.stdout)).T


if __name__ == "__main__":
    rows = []
    with release_folder() as old:
        for name, tasks in {"drawn tasks": {}, "fixed tasks": TASKS, "a rare, large task": RARE}.items():
            regret, found = truth(tasks), [intervals(folder, tasks) for folder in (ROOT, old)]
            covered = [f"{((low <= regret) & (regret <= high)).mean():.1%}" for low, high in found]
            now, before = (np.median(high - low) for low, high in found)
            rows.append([name, f"{regret:.2%}", *covered, f"{now / before:.2f}"])
    print_table(["case", "true regret", "covered", "by 0.1.0", "width over 0.1.0's"], rows)
