"""Each example, run as a user runs it."""

import argparse
import functools
import re

import gymnasium
import numpy as np
import pytest
from support import FAST, ROOT

from lp_gym.envs import AidedPolicy, DiscreteActions, TrainingAids
from lp_gym.evaluation import evaluate

EXAMPLES = ROOT / "examples"
RLLIB = ("ray", "tree", "lz4")


@functools.cache
def learned():
    """Half the regret of the better of no-prefetch and an untrained network, whose outputs are near 0."""
    env = gymnasium.make(FAST)
    policies = {"untrained": AidedPolicy(lambda rows: np.zeros((len(rows), 4)), env), "waiting": "no-prefetch"}
    scores = evaluate(env, policies, batched=True)
    return min(scores[name].regret for name in policies) / 2


def regret(output):
    return float(re.search(r"^regret: ([\d.]+)%$", output, re.MULTILINE)[1]) / 100


@pytest.mark.parametrize(
    ("name", "package"),
    [
        ("sb3", "rl_zoo3"),  # SB3 is always installed, but its example is too long for the everyday tests.
        ("rl_zoo", "rl_zoo3"),
        ("torchrl", "torchrl"),
        ("tianshou", "tianshou"),
        ("rejax", "rejax"),
    ],
)
def test_the_example_learns(name, package, require, python):
    require(package)
    assert 0 < regret(python(EXAMPLES / f"train_{name}.py")) < learned()


@pytest.mark.parametrize(("name", "most"), [("ppo", 0.06), ("gradient", 0.025)])
def test_the_functional_example_learns(name, most, require, python):
    require("gymnax")
    assert 0 < regret(python(EXAMPLES / "functional" / f"{name}.py")) < most


def test_the_skrl_example_learns_and_draws_a_curve_that_falls(require, python, tmp_path):
    require("skrl")
    output = python(EXAMPLES / "train_skrl.py")
    curve = [float(each) for each in re.findall(r"^ *\d+ +\d+ +([\d.]+)$", output, re.MULTILINE)]
    assert 0 < regret(output) < learned()
    assert np.median(curve[-20:]) < np.median(curve[:20]) / 2
    assert (tmp_path / "learning-curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("algo", ["ppo", "sac", "dqn"])
def test_rl_zoo_builds_each_learner_behind_its_aids(algo, require, tmp_path):
    require("rl_zoo3")
    from rl_zoo3.exp_manager import ExperimentManager

    settings = str(EXAMPLES / "rl_zoo" / f"{algo}.yml")
    manager = ExperimentManager(argparse.Namespace(), algo, FAST, str(tmp_path), eval_freq=-1, config=settings)
    model = manager.setup_experiment()[0]
    env = TrainingAids(gymnasium.make(FAST), model_free=algo != "dqn")
    env = DiscreteActions(env, 16) if algo == "dqn" else env
    assert (model.observation_space, model.action_space) == (env.observation_space, env.action_space)
    assert model.gamma == 1 and model.learn(400).num_timesteps >= 400


def test_the_rllib_example_learns_on_loopback_alone(require, python, strace):
    require(*RLLIB)
    assert 0 < regret(python(EXAMPLES / "train_rllib.py", under=strace)) < learned()
    if strace:
        addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', strace[-1].read_text()))
        assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_the_manual_names_each_example_with_the_version_tried():
    page = (ROOT / "docs/guides/suites.md").read_text(encoding="utf-8")
    versions = re.findall(r"==(\S+)", (EXAMPLES / "requirements.txt").read_text())
    assert [
        each for each in (*versions, *(path.name for path in EXAMPLES.glob("train_*.py"))) if each not in page
    ] == []
