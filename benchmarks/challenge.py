"""Run the published learners on the challenge, and store their results: python benchmarks/challenge.py [WORKERS]

It writes agents/challenges/published.json and the figure of docs/results/challenge.md, and prints that page's tables.
Finished runs are kept in runs/published, and are not done again.
"""

import json
import sys
from pathlib import Path

from lp_gym.agents import challenge
from lp_gym.agents.challenges import report, tables
from lp_gym.agents.challenges.entries import Entry
from lp_gym.agents.challenges.rules import FULL
from lp_gym.evaluation.results import library_versions
from lp_gym.files import write_atomically

ROOT = Path(__file__).resolve().parent.parent
LEARNERS = ("aided_ppo", "model_free_ppo", "sb3_ppo", "sb3_sac", "sb3_dqn")


def print_markdown(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print()


def rounded(text):
    return float(f"{float(text):.5g}")


if __name__ == "__main__":
    sys.path.append(str(ROOT))
    workers, learners = int(sys.argv[1]) if sys.argv[1:] else None, []
    for name in LEARNERS:
        standings = challenge(f"examples.learners.{name}:train", ROOT / "runs/published" / name, workers=workers)
        if not standings.comparable:
            sys.exit(f"{name} did not finish: {standings.failed}")
        learners.append(Entry(name.replace("_", "-"), standings.learner.knows, standings.learner.runs))

    stored = {
        "format_version": 1,
        "challenge_version": FULL.version,
        "versions": library_versions("torch", "stable-baselines3"),
        "learners": json.loads(json.dumps([entry.to_dict() for entry in learners]), parse_float=rounded),
    }
    write_atomically(
        ROOT / "agents/challenges/published.json", json.dumps(stored).replace('{"seed"', '\n{"seed"') + "\n"
    )
    report.curve_figure(learners).savefig(ROOT / "docs/images/challenge.png", dpi=100)

    entries = sorted([*learners, *standings.policies], key=lambda entry: -entry.score)
    print_markdown(*tables.score_table(entries))
    print_markdown(*tables.regret_table(entries))
    rows = [
        [scenario, *(", ".join(f"{100 * run.regret:.3g}" for run in entry.runs[scenario]) for entry in learners)]
        for scenario in FULL.scenarios
    ]
    print_markdown(["regret of each seed, in %", *(entry.name for entry in learners)], rows)
