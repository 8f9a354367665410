"""The general agent in the corners of its family, on 100 of its scenarios, and beside the paper's policies.

python benchmarks/family.py
"""

from timing import ROOT  # isort: skip (It limits the threads.)

import itertools

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lp_gym import Scenario
from lp_gym.agents import load_agent
from lp_gym.cli.output import print_table
from lp_gym.evaluation import evaluate

SEED = 2026  # No tuning used it.
PAPER = ["slow-optimal", "aggressive", "conservative"]
CHANNELS = {
    "constant": {"kind": "constant"},
    **{f"Gamma {shape}": {"kind": "gamma", "shape": shape} for shape in (8, 5, 2)},
    **{f"Markov {value}": {"kind": "markov", "correlation": value} for value in (0.3, 0.5, 0.9)},
}
SETTINGS = {
    "the defaults": {},
    **{f"L = {count}": {"num_candidates": count} for count in (1, 12)},
    **{f"m = {order}": {"monomial_order": order} for order in (3, 5)},
    **{f"N = 10, N_P = {early}": {"num_slots": 10, "prefetch_slots": early} for early in (2, 5, 9)},
}
AGENT = load_agent(ROOT / "agents/shipped/general.safetensors")


def drawn(rng):
    slots, mean = int(rng.integers(2, 13)), float(10 ** rng.uniform(-3, 3))
    channels = [
        {"kind": "constant", "gain": mean},
        {"kind": "gamma", "shape": rng.uniform(2, 8), "mean": mean},
        {"kind": "markov", "correlation": rng.uniform(0.3, 0.95), "mean": mean},
    ]
    return Scenario(
        num_candidates=int(rng.integers(1, 13)),
        num_slots=slots,
        prefetch_slots=int(rng.integers(slots + 1)),
        monomial_order=rng.uniform(2, 5),
        total_bits=float(10 ** rng.uniform(0, 6)),
        channel=channels[rng.integers(3)],
    )


def regrets(scenario, rivals=()):
    evaluation = evaluate(scenario, {"ppo": AGENT} | {name: name for name in rivals}, episodes=1000, seed=SEED)
    return [result.regret for result in evaluation.results[:-1]]


def print_weakest_corners():
    """Every combination of the family's extremes, with the longest period cut in five ways."""
    channels = {name: CHANNELS[name] for name in ("constant", "Gamma 2")}
    channels["Markov 0.95"] = {"kind": "markov", "correlation": 0.95}
    periods = [(2, 1), *((12, early) for early in (0, 1, 6, 11, 12))]
    rows = []
    for count, (slots, early), order, name in itertools.product((1, 12), periods, (2, 5), channels):
        keywords = {"num_candidates": count, "num_slots": slots, "prefetch_slots": early, "monomial_order": order}
        rows.append([regrets(Scenario(**keywords, channel=channels[name]))[0], *keywords.values(), name])
    weakest = [[f"{regret:.2%}", *corner] for regret, *corner in sorted(rows, reverse=True)[:8]]
    print_table([f"regret: the worst of {len(rows)} corners", "L", "N", "N_P", "m", "channel"], weakest)


def draw_map():
    found = np.array(
        [
            [regrets(Scenario(**changes, channel=channel), PAPER) for channel in CHANNELS.values()]
            for changes in SETTINGS.values()
        ]
    )
    ours, theirs = found[..., 0], np.maximum(found[..., 1:].min(axis=-1), 0)
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    axes.imshow(np.maximum(theirs, 1e-5) / ours, norm=LogNorm(1e-4, 1e4), cmap="RdBu", aspect="auto")
    for row, column in np.ndindex(ours.shape):
        text = f"{100 * ours[row, column]:.2f}\n{100 * theirs[row, column]:.2f}"
        axes.text(
            column,
            row,
            text,
            ha="center",
            va="center",
            color="white" if theirs[row, column] > 150 * ours[row, column] else "black",
        )
    axes.set_xticks(range(len(CHANNELS)), CHANNELS)
    axes.set_yticks(range(len(SETTINGS)), SETTINGS)
    axes.set_title("Regret in %: aided PPO above, the best of the paper's policies below. Blue: PPO is better.")
    figure.savefig(ROOT / "docs/images/family.png", dpi=110)
    print(f"PPO is better in {(ours < theirs).sum()} of {ours.size} cells; by channel: {(ours < theirs).sum(axis=0)}")


if __name__ == "__main__":
    print_weakest_corners()
    generator = np.random.default_rng(SEED)
    scores = [regrets(drawn(generator))[0] for _ in range(100)]
    print_table(
        ["scenarios", "median", "90th percentile", "worst"],
        [[100, *(f"{q:.3%}" for q in np.quantile(scores, [0.5, 0.9, 1]))]],
    )
    draw_map()
