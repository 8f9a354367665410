"""The speed targets of a cell: python benchmarks/cell.py

Each pair is timed in short alternating turns. Memory is the peak that stepping allocates, by tracemalloc.
"""

import subprocess
import sys
import tracemalloc

from timing import rates, timed  # isort: skip (It limits the threads.)

import gymnasium
import numpy as np

from lp_gym.cli.output import print_table
from lp_gym.evaluation import evaluate

#: Each cell, its phone alone, the least share of that one's speed, and the most seconds of its default benchmark.
CELLS = (("Cell-v0", "Fast-v0", 0.5, 60), ("Edge-v0", "Radio-v0", 0.1, 120))
#: A cell, its prefetch slots and its demand slots; the same with ten times the slots; and the episodes to score.
LENGTHS = (("Cell-v0", (4, 1), (49, 1), 200), ("Cell-v0", (6, 4), (60, 40), 40), ("Edge-v0", (4, 1), (49, 1), 30))


def stepping(env_id, num_envs, **keywords):
    """A job that plays 4 episodes in each row, with their resets, and returns its phone-steps."""
    envs = gymnasium.make_vec(f"LivePrefetch/{env_id}", num_envs, autoreset_mode="SAME_STEP", **keywords)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def job():
        for _ in range(20):
            envs.step(actions)
        return 20 * num_envs * keywords.get("num_phones", 1)

    return job


def peak_memory(*arguments, **keywords):
    tracemalloc.start()
    stepping(*arguments, **keywords)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scoring(env_id, prefetch_slots, demand_slots, episodes):
    """A job that scores `replan`, and so also finds the bound."""
    env = gymnasium.make(
        f"LivePrefetch/{env_id}", prefetch_slots=prefetch_slots, num_slots=prefetch_slots + demand_slots
    )
    evaluate(env, "replan", episodes=2)  # This compiles its loops.
    return lambda: evaluate(env, "replan", episodes=episodes)


def benchmark_seconds(env_id):
    """Those of the default command, once its loops have been compiled."""
    command = [sys.executable, "-m", "lp_gym", "benchmark", "--env", env_id]
    subprocess.run([*command, "--episodes", "100"], check=True, capture_output=True)
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]


def figures():
    """Each figure with its least and its greatest allowed value."""
    for cell, phone, least_share, most_seconds in CELLS:
        for phones in (2, 4, 64):
            together, alone = rates(stepping(cell, 4096 // phones, num_phones=phones), stepping(phone, 4096))
            yield f"{cell}: phone-steps a second over {phone}'s, {phones} phones", together / alone, least_share, np.inf
        few, many = rates(*(stepping(cell, 1024, num_phones=phones) for phones in (6, 60)), turns=7)
        yield f"{cell}: time of 60 phones over that of 6", 10 * few / many, 0, 12
        small, large = (peak_memory(cell, 1024, num_phones=phones) for phones in (6, 60))
        yield f"{cell}: memory of 60 phones over that of 6", large / small, 0, 12
        yield f"{cell}: seconds of the default benchmark", benchmark_seconds(cell), 0, most_seconds
    for cell, short, long, episodes in LENGTHS:
        quick, slow = (timed(scoring(cell, *slots, episodes))[1] for slots in (short, long))
        yield f"{cell}: time to score {long[0]} + {long[1]} slots over {short[0]} + {short[1]}", slow / quick, 0, 15


if __name__ == "__main__":
    rows = [
        [name, f"{value:.2f}", f"≥ {low}" if low else f"≤ {high}", "yes" if low <= value <= high else "NO"]
        for name, value, low, high in figures()
    ]
    print_table(["figure", "measured", "target", "met"], rows)
