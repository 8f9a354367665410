"""What `VectorRecordRegret` adds to training, and to memory: python benchmarks/recorder.py

Each learner trains with and without it, in alternating turns. The learner's own time varies by more than the recorder
costs, so what is compared is the time spent in the environment, which includes scoring all that was recorded.
"""

import tracemalloc

from timing import timed  # isort: skip (It limits the threads.)

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from lp_gym.agents import SB3VecEnv
from lp_gym.cli.output import print_table
from lp_gym.evaluation import VectorRecordRegret

ROWS, STEPS, TURNS, MOST = 64, 10_240, 6, 0.1
LEARNERS = {"SB3's PPO": {}, "the same, in batches of 1,024": {"batch_size": 1024}}
CASES = [
    ("Fast", "SB3's PPO", 1),
    ("Fast", "the same, in batches of 1,024", 1),
    ("Radio", "the same, in batches of 1,024", 1),
    ("Radio", "the same, in batches of 1,024", 50),
]


class Stopwatch(gymnasium.vector.VectorWrapper):
    seconds = 0.0

    def step(self, actions):
        transition, seconds = timed(lambda: self.env.step(actions))
        self.seconds += seconds
        return transition


def training(name, settings, every=None):
    """A turn of training, which returns its seconds in the environment and its seconds in all."""
    envs = gymnasium.make_vec(f"LivePrefetch/{name}-v0", ROWS, autoreset_mode="SAME_STEP")
    envs = envs if every is None else VectorRecordRegret(envs, every)
    watch = Stopwatch(envs)
    model = PPO("MlpPolicy", SB3VecEnv(watch), n_steps=STEPS // ROWS, seed=0, device="cpu", **settings)

    def turn():
        watch.seconds = 0.0
        _, learning = timed(lambda: model.learn(STEPS, reset_num_timesteps=False))
        scoring = 0.0 if every is None else timed(envs.result)[1]
        return watch.seconds + scoring, learning + scoring

    return turn


def share_of_recorder(name, settings, every):
    """Over all turns but the first, which compiles."""
    recorded, plain = training(name, settings, every), training(name, settings)
    turns = [(*recorded(), plain()[0]) for _ in range(TURNS)]
    with_recorder, whole, without = np.sum(turns[1:], axis=0)
    return (with_recorder - without) / whole


def memory_held():
    """MiB after one million steps, and after ten million."""
    envs = VectorRecordRegret(gymnasium.make_vec("LivePrefetch/Slow-v0", 1000, autoreset_mode="SAME_STEP"))
    envs.reset(seed=0)
    actions, held = np.full(envs.action_space.shape, -0.7), []
    for _ in range(20):  # Loads the compiled loops.
        envs.step(actions)
    envs.clear()
    tracemalloc.start()
    for steps in (1000, 9000):
        for _ in range(steps):
            envs.step(actions)
        held.append(tracemalloc.get_traced_memory()[0] / 2**20)
    return held


if __name__ == "__main__":
    rows = []
    for name, learner, every in CASES:
        share = share_of_recorder(name, LEARNERS[learner], every)
        rows.append([f"{name}-v0", learner, every, f"{share:.1%}", "yes" if share < MOST else "NO"])
    print_table(["environment", "learner", "every", "share of the time", "under a tenth"], rows)
    print("Memory held: {:.1f} MiB after one million steps, and {:.1f} MiB after ten million.".format(*memory_held()))
