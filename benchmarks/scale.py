"""Time and memory at ten times the usual size, and at the limits: python benchmarks/scale.py

Each pair of jobs runs in a process of its own under a cap of 8 GiB of address space and 10 minutes. Memory is the peak
that a first run allocates, by tracemalloc. The two then take at least three timed turns, and 10 seconds. Linux only.
"""

import functools
import os
import resource
import tempfile
import time
import timeit
import tracemalloc
from multiprocessing import get_context
from pathlib import Path

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import gymnasium
import numpy as np

import lp_gym
from lp_gym.cli.output import print_table
from lp_gym.evaluation import evaluate

FAST, MIB = "LivePrefetch/Fast-v0", 2**20


def step(num_envs=4096, episodes=50, **keywords):
    env = gymnasium.make_vec(FAST, num_envs, autoreset_mode="SAME_STEP", **keywords)
    env.reset(seed=0)
    actions = np.full(env.action_space.shape, -0.9, np.float32)
    for _ in range(episodes * env.scenario.num_slots):
        env.step(actions)


def score(episodes=2000, **keywords):
    evaluate(gymnasium.make(FAST, **keywords), "conservative", episodes=episodes)


def read_trace(rows, folder):
    path = Path(folder, f"{rows}.csv")
    os.utime(path)  # A changed file is read afresh.
    gymnasium.make("LivePrefetch/Trace-v0", channel={"kind": "trace", "path": str(path)}).reset()


def score_set(files, folder):
    os.utime(Path(folder, f"set{files}", "0.csv"))
    channel = {"kind": "trace", "path": str(Path(folder, f"set{files}"))}
    evaluate(gymnasium.make("LivePrefetch/Trace-v0", channel=channel), "slow-optimal", episodes=10 * files)


def measure(job, *sizes):
    """The mean seconds, and the peak MiB, of the job at each size."""
    step(episodes=1), step(episodes=1, num_candidates=40), score(2)  # Compiles the loops.
    peaks, turns = [], []
    for keywords in sizes:
        tracemalloc.start()
        job(**keywords)
        peaks.append(tracemalloc.get_traced_memory()[1] / MIB)
        tracemalloc.stop()
    while len(turns) < 3 or np.sum(turns) < 10:
        turns.append([timeit.timeit(functools.partial(job, **keywords), number=1) for keywords in sizes])
    return np.mean(turns, axis=0), peaks


def resident_growth():
    """MiB gained between one million steps and ten million, with a new scenario and its tables every 50,000."""
    marks = []
    for number in range(200):
        keywords = {
            "monomial_order": 2 + number / 100,
            "channel": {"kind": "markov", "correlation": number / 250},
        }
        step(1000, 10, **keywords), score(10, **keywords)
        marks.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / MIB)
    return marks[19], marks[-1]


def refusal(keywords):
    began = time.perf_counter()
    try:
        gymnasium.make_vec(FAST, **keywords)
    except lp_gym.InputError as error:
        return f"{time.perf_counter() - began:.3f}", str(error)
    raise AssertionError(f"{keywords} was accepted.")


def capped(function, *arguments):
    cap = functools.partial(resource.setrlimit, resource.RLIMIT_AS, (8 * 2**30,) * 2)
    with get_context("spawn").Pool(1, cap) as pool:
        return pool.apply_async(function, arguments).get(600)


def main(folder):
    for rows in (100_000, 1_000_000):
        table = np.column_stack([np.arange(rows), np.random.default_rng(0).normal(10, 5, rows)])
        np.savetxt(Path(folder, f"{rows}.csv"), table, ["%d", "%.2f"], ",", header="time (s),snr (dB)", comments="")
    for files in (100, 1000):
        Path(folder, f"set{files}").mkdir()
        for number in range(files):
            table = np.column_stack([np.arange(500), np.random.default_rng(number).normal(10, 5, 500)])
            np.savetxt(
                Path(folder, f"set{files}", f"{number}.csv"),
                table,
                ["%d", "%.2f"],
                ",",
                header="time (s),snr (dB)",
                comments="",
            )
    wide, long = {"num_candidates": 40}, {"num_slots": 50, "prefetch_slots": 40}
    pairs = [
        ("stepping: L 4 → 40", step, {}, wide),
        ("stepping: N 5 → 50", step, {}, long),
        ("stepping: envs 4,096 → 40,960", step, {}, {"num_envs": 40_960}),
        ("regret: L 4 → 40", score, {}, wide),
        ("regret: N 5 → 50", score, {}, long),
        ("regret: episodes 10,000 → 100,000", score, {"episodes": 10_000}, {"episodes": 100_000}),
        (
            "trace: rows 100,000 → 1,000,000",
            read_trace,
            *({"rows": n, "folder": folder} for n in (10**5, 10**6)),
        ),
        ("set: files 100 → 1,000", score_set, *({"files": n, "folder": folder} for n in (100, 1000))),
        ("regret: L 4 → 1,000", score, {}, {"num_candidates": 1000}),
        (
            "regret, 20 episodes: N 100 → 1,000",
            score,
            *({"num_slots": n, "prefetch_slots": n * 4 // 5, "episodes": 20} for n in (100, 1000)),
        ),
    ]
    rows = []
    for name, job, usual, large in pairs:
        (short, slow), (small, big) = capped(measure, job, usual, large)
        rows.append(
            [
                name,
                f"{short:.2f} → {slow:.2f}",
                f"{slow / short:.1f}",
                f"{small:.1f} → {big:.1f}",
                f"{big / small:.1f}",
            ]
        )
    print_table(["job", "seconds", "ratio", "MiB", "ratio"], rows)
    print("\nResident memory after 1 and 10 million steps: {:.1f} and {:.1f} MiB\n".format(*capped(resident_growth)))
    past = [
        {"num_candidates": 10**9},
        {"num_slots": 10**9},
        {"num_envs": 10**9},
        {"channel": {"kind": "markov", "correlation": 0.9, "num_states": 10**6}},
        {"program": {"max_tasks": 10**9}},
    ]
    print_table(["refusal", "seconds"], [capped(refusal, keywords)[::-1] for keywords in past])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
