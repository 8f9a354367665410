"""The README's plot, of the shipped agents beside the paper's policies: python benchmarks/headline.py"""

from pathlib import Path

from matplotlib.figure import Figure

from lp_gym.evaluation import evaluate
from lp_gym.evaluation.reports.plots import regret_plot

POLICIES = ["no-prefetch", "slow-optimal", "aggressive", "conservative", "aggressive-balanced", "ppo", "optimal"]
PANELS = {"Fast-v0": "the paper's channel", "Correlated-v0": "a channel with memory", "Radio-v0": "Shannon's rate"}

figure = Figure(figsize=(15, 3.4), layout="constrained")
for axes, (name, title) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
    regret_plot(axes, evaluate(f"LivePrefetch/{name}", POLICIES))
    axes.tick_params(axis="x", labelsize=7.5)
    axes.set_title(f"{name}: {title}")
figure.savefig(Path(__file__).parent.parent / "docs/images/headline.png", dpi=100)
