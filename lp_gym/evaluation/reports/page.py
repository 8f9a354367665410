"""Evaluations as one HTML page that needs no other file and runs no script."""

import base64
import json
from collections.abc import Sequence
from importlib import resources
from typing import Any

from lp_gym.evaluation.reports import plots, tables
from lp_gym.evaluation.reports.reliability import reliability_plot
from lp_gym.evaluation.results import Scores
from lp_gym.model.checks import InputError

_WIDTH = 9.0  # Inches.


def html_report(evaluations: Sequence[Scores], titles: Sequence[str] | None = None) -> str:
    """A section for each evaluation, headed by its title or else by its environment's id."""
    if titles is None:
        titles = [evaluation.env or "Custom scenario" for evaluation in evaluations]
    if len(titles) != len(evaluations):
        raise InputError(f"There are {len(titles)} titles for {len(evaluations)} evaluations: give one each.")
    sections = [
        {
            "title": title,
            "table": tables.result_table(evaluation),
            "files": tables.file_table(evaluation),
            "notes": tables.notes(evaluation),
            "figures": _figures(evaluation),
            "facts": facts(evaluation),
        }
        for title, evaluation in zip(titles, evaluations, strict=True)
    ]
    return page_of(sections)


def page_of(sections: list[dict[str, Any]]) -> str:
    import jinja2

    source = resources.files("lp_gym.evaluation.reports").joinpath("report.html").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page: str = engine.from_string(source).render(sections=sections)
    return page.encode(errors="replace").decode()  # A file name that is not UTF-8 holds lone surrogates.


def facts(evaluation: Scores) -> dict[str, str]:
    found = {"env": evaluation.env or "none", "action_units": evaluation.action_units}
    found |= {name: json.dumps(value, ensure_ascii=False) for name, value in evaluation.scenario.items()}
    versions = ", ".join(f"{name} {version}" for name, version in evaluation.versions.items())
    return found | {
        "episodes": f"{evaluation.episodes:,}",
        "seed": str(evaluation.seed),
        "versions": versions,
    }


def _figures(evaluation: Scores) -> list[dict[str, str]]:
    from matplotlib.figure import Figure

    exact, count = evaluation.measure == "regret", len(plots.entries(evaluation))
    scores, slots, bits = (
        Figure(figsize=(_WIDTH, height), layout="constrained")
        for height in (0.9 + 0.3 * count, max(3.6, 0.8 + 0.23 * count), 1)
    )
    plots.comparison_plot(scores, evaluation)
    plots.slot_plot(slots.subplots(), evaluation)
    reading = "Bars are 95% intervals. The score's axis is linear near zero and logarithmic beyond."
    if evaluation.groups:
        reading += " For several runs, each tick is one run and the bar is the interval of their mean."
    quantity = evaluation.quantity.capitalize()
    titles = {"regret": "Regret", "excess": f"{quantity} above the bound"}
    figures = [
        embedded(scores, titles.get(evaluation.measure, tables.score_title(evaluation).capitalize()), reading),
        embedded(slots, "Regret by slot", "The parts add up to the regret. Choice is booked in the last prefetch slot.")
        if exact
        else embedded(slots, f"{quantity} by slot", "Without an optimum, no slot can be charged with a regret."),
    ]
    if evaluation.results[0].regret_by_cause and any((each.regret or 0) > 1e-5 for each in evaluation.results):
        causes = Figure(figsize=(_WIDTH, 1.0 + 0.28 * count), layout="constrained")
        plots.cause_plot(causes.subplots(), evaluation)
        reading = "Timing: the wrong amount in a prefetch slot. Choice: the wrong task. Demand: after the reveal."
        figures.insert(1, embedded(causes, "Regret by cause", reading))
    if evaluation.predictions:
        diagram = Figure(figsize=(_WIDTH, 4.0), layout="constrained")
        reliability_plot(diagram, evaluation.predictions)
        reading = (
            "Candidates are grouped by tenths of probability. Below the diagonal, the predictor promised too much."
        )
        figures.insert(1, embedded(diagram, "Reliability of the predictions", reading))
    if (evaluation.results[0].bits_by_gain or {}).get("gain"):
        plots.bits_plot(bits, evaluation)
        reading = "Means over the prefetch slots."
        if count - 1 > plots.MAX_PANELS:
            reading += f" Only the {plots.MAX_PANELS} best policies are shown."
        if exact:
            reading += " The optimum is asked after the same total as the policy had sent, so it differs by policy."
        figures.append(embedded(bits, "Bits against gain", reading))
    return figures


def embedded(figure: Any, title: str, caption: str) -> dict[str, str]:
    return {"title": title, "caption": caption, "svg": base64.b64encode(plots.image_of(figure, "svg")).decode()}
