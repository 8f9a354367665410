"""Each example, run as a user runs it."""

import functools
import re

import gymnasium
import numpy as np
import pytest
from support import FAST, ROOT

from lp_gym.envs import AidedPolicy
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
        ("skrl", "skrl"),
    ],
)
def test_the_example_learns(name, package, require, python):
    require(package)
    assert 0 < regret(python(EXAMPLES / f"train_{name}.py")) < learned()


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
