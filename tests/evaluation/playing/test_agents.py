"""Saved agents: their own scenario, and their groups."""

import json
import shutil

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import FAST, SLOW, TRACE

from lp_gym import agents
from lp_gym.evaluation import evaluate

QUICK = {"rollout": 128, "batch_size": 128, "width": 4}


def train(env, folder, **keywords):
    return agents.train(env, folder, **{"settings": QUICK, "timesteps": 256} | keywords)


def test_an_agent_file_brings_its_scenario_and_others_are_called_away(cli, tmp_path):
    train(gymnasium.make(SLOW, num_candidates=3), tmp_path / "slow"), train(FAST, tmp_path / "fast")
    shutil.copy(tmp_path / "slow/best.safetensors", lone := tmp_path / "mine.safetensors")
    _, out, errors = cli("benchmark", "--policy", lone, "--policy", tmp_path / "fast", "--episodes", 2, "--json")
    found = json.loads(out)
    assert (found["env"], found["scenario"]["num_candidates"]) == (SLOW, 3)
    assert [result["away"] for result in found["results"][:2]] == [
        None,
        ["channel differs", "num_candidates is 3, not 4"],
    ]
    assert errors.count("away from the scenario") == 1


def test_an_agent_without_features_is_shown_gains_of_its_own_scale(tmp_path):
    agent = train(FAST, tmp_path, settings=QUICK | {"features": False, "network": "mlp"})
    louder = gymnasium.make(FAST, channel={"kind": "gamma", "shape": 2, "mean": 1000})
    with pytest.warns(UserWarning, match="away"):
        assert evaluate(louder, agent, episodes=50).results[0].regret == pytest.approx(
            evaluate(FAST, agent, episodes=50).results[0].regret, rel=1e-3
        )


def test_groups_hold_only_runs_that_differ_in_their_seed(tmp_path):
    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    for seed in range(3):
        train(SLOW, tmp_path / f"run{seed}", seed=seed)
    agents.resume(tmp_path / "run2", timesteps=512)
    with pytest.raises(KeyboardInterrupt):
        train(SLOW, tmp_path / "run3", seed=3, progress=stop)
    for number in range(4):
        shutil.copy(tmp_path / f"run{number}/best.safetensors", tmp_path / f"copy{number}.safetensors")
    for pattern, members in (("run*", ["run0", "run1"]), ("copy*", ["copy0.safetensors", "copy1.safetensors"])):
        with pytest.warns(UserWarning, match="3.* is unfinished"):
            (group,) = evaluate(SLOW, str(tmp_path / pattern), episodes=2).groups
        assert group.policies == [str(tmp_path / name) for name in members]


def test_traces_of_one_name_are_told_apart_by_their_content(tmp_path):
    envs = []
    for seed in range(2):
        (path := tmp_path / f"data{seed}" / "drive.csv").parent.mkdir()
        np.savetxt(path, np.random.default_rng(seed).normal(10, 3, 200), header="snr (dB)", comments="")
        envs.append(gymnasium.make(TRACE, channel={"kind": "trace", "path": str(path)}))
        train(envs[-1], tmp_path / f"run{seed}", seed=seed)
    with pytest.warns(UserWarning, match="run1 plays away"):
        found = evaluate(envs[0], str(tmp_path / "run*"), episodes=2)
    assert (found.groups, found.results[0].away) == ([], None)


def test_an_sb3_file_is_named_for_what_it_is(cli, tmp_path):
    PPO("MlpPolicy", gymnasium.make(FAST), device="cpu").save(tmp_path / "model.zip")
    status, _, errors = cli("benchmark", "--policy", tmp_path / "model.zip")
    assert status == 2 and "Stable-Baselines3 model" in errors and "evaluate(env, model)" in errors
