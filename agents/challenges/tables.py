"""The challenge's tables, as a header and rows of text. `yours` marks the user's learner among the entries."""

from collections.abc import Sequence

import numpy as np

from lp_gym.agents.challenges.entries import Entry, Run
from lp_gym.agents.sweep.learner import KNOWLEDGE
from lp_gym.evaluation.reports.tables import Table, percent, with_interval

CAUSES = ("timing", "choice", "demand")


def title(entry: Entry, yours: Entry | None) -> str:
    return f"{entry.name} (yours)" if entry is yours else entry.name


def score_table(entries: Sequence[Entry], yours: Entry | None = None) -> Table:
    rows = []
    for entry in entries:
        interval = entry.score_ci
        shown = "" if interval is None else f"[{interval[0]:.3f}, {interval[1]:.3f}]"
        rows.append([title(entry, yours), KNOWLEDGE.get(entry.knows or "", "not stated"), f"{entry.score:.3f}", shown])
    return ["learner or policy", "knows", "score", "95% interval"], rows


def regret_table(entries: Sequence[Entry], yours: Entry | None = None) -> Table:
    """The mean regret over the seeds, on each scenario."""
    scenarios = list((yours or entries[0]).runs)
    rows = [[title(entry, yours), *(_mean_regret(entry.finished(each)) for each in scenarios)] for entry in entries]
    return ["regret", *scenarios], rows


def cause_table(entry: Entry) -> Table:
    """One entry's mean score and regret on each scenario, and the parts that the regret is the sum of."""
    rows = []
    for scenario, runs in entry.runs.items():
        score, finished = np.mean([run.score for run in runs]), entry.finished(scenario)
        parts = [percent(part) if finished else "" for part in mean_causes(finished)]
        rows.append([scenario, f"{score:.3f}", _mean_regret(finished), *parts])
    return ["scenario", "score", "regret", *CAUSES], rows


def run_table(entry: Entry) -> Table:
    """Each of a learner's runs."""
    rows = []
    for scenario, runs in entry.runs.items():
        for run in runs:
            if run.regret is None or run.regret_ci is None:
                rows.append([scenario, str(run.seed), "", f"{run.score:.3f}", "failed"])
            else:
                regret = _starred(with_interval(run.regret, run.regret_ci), [run])
                rows.append([scenario, str(run.seed), f"{run.steps:,}", f"{run.score:.3f}", regret])
    return ["scenario", "seed", "steps", "score", "regret"], rows


def mean_causes(runs: Sequence[Run]) -> list[float]:
    return [sum((run.regret_by_cause or {})[cause] for run in runs) / max(len(runs), 1) for cause in CAUSES]


def _mean_regret(runs: Sequence[Run]) -> str:
    return _starred(percent(sum(run.regret or 0.0 for run in runs) / len(runs)), runs) if runs else "failed"


def _starred(text: str, runs: Sequence[Run]) -> str:
    return f"{text} *" if any(run.heavy_tail for run in runs) else text
