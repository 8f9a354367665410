"""What a sweep notices of a learner: changes to its code, wrappers that it forgets, and knowledge of the model."""

import functools
import importlib.metadata
import multiprocessing
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction, vector
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import SLOW

from lp_gym import InputError
from lp_gym.agents.sweep.job import Job, LearnerTraining, Problem
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.runner import run_sweep
from lp_gym.agents.sweep.work import perform
from lp_gym.baselines import Optimum, make_policy
from lp_gym.envs import DiscreteActions, TrainingAids, VectorTrainingAids, make_functional
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.evaluation import PolicyValues, RecordRegret, evaluate

WAIT = np.full(4, -1.0)
NOTEBOOK = """
import torch
RATE = 0.1
PRIOR = torch.ones(3)

class Net(torch.nn.Module):
    width = 8

    def forward(self, x, bias=1):
        return RATE * x + bias + PRIOR if x else Net()

def train(make_env, timesteps, seed):
    return Net()
"""


def jobs_of(learner, seeds=(0,), counts_evaluate=False):
    problem, learner = Problem.of("it", SLOW, gymnasium.make(SLOW, split="test")), Learner.of(learner)
    return [Job(problem, LearnerTraining("mine", learner, 200, seed, counts_evaluate), 10, 0) for seed in seeds]


def swept(jobs, out, between=lambda: None):
    def in_process(jobs, runs):
        for job in jobs:
            yield job, perform(job, runs / job.place)
            between()

    return run_sweep(jobs, out, in_process, save=lambda *_: None)


def waiting(observation):
    return WAIT


def test_a_notebooks_learner_has_a_digest_of_what_it_does_and_not_of_where_it_was_typed():
    def digest(source, cell="first"):
        names = {"__name__": "__main__", "unrelated": object()}
        exec(compile(source, cell, "exec"), names)
        return Learner.of(names["train"]).digest

    assert digest(NOTEBOOK) == digest("\n\n" + NOTEBOOK, cell="after a restart")
    edits = [("0.1", "0.2"), ("ones", "zeros"), ("= 8", "= 9"), ("bias=1", "bias=2"), ("x + bias", "x - bias")]
    assert len({digest(NOTEBOOK), *(digest(NOTEBOOK.replace(*edit)) for edit in edits)}) == 1 + len(edits)


@pytest.mark.parametrize(
    ("file", "reading"),
    [
        ("lab/lab_plugin.py", "importlib.import_module('lab_' + 'plugin').SHARE"),
        ("shared/lab_plugin.py", "sys.path.append(str(HERE.parent / 'shared')) or __import__('lab_plugin').SHARE"),
        ("lab/settings.toml", "tomllib.loads((HERE / 'settings.toml').read_text())['SHARE']"),
    ],
)
def test_a_file_that_only_running_reveals_counts_as_the_learners_code(tmp_path, monkeypatch, file, reading):
    for folder in ("lab", "shared"):
        (tmp_path / folder).mkdir()
    (tmp_path / file).write_text("SHARE = -0.9")
    (tmp_path / "lab/lab_main.py").write_text(
        "import importlib, pathlib, sys, tomllib\nHERE = pathlib.Path(__file__).parent\n"
        f"def train(make_env, timesteps, seed):\n    share = {reading}\n    sys.modules.pop('lab_plugin', None)\n"
        "    (HERE / 'checkpoint').write_text(str(seed))\n    (HERE / 'checkpoint').read_text()\n"
        "    return lambda observation: [share] * 4"
    )
    monkeypatch.syspath_prepend(tmp_path / "lab")
    monkeypatch.delitem(sys.modules, "lab_main", raising=False)
    jobs = jobs_of("lab_main:train", seeds=(0, 1))
    assert [swept(jobs, tmp_path / "out").skipped for _ in range(2)] == [0, 2]
    (tmp_path / file).write_text("SHARE = -0.75")
    with pytest.raises(InputError, match=file.partition("/")[2]):
        swept(jobs, tmp_path / "out")

    (failed,) = swept(jobs, tmp_path / "other", lambda: (tmp_path / file).write_text("SHARE = -0.625")).failed
    assert (failed["job"], "changed while the sweep ran" in failed["error"]) == ("mine seed 0", True)


def test_an_upgrade_of_a_library_that_the_learner_imports_is_a_change(tmp_path, monkeypatch):
    def learner(*_):
        return waiting

    found = swept(jobs_of(learner), tmp_path).scenarios["it"]
    assert found.versions["stable-baselines3"] == importlib.metadata.version("stable-baselines3")
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "99")
    with pytest.raises(InputError, match="the learner's libraries"):
        swept(jobs_of(learner), tmp_path)


def on_wrappers(outcome):
    return [note for note in outcome.notes if "trained behind" in note]


class Doubling(gymnasium.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return 2 * observation, *rest


@pytest.mark.parametrize(
    ("build", "forgotten"),
    [
        (lambda make_env: RescaleAction(make_env(), np.float32(-2), np.float32(2)), "RescaleAction"),
        (lambda make_env: gymnasium.wrappers.RecordEpisodeStatistics(Doubling(make_env())), "Doubling"),
        (lambda make_env: VecNormalize(DummyVecEnv([make_env])), "VecNormalize"),
        (lambda make_env: gymnasium.vector.AsyncVectorEnv([lambda: Doubling(make_env())]), "Doubling"),
        (lambda make_env: vector.NormalizeObservation(gymnasium.vector.AsyncVectorEnv([make_env])), "NormalizeObs"),
        (lambda make_env: vector.NormalizeReward(make_env(num_envs=1)), None),
        (lambda make_env: gymnasium.wrappers.ClipAction(make_env()), None),
    ],
)
def test_a_policy_that_comes_without_the_wrappers_it_trained_behind_gets_a_note(build, forgotten):
    def learner(make_env, timesteps, seed):
        env = build(make_env)
        env.reset()
        env.step(WAIT[None] if hasattr(env, "num_envs") else WAIT)
        env.close()
        return waiting

    outcome = perform(*jobs_of(learner), None)
    assert outcome.error is None
    assert [f"behind {forgotten}" in note for note in on_wrappers(outcome)] == [True] * bool(forgotten)


@pytest.mark.parametrize("returned", [lambda env: (waiting, env), lambda env: AidedPolicy(lambda x: -x[:, :4], env)])
def test_a_policy_that_keeps_its_wrappers_gets_none(returned):
    def learner(make_env, timesteps, seed):
        env = TrainingAids(make_env(), model_free=True)
        env.reset()
        env.step(WAIT)
        return returned(env)

    outcome = perform(*jobs_of(learner), None)
    assert (outcome.error, on_wrappers(outcome)) == (None, [])


def test_a_learner_that_returns_a_closed_environment_is_told_before_its_other_runs_begin(tmp_path):
    def learner(make_env, timesteps, seed):
        (tmp_path / f"began-{seed}").touch()
        envs = gymnasium.vector.AsyncVectorEnv([make_env])
        envs.close()
        return waiting, envs

    failed = swept(jobs_of(learner, seeds=(0, 1, 2)), tmp_path / "out").failed
    assert ["do not close it" in job["error"] for job in failed] == [True] * 3
    assert [path.name for path in tmp_path.glob("began-*")] == ["began-0"]


def recorded(env):
    env = RecordRegret(env)
    env.reset()
    for step in range(10):
        if env.step(WAIT)[2] and step < 9:
            env.reset()
    return env.result()


@pytest.mark.parametrize(
    ("use", "built"),
    [
        (lambda make_env: make_policy("conservative", gymnasium.make(SLOW)), "a baseline"),
        (lambda make_env: Optimum(make_env()), "Optimum"),
        (lambda make_env: PolicyValues(make_env(), waiting), "PolicyValues"),
        (lambda make_env: make_functional(SLOW), "make_functional"),
        (lambda make_env: TrainingAids(make_env()), "the aids that know the model"),
        (lambda make_env: VectorTrainingAids(make_env(num_envs=2)), "the aids that know the model"),
        (lambda make_env: DiscreteActions(make_env()), "DiscreteActions"),
        (lambda make_env: gymnasium.vector.AsyncVectorEnv([lambda: pupil(make_env())]).close(), "Optimum"),
        (lambda make_env: TrainingAids(make_env(), model_free=True), None),
        (lambda make_env: evaluate(make_env(), ["conservative", waiting], episodes=2), None),
        (lambda make_env: recorded(make_env()), None),
    ],
)
def test_what_knows_the_model_is_noticed_unless_it_only_scores(use, built):
    log = perform(*jobs_of(lambda make_env, *_: [use(make_env), waiting][1]), None).log
    assert built in log["built"] if built else "built" not in log


def pupil(env):
    if multiprocessing.current_process().daemon:  # In the worker alone, and not in the copy that tells the spaces.
        Optimum(env)
    return env


def test_a_policy_that_asks_the_optimum_only_when_it_is_scored_is_noticed():
    def learner(make_env, timesteps, seed):
        optimal = functools.cache(lambda: make_policy("optimal", make_env()))
        return lambda observation: optimal().predict(observation)[0]

    assert perform(*jobs_of(learner), None).log["built"] == ["a baseline"]


@pytest.mark.parametrize(("episodes", "counts", "steps"), [(30, True, 150), (30, False, 0), (45, True, None)])
def test_steps_in_evaluate_count_where_the_rules_say_so(episodes, counts, steps):
    def learner(make_env, timesteps, seed):
        evaluate(make_env, waiting, episodes=episodes)
        return waiting

    outcome = perform(*jobs_of(learner, counts_evaluate=counts), None)
    assert (
        "took 225 steps, those in evaluate included" in outcome.error
        if steps is None
        else outcome.log["steps"] == steps
    )
