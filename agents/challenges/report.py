"""The challenge's report: one HTML page that needs no other file and runs no script."""

import base64
import json
from collections.abc import Sequence
from importlib import resources

import jinja2
import numpy as np
from matplotlib.figure import Figure

from lp_gym.agents.challenges import tables
from lp_gym.agents.challenges.entries import Entry
from lp_gym.agents.challenges.standings import Standings
from lp_gym.evaluation.reports import plots
from lp_gym.evaluation.reports.tables import percent

_COLOURS = ("#0072b2", "#56b4e9", "#009e73", "#e69f00", "#cc79a7", "#d55e00")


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
        curve_figure=_embedded(curve_figure([*standings.published, yours], yours)),
        scenarios={name: json.dumps(changes) for name, changes in rules.scenarios.items()},
    )
    return page.encode(errors="replace").decode()


def curve_figure(learners: Sequence[Entry], yours: Entry | None = None) -> Figure:
    """For each scenario, each learner's regret as it trains: a faint line for each seed, and their mean."""
    scenarios, legend = list((yours or learners[0]).runs), {}
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    for panel, scenario in enumerate(scenarios, start=1):
        axes = figure.add_subplot(min(len(scenarios), 2), -(-len(scenarios) // 2), panel)
        axes.set_title(scenario, fontsize="medium")
        for place, entry in enumerate(learners):
            label, colour = ("yours", "black") if entry is yours else (entry.name, _COLOURS[place % len(_COLOURS)])
            curves = [np.array(run.curve).T for run in entry.runs[scenario] if run.curve]
            for steps, regrets in curves:
                axes.plot(steps, regrets, color=colour, linewidth=0.5, alpha=0.35)
            if curves:
                steps = min(curves, key=lambda curve: curve[0, -1])[0]
                mean = np.mean([np.interp(steps, *curve) for curve in curves], axis=0)
                (legend[label],) = axes.plot(steps, mean, ".-", color=colour, markersize=3)
        plots.percent_axis(axes, "y")
        axes.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1000:g}")
        axes.tick_params(labelsize="small")
        plots.tidy(axes)
    figure.supxlabel("thousands of steps", fontsize="medium")
    figure.supylabel("regret while training", fontsize="medium")
    if legend:
        figure.legend(list(legend.values()), list(legend), loc="outside upper center", ncols=7, frameon=False)
    return figure


def _embedded(figure: Figure) -> str:
    return base64.b64encode(plots.image_of(figure, "svg")).decode()
