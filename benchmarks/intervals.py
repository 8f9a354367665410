"""How often the 95% intervals hold a known regret: python benchmarks/intervals.py"""

import timing  # noqa: F401  # isort: skip (It limits the threads.)

import numpy as np

from lp_gym import Scenario, baselines
from lp_gym.cli.output import print_table
from lp_gym.evaluation import evaluate

RUNS, GAMMA = 400, {"kind": "gamma", "shape": 2}
TASKS = {"sizes": [8, 6, 4, 2], "probabilities": [0.4, 0.3, 0.2, 0.1]}
RARE = {"sizes": [1, 1, 300], "probabilities": [0.6, 0.3995, 0.0005], "prefetch_slots": 2}


def late(observations):
    return -np.ones((len(observations), 3))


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


def intervals(tasks, policy):
    scenario = Scenario(**tasks, channel=GAMMA)
    found = (evaluate(scenario, policy, episodes=1000, seed=seed, batched=True) for seed in range(RUNS))
    return np.array([each.results[0].regret_ci for each in found]).T


if __name__ == "__main__":
    cases = [
        ("drawn tasks", {}, "slow-optimal", slow_optimal_regret),
        ("fixed tasks", TASKS, "slow-optimal", slow_optimal_regret),
        ("a rare, large task", RARE, late, late_regret),
    ]
    rows = []
    for name, tasks, policy, truth in cases:
        regret, (low, high) = truth(tasks), intervals(tasks, policy)
        rows.append([name, f"{regret:.2%}", f"{((low <= regret) & (regret <= high)).mean():.1%}"])
    print_table(["case", "true regret", "covered"], rows)
