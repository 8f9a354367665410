"""The challenge's tables, as a header and rows of text. `yours` marks the user's learner among the entries."""

from collections.abc import Sequence
from statistics import fmean

from lp_gym.agents.challenges.entries import Entry, Run
from lp_gym.agents.sweep.learner import KNOWLEDGE
from lp_gym.evaluation.reports.tables import Table, percent, with_interval

CAUSES = ("timing", "choice", "demand")


def title(entry: Entry, yours: Entry | None) -> str:
    return f"{entry.name} (yours)" if entry is yours else entry.name


def score_table(entries: Sequence[Entry], yours: Entry | None = None) -> Table:
    """The ranking, in the form of the entries' version."""
    return (_scores_from_0_to_1 if entries[0].version == 1 else _regrets_by_track)(entries, yours)


def _scores_from_0_to_1(entries: Sequence[Entry], yours: Entry | None) -> Table:
    rows = []
    for entry in entries:
        interval = entry.score_ci
        shown = "" if interval is None else f"[{interval[0]:.3f}, {interval[1]:.3f}]"
        rows.append([title(entry, yours), KNOWLEDGE.get(entry.knows or "", "not stated"), f"{entry.score:.3f}", shown])
    return ["learner or policy", "knows", "score", "bootstrap"], rows


def _regrets_by_track(entries: Sequence[Entry], yours: Entry | None) -> Table:
    """The optimum is the yardstick, and takes no rank."""
    rows = []
    for entry in (entry for entry in entries if entry.name != "optimal"):
        if entry.regret is None or entry.worst_regret is None:
            rows.append([title(entry, yours), entry.track, "failed", ""])
            continue
        rivals = (each.regret for each in entries if each.track == entry.track and each.name != "optimal")
        rank = 1 + sum(regret is not None and regret < entry.regret for regret in rivals)
        regret = percent(entry.regret) if entry.regret_ci is None else with_interval(entry.regret, entry.regret_ci)
        worst = f"{percent(entry.worst_regret)} {entry.worst_scenario}"
        rows.append([title(entry, yours), f"{entry.track} {rank}", regret, worst])
    return ["learner or policy", "track, rank", "regret [95%]", "worst scenario"], rows


def regret_table(entries: Sequence[Entry], yours: Entry | None = None) -> Table:
    """The mean regret over the seeds, on each scenario."""
    scenarios = list((yours or entries[0]).runs)
    rows = [[title(entry, yours), *(_mean_regret(entry, each) for each in scenarios)] for entry in entries]
    return ["regret", *scenarios], rows


def cause_table(entry: Entry) -> Table:
    """One entry's mean regret on each scenario, and the parts that it is the sum of."""
    rows = []
    for scenario in entry.runs:
        runs = [run.regret_by_cause for run in entry.runs[scenario] if run.regret_by_cause]
        parts = [percent(fmean(run[cause] for run in runs)) if runs else "" for cause in CAUSES]
        rows.append([scenario, _mean_regret(entry, scenario), *parts])
    return ["scenario", "regret", *CAUSES], rows


def run_table(entry: Entry) -> Table:
    """Each of a learner's runs."""
    rows = []
    for scenario, runs in entry.runs.items():
        for run in runs:
            if run.regret is None or run.regret_ci is None:
                rows.append([scenario, str(run.seed), "", "failed"])
            else:
                regret = _starred(with_interval(run.regret, run.regret_ci), [run])
                rows.append([scenario, str(run.seed), f"{run.steps:,}", regret])
    return ["scenario", "seed", "steps", "regret"], rows


def _mean_regret(entry: Entry, scenario: str) -> str:
    regret = entry.mean_regret(scenario)
    return "failed" if regret is None else _starred(percent(regret), entry.runs[scenario])


def _starred(text: str, runs: Sequence[Run]) -> str:
    return f"{text} *" if any(run.heavy_tail for run in runs) else text
