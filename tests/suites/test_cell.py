"""The examples on a cell, each run as a user runs it."""

import re

import gymnasium
import pytest
from support import CELL, ROOT

from lp_gym.evaluation import evaluate

EXAMPLES = ROOT / "examples" / "cell"
NEEDS = {
    "sb3": ["rl_zoo3"],  # SB3 is always installed, but its example is too long for the everyday tests.
    "torchrl": ["torchrl", "pettingzoo"],
    "rllib": ["ray", "tree", "lz4", "pettingzoo"],
}


@pytest.mark.parametrize("suite", NEEDS)
def test_the_example_learns(suite, require, python):
    """An untrained network sends next to nothing, as no-prefetch does."""
    require(*NEEDS[suite])
    found = re.search(r"^excess: ([\d.]+)%$", python(EXAMPLES / f"train_{suite}.py"), re.MULTILINE)
    cell = gymnasium.make(CELL, sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1])
    assert 0 < float(found[1]) / 100 < 0.6 * evaluate(cell, "no-prefetch", episodes=500)["no-prefetch"].excess


def test_the_tutorial_is_the_torchrl_example():
    page = (ROOT / "docs/tutorials/cell.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    example = (EXAMPLES / "train_torchrl.py").read_text(encoding="utf-8").partition("\n")[2]
    assert code.split() == example.split()
