"""The challenge's report: one HTML page that needs no other file and runs no script."""

import base64
import json
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from lp_gym.agents.challenges import tables
from lp_gym.agents.challenges.entries import Entry
from lp_gym.agents.challenges.standings import Standings
from lp_gym.evaluation.reports import plots
from lp_gym.evaluation.reports.tables import percent

_CAUSE_COLOURS = ("#0072b2", "#d55e00", "#666666")
_LEARNER_COLOURS = ("#0072b2", "#56b4e9", "#009e73", "#e69f00", "#cc79a7", "#d55e00")
_NOT_DRAWN = ("optimal", "random", "full-prefetch", "most-likely")


def html_report(standings: Standings) -> str:
    yours, entries, rules = standings.learner, standings.entries, standings.rules
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page: str = engine.from_string(source).render(
        standings=standings,
        yours=tables.title(yours, yours),
        scores=tables.score_table(entries, yours),
        regrets=tables.regret_table(entries, yours),
        causes=tables.cause_table(yours),
        runs=tables.run_table(yours),
        percent=percent,
        cause_figure=_embedded(cause_figure([each for each in entries if each.name not in _NOT_DRAWN], yours)),
        curve_figure=_embedded(curve_figure([*standings.published, yours], yours)),
        scenarios={name: json.dumps(changes) for name, changes in rules.scenarios.items()},
    )
    return page.encode(errors="replace").decode()


def cause_figure(entries: Sequence[Entry], yours: Entry | None = None) -> Figure:
    """For each scenario, how each entry's regret divides among its causes."""
    figure, panels = _panels(yours or entries[0], height=1.2 + 0.44 * len(entries), sharex=True, sharey=True)
    for scenario, axes in panels.items():
        parts = np.maximum([tables.mean_causes(entry.finished(scenario)) for entry in entries], 0.0)
        totals = parts.sum(axis=1, keepdims=True)
        shares = np.divide(parts, totals, out=np.zeros_like(parts), where=totals > 1e-5)  # Less is rounding.
        starts = np.cumsum(shares, axis=1) - shares
        for column, (cause, colour) in enumerate(zip(tables.CAUSES, _CAUSE_COLOURS, strict=True)):
            axes.barh(range(len(entries)), shares[:, column], 0.7, starts[:, column], color=colour, label=cause)
        axes.set_yticks(range(len(entries)), [_label(entry, yours) for entry in entries], fontsize="small")
        axes.set(xlim=(0, 1), ylim=(len(entries) - 0.4, -0.6), xticks=[0, 0.5, 1], xticklabels=["0", "½", "1"])
    figure.supxlabel("share of the regret", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def curve_figure(learners: Sequence[Entry], yours: Entry | None = None) -> Figure:
    """For each scenario, each learner's regret as it trains: a faint line for each seed, and their mean."""
    figure, panels = _panels(yours or learners[0], height=5.6, sharex=True, sharey=False)
    legend = {}
    for scenario, axes in panels.items():
        for place, entry in enumerate(learners):
            colour = "black" if entry is yours else _LEARNER_COLOURS[place % len(_LEARNER_COLOURS)]
            curves = [np.array(run.curve).T for run in entry.runs[scenario] if run.curve]
            for steps, regrets in curves:
                axes.plot(steps, regrets, color=colour, linewidth=0.5, alpha=0.35)
            if curves:
                steps = min(curves, key=lambda curve: curve[0, -1])[0]
                mean = np.mean([np.interp(steps, *curve) for curve in curves], axis=0)
                (legend[_label(entry, yours)],) = axes.plot(steps, mean, ".-", color=colour, markersize=3)
        plots.percent_axis(axes, "y")
        axes.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1000:g}")
        axes.tick_params(labelsize="small")
        plots.tidy(axes)
    figure.supxlabel("thousands of steps", fontsize="medium")
    figure.supylabel("regret while training", fontsize="medium")
    if legend:
        figure.legend(list(legend.values()), list(legend), loc="outside upper center", ncols=7, frameon=False)
    return figure


def _panels(entry: Entry, height: float, **sharing: Any) -> tuple[Figure, dict[str, Any]]:
    figure = Figure(figsize=(11, height), layout="constrained")
    grid = figure.subplots(min(len(entry.runs), 2), -(-len(entry.runs) // 2), squeeze=False, **sharing).ravel()
    panels = dict(zip(entry.runs, grid, strict=False))
    for spare in grid[len(panels) :]:
        spare.set_visible(False)
    for scenario, axes in panels.items():
        axes.set_title(scenario, fontsize="medium")
    return figure, panels


def _label(entry: Entry, yours: Entry | None) -> str:
    return "yours" if entry is yours else entry.name


def _embedded(figure: Figure) -> str:
    return base64.b64encode(plots.image_of(figure, "svg")).decode()
