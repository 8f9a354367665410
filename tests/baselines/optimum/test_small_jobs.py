"""Small jobs wait for no compiler, and get the numbers that large ones do."""

import subprocess
import sys

import numpy as np
import pytest
from support import GAMMA, TWO_STATES, random_instances

from lp_gym import Scenario
from lp_gym.baselines import optimal_energy
from lp_gym.baselines.optimum.monomial import cost_to_go


def test_solve_imports_nothing_slow():
    words = ["solve", "--sizes", "9,4", "--probabilities", "70%,30%"]
    code = f"import sys, lp_gym.cli; lp_gym.cli.main({words}); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Prefetching gain" in printed
    assert not set(printed.split()) & {"numba", "scipy.stats", "pandas", "torch"}


@pytest.mark.parametrize(("channel", "order"), [(GAMMA, 2), (GAMMA, 3.5), (TWO_STATES, 1.5)])
def test_plain_python_gives_the_compiled_numbers(channel, order, monkeypatch):
    scenario, (sizes, chances) = Scenario(channel=channel, monomial_order=order), random_instances(400, 4)
    compiled = optimal_energy(scenario, sizes, chances)[:2]
    monkeypatch.setattr(cost_to_go, "_fill", cost_to_go._fill.plain)
    np.testing.assert_allclose(optimal_energy(scenario, sizes[:2], chances[:2]), compiled, rtol=1e-14)
