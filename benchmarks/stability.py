"""Whether default runs on 20 varied scenarios end near their best checkpoint: python benchmarks/stability.py"""

import csv
import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from family import drawn

from lp_gym.agents import train
from lp_gym.cli.output import print_table


def run(seed):
    scenario = drawn(np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        train(scenario, folder, seed=seed)
        rows = csv.DictReader(Path(folder, "curve.csv").read_text().splitlines())
        energies = [float(row["validation_energy"]) for row in rows]
    shape = f"{scenario.num_candidates}, {scenario.num_slots}, {scenario.prefetch_slots}, {scenario.monomial_order:.1f}"
    return seed, shape, scenario.to_dict()["channel"]["kind"], f"{energies[-1] / min(energies):.4f}"


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        print_table(["seed", "L, N, N_P, m", "channel", "last over best"], pool.map(run, range(20), chunksize=1))
