"""Run the published learners on the challenge, and store their results: python benchmarks/challenge.py [LEARNER ...]

It writes version 2's files in agents/challenges and the figure of docs/results/challenge.md, and prints that page's
tables. Finished runs are kept in runs/published, and are not done again. Version 1's learners stay as they are stored.
"""

import argparse
import json
import shutil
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
    for record in list(folder.parent.glob("*/jobs/*/baselines.json")):  # They are the same for every learner.
        if not (copy := folder / "jobs" / record.parent.name / record.name).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(record, copy)
    standings = challenge(f"examples.learners.{name}:train", folder, rules=2, quick=quick, workers=workers)
    if standings.failed:
        sys.exit(f"{name} did not finish: {standings.failed}")
    store(name.replace("_", "-"), standings, ROOT / "agents/challenges" / published_file(2, quick))
    return standings


def store(name, standings, path):
    entry = standings.learner.to_dict() | {"name": name, "digest": standings.digest, "versions": standings.versions}
    stored = json.loads(path.read_bytes())
    learners = {each["name"]: each for each in stored["learners"]}
    learners[name] = json.loads(json.dumps(entry), parse_float=lambda text: float(f"{float(text):.5g}"))
    stored["learners"] = [learners[each] for each in sorted(learners)]
    write_atomically(path, json.dumps(stored).replace('{"seed"', '\n{"seed"') + "\n")


def baselines_of_version_1():
    rules, runs = FULL[1], {name: {} for name in BASELINES}
    for scenario, changes in rules.scenarios.items():
        env = gymnasium.make(ENV_ID, **changes)
        found = evaluate(env, list(BASELINES), episodes=rules.episodes, seed=rules.episode_seed)
        for name in BASELINES:
            runs[name][scenario] = [Run.of(None, found[name], found["no-prefetch"], {})]
    return [Entry(name, "model", each) for name, each in runs.items()]


def print_page(baselines):
    learners = published(2)
    report.curve_figure(learners).savefig(ROOT / "docs/images/challenge.png", dpi=100)
    entries = ranked([*learners, *baselines])
    print_markdown(*tables.score_table(entries))
    print_markdown(*tables.regret_table([entry for entry in entries if entry.name != "optimal"]))
    print_markdown(*tables.score_table(ranked([*published(1), *baselines_of_version_1()])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("learners", nargs="*", default=LEARNERS)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    sys.path.append(str(ROOT))
    found = [run(name, quick, given.workers) for name in given.learners for quick in (True, False)]
    print_page(found[-1].policies)
