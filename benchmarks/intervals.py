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
import lp_gym, numpy
from lp_gym.evaluation import evaluate
scenario = lp_gym.Scenario(**json.loads(sys.argv[1]))
policy = (lambda rows: -numpy.ones((len(rows), 3))) if sys.argv[2] == "late" else sys.argv[2]
quick = {{}} if lp_gym.__version__ == "0.1.0" else {{"batched": True}}
found = (evaluate(scenario, policy, episodes=1000, seed=seed, **quick) for seed in range({RUNS}))
print(json.dumps([each.results[0].regret_ci for each in found]))
"""


def slow_optimal_regret(tasks):
    """A fixed plan over i.i.d. fading, with one demand slot, costs E[1/g] = 2 times what it does at gain 1."""
    if not tasks:
        draws = np.random.default_rng(0).random((2, 400_000, 4))
        draws /= draws.sum(axis=2, keepdims=True)
        tasks = {"sizes": 20 * draws[0], "probabilities": draws[1]}
    slow, fast = (baselines.optimal_energy(each, **tasks) for each in (Scenario(), Scenario(channel=GAMMA)))
    return 2 * np.mean(slow) / np.mean(fast) - 1


def late_regret(tasks):
    """Sending nothing until the last slot costs E[1/g] Σ p γ²."""
    energy = 2 * np.dot(tasks["probabilities"], np.square(tasks["sizes"]))
    return energy / baselines.optimal_energy(Scenario(**tasks, channel=GAMMA)) - 1


def intervals(folder, tasks, policy):
    command = [sys.executable, "-c", CODE, json.dumps(tasks | {"channel": GAMMA}), policy]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True, check=True
    )
    return np.array(json.loads(done.stdout)).T


if __name__ == "__main__":
    cases = [
        ("drawn tasks", {}, "slow-optimal", slow_optimal_regret),
        ("fixed tasks", TASKS, "slow-optimal", slow_optimal_regret),
        ("a rare, large task", RARE, "late", late_regret),
    ]
    rows = []
    with release_folder() as old:
        for name, tasks, policy, truth in cases:
            regret, found = truth(tasks), [intervals(folder, tasks, policy) for folder in (ROOT, old)]
            covered = [f"{((low <= regret) & (regret <= high)).mean():.1%}" for low, high in found]
            now, before = (np.median(high - low) for low, high in found)
            rows.append([name, f"{regret:.2%}", *covered, f"{now / before:.2f}"])
    print_table(["case", "true regret", "covered", "by 0.1.0", "width over 0.1.0's"], rows)
