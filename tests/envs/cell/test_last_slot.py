import itertools

import numpy as np
import pytest
from scipy.special import gamma
from support import GAMMA, TWO_STATES

from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.model.cell import Cell


@pytest.mark.parametrize("order", [1.05, 1.5, 2, 2.97, 3, 7.3])
def test_it_is_the_sum_over_all_tasks_and_gains(order):
    cell = Cell(num_phones=3, num_candidates=2, monomial_order=order, channel=TWO_STATES, energy_coefficient=3)
    rng, law = np.random.default_rng(0), cell.channel.law
    remaining, chances, rows = rng.uniform(0, 9, (3, 2)), rng.dirichlet([1, 1], 3), np.array([0, 1, 1])
    remaining[0, 1], phones, expected = 0.0, np.arange(3), 0.0
    for tasks, states in itertools.product(np.ndindex(2, 2, 2), repeat=2):
        load = np.mean(remaining[phones, tasks] * law.gains[list(states)] ** (-1 / order))
        expected += chances[phones, tasks].prod() * law.transitions[rows, states].prod() * 3 * load**order
    found = LastSlot(cell).energy(remaining[None], chances[None], law.gains[rows][None])
    assert found == pytest.approx([expected], rel=1e-12 if order % 1 == 0 else 1e-4)


@pytest.mark.parametrize("order", [1.3, 2, 2.5])
def test_one_phone_on_gamma_gains_pays_the_mean_inverse_gain(order):
    cell = Cell(num_phones=1, monomial_order=order, channel=GAMMA)
    found = LastSlot(cell).energy(np.array([[[5.0, 0.1]]]), np.array([[[0.1, 0.9]]]), None)
    assert found == pytest.approx([2 * (0.1 * 5**order + 0.9 * 0.1**order)], rel=1e-4)


def test_many_phones_on_gamma_gains():
    mean_weight = 2**0.5 * gamma(1.5)  # E[g^−1/2], beside E[1/g] = 2.
    found = LastSlot(Cell(num_phones=64, channel=GAMMA)).energy(np.full((1, 64, 1), 3.0), np.ones((1, 64, 1)), None)
    assert found == pytest.approx([9 * (2 + 63 * mean_weight**2) / 64])
