"""Speed beside peers, as ratios from one run: python benchmarks/speed.py

Each pair is timed in short alternating turns, so that a machine whose speed drifts slows both alike. Ours runs on one
thread; EnvPool takes what cores it finds. Resets are included, and a step that only resets is not counted as a
transition of ours. Compilation is left out on both sides, except in training.
"""

import importlib.util
import subprocess
import sys
import tempfile

from timing import rates, timed  # isort: skip (It limits the threads.)

import cvxpy
import gymnasium
import numpy as np

import lp_gym
from lp_gym import baselines
from lp_gym.cli.output import print_table

FAST, RADIO, ENVS = "LivePrefetch/Fast-v0", "LivePrefetch/Radio-v0", 4096


def vector_steps(env, steps=600, counted=1.0):
    env.reset()
    shape, space = (ENVS, *env.single_action_space.shape), env.single_action_space
    actions = [np.reshape([space.sample() for _ in range(ENVS)], shape) for _ in range(4)]

    def job():
        for step in range(steps):
            env.step(actions[step % 4])
        return steps * ENVS * counted

    return job


def single_steps(env_id, steps=5000):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def job():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return job


def envpool_steps():
    import envpool

    return vector_steps(envpool.make_gymnasium("Pendulum-v1", num_envs=ENVS), steps=50)


def instances(count):
    sizes, chances = np.random.default_rng(0).random((2, count, 4))
    return 20 * sizes / sizes.sum(axis=1, keepdims=True), chances / chances.sum(axis=1, keepdims=True)


def convex_solves(count=200):
    """The slow-fading problem at the defaults, parameterised so that CVXPY compiles it once."""
    bits, scaled, roots = cvxpy.Variable(4, nonneg=True), cvxpy.Parameter(4), cvxpy.Parameter(4)
    cost = cvxpy.square(cvxpy.sum(bits)) / 4 + cvxpy.sum_squares(scaled - cvxpy.multiply(roots, bits))
    problem, batch = cvxpy.Problem(cvxpy.Minimize(cost)), instances(count)

    def job():
        for sizes, chances in zip(*batch, strict=True):
            roots.value, scaled.value = np.sqrt(chances), np.sqrt(chances) * sizes
            problem.solve(solver="CLARABEL")
        return count

    return job


def batched(function, scenario, count):
    batch = instances(count)
    return lambda: len(function(scenario, *batch))


def training_rates():
    """A whole default run, with its validation and checkpoints. SB3 takes a turn after every 20 of its rollouts."""
    from stable_baselines3 import PPO

    from lp_gym.agents import train

    peer, counts, turns = PPO("MlpPolicy", "Pendulum-v1", device="cpu").learn(2048), [], []

    def progress(done, total):
        counts.append(done)
        if len(counts) % 20 == 0:
            turns.append(timed(lambda: peer.learn(2048, reset_num_timesteps=False))[1])

    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(lambda: train(FAST, folder, progress=progress))
    return counts[-1] / (seconds - sum(turns)), 2048 * len(turns) / sum(turns)


def launches(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True) and 1


def comparisons():
    """Yield the work, our rate, the peer, its rate, and the least ratio that we aim for."""
    ours = vector_steps(gymnasium.make_vec(FAST, ENVS), counted=5 / 6)
    peers = {"vector CartPole": (vector_steps(gymnasium.make_vec("CartPole-v1", ENVS)), 2)}
    if importlib.util.find_spec("envpool"):
        peers["envpool Pendulum"] = (envpool_steps(), 3)
    else:
        print("envpool is not installed, so it is left out.")
    for name, (job, target) in peers.items():
        yield "vector env, steps", name, *rates(ours, job), target
    radio = vector_steps(gymnasium.make_vec(RADIO, ENVS), counted=5 / 6)
    yield "vector Radio-v0, steps", "vector Fast-v0", *rates(radio, ours, turns=21), 0.5
    yield "one env, steps", "Pendulum-v1", *rates(single_steps(FAST), single_steps("Pendulum-v1")), 1.5
    fast = batched(baselines.optimal_energy, lp_gym.Scenario(channel={"kind": "gamma"}), 10_000)
    yield "exact optimum, instances", "CVXPY with Clarabel", *rates(fast, convex_solves()), 20
    slow = batched(baselines.slow_plan, lp_gym.Scenario(), 100_000)
    yield "Algorithm 1, instances", "CVXPY with Clarabel", *rates(slow, convex_solves()), 1000
    yield "PPO training, steps", "SB3's defaults on Pendulum", *training_rates(), 30
    commands = (launches("-m", "lp_gym", "benchmark", "--env", name) for name in (RADIO, FAST))
    yield "lp-gym benchmark, Radio-v0", "on Fast-v0", *rates(*commands, turns=3), 0.2
    peer = launches("-c", "import gymnasium")
    yield "import lp_gym", "import gymnasium", *rates(launches("-c", "import lp_gym"), peer), 0.5
    yield "lp-gym --help", "import gymnasium", *rates(launches("-m", "lp_gym", "--help"), peer), 0.5


if __name__ == "__main__":
    rows = [
        [
            work,
            peer,
            f"{ours:,.3g}",
            f"{theirs:,.3g}",
            f"{ours / theirs:,.2f}",
            target,
            "yes" if ours >= target * theirs else "NO",
        ]
        for work, peer, ours, theirs, target in comparisons()
    ]
    print_table(["work", "against", "ours/s", "theirs/s", "ratio", "target", "met"], rows)
