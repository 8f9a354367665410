"""The reliability diagram: how often candidates ran, against the probability that they were shown with."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lp_gym.evaluation.reports.plots import tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_COLOURS = {"train": "#0072b2", "validation": "#e69f00", "test": "#009e73"}


def reliability_plot(figure: "Figure | SubFigure", *summaries: Mapping[str, Any]) -> None:
    """A line for each of `RecordedPeriods.summary`, and beside them how many candidates each point stands for."""
    diagram, counts = figure.subplots(1, 2)
    diagram.plot([0, 1], [0, 1], "--", color="#666666", linewidth=1, label="a calibrated predictor")
    for summary in summaries:
        points, colour = summary["reliability"], _COLOURS[summary["split"]]
        label = f"{summary['split']}: a candidate ran in {summary['hit_rate']:.1%} of periods"
        diagram.plot(points["shown"], points["ran"], "o-", color=colour, markersize=4, label=label)
        counts.plot(points["shown"], points["count"], "o-", color=colour, markersize=4)
    diagram.set(ylim=(-0.02, 1.02), ylabel="share of such candidates that ran")
    diagram.legend(loc="upper left", frameon=False, fontsize="small")
    counts.set(ylabel="candidates")
    counts.set_ylim(bottom=0)
    for axes in (diagram, counts):
        axes.set(xlim=(-0.02, 1.02), xlabel="probability shown")
        tidy(axes)
