"""Figures 4 to 6 of the paper as images, with the exact optimum and PPO added."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from lp_gym.evaluation.paper.curves import Curves, Estimate, Point
from lp_gym.evaluation.reports import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARAMETERS = {
    "total_bits": ("Γ", "total size $\\Gamma$ (bits)"),
    "num_candidates": ("L", "candidates $L$"),
    "num_slots": ("N", "deadline $N$ (slots)"),
    "prefetch_slots": ("$N_P$", "prefetch slots $N_P$"),
    "shape": ("k", "Gamma shape $k$ (larger is steadier)"),
}
_STYLES: dict[str, dict[str, Any]] = {
    "no-prefetch": {"color": "#666666", "marker": "s", "label": "no-prefetch"},
    "aggressive": {"color": "#d55e00", "marker": "^", "label": "aggressive"},
    "conservative": {"color": "#009e73", "marker": "v", "label": "conservative"},
    "aggressive-balanced": {
        "color": "#cc79a7",
        "marker": "D",
        "ms": 7,
        "mfc": "none",
        "label": "aggressive-balanced",
    },
    "optimal": {"color": "#0072b2", "marker": "o", "label": "exact optimum"},
    "ppo": {"color": "#e69f00", "marker": "x", "ms": 7, "linestyle": "--", "label": "PPO"},
    "non-causal": {"color": "black", "linestyle": ":", "label": "non-causal bound (the paper's “optimal”)"},
}


def figure_png(name: str, curves: Curves) -> bytes:
    """One of the figures "4a" to "6". Bands are 95% intervals."""
    from matplotlib.figure import Figure

    is_fast = name.startswith("5")
    figure = Figure(figsize=(12 if is_fast else 9, 4.3), layout="constrained")
    panels = figure.subplots(1, 3 if is_fast else 2)
    if curves.limit is None:
        _energy_panels(panels, curves, list(_STYLES) if is_fast else ["no-prefetch", "optimal", "ppo"])
    else:
        _fading_panels(panels, curves, curves.limit)
    for axes in panels:
        if curves.parameter in ("total_bits", "shape"):
            axes.set_xscale("log")
        axes.set_xticks(list(curves.points), [str(value) for value in curves.points])
        axes.set_xticks([], minor=True)
        axes.set_xlabel(_PARAMETERS[curves.parameter][1])
        plots.tidy(axes)
    figure.suptitle(_title(name, curves), fontsize="medium")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def _energy_panels(panels: Any, curves: Curves, policies: list[str]) -> None:
    """The paper's plot, then the gaps between its curves, which are too narrow to read there."""
    views = [
        (Point.energy_db, "mean energy (dB)"),
        (Point.gain_db, "gain: ratio of mean energies (dB)"),
        (Point.regret, "regret"),
    ]
    for axes, (measure, label) in zip(panels, views, strict=False):
        if measure is Point.regret:
            plots.percent_axis(axes, "y")
        for policy in policies:
            _draw(axes, curves, _of_policy(curves, measure, policy), _STYLES[policy])
        axes.set_ylabel(label)


def _fading_panels(panels: Any, curves: Curves, slow: Point) -> None:
    views: list[tuple[Callable[[Point], Estimate], str]] = [
        (Point.gain_db, "gain: ratio of mean energies (dB)"),
        (lambda point: point.mean_gain_db, "gain: mean of ratios (dB)"),
    ]
    for policy in ("aggressive", "conservative", "ppo", "non-causal"):
        _draw(panels[0], curves, _of_policy(curves, Point.gain_db, policy), _STYLES[policy])
    panels[1].sharey(panels[0])
    for axes, (measure, label) in zip(panels, views, strict=True):
        _draw(axes, curves, [measure(point) for point in curves.points.values()], _STYLES["optimal"])
        style = {"color": "#666666", "linestyle": "--", "label": "slow fading"}
        _draw(axes, curves, [measure(slow)] * len(curves.points), style)
        axes.set_ylabel(label)


def _of_policy(curves: Curves, measure: Callable[[Point, str], Estimate], policy: str) -> list[Estimate]:
    """With a gap wherever it was not scored, as PPO is not outside its family."""
    gap = Estimate(np.nan, np.nan, np.nan)
    return [measure(point, policy) if policy in point.evaluation else gap for point in curves.points.values()]


def _draw(axes: "Axes", curves: Curves, estimates: list[Estimate], style: dict[str, Any]) -> None:
    values, lows, highs = np.transpose(estimates)
    style = {"ms": 4, "linewidth": 1.3} | style
    axes.plot(list(curves.points), values, **style)
    axes.fill_between(list(curves.points), lows, highs, color=style["color"], alpha=0.15, linewidth=0)


def _title(name: str, curves: Curves) -> str:
    evaluation = next(iter(curves.points.values())).evaluation
    scenario = evaluation.scenario | evaluation.scenario["channel"]
    fixed = [
        f"{symbol} = {scenario[key]:g}"
        for key, (symbol, _) in _PARAMETERS.items()
        if key != curves.parameter and key in scenario
    ]
    number = name if len(name) == 1 else f"{name[0]}({name[1]})"
    return (
        f"Figure {number}: {'fast' if 'shape' in scenario else 'slow'} fading, {', '.join(fixed)}. "
        f"{evaluation.episodes:,} instances a point, seed {evaluation.seed}; bands are 95% intervals."
    )
