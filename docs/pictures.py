"""Draw the manual's pictures that are not results: python docs/pictures.py"""

from pathlib import Path

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from lp_gym.baselines import make_policy
from lp_gym.cli import main

IMAGES = Path(__file__).parent / "images"
# For each animation, the options of `lp-gym play`.
ANIMATIONS = {
    "slow": "--env Slow-v0 --policy no-prefetch --policy most-likely --policy optimal",
    "fast": "--env Fast-v0 --seed 4",
    "correlated": "--env Correlated-v0 --seed 4",
    "trace": "--env Trace-v0",
    "program": "--env Program-v0 --set program.max_tasks=2 --policy no-prefetch --policy optimal --seed 1",
    "radio": "--env Radio-v0 --seed 4",
    "replay": "--env Replay-v0 --seed 4",
    "cell": "--env Cell-v0 --policy conservative --policy ppo-local --policy ppo --seed 3",
    "edge": "--env Edge-v0 --policy no-prefetch --policy replan --policy ppo --seed 3",
}

NAMES, COLOURS = ("detect", "translate", "render"), ("#0072b2", "#e69f00", "#cc79a7")
SIZES, PROBABILITIES, GAINS, TASK = (10, 7, 5), (0.5, 0.35, 0.15), (1.2, 0.4, 2.0, 0.9, 1.0), 0
PREFETCH_SLOTS, GREY = 4, "#57606a"


def optimal_bits():
    """What the optimal policy sends in the pictured episode, by slot and candidate."""
    env = gymnasium.make("LivePrefetch/Fast-v0", sizes=SIZES, probabilities=PROBABILITIES)
    policy, sent = make_policy("optimal", env), []
    observation, _ = env.reset(options={"gains": GAINS, "task": TASK})
    for _ in GAINS:
        observation, *_, info = env.step(policy.predict(observation)[0])
        sent.append(info["bits"])
    return np.array(sent)


def draw_candidates(axes, bits):
    rows = np.arange(len(NAMES))
    axes.barh(rows, SIZES, 0.4, color="white", edgecolor=COLOURS)
    axes.barh(rows, bits[:PREFETCH_SLOTS].sum(axis=0), 0.4, color=COLOURS)
    for row in rows:
        axes.text(0, row - 0.27, f"{NAMES[row]}: {SIZES[row]} bits, {PROBABILITIES[row]:.0%} likely")
    axes.text(0, 2.6, "Filled: prefetched by the reveal.", color=GREY)
    axes.set(ylim=(2.7, -0.7), xlim=(-0.05, 10.5))
    axes.set_title("Which task comes next?", loc="left", fontweight="bold")
    axes.axis("off")


def draw_slots(gains, sent, bits):
    slots, reveal, deadline = np.arange(1, len(GAINS) + 1), PREFETCH_SLOTS + 0.5, len(GAINS) + 0.5
    gains.stairs(GAINS, np.arange(0.5, deadline + 1), baseline=None, color="#009e73", linewidth=2.5)
    gains.set(ylabel="channel\ngain", ylim=(0, 2.3))
    gains.set_title("Prefetch slots: send on a guess", x=0.4, fontweight="bold")
    gains.set_title("Demand slot", loc="right", x=0.99, fontweight="bold")
    gains.tick_params(labelbottom=False)
    for candidate, colour in enumerate(COLOURS):
        sent.bar(slots, bits[:, candidate], 0.55, bits[:, :candidate].sum(axis=1), color=colour)
    sent.set(ylabel="bits sent", ylim=(0, 6.6))
    sent.set_xticks(slots, [f"slot {slot}" for slot in slots])
    totals = bits.sum(axis=1)
    for slot, words in ((2, "a fade:\nsend little"), (3, "a good gain:\nsend more"), (5, "send the rest")):
        sent.text(slot, totals[slot - 1] + 0.15, words, ha="center", va="bottom", color=GREY)
    sent.text(reveal + 0.04, 6.4, f"the reveal:\n{NAMES[TASK]} runs", va="top", fontweight="bold")
    for axes in (gains, sent):
        axes.axvspan(reveal, deadline, color="#fdf3df", zorder=0)
        axes.axvline(reveal, color="black", linestyle="--", linewidth=1)
        axes.set(xlim=(0.5, deadline), yticks=[])
        axes.tick_params(length=0)
        axes.spines["top"].set_visible(False)
    sent.text(deadline + 0.04, 6.4, "the deadline", rotation=-90, va="top", fontweight="bold")


def draw_period():
    figure, bits = Figure(figsize=(10, 2.9), layout="constrained"), optimal_bits()
    panels = figure.subplot_mosaic("cg;cs", width_ratios=(1, 2.5), height_ratios=(1, 2.6))
    draw_candidates(panels["c"], bits)
    draw_slots(panels["g"], panels["s"], bits)
    figure.savefig(IMAGES / "period.png", dpi=140)


if __name__ == "__main__":
    draw_period()
    for name, options in ANIMATIONS.items():
        main(["play", *options.split(), "--out", str(IMAGES / f"{name}.gif")])
