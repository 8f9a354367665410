"""A challenge's results: the user's learner beside the published ones and the paper's policies."""

import json
from dataclasses import dataclass
from typing import Any

from lp_gym.agents.challenges import tables
from lp_gym.agents.challenges.entries import Entry, Run, published
from lp_gym.agents.challenges.rules import FULL, Rules
from lp_gym.agents.sweep.results import Merged
from lp_gym.evaluation.results import Interval, library_versions
from lp_gym.text import text_table, wrapped

FORMAT_VERSION = 1
LABEL = "learner"  # Of the user's runs in the sweep.
PAPERS_POLICIES = ("no-prefetch", "slow-optimal", "aggressive", "conservative")


@dataclass(frozen=True, repr=False)
class Standings:
    """What `challenge` found. Printing it gives the table of scores.

    Attributes:
        rules: The challenge's `version`, `scenarios`, `timesteps`, `seeds`, `episodes` and `episode_seed`.
        learner: Yours: its `name`, what it `knows`, its `score` and `score_ci`, and its `runs` by scenario.
        published: The published learners, likewise.
        policies: The paper's policies, likewise.
        failed: The "scenario", "job" and "error" of each job that failed.
        notes: What the figures must be read with.
    """

    rules: Rules
    learner: Entry
    published: list[Entry]
    policies: list[Entry]
    failed: list[dict[str, str]]
    notes: list[str]

    @property
    def score(self) -> float:
        """Your learner's, from 0 for no better than no prefetching to 1 for the optimum."""
        return self.learner.score

    @property
    def score_ci(self) -> Interval | None:
        """Its 95% interval."""
        return self.learner.score_ci

    @property
    def comparable(self) -> bool:
        """Whether this is the whole challenge, with no job failed."""
        return self.rules == FULL and not self.failed

    @property
    def entries(self) -> list[Entry]:
        """Your learner, the published ones and the paper's policies, best first."""
        return sorted([self.learner, *self.published, *self.policies], key=lambda entry: -entry.score)

    def to_dict(self) -> dict[str, Any]:
        """The standings as data.

        Returns:
            Plain JSON, as in the folder's results.json.
        """
        stored = {
            "format_version": FORMAT_VERSION,
            "score": self.score,
            "score_ci": self.score_ci,
            "comparable": self.comparable,
            "notes": self.notes,
            "failed": self.failed,
            "rules": self.rules._asdict(),
            "versions": library_versions(),
            "learner": self.learner.to_dict(),
            "published": [entry.to_dict() for entry in self.published],
            "policies": [entry.to_dict() for entry in self.policies],
        }
        return dict(json.loads(json.dumps(stored)))

    def __repr__(self) -> str:
        notes = [line for note in self.notes for line in wrapped(note)]
        return "\n".join([*text_table(*tables.score_table(self.entries, self.learner)), *notes])


def standings_of(merged: Merged, rules: Rules, name: str, knows: str | None) -> Standings:
    """From the sweep that trained the learner `name`."""
    errors = {(job["scenario"], job["job"]): job["error"] for job in merged.failed}

    def run(scenario: str, policy: str, seed: int | None) -> Run:
        found = merged.scenarios.get(scenario)
        if found is None or policy not in found or "no-prefetch" not in found:
            return Run(seed, error=errors.get((scenario, policy), "This scenario's baselines failed."))
        return Run.of(seed, found[policy], found["no-prefetch"], **merged.logs.get(scenario, {}).get(policy, {}))

    runs = {each: [run(each, f"{LABEL} seed {seed}", seed) for seed in rules.seeds] for each in rules.scenarios}
    policies = [
        Entry(policy, "model", {each: [run(each, policy, None)] for each in rules.scenarios})
        for policy in PAPERS_POLICIES
    ]
    return Standings(rules, Entry(name, knows, runs), published(), policies, merged.failed, _notes(merged, rules))


def _notes(merged: Merged, rules: Rules) -> list[str]:
    notes = []
    if rules != FULL:
        notes.append(
            f"This quick trial is not comparable with the challenge: it has {rules.timesteps:,} steps a run and other "
            f"seeds, where the published learners had {FULL.timesteps:,}."
        )
    if merged.failed:
        notes.append("Some jobs failed, and their runs score 0, so this score is not comparable.")
    return notes + list(dict.fromkeys(note for each in merged.scenarios.values() for note in each.notes))
