"""Steady speed against the last release, in alternating turns: python benchmarks/release.py

It needs the clone's git history.
"""

from timing import ROOT, rates, release_folder, worker  # isort: skip (It limits the threads.)

from lp_gym.cli.output import print_table

LEAST = 1.0
VECTOR = """
import gymnasium
env = gymnasium.make_vec("LivePrefetch/{}-v0", {})
env.reset(seed=0)
action = env.action_space.sample()
def work():
    for _ in range(600):
        env.step(action)
"""
SINGLE = """
import gymnasium
env = gymnasium.make("LivePrefetch/{}-v0")
action = env.action_space.sample()
def work():
    for _ in range(600):
        env.reset()
        while not env.step(action)[2]:
            pass
"""
SCORING = """
from lp_gym.evaluation import evaluate
def work():
    evaluate("LivePrefetch/{}-v0", episodes={})
for _ in range(7):  # Until every loop has had enough work to be compiled.
    work()
"""
TRAINING = """
import tempfile
from lp_gym.agents import train
def work():
    with tempfile.TemporaryDirectory() as out:
        train("LivePrefetch/Fast-v0", out, timesteps=200_000)
"""
JOBS = {  # With the number of turns.
    "4,096 rows of Fast-v0": (VECTOR.format("Fast", 4096), 21),
    "4,096 rows of Radio-v0": (VECTOR.format("Radio", 4096), 9),
    "1,024 rows of Cell-v0": (VECTOR.format("Cell", 1024), 9),
    "64 rows of Fast-v0": (VECTOR.format("Fast", 64), 41),
    "one Fast-v0": (SINGLE.format("Fast"), 41),
    "scoring all baselines on Fast-v0": (SCORING.format("Fast", 4000), 7),
    "scoring all baselines on Radio-v0": (SCORING.format("Radio", 1000), 5),
    "scoring all baselines on Slow-v0": (SCORING.format("Slow", 4000), 7),
    "scoring all baselines on Cell-v0": (SCORING.format("Cell", 300), 5),
    "aided PPO": (TRAINING, 3),
}

if __name__ == "__main__":
    rows = []
    with release_folder() as old:
        for name, (setup, turns) in JOBS.items():
            with worker(ROOT, setup, "work()") as now, worker(old, setup, "work()") as before:
                ours, theirs = rates(now, before, turns=turns)
            rows.append([name, f"{ours / theirs:.2f}", LEAST, "yes" if ours >= LEAST * theirs else "NO"])
    print_table(["work", "speed over the last release's", "target", "met"], rows)
