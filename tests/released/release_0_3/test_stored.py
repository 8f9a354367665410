"""What users stored opens, and gives the same actions and figures."""

import csv
import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO, SAC, TD3

from lp_gym import agents
from lp_gym.envs import DiscreteActions, TrainingAids
from lp_gym.evaluation import Evaluation, evaluate

pytestmark = [pytest.mark.usefixtures("home"), pytest.mark.filterwarnings("ignore:.*only the likeliest")]
RUNS = ["central", "local", "replay", "model-free", "dqn", "interrupted"]
RESULTS = ["cell-results", "replay-results", "radio-results"]


def read_json(path):
    return json.loads(Path(path).read_bytes())


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def unversioned(stored):
    return {key: value for key, value in stored.items() if key != "format_version"}


def env_of(run, **changes):
    keywords = unversioned(read_json(f"{run}/scenario.json"))
    if keywords.get("replay"):
        keywords["replay"]["path"] = f"{run}/{keywords['replay']['path']}"
    return gymnasium.make(keywords.pop("env"), **keywords | changes)


def observations_of(env):
    """Those of every slot of two episodes."""
    space, seen = env.action_space, []
    for seed in (0, 1):
        observation, ended = env.reset(seed=seed)[0], False
        while not ended:
            seen.append(observation.copy())
            observation, _, ended, *_ = env.step(space.low + 0.1 * (space.high - space.low))
    return np.array(seen)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_acts_as_it_did(run, unchanged):
    env = env_of(run)
    observations = observations_of(env)
    unchanged("about", {key: agents.load_agent(run).about[key] for key in ("env", "scenario", "recipe", "seed")})
    for label, agent in (
        ("best", agents.load_agent(run)),
        ("fitted", agents.load_agent(run, env)),
        ("last", agents.load_agent(f"{run}/last.safetensors")),
    ):
        unchanged(label, agent.predict(observations)[0], atol=1e-4)


def test_a_local_agent_acts_on_one_phones_observation(unchanged):
    observations = observations_of(env_of("local"))
    unchanged("actions", agents.load_agent("local").predict(np.split(observations, 3, axis=1)[1])[0], atol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("run", ["central", "local"])
def test_a_cells_agent_acts_as_it_did_with_other_phones(run, unchanged):
    env = env_of(run, num_phones=2, action_units="bits")
    unchanged("actions", agents.load_agent(run, env).predict(observations_of(env))[0], atol=1e-4)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_resumes_where_it_stopped_with_its_own_settings(run, holds):
    recipe, curve, reported = read_json(f"{run}/run.json")["recipe"], read_csv(f"{run}/curve.csv"), []
    timesteps = None if run == "interrupted" else int(curve[-1]["timesteps"]) + 256
    total = recipe["settings"]["timesteps"] = timesteps or recipe["settings"]["timesteps"]
    agents.resume(run, timesteps=timesteps, progress=lambda done, total: reported.append(done))
    assert reported[0] == int(curve[-1]["timesteps"]) < total <= reported[-1]
    holds(agents.load_agent(f"{run}/last.safetensors").about, {"recipe": recipe})
    holds(read_csv(f"{run}/curve.csv")[: len(curve)], curve)


@pytest.mark.parametrize("name", ["paired", "plain", "model-free", "cell", "dqn", "sac", "td3"])
def test_a_checkpoint_of_sb3s_callback_acts_as_it_did(name, unchanged):
    model = {"dqn": DQN, "sac": SAC, "td3": TD3}.get(name, PPO).load(f"checkpoints/{name}.zip", device="cpu")
    shape = (3, *model.observation_space.shape)
    observations = np.random.default_rng(0).uniform(0.1, 0.9, shape)
    unchanged("actions", model.predict(observations, deterministic=True)[0], atol=1e-4)


@pytest.mark.parametrize(("run", "algorithm"), [("dqn", DQN), ("model-free", PPO)])
def test_an_sb3_zip_plays_as_it_did_behind_the_wrappers(run, algorithm, unchanged):
    recipe, model = read_json(f"{run}/run.json")["recipe"], algorithm.load(f"{run}.zip", device="cpu")
    env = TrainingAids(env_of(run), **recipe["aids"])
    env = DiscreteActions(env, recipe["settings"]["levels"]) if run == "dqn" else env
    observation, ended, seen = env.reset(seed=3)[0], False, []
    while not ended:
        observation, reward, ended, *_ = env.step(model.predict(observation, deterministic=True)[0])
        seen.append([observation.tolist(), float(reward)])
    unchanged("walk", seen, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("name", [*RESULTS, "local/evaluation", "dqn/evaluation"])
def test_results_open_whole(name, holds):
    stored = read_json(f"{name}.json")
    assert stored["format_version"] == 3
    evaluation = Evaluation.from_dict(stored)
    holds(evaluation.to_dict(), unversioned(stored))
    evaluation.save("again.json")
    assert Evaluation.from_dict(read_json("again.json")) == evaluation


@pytest.mark.parametrize("name", RESULTS)
def test_results_give_the_same_table_and_a_report(name, holds):
    evaluation = Evaluation.from_dict(read_json(f"{name}.json"))
    evaluation.save("again.csv")
    holds(read_csv("again.csv"), [unversioned(row) for row in read_csv(f"{name}.csv")])
    evaluation.save("again.html")
    assert "conservative" in Path("again.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "run"), [("cell-results", "central"), ("replay-results", "replay")])
def test_a_stored_score_is_found_again_within_its_interval(name, run):
    stored = Evaluation.from_dict(read_json(f"{name}.json"))
    again = evaluate(env_of(run, split="test"), "conservative", episodes=stored.episodes, seed=stored.seed)
    low, high = stored["conservative"].energy_ci
    assert low < again["conservative"].energy < high


def test_a_challenge_is_not_redone(command, holds, monkeypatch):
    def kept():
        return {path: path.read_bytes() for path in Path("challenge/jobs").rglob("*.json")}

    monkeypatch.delitem(sys.modules, "released_learner", raising=False)
    before, stored = kept(), read_json("challenge/results.json")
    again = command("challenge --learner released_learner:train --quick --out challenge --json")
    assert kept() == before
    keys = ("score", "score_ci", "comparable", "failed", "rules", "learner")
    holds(again, {key: stored[key] for key in keys}, rtol=1e-9)
    policies = {entry["name"]: entry for entry in again["policies"]}
    holds(policies, {entry["name"]: entry for entry in stored["policies"]}, rtol=1e-9)
    assert Path("challenge/report.html").exists()
