import csv
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import gymnasium
import numpy as np
import pytest
import torch
from support import FAST, IDS, SLOW, TRACE

from lp_gym import InputError, Scenario, agents
from lp_gym.agents import storage
from lp_gym.agents.settings import tuned_settings
from lp_gym.agents.training.learner import Learner
from lp_gym.agents.training.runs import Run
from lp_gym.baselines.optimum.monomial import cost_to_go
from lp_gym.baselines.optimum.monomial import solver as optimum
from lp_gym.baselines.paper import demand, waterfill
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import evaluate

QUICK = {"rollout": 256, "batch_size": 128, "timesteps": 1024}
SETTINGS = {"ppo": QUICK} | {
    algo: {"timesteps": 1024, "buffer_size": 1000, "batch_size": 32} for algo in ("sac", "td3", "dqn")
}


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    """Drawing takes longer than these runs do. test_curve.py covers it."""
    monkeypatch.setattr("lp_gym.agents.training.trainer.plot_curve", lambda *_: None)


def state_of(folder):
    return {name: tensor.numpy() for name, tensor in storage.read_tensors(folder / "last.safetensors")[1].items()}


def test_a_short_run_learns_without_the_solver(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for owner, name in [
            (optimum.MonomialSolver, "__init__"),
            (demand.Scheduler, "__init__"),
            (cost_to_go, "solve"),
            (waterfill, "rank"),
        ]:
            patch.setattr(owner, name, lambda *_: pytest.fail("Training called a solver."))
        agent = agents.train(FAST, tmp_path / "run", timesteps=250_000)
    result = evaluate(FAST, agent, episodes=500).results[0]
    assert result.regret < 0.05
    curve = list(csv.DictReader((tmp_path / "run/curve.csv").read_text().splitlines()))
    assert agent.about["validation_energy"] == min(float(row["validation_energy"]) for row in curve)
    assert agent.about["validation_energy"] == pytest.approx(result.energy, rel=0.05)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("plain", [False, True])
def test_every_id_trains_and_acts_on_the_plain_env(env_id, plain, tmp_path):
    env = gymnasium.make(env_id, action_units="bits")
    agents.train(env, tmp_path, plain=plain, settings=QUICK | {"timesteps": 256})
    agent = agents.load_agent(tmp_path)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
    assert set(agent.about["recipe"]["aids"].values()) == {not plain}


def test_a_saturated_td3_actor_comes_back():
    learner = Learner(*describe(Scenario()), tuned_settings(SLOW, Scenario(), "td3", False, {"batch_size": 32}), 0)
    learner.model.actor.mu[-2].bias.data.fill_(-30.0)  # tanh has no slope left here.
    learner.model.learn(150 * learner.round_steps)
    observations = learner.model.replay_buffer.sample(100).observations
    assert learner.model.actor(observations).mean() > -0.99


@pytest.mark.parametrize(("algo", "model_free"), [*((algo, False) for algo in SETTINGS), ("ppo", True)])
def test_an_interrupted_run_resumes_to_the_same_agent_and_another_seed_differs(algo, model_free, tmp_path):
    settings = SETTINGS[algo] | {"model_free": model_free}

    def interrupt(done, total):
        if done > 0.75 * total:
            raise KeyboardInterrupt

    for name, seed in (("whole", 1), ("other", 2)):
        agents.train(SLOW, tmp_path / name, algo=algo, settings=settings, seed=seed)
    with pytest.raises(KeyboardInterrupt):
        agents.train(SLOW, tmp_path / "broken", algo=algo, settings=settings, seed=1, progress=interrupt)
    reported = []
    agents.resume(tmp_path / "broken", progress=lambda done, total: reported.append(done))
    assert reported[0] == 768
    np.testing.assert_equal(state_of(tmp_path / "broken"), state_of(tmp_path / "whole"))
    with pytest.raises(AssertionError):
        np.testing.assert_equal(state_of(tmp_path / "other"), state_of(tmp_path / "whole"))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_run_survives_ctrl_c_sigterm_and_kill(tmp_path, cli):
    folder, curve = tmp_path / "killed", tmp_path / "killed/curve.csv"
    start = ["--env", SLOW, "--timesteps", "60000", "--episodes", "10"]
    stages = 1
    for arguments, stop in [
        (start, signal.SIGKILL),
        (["--resume"], signal.SIGTERM),
        (["--resume"], signal.SIGINT),
    ]:
        command = [sys.executable, "-m", "lp_gym", "train", "--out", folder, *arguments]
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while process.poll() is None and not (curve.exists() and len(curve.read_text().splitlines()) > stages):
                time.sleep(0.01)
            process.send_signal(stop)
            errors = process.communicate()[1]
        assert process.returncode == (130 if stop == signal.SIGINT else -stop), errors
        stages = len(curve.read_text().splitlines())
    assert "--resume --out" in errors
    assert cli("train", "--out", folder, "--resume", *start)[0] == 0
    assert cli("train", "--out", tmp_path / "whole", *start)[0] == 0
    np.testing.assert_equal(state_of(folder), state_of(tmp_path / "whole"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "run"
    agents.train(FAST, folder, settings=QUICK)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_a_run_is_never_overwritten_or_shared(run, cli):
    before = (run / "last.safetensors").read_bytes()
    for arguments, message in [
        ([], "already exists"),
        (["--resume", "--seed", 9], "another seed"),
        (["--resume", "--env", SLOW], "another scenario"),
        (["--resume", "--plain"], "another setting"),
        (["--resume", "--timesteps", 5], "at least 1024"),
    ]:
        status, _, errors = cli("train", "--out", run, *arguments)
        assert status == 2
        assert message in errors
    with Run.open(run).exclusive(), pytest.raises(InputError, match="Another process"):
        agents.resume(run)
    assert (run / "last.safetensors").read_bytes() == before


def test_a_run_can_be_lengthened(run):
    agents.resume(run, timesteps=2048)
    assert (
        state_of(run)["counters"][0]
        == json.loads((run / "run.json").read_text())["recipe"]["settings"]["timesteps"]
        == 2048
    )


def test_a_full_disk_leaves_the_last_checkpoint(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = {path.name: path.read_bytes() for path in run.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        agents.resume(run, timesteps=2048)
    with pytest.raises(InputError, match=r"Cannot create.*No space left"):
        agents.train(FAST, run.parent / "new")
    assert {path.name: path.read_bytes() for path in run.iterdir()} == before
    assert list(run.parent.iterdir()) == [run]


def test_a_run_keeps_its_trace_and_can_be_moved(tmp_path, cli):
    trace = tmp_path / "my trace.csv"
    trace.write_text("snr (dB)\n" + "".join(f"{row % 7}\n" for row in range(200)))
    agents.train(gymnasium.make(TRACE, channel={"kind": "trace", "path": str(trace)}), tmp_path / "run", settings=QUICK)
    trace.unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    agents.resume(moved, timesteps=1280)
    status, printed, _ = cli("benchmark", "--policy", moved, "--episodes", 20, "--json")
    assert status == 0
    assert json.loads(printed)["env"] == TRACE


def test_runs_that_differ_only_in_seed_are_grouped(run):
    agents.train(FAST, run.with_name("run-1"), settings=QUICK, seed=1)
    agents.train(FAST, run.with_name("run-plain"), settings=QUICK, plain=True, seed=2)
    (group,) = evaluate(FAST, f"{run}*", episodes=20).groups
    assert group.policies == [str(run), f"{run}-1"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data.replace(b'prefetch_slots\\": 4', b'prefetch_slots\\": 3'),
        lambda data: b"PK\x03\x04" + data,
    ],
)
def test_a_damaged_agent_is_refused(run, damage):
    file = run / "best.safetensors"
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        agents.load_agent(run)


def test_a_newer_format_asks_for_an_upgrade(run):
    header, tensors = storage.read_tensors(run / "best.safetensors")
    storage.write_tensors(run / "best.safetensors", header | {"format_version": storage.FORMAT_VERSION + 1}, tensors)
    with pytest.raises(InputError, match="upgrade"):
        agents.load_agent(run)


def test_loading_unpickles_nothing_and_keeps_torchs_generator(run):
    code = "import sys, lp_gym.agents as a; a.load_agent(sys.argv[1]); seen = []\n"
    code += "sys.addaudithook(lambda event, _: seen.append(event)); a.load_agent(sys.argv[1]); print(set(seen))"
    events = subprocess.run([sys.executable, "-c", code, run], capture_output=True, text=True, check=True).stdout
    assert "pickle" not in events
    before = torch.get_rng_state()
    agents.load_agent(run)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("change", [{"num_slots": 6}, {"prefetch_slots": 2}, {"monomial_order": 3}])
def test_an_agent_refuses_an_env_that_it_does_not_fit(finished, change):
    with pytest.raises(InputError, match=f"trained with {next(iter(change))}"):
        agents.load_agent(finished, gymnasium.make(FAST, **change))
    with pytest.raises(InputError, match=f"trained with {next(iter(change))}"):
        evaluate(gymnasium.make(FAST, **change), agents.load_agent(finished), episodes=2)


def test_one_set_of_weights_serves_any_width_and_order(finished):
    def action(sizes, probabilities):
        env = gymnasium.make(FAST, sizes=sizes, probabilities=probabilities)
        return agents.load_agent(finished, env).predict(env.reset(options={"gains": [2] * 5})[0])[0]

    narrow = action([3, 5], [0.8, 0.2])
    np.testing.assert_allclose(action([50, 0, 0, 0, 0, 30], [0.2, 0, 0, 0, 0, 0.8])[[5, 0]], narrow, atol=1e-5)
    assert narrow[0] != narrow[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"algo": "a2c"}, "algo must be one of"),
        ({"settings": {"widht": 3}}, "A setting of ppo"),
        ({"settings": {"width": 0}}, "width must be between"),
        ({"settings": {"features": False}}, "network=mlp"),
        ({"settings": {"shaping": "no"}}, "true or false"),
        ({"model_free": True, "settings": {"shaping": True}}, "shaping needs the model"),
        ({"model_free": True, "settings": {"sharpness": 2}}, "the paper's priority"),
        ({"model_free": True, "plain": True}, "choose one"),
        ({"model_free": True, "algo": "dqn"}, "the paper's rule"),
        ({"model_free": True, "family": {"num_slots": [2, 5]}}, "A family needs"),
    ],
)
def test_bad_settings_are_named_before_a_folder_is_made(keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        agents.train(FAST, tmp_path / "run", **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["run.json", "scenario.json"])
def test_any_edit_to_a_runs_description_resumes_or_is_refused(run, name):
    stored, refusals = json.loads((run / name).read_text()), 0
    values = itertools.cycle([None, "text", [], {"path": 3}, -1, 1.5, {}])

    def edits(node):
        for key, child in node.items():
            yield {other: value for other, value in node.items() if other != key}
            yield node | {key: next(values)}
            yield from (node | {key: edited} for edited in (edits(child) if isinstance(child, dict) else ()))

    for text in ["", "[]", "[" * 100_000, *map(json.dumps, edits(stored))]:
        (run / name).write_text(text)
        try:
            agents.resume(run)
        except InputError:
            refusals += 1
    assert refusals > 10
