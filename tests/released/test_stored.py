"""What users stored opens, and gives the same actions and figures."""

import csv
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

from lp_gym import agents
from lp_gym.envs import AidedPolicy
from lp_gym.evaluation import Evaluation

pytestmark = pytest.mark.usefixtures("home")
RUNS = ["ppo-seed-1", "ppo-plain", "ppo-trace", "ppo-program", "sac", "td3", "interrupted"]


def read_json(path):
    return json.loads(Path(path).read_bytes())


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def unversioned(stored):
    return {key: value for key, value in stored.items() if key != "format_version"}


def env_of(run):
    keywords = unversioned(read_json(f"{run}/scenario.json"))
    for spec in (keywords["channel"], keywords.get("program", {})):
        if "path" in spec:
            spec["path"] = f"{run}/{spec['path']}"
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


def test_a_run_acts_as_it_did_at_another_width_and_scale(walk, unchanged):
    env = gymnasium.make("LivePrefetch/Fast-v0", num_candidates=6, total_bits=1000)
    observations = np.array(walk(env, 0, 5)["observation"])
    unchanged("actions", agents.load_agent("ppo-seed-1", env).predict(observations)[0], atol=1e-4)


def test_the_oldest_run_acts_as_it_did_and_trains_on():
    observations, actions = read_json("run-v1-actions.json").values()
    np.testing.assert_allclose(agents.load_agent("run-v1").predict(observations)[0], actions, atol=1e-5)
    reported = []
    agents.resume("run-v1", timesteps=4608, progress=lambda done, total: reported.append(done))
    assert (reported[0], reported[-1]) == (4096, 4608)


@pytest.mark.parametrize(("run", "timesteps"), [("interrupted", None), ("ppo-trace", 2400), ("sac", 2304)])
def test_a_run_resumes_where_it_stopped_with_its_own_settings(run, timesteps, holds):
    settings, curve, reported = read_json(f"{run}/run.json")["recipe"], read_csv(f"{run}/curve.csv"), []
    total = settings["settings"]["timesteps"] = timesteps or settings["settings"]["timesteps"]
    agents.resume(run, timesteps=timesteps, progress=lambda done, total: reported.append(done))
    assert reported[0] == int(curve[-1]["timesteps"]) < reported[-1] == total
    last = agents.load_agent(f"{run}/last.safetensors")
    holds(last.about, {"recipe": settings, "timesteps": total})
    holds(read_csv(f"{run}/curve.csv")[: len(curve)], curve)


def test_a_finished_run_is_left_as_it_is():
    before = Path("ppo-seed-1/best.safetensors").read_bytes()
    agents.resume("ppo-seed-1")
    assert Path("ppo-seed-1/best.safetensors").read_bytes() == before


def test_a_sweep_is_not_redone(command, holds):
    def kept():
        return {path: path.read_bytes() for path in Path("sweep/runs").rglob("*") if path.is_file()}

    before, stored = kept(), read_json("sweep/results.json")["scenarios"]
    merged = command("sweep grid.toml --out sweep --json")
    assert merged["failed"] == []
    assert kept() == before
    for name, evaluation in stored.items():
        groups = [{key: group[key] for key in ("name", "policies", "mean", "worst")} for group in evaluation["groups"]]
        holds(merged["scenarios"][name], {"results": evaluation["results"], "groups": groups}, rtol=1e-12)
    assert "6 of them from before" in command("sweep grid.toml --out sweep")


@pytest.mark.parametrize("name", ["results", "trace-results", "run-v1/evaluation", "sac/evaluation"])
def test_results_open_whole(name, holds):
    stored = read_json(f"{name}.json")
    evaluation = Evaluation.from_dict(stored)
    holds(evaluation.to_dict(), unversioned(stored))
    first = stored["results"][0]
    assert evaluation[first["policy"]].energy_ci == tuple(first["energy_ci"])
    evaluation.save("again.json")
    assert Evaluation.from_dict(read_json("again.json")) == evaluation


@pytest.mark.parametrize("name", ["results", "trace-results"])
def test_results_give_the_same_table_and_a_report(name, holds):
    evaluation = Evaluation.from_dict(read_json(f"{name}.json"))
    evaluation.save("again.csv")
    holds(read_csv("again.csv"), [unversioned(row) for row in read_csv(f"{name}.csv")])
    evaluation.save("again.html")
    assert "conservative" in Path("again.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("file", ["scenario.toml", "ppo-trace/scenario.json", "edges.csv", "tasks.csv"])
def test_a_scenario_file_gives_the_same_episode(file, command, unchanged):
    unchanged(
        "episode", command(f"play --scenario {file} --policy slow-optimal --seed 4 --json")["results"], 1e-3, 1e-3
    )


def test_an_sb3_zip_acts_as_its_run(walk, unchanged):
    env = env_of("ppo-seed-1")
    observations = np.array(walk(env, 0, 12)["observation"])
    actions = AidedPolicy(PPO.load("ppo.zip", device="cpu"), env).predict(observations)[0]
    unchanged("actions", actions, atol=1e-4)
    np.testing.assert_allclose(actions, agents.load_agent("ppo-seed-1").predict(observations)[0], atol=1e-5)


def test_a_spec_builds_the_env_with_its_aids(walk, unchanged):
    env = gymnasium.make(EnvSpec.from_json(Path("spec.json").read_text(encoding="utf-8")))
    unchanged("walk", walk(env, 0, 12), atol=1e-4)


def test_a_minari_dataset_replays_and_is_exported_alike(offline_python, monkeypatch, holds):
    pytest.importorskip("h5py")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    stored, replayed, exported = offline_python("""
import json, minari
from lp_gym.cli import main

def fields(episode):
    return [episode.observations.tolist(), episode.rewards.tolist()]

dataset, replayed = minari.load_dataset("lp-gym/fast/conservative-v0"), []
env = dataset.recover_environment()
assert dataset.recover_environment(eval_env=True).unwrapped.scenario.split == "test"
for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3))):
    first = env.reset(seed=int(about["seed"]))[0].tolist()
    steps = [(step[0].tolist(), step[1]) for step in map(env.step, episode.actions)]
    replayed.append([[first, *(step[0] for step in steps)], [step[1] for step in steps]])
main("export --env Fast-v0 --policy conservative --episodes 3 --dataset mine/again-v0 --out datasets --overwrite "
     "--set num_candidates=3 --seed 0 --json".split())
print(json.dumps([list(map(fields, dataset)), replayed, list(map(fields, minari.load_dataset("mine/again-v0")))]))
""")
    assert len(stored) == 3
    holds(replayed, stored, rtol=1e-5, atol=1e-6)
    holds(exported, stored, rtol=1e-3, atol=1e-3)
