"""Users' own learners in sweeps: their environments, their budgets and their code."""

import contextlib
import copy
import json
import shutil
import sys

import gymnasium
import numpy as np
import pytest
from support import CELL, FAST, SLOW

from lp_gym import InputError
from lp_gym.agents.sweep.code import Code, load
from lp_gym.agents.sweep.counting import EnvMaker
from lp_gym.agents.sweep.grid import read_jobs
from lp_gym.agents.sweep.job import Job, LearnerTraining, Problem
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.meter import meter_in
from lp_gym.agents.sweep.work import perform
from lp_gym.envs import DiscreteActions, VectorDiscreteActions
from lp_gym.evaluation import RecordRegret, evaluate

WAIT = np.full(4, -1.0)
GRID = """
format_version = 1
seeds = [0, 1]
episodes = 50
timesteps = 100
algorithms = [{ label = "mine", learner = "NAME:train" }]
scenarios = { slow = { env = "Slow-v0" } }
"""
MODULE = """
import gymnasium, numpy
from NAME_share import SHARE
print("loading")

def train(make_env, timesteps, seed):
    print("training")
    envs = gymnasium.vector.AsyncVectorEnv([make_env] * 2)
    envs.reset(seed=seed)
    for _ in range(30):
        envs.step(numpy.zeros((2, 4)))
    envs.close()
    return lambda observation: numpy.full(4, SHARE)
"""
CHANNEL = """
import lp_gym, numpy

class Steady(lp_gym.Channel):
    law = lp_gym.GainLaw.independent(numpy.array([4.0]), numpy.ones(1))

    def sample(self, rng, count, length):
        return numpy.full((count, length), 4.0)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder with a grid and a learner in two files. Their names are new to this process."""
    name, folder = tmp_path.name, tmp_path / "project"
    folder.mkdir()
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder / "grid.toml").write_text(GRID.replace("NAME", name))
    (folder / f"{name}.py").write_text(MODULE.replace("NAME", name))
    (folder / f"{name}_share.py").write_text("SHARE = -0.9")
    return folder


def outcome_of(learner, timesteps=100, env_id=SLOW):
    problem = Problem.of("it", env_id, gymnasium.make(env_id, split="test"))
    return perform(Job(problem, LearnerTraining("mine", Learner.of(learner), timesteps, 0), 50, 0), None)


def wait(env, steps, seed=0):
    env.reset(seed=seed)
    for _ in range(steps):
        if env.step(WAIT)[2]:
            env.reset()


def test_every_way_to_step_is_counted_and_a_restart_is_not(tmp_path):
    make_env, meter = EnvMaker(FAST, {}, str(tmp_path), 1000), meter_in(str(tmp_path), 1000)
    env = make_env()
    for each in (env, env.unwrapped, copy.deepcopy(env), gymnasium.make(env.spec)):
        wait(each, 7)
    assert meter.total() == 28
    for mode, slots in (("NEXT_STEP", 10), ("SAME_STEP", 12)):
        envs, before = make_env(num_envs=3, autoreset_mode=mode), meter.total()
        envs.reset(seed=[1, 2, None])
        for _ in range(12):
            envs.step(np.zeros((3, 4)))
        assert meter.total() - before == 3 * slots


def test_a_learner_may_watch_its_regret_for_no_steps(tmp_path):
    env, plain = RecordRegret(EnvMaker(SLOW, {}, str(tmp_path), 1000)()), RecordRegret(gymnasium.make(SLOW))
    for each, seed in ((env, 0), (plain, 2**64)):
        wait(each, 20, seed)
    evaluate(env, lambda observation: WAIT, episodes=10, wrappers=True)
    assert env.result() == plain.result()
    assert meter_in(str(tmp_path), 1000).total() == 20


@pytest.mark.parametrize("env_id", [CELL, "LivePrefetch/Replay-v0"])
def test_a_learner_is_counted_and_scored_where_there_is_no_optimum(env_id):
    def waiting(make_env, timesteps, seed):
        envs = make_env(num_envs=2, autoreset_mode="SAME_STEP")
        envs.reset(seed=seed)
        for _ in range(5):
            envs.step(envs.action_space.low)
        return lambda rows: np.full((len(rows), *envs.single_action_space.shape), -1.0), envs

    outcome = outcome_of(waiting, env_id=env_id)
    assert (outcome.error, outcome.log) == (None, {"steps": 10, "curve": []})
    assert outcome.results[0].gain_db == pytest.approx(0, abs=1e-6)


def test_a_seed_repeats_its_episodes_and_they_are_not_those_that_are_scored(tmp_path):
    make_env, scored = EnvMaker(FAST, {}, str(tmp_path), 1000), []
    evaluate(FAST, lambda observation: scored.append(observation[0]) or WAIT, episodes=20, seed=5)
    assert gymnasium.make(FAST).reset(seed=5)[0][0] in scored  # The plain environment would draw them.
    first, again = (make_env(num_envs=20).reset(seed=5)[0] for _ in range(2))
    assert np.array_equal(first, again)
    assert not {*first[:, 0], make_env().reset(seed=5)[0][0], make_env(1).reset(seed=[5])[0][0, 0]} & set(scored)
    with pytest.raises(InputError, match="not num_candidates: the scenario is fixed"):
        make_env(num_candidates=2)


@pytest.mark.parametrize(("steps", "error"), [(110, None), (111, "took 111 steps"), (10**9, "took 201 steps")])
def test_a_learner_may_overrun_by_a_tenth(steps, error):
    def hides_errors(make_env, timesteps, seed):
        with contextlib.suppress(InputError):
            wait(make_env(), steps)
        return lambda observation: WAIT

    outcome = outcome_of(hides_errors)
    assert outcome.log["steps"] == steps if error is None else error in outcome.error


@pytest.mark.parametrize(
    "learner",
    [
        lambda make_env, *_: (lambda observation: 1, DiscreteActions(make_env(), 3)),
        lambda make_env, *_: (lambda rows: np.ones(len(rows)), VectorDiscreteActions(make_env(num_envs=7), 3)),
    ],
)
def test_a_policy_plays_on_the_environment_that_comes_with_it_and_that_is_not_counted(learner):
    outcome = outcome_of(learner, timesteps=10)
    direct = evaluate(DiscreteActions(gymnasium.make(SLOW), 3), lambda observation: 1, episodes=50, wrappers=True)
    assert outcome.results[0].regret == pytest.approx(direct.results[0].regret)
    assert outcome.log["steps"] == 0
    assert "took no step" in outcome.notes[-1]


def test_a_policy_that_takes_only_batches_may_come_alone():
    outcome = outcome_of(lambda *_: lambda rows: rows[:, -4:] - 1)
    direct = evaluate(SLOW, lambda observation: observation[-4:] - 1, episodes=50)
    assert outcome.results[0].regret == pytest.approx(direct.results[0].regret)


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (lambda *_: None, "must return a policy"),
        (lambda *_: (lambda observation: WAIT, gymnasium.make(FAST)), "of another scenario"),
        (lambda *_: lambda observation: {}["weights"], "weights"),
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: (_ for _ in ()).throw(KeyboardInterrupt("by my watchdog")), "by my watchdog"),
    ],
)
def test_a_faulty_learner_fails_its_job_with_the_cause(learner, message):
    assert message in outcome_of(learner).error


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("train.py", "module:function"),
        ("no_such_module:train", "Run from the folder that holds it"),
        ("json:train", "no attribute 'train'"),
        ("json:dumps", r"function of \(make_env, timesteps, seed\)"),
    ],
)
def test_a_learner_that_cannot_be_called_is_refused_at_once(name, message):
    with pytest.raises(InputError, match=message):
        Learner.of(name)


def test_a_learner_with_processes_of_its_own_is_swept_and_an_edit_is_noticed(project, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("lp_gym.agents.sweep.results.html_report", lambda evaluations, titles: "")
    command = "sweep", project / "grid.toml", "--out", tmp_path / "out", "--workers", 1, "--json"
    status, printed, _ = cli(*command)
    merged = json.loads(printed)
    direct = evaluate(SLOW, lambda observation: np.full(4, -0.9), episodes=50).results[0]
    assert status == 0
    assert merged["scenarios"]["slow"]["groups"][0]["mean"] == pytest.approx(direct.regret)
    assert merged["logs"]["slow"]["mine seed 1"]["steps"] == 50  # Of 30 steps in each, 5 were restarts.
    assert json.loads(cli(*command)[1]) == merged
    (project / f"{tmp_path.name}_share.py").write_text("SHARE = -0.8")
    status, _, error = cli(*command)
    assert status == 2
    assert "the learner's code" in error


def test_a_job_carries_its_learners_files_to_a_worker_that_lacks_them(project, tmp_path):
    (project / f"{tmp_path.name}.py").write_text(
        f"from {tmp_path.name}_share import SHARE\ntrain = lambda *_: lambda observation: [SHARE] * 4"
    )
    job = read_jobs(project / "grid.toml")[1]
    here = perform(job, None)
    shutil.rmtree(project)
    for name in (tmp_path.name, f"{tmp_path.name}_share"):
        del sys.modules[name]
    assert here.error is None
    assert perform(job, None) == here


def test_a_job_carries_the_module_of_its_channel_too(project, tmp_path):
    (project / "lab_channel.py").write_text(CHANNEL)
    (project / "grid.toml").write_text(
        GRID.replace("NAME", tmp_path.name).replace('env = "Slow-v0"', 'channel = { kind = "lab_channel:Steady" }')
    )
    job = read_jobs(project / "grid.toml")[0]
    shutil.rmtree(project)
    del sys.modules["lab_channel"]
    steady = gymnasium.make(SLOW, channel={"kind": "constant", "gain": 4})
    assert "the code of lab_channel" in job.definition()["scoring"]
    assert perform(job, None).results[0].energy == pytest.approx(evaluate(steady, episodes=50).results[0].energy)


def test_a_package_brings_what_it_imports_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    files = {
        "__init__": "",
        "a": "import json\ndef train(): from . import b",
        "b": "from .c import x",
        "c": "",
        "d": "",
    }
    (tmp_path / "lab_kit").mkdir()
    for name, source in files.items():
        (tmp_path / f"lab_kit/{name}.py").write_text(source)
    load("It", "lab_kit.a:train")
    assert set(Code.of("lab_kit.a").files) == {f"lab_kit/{name}.py" for name in ("__init__", "a", "b", "c")}
