"""The speed targets of a cell: python benchmarks/cell.py

Each pair is timed in short alternating turns. Memory is the peak that stepping allocates, by tracemalloc.
"""

import subprocess
import sys
import tracemalloc

from timing import rates, timed  # isort: skip (It limits the threads.)

import gymnasium
import numpy as np

import lp_gym  # noqa: F401 (It registers the ids.)
from lp_gym.cli.output import print_table

FAST, CELL = "LivePrefetch/Fast-v0", "LivePrefetch/Cell-v0"


def stepping(env_id, num_envs, **keywords):
    """A job that plays 20 episodes in each row, with their resets, and returns its phone-steps."""
    envs = gymnasium.make_vec(env_id, num_envs, autoreset_mode="SAME_STEP", **keywords)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def job():
        for _ in range(100):
            envs.step(actions)
        return 100 * num_envs * keywords.get("num_phones", 1)

    return job


def peak_memory(*arguments, **keywords):
    tracemalloc.start()
    stepping(*arguments, **keywords)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def benchmark_seconds():
    """Those of the default command, once its loops have been compiled."""
    command = [sys.executable, "-m", "lp_gym", "benchmark", "--env", CELL]
    subprocess.run([*command, "--episodes", "2000"], check=True, capture_output=True)
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]


def figures():
    """Each figure with its least and its greatest allowed value."""
    for phones in (2, 4, 64):
        cell, fast = rates(stepping(CELL, 4096 // phones, num_phones=phones), stepping(FAST, 4096))
        yield f"phone-steps a second over Fast-v0's, {phones} phones", cell / fast, 0.5, np.inf
    few, many = rates(*(stepping(CELL, 1024, num_phones=phones) for phones in (6, 60)))
    yield "time of 60 phones over that of 6", 10 * few / many, 0, 12
    small, large = (peak_memory(CELL, 1024, num_phones=phones) for phones in (6, 60))
    yield "memory of 60 phones over that of 6", large / small, 0, 12
    yield "seconds of the default benchmark", benchmark_seconds(), 0, 60


if __name__ == "__main__":
    rows = [
        [name, f"{value:.2f}", f"≥ {low}" if low else f"≤ {high}", "yes" if low <= value <= high else "NO"]
        for name, value, low, high in figures()
    ]
    print_table(["figure", "measured", "target", "met"], rows)
