"""Time and memory of a replay, from ten thousand periods to a million: python benchmarks/replay.py [MOST_PERIODS]

Each job reads its input afresh in a process of its own, and scores `trusting` and `calibrated` on every test period.
Time is the processor's, and memory is the growth of the process's peak. Linux only.

`python benchmarks/replay.py --example` writes the synthetic table that Replay-v0 plays by default.
"""

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import gymnasium
import numpy as np
import pandas as pd

from lp_gym.cli.output import print_table
from lp_gym.evaluation import evaluate
from lp_gym.inputs.predictions.replay import EXAMPLE_TABLE

KILOBITS = {"detect": 24, "track": 8, "segment": 96, "classify": 16, "ocr": 48, "translate": 4, "pose": 32, "map": 64}
PERIODS_A_RUN = 5


def synthetic_table(periods, candidates):
    """A predictor that half knows each period's true probabilities, and cubes its guess before it offers it."""
    rng, names, sizes = np.random.default_rng(0), np.array(list(KILOBITS)), np.array(list(KILOBITS.values()))
    true, noise = rng.dirichlet(np.full(len(names), 0.25), (2, periods))
    guess = (0.5 * true + 0.5 * noise) ** 3
    shown = np.floor(1e4 * guess / guess.sum(axis=1, keepdims=True)) / 1e4
    shown[np.argsort(np.argsort(-shown, axis=1), axis=1) >= candidates] = 0.0
    ran = rng.multinomial(1, true)
    period, task = np.nonzero((shown > 0) | (ran > 0))
    return pd.DataFrame(
        {
            "run": period // PERIODS_A_RUN + 1,
            "period": period + 1,
            "task": names[task],
            "size (kbit)": sizes[task],
            "probability": shown[period, task],
            "ran": ran[period, task],
        }
    )


def synthetic_log(periods):
    """Walks over a thousand tasks, in which short steps are likelier."""
    rng, events = np.random.default_rng(0), np.arange(periods)
    tasks = np.cumsum(rng.geometric(0.3, periods)) % 1000
    return pd.DataFrame({"run": events // PERIODS_A_RUN, "time": events, "task": tasks, "bytes": 100 + tasks})


def score(replay):
    env = gymnasium.make("LivePrefetch/Replay-v0", replay=replay, split="test")
    evaluate(env, ["trusting", "calibrated"], episodes=env.unwrapped.scenario.source.num_records)


def measure(path, as_frame):
    """Seconds and MiB."""
    score({})  # Compiles the loops.
    replay = pd.read_csv(path) if as_frame else path
    began, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    score(replay)
    return time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def write(kind, periods, path):
    (synthetic_log(periods) if kind == "event log" else synthetic_table(periods, 4)).to_csv(path, index=False)


def in_a_process(job, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def main(most):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.csv")
        for kind in ("table", "DataFrame", "event log"):
            for periods in (most // 100, most // 10, most):
                in_a_process(write, kind, periods, path)
                seconds, memory = in_a_process(measure, path, kind == "DataFrame")
                each = f"{1e6 * seconds / periods:.0f}", f"{2**20 * memory / periods:,.0f}"
                rows.append((kind, f"{periods:,}", f"{seconds:.1f}", f"{memory:,.0f}", *each))
    print_table(("input", "periods", "seconds", "MiB", "µs a period", "bytes a period"), rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--example"]:
        title = "# Synthetic, not measured: an invented, overconfident predictor. See docs/environments/replay.md.\n"
        EXAMPLE_TABLE.write_text(title + synthetic_table(1000, 3).to_csv(index=False, lineterminator="\n"))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
