"""Run the published learners on the challenge, and store their results: python benchmarks/challenge.py [WORKERS]

It writes version 2's files in agents/challenges and the figure of docs/results/challenge.md, and prints that page's
tables. Finished runs are kept in runs/published, and are not done again. Version 1's learners stay as they are stored.
"""

import json
import sys
from pathlib import Path

import gymnasium

from lp_gym.agents import challenge
from lp_gym.agents.challenges import report, tables
from lp_gym.agents.challenges.entries import Entry, Run, published, published_file, ranked
from lp_gym.agents.challenges.rules import ENV_ID, FULL
from lp_gym.agents.challenges.standings import BASELINES
from lp_gym.evaluation import evaluate
from lp_gym.files import write_atomically

ROOT = Path(__file__).resolve().parent.parent
LEARNERS = ("cleanrl_ppo", "sb3_ppo", "sb3_sac", "sb3_dqn", "model_free_ppo", "aided_ppo")


def print_markdown(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print()


def run(name, quick, workers):
    folder = ROOT / "runs/published" / ("quick" if quick else "full") / name
    standings = challenge(f"examples.learners.{name}:train", folder, rules=2, quick=quick, workers=workers)
    if standings.failed:
        sys.exit(f"{name} did not finish: {standings.failed}")
    return standings


def store(found, quick):
    learners = [
        each.learner.to_dict() | {"name": name.replace("_", "-"), "digest": each.digest, "versions": each.versions}
        for name, each in found.items()
    ]
    rounded = json.loads(json.dumps(learners), parse_float=lambda text: float(f"{float(text):.5g}"))
    text = json.dumps({"format_version": 2, "challenge_version": 2, "learners": rounded})
    write_atomically(ROOT / "agents/challenges" / published_file(2, quick), text.replace('{"seed"', '\n{"seed"') + "\n")


def baselines_of_version_1():
    rules, runs = FULL[1], {name: {} for name in BASELINES}
    for scenario, changes in rules.scenarios.items():
        env = gymnasium.make(ENV_ID, **changes)
        found = evaluate(env, list(BASELINES), episodes=rules.episodes, seed=rules.episode_seed)
        for name in BASELINES:
            runs[name][scenario] = [Run.of(None, found[name], found["no-prefetch"], {})]
    return [Entry(name, "model", each) for name, each in runs.items()]


if __name__ == "__main__":
    sys.path.append(str(ROOT))
    workers = int(sys.argv[1]) if sys.argv[1:] else None
    for quick in (True, False):
        found = {name: run(name, quick, workers) for name in LEARNERS}
        store(found, quick)

    learners = published(2)
    report.curve_figure(learners).savefig(ROOT / "docs/images/challenge.png", dpi=100)
    entries = ranked([*learners, *found[LEARNERS[0]].policies])
    print_markdown(*tables.score_table(entries))
    print_markdown(*tables.regret_table([entry for entry in entries if entry.name != "optimal"]))
    print_markdown(*tables.score_table(ranked(published(2, quick=True))))
    print_markdown(*tables.score_table(ranked([*published(1), *baselines_of_version_1()])))
