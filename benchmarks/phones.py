"""The results on Cell-v0, and their figure: python benchmarks/phones.py runs/cell

It trains whichever runs the folder lacks: five seeds of both agents for the default four phones, and seed 0 for each
other number. It then scores them beside the baselines, and draws docs/images/cell.png.
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from lp_gym.agents import resume, train
from lp_gym.evaluation import evaluate

CELL, PHONES = "LivePrefetch/Cell-v0", (2, 4, 8, 16)
PAPER = ("slow-optimal", "aggressive", "conservative", "aggressive-balanced")
LINES = {"the paper's best policy": "C3", "ppo-local": "C1", "ppo": "C0", "replan": "C2", "non-causal": "black"}


def runs(folder, phones, name):
    """The folders of an agent's finished runs."""
    paths = [folder / f"{phones}-phones" / f"{name}-seed{seed}" for seed in range(5 if phones == 4 else 1)]
    for seed, path in enumerate(paths):
        if path.exists():
            resume(path)
        else:
            train(gymnasium.make(CELL, num_phones=phones), path, seed=seed, local=name == "ppo-local")
    return paths


def scores(folder, phones):
    """The energy and the excess of each of the figure's lines. Those of an agent are means over its seeds."""
    agents = {name: runs(folder, phones, name) for name in ("ppo", "ppo-local")}
    policies = {name: name for name in ("no-prefetch", *PAPER, "optimal", "replan")} | agents
    episodes = 10_000 if phones == 4 else 16_000 // phones
    evaluation = evaluate(gymnasium.make(CELL, num_phones=phones), policies, episodes=episodes)
    print(f"\n{phones} phones", evaluation, sep="\n", flush=True)
    rows = {name: [evaluation[each] for each in evaluation if each.partition(" #")[0] == name] for name in LINES}
    rows["the paper's best policy"] = [min((evaluation[name] for name in PAPER), key=lambda result: result.energy)]
    return {name: np.mean([(each.energy, each.excess) for each in own], axis=0) for name, own in rows.items()}


def draw(by_phones):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    energy, excess = figure.subplots(1, 2)
    for name, colour in LINES.items():
        energies, shares = np.transpose([each[name] for each in by_phones])
        style = {"color": colour, "linestyle": "--"} if name == "non-causal" else {"color": colour, "marker": "o"}
        energy.plot(PHONES, energies, label="the bound" if name == "non-causal" else name, markersize=4, **style)
        excess.plot(PHONES, 100 * shares, markersize=4, **style)
    for axes, title in ((energy, "mean energy a phone"), (excess, "above the bound (%)")):
        axes.set(xscale="log", xlabel="phones", ylabel=title)
        axes.set_xticks(PHONES, map(str, PHONES))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    excess.legend(*energy.get_legend_handles_labels(), frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs/images/cell.png", dpi=100)


if __name__ == "__main__":
    draw([scores(Path(sys.argv[1]), phones) for phones in PHONES])
