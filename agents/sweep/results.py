"""A sweep's jobs merged into one evaluation for each scenario."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lp_gym.agents.sweep.job import Job
from lp_gym.evaluation import Evaluation, Result
from lp_gym.evaluation.reports import tables
from lp_gym.evaluation.reports.page import html_report
from lp_gym.evaluation.reports.plots import entries
from lp_gym.evaluation.scoring.summary import across_runs
from lp_gym.files import csv_text, write_atomically

FORMAT_VERSION = 1  # The evaluations within carry their own.
FILES = ("results.json", "results.csv", "report.html")


@dataclass(frozen=True)
class Merged:
    """Everything that a sweep's folder holds about its jobs."""

    scenarios: dict[str, Evaluation]
    failed: list[dict[str, str]]  # Each job without results, and its error.
    logs: dict[str, dict[str, Any]]  # Those of users' learners, by scenario and job.
    skipped: int  # How many jobs had results already.

    @classmethod
    def of(
        cls, finished: Mapping[Job, Evaluation], errors: Mapping[Job, str], logs: Mapping[Job, Any], skipped: int
    ) -> "Merged":
        parts: dict[str, dict[Job, Evaluation]] = {}
        for job, evaluation in finished.items():
            parts.setdefault(job.problem.name, {})[job] = evaluation
        failed = [{"scenario": job.problem.name, "job": job.name, "error": errors[job]} for job in errors]
        named: dict[str, dict[str, Any]] = {}
        for job, log in logs.items():
            named.setdefault(job.problem.name, {})[job.name] = log
        return cls({name: _joined(part) for name, part in parts.items()}, failed, named, skipped)

    def to_dict(self) -> dict[str, Any]:
        scenarios = {name: evaluation.to_dict() for name, evaluation in self.scenarios.items()}
        return {"format_version": FORMAT_VERSION, "scenarios": scenarios, "failed": self.failed, "logs": self.logs}

    def table(self, scenario: str) -> tables.Table:
        """The header and the rows, with one row for all runs of an algorithm."""
        evaluation, rows = self.scenarios[scenario], []
        worst = {group.name: group.worst for group in evaluation.groups}
        for policy, score, interval, runs in entries(evaluation):
            cell = tables.with_interval(score, interval)
            if any(run.heavy_tail for run in runs):
                cell += " *"
            across = (str(len(runs)), tables.percent(worst[policy])) if len(runs) > 1 else ("", "")
            rows.append([f"{policy} (bound)" if runs[0].is_bound else policy, cell, *across])
        title = "above bound" if evaluation.measure == "excess" else evaluation.measure
        return ["policy", title, "runs", "worst run"], rows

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
        write_atomically(out / FILES[1], csv_text(rows).encode(errors="replace"), is_derived=True)
        write_atomically(out / FILES[2], html_report(list(self.scenarios.values()), self._titles()), is_derived=True)

    def _titles(self) -> list[str]:
        titles = []
        for name in self.scenarios:
            missing = ", ".join(job["job"] for job in self.failed if job["scenario"] == name)
            titles.append(f"{name} (failed and left out: {missing})" if missing else name)
        return titles


def _joined(parts: Mapping[Job, Evaluation]) -> Evaluation:
    """Every job's policies, any bound that they share, and a group for each algorithm with several runs."""
    first, results = next(iter(parts.values())), []
    runs: dict[str, list[Result]] = {}
    for job, evaluation in parts.items():
        if job.training:
            results.append(evaluation[job.name])
            runs.setdefault(job.training.label, []).append(evaluation[job.name])
        else:
            results += [result for result in evaluation.results if not result.is_bound]
    results += [result for result in first.results if result.is_bound]
    groups = [across_runs(label, each, first.seed) for label, each in runs.items() if len(each) > 1]
    notes = list(dict.fromkeys(note for evaluation in parts.values() for note in evaluation.notes))
    if len(versions := {evaluation.versions["lp_gym"] for evaluation in parts.values()}) > 1:
        notes.append(f"These results come from releases {' and '.join(sorted(versions))}. --replace scores them anew.")
    libraries = {name: version for evaluation in parts.values() for name, version in evaluation.versions.items()}
    return dataclasses.replace(first, results=results, groups=groups, notes=notes, versions=libraries | first.versions)
