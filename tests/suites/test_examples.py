"""Each example, run as a user runs it."""

import re

import pytest
from support import ROOT

EXAMPLES = ROOT / "examples"
RLLIB = ("ray", "tree", "lz4")
# No-prefetch and an untrained network behind the aids both have a regret above 100%.
LEARNED = 0.2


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
    assert 0 < regret(python(EXAMPLES / f"train_{name}.py")) < LEARNED


def test_the_rllib_example_learns_on_loopback_alone(require, python, strace):
    require(*RLLIB)
    assert 0 < regret(python(EXAMPLES / "train_rllib.py", under=strace)) < LEARNED
    if strace:
        addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', strace[-1].read_text()))
        assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_the_manual_shows_each_example_as_it_is_with_the_version_tried():
    page = (ROOT / "docs" / "suites.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"<!-- examples/(\S+) -->\n```\w+\n(.*?)```", page, re.DOTALL))
    files = [*EXAMPLES.glob("train_*.py"), EXAMPLES / "rl_zoo.yml"]
    assert shown == {path.name: path.read_text(encoding="utf-8") for path in files}
    for version in re.findall(r"==(\S+)", (EXAMPLES / "requirements.txt").read_text()):
        assert version in page
