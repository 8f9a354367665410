"""A challenge's results: the user's learner beside the published ones and the baselines."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from lp_gym.agents.challenges import tables
from lp_gym.agents.challenges.entries import Entry, Run, published, ranked
from lp_gym.agents.challenges.rules import FULL, Rules
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.results import Merged
from lp_gym.evaluation.results import Interval
from lp_gym.text import text_table, wrapped

LABEL = "learner"  # Of the user's runs in the sweep.
PAPERS_POLICIES = ("slow-optimal", "aggressive", "conservative", "aggressive-balanced")
BASELINES = ("no-prefetch", *PAPERS_POLICIES, "full-prefetch", "most-likely", "random", "iid-optimal", "optimal")


@dataclass(frozen=True, repr=False)
class Standings:
    """What `challenge` found. Printing it gives the table of scores.

    Attributes:
        rules: The challenge's `version`, `scenarios`, `timesteps`, `seeds`, `episodes` and `episode_seed`.
        learner: Yours: its `name`, what it `knows`, its `runs` by scenario, and the figures below.
        published: The published learners, likewise.
        policies: The baselines, likewise.
        failed: The "scenario", "job" and "error" of each job that failed.
        notes: What the figures must be read with.
        digest: Of your learner's code.
        versions: Of the libraries that it ran with.
    """

    rules: Rules
    learner: Entry
    published: list[Entry]
    policies: list[Entry]
    failed: list[dict[str, str]]
    notes: list[str]
    digest: str = ""
    versions: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def regret(self) -> float | None:
        """The geometric mean of your learner's regrets, or None if a run failed."""
        return self.learner.regret

    @property
    def regret_ci(self) -> Interval | None:
        """Its 95% interval over the seeds."""
        return self.learner.regret_ci

    @property
    def worst_regret(self) -> float | None:
        """Your learner's mean regret on the scenario where that is highest."""
        return self.learner.worst_regret

    @property
    def track(self) -> str:
        """Where your learner is ranked: "rewards", "paired seeds" or "model"."""
        return self.learner.track

    @property
    def score(self) -> float | None:
        """In version 2 it is `regret`. In version 1 it runs from 0, for no prefetching, to 1 for the optimum."""
        return self.learner.score

    @property
    def score_ci(self) -> Interval | None:
        """Its interval."""
        return self.learner.score_ci

    @property
    def comparable(self) -> bool:
        """Whether this is the whole challenge, with no job failed."""
        return self.rules == FULL[self.rules.version] and not self.failed

    @property
    def entries(self) -> list[Entry]:
        """Your learner, the published ones and the baselines, best first; in version 2, by track."""
        return ranked([self.learner, *self.published, *self.policies])

    def to_dict(self) -> dict[str, Any]:
        """The standings as data.

        Returns:
            Plain JSON, as in the folder's results.json.
        """
        stored = {
            "format_version": self.rules.version,  # Each version of the rules has its own keys.
            **self.learner.figures(),
            "comparable": self.comparable,
            "notes": self.notes,
            "failed": self.failed,
            "rules": self.rules._asdict(),
            "digest": self.digest,
            "versions": self.versions,
            "learner": self.learner.to_dict(),
            "published": [entry.to_dict() for entry in self.published],
            "policies": [entry.to_dict() for entry in self.policies],
        }
        return dict(json.loads(json.dumps(stored)))

    def __repr__(self) -> str:
        notes = [line for note in self.notes for line in wrapped(note)]
        return "\n".join([*text_table(*tables.score_table(self.entries, self.learner)), *notes])


def standings_of(merged: Merged, rules: Rules, learner: Learner) -> Standings:
    """From the sweep that trained the learner."""
    errors = {(job["scenario"], job["job"]): job["error"] for job in merged.failed}

    def run(scenario: str, policy: str, seed: int | None) -> Run:
        found = merged.scenarios.get(scenario)
        if found is not None and policy == "iid-optimal" and policy not in found:
            policy = "optimal"  # Where gains have no memory the two are one, and it is scored once.
        if found is None or policy not in found or "no-prefetch" not in found:
            return Run(seed, error=errors.get((scenario, policy), "This scenario's baselines failed."))
        return Run.of(seed, found[policy], found["no-prefetch"], merged.logs.get(scenario, {}).get(policy, {}))

    runs = {each: [run(each, f"{LABEL} seed {seed}", seed) for seed in rules.seeds] for each in rules.scenarios}
    baselines = [
        Entry(policy, "model", {each: [run(each, policy, None)] for each in rules.scenarios}, rules.version)
        for policy in BASELINES
    ]
    rivals = [
        dataclasses.replace(entry, runs={each: entry.runs[each] for each in rules.scenarios})
        for entry in published(rules.version, quick=rules.timesteps < FULL[rules.version].timesteps)
    ]
    built = sorted({what for logs in merged.logs.values() for log in logs.values() for what in log.get("built", [])})
    entry = Entry(learner.name, "model" if built else learner.knows, runs, rules.version)
    notes = [*_on_knowledge(learner, built, rules), *_on_comparing(rules, bool(merged.failed))]
    notes += dict.fromkeys(note for each in merged.scenarios.values() for note in each.notes)
    versions = {name: version for each in merged.scenarios.values() for name, version in each.versions.items()}
    return Standings(rules, entry, rivals, baselines, merged.failed, notes, learner.digest, versions)


def _on_knowledge(learner: Learner, built: list[str], rules: Rules) -> list[str]:
    if built and learner.knows != "model":
        return [f"{learner.name} is listed as knowing the model, whatever it states: it built {' and '.join(built)}."]
    if learner.knows is None and rules.version > 1:
        return [f"{learner.name} has no attribute `knows`, so it is in the track of those that know the model."]
    return []


def _on_comparing(rules: Rules, has_failed: bool) -> list[str]:
    full, notes = FULL[rules.version], []
    if rules.timesteps < full.timesteps:
        rivals = f"had {full.timesteps:,}" if rules.version == 1 else "shown here ran the same trial"
        notes.append(
            f"This quick trial is not comparable with the challenge: it has {rules.timesteps:,} steps a run and other "
            f"seeds. The published learners {rivals}."
        )
    elif rules.seeds != full.seeds:
        notes.append(
            "These are not the challenge's seeds, which the published learners had, so this is not comparable."
        )
    if rules.scenarios != full.scenarios:
        notes.append(f"Every figure is of {', '.join(rules.scenarios)} alone, and not comparable with the challenge's.")
    if has_failed:
        result = "their runs score 0, so this score is not comparable" if rules.version == 1 else "leave no score"
        notes.append(f"Some jobs failed, and {result}.")
    if rules.version == 1:
        notes.append(
            "Version 1's score overlooks a learner's worst scenarios, and on so few seeds its bootstrap is narrower "
            "than a 95% interval. --rules 2 mends both."
        )
    return notes
