"""A sweep's jobs merged into one evaluation for each scenario."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lp_gym.agents.sweep.job import FORMAT_VERSION, Job
from lp_gym.evaluation import Evaluation, Result
from lp_gym.evaluation.reports import tables
from lp_gym.evaluation.reports.page import html_report
from lp_gym.evaluation.reports.plots import entries
from lp_gym.evaluation.scoring.summary import across_runs
from lp_gym.files import csv_text, write_atomically

FILES = ("results.json", "results.csv", "report.html")


@dataclass(frozen=True)
class Merged:
    """`failed` names each job without results, and its error. `skipped` jobs had results already."""

    scenarios: dict[str, Evaluation]
    failed: list[dict[str, str]]
    skipped: int

    @classmethod
    def of(cls, finished: Mapping[Job, Evaluation], errors: Mapping[Job, str], skipped: int) -> "Merged":
        parts: dict[str, dict[Job, Evaluation]] = {}
        for job, evaluation in finished.items():
            parts.setdefault(job.problem.name, {})[job] = evaluation
        failed = [{"scenario": job.problem.name, "job": job.name, "error": errors[job]} for job in errors]
        return cls({name: _joined(part) for name, part in parts.items()}, failed, skipped)

    def to_dict(self) -> dict[str, Any]:
        scenarios = {name: evaluation.to_dict() for name, evaluation in self.scenarios.items()}
        return {"format_version": FORMAT_VERSION, "scenarios": scenarios, "failed": self.failed}

    def table(self, scenario: str) -> tables.Table:
        """The header and the rows, with one row for all runs of an algorithm."""
        rows, measure = [], self.scenarios[scenario].measure
        for policy, score, interval, runs in entries(self.scenarios[scenario]):
            worst = max(getattr(run, measure) for run in runs)
            cell = tables.with_interval(score, interval) + " *" * any(run.heavy_tail for run in runs)
            across = (str(len(runs)), tables.percent(worst)) if len(runs) > 1 else ("", "")
            rows.append([policy + " (bound)" * runs[0].is_bound, cell, *across])
        return ["policy", "regret" if measure == "regret" else "above bound", "runs", "worst run"], rows

    def save(self, out: Path) -> None:
        rows = []
        for name, evaluation in self.scenarios.items():
            counts = [None] * len(evaluation.results) + [len(group.policies) for group in evaluation.groups]
            rows += [
                {"scenario_name": name, **row, "runs": count}
                for row, count in zip(evaluation.rows(), counts, strict=True)
            ]
        rows += [
            {"scenario_name": job["scenario"], "policy": job["job"], "kind": "failed", "error": job["error"]}
            for job in self.failed
        ]
        write_atomically(out / FILES[0], json.dumps(self.to_dict(), indent=2) + "\n")
        write_atomically(out / FILES[1], csv_text(rows).encode(errors="replace"))
        write_atomically(out / FILES[2], html_report(list(self.scenarios.values()), self._titles()))

    def _titles(self) -> list[str]:
        titles = []
        for name in self.scenarios:
            missing = ", ".join(job["job"] for job in self.failed if job["scenario"] == name)
            titles.append(f"{name} (failed and left out: {missing})" if missing else name)
        return titles


def _joined(parts: Mapping[Job, Evaluation]) -> Evaluation:
    """Every job's policies, the bound that they share, and a group for each algorithm with several runs."""
    first, results = next(iter(parts.values())), []
    runs: dict[str, list[Result]] = {}
    for job, evaluation in parts.items():
        results += evaluation.results[: 1 if job.training else -1]
        if job.training:
            runs.setdefault(job.training.label, []).append(evaluation.results[0])
    groups = [across_runs(label, each, first.seed) for label, each in runs.items() if len(each) > 1]
    notes = list(dict.fromkeys(note for evaluation in parts.values() for note in evaluation.notes))
    if len(versions := {evaluation.versions["lp_gym"] for evaluation in parts.values()}) > 1:
        notes.append(f"These results come from releases {' and '.join(sorted(versions))}. --replace scores them anew.")
    return dataclasses.replace(first, results=[*results, first.results[-1]], groups=groups, notes=notes)
