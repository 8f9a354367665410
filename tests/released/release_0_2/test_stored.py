"""What users stored opens, and gives the same actions and figures."""

import csv
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from lp_gym import agents
from lp_gym.envs import AidedPolicy
from lp_gym.evaluation import Evaluation

pytestmark = pytest.mark.usefixtures("home")
RUNS = ["ppo-fast", "ppo-radio", "ppo-set", "ppo-family", "interrupted"]


def read_json(path):
    return json.loads(Path(path).read_bytes())


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def unversioned(stored):
    return {key: value for key, value in stored.items() if key != "format_version"}


def env_of(run):
    keywords = unversioned(read_json(f"{run}/scenario.json"))
    if "path" in keywords["channel"]:
        keywords["channel"]["path"] = f"{run}/{keywords['channel']['path']}"
    keywords.pop("family", None)
    return gymnasium.make(keywords.pop("env"), **keywords)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_acts_as_it_did(run, walk, unchanged):
    env = env_of(run)
    observations = np.array(walk(env, 0, 12)["observation"])
    unchanged("about", {key: agents.load_agent(run).about[key] for key in ("env", "scenario", "recipe", "seed")})
    for label, agent in (
        ("best", agents.load_agent(run)),
        ("fitted", agents.load_agent(run, env)),
        ("last", agents.load_agent(f"{run}/last.safetensors")),
    ):
        unchanged(label, agent.predict(observations)[0], atol=1e-4)


def test_a_familys_agent_acts_as_it_did_on_another_member(walk, unchanged):
    env = gymnasium.make("LivePrefetch/Slow-v0", num_candidates=3, num_slots=6, prefetch_slots=3)
    observations = np.array(walk(env, 0, 8)["observation"])
    unchanged("actions", agents.load_agent("ppo-family", env).predict(observations)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("run", "timesteps"), [("interrupted", None), ("ppo-radio", 2560), ("ppo-set", 2560), ("ppo-family", 2560)]
)
def test_a_run_resumes_where_it_stopped_with_its_own_settings(run, timesteps, holds):
    recipe, curve, reported = read_json(f"{run}/run.json")["recipe"], read_csv(f"{run}/curve.csv"), []
    total = recipe["settings"]["timesteps"] = timesteps or recipe["settings"]["timesteps"]
    agents.resume(run, timesteps=timesteps, progress=lambda done, total: reported.append(done))
    assert reported[0] == int(curve[-1]["timesteps"]) < total <= reported[-1]
    holds(agents.load_agent(f"{run}/last.safetensors").about, {"recipe": recipe})
    holds(read_csv(f"{run}/curve.csv")[: len(curve)], curve)


def test_a_sweep_is_not_redone(command, holds):
    def kept():
        return {path: path.read_bytes() for path in Path("sweep/runs").rglob("*") if path.is_file()}

    before, stored = kept(), read_json("sweep/results.json")["scenarios"]
    merged = command("sweep grid.toml --out sweep --json")
    assert merged["failed"] == []
    assert kept() == before
    for name, evaluation in stored.items():
        holds(merged["scenarios"][name], {"results": evaluation["results"]}, rtol=1e-12)


@pytest.mark.parametrize("name", ["radio-results", "set-results", "ppo-family/evaluation"])
def test_results_open_whole(name, holds):
    stored = read_json(f"{name}.json")
    evaluation = Evaluation.from_dict(stored)
    holds(evaluation.to_dict(), unversioned(stored))
    evaluation.save("again.json")
    assert Evaluation.from_dict(read_json("again.json")) == evaluation


@pytest.mark.parametrize("name", ["radio-results", "set-results"])
def test_results_give_the_same_table_and_a_report(name, holds):
    evaluation = Evaluation.from_dict(read_json(f"{name}.json"))
    evaluation.save("again.csv")
    holds(read_csv("again.csv"), [unversioned(row) for row in read_csv(f"{name}.csv")])
    evaluation.save("again.html")
    assert "conservative" in Path("again.html").read_text(encoding="utf-8")


def test_an_sb3_zip_acts_as_its_run(walk):
    env, agent = env_of("ppo-radio"), agents.load_agent("ppo-radio")
    observations = np.array(walk(env, 0, 12)["observation"])
    exported = AidedPolicy(PPO.load("ppo.zip", device="cpu"), env, **agent.about["recipe"]["aids"])
    np.testing.assert_allclose(exported.predict(observations)[0], agent.predict(observations)[0], atol=1e-5)
