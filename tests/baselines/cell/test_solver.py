"""The solver, against cases that a general convex solver has solved over the whole tree, and the trees themselves."""

import numpy as np
import pytest
from cell_cases import all_paths, every_case
from support import GAMMA, TWO_STATES

from lp_gym import Scenario
from lp_gym.baselines.cell import solver
from lp_gym.baselines.cell.tree import Fork, Future, Tree
from lp_gym.model.episodes import draw_episodes


def on_the_whole_tree(cell):
    episodes, chances = all_paths(cell, 1)
    laws, has_radios = [phone.channel.law for phone in cell.phones], cell.radio is not None
    tree = Tree.known(episodes.gains[..., :1], episodes.probabilities[:, :, 0])
    for slot in range(1, cell.num_slots - 1 + has_radios):
        tree = tree.forked(laws, Fork(1, 100, slot == cell.prefetch_slots), np.random.default_rng(0))
    solution = solver.solve(cell, tree, episodes.sizes[:, :, 0], cell.num_slots, 1e-4)
    return chances @ solution.bound, chances @ solution.cost


@every_case
def test_the_whole_tree_gives_the_optimum(case):
    cell, optimum = Scenario(**case["scenario"]), case["optimal_energy"]
    bound, cost = on_the_whole_tree(cell)
    accuracy = 1e-4 if cell.radio is None else 1e-3
    assert optimum * (1 - accuracy) <= bound <= optimum * (1 + accuracy / 100)
    assert cost == pytest.approx(optimum, rel=accuracy)


@every_case
def test_an_unfinished_solve_still_gives_a_bound(case, monkeypatch):
    monkeypatch.setattr(solver.MonomialSolver, "sweeps_a_check", 1)
    monkeypatch.setattr(solver.RadioSolver, "sweeps_a_check", 1)
    monkeypatch.setattr(solver, "_MAX_CHECKS", 1)
    bound, cost = on_the_whole_tree(Scenario(**case["scenario"]))
    assert 0 <= bound < case["optimal_energy"] < cost


@pytest.mark.parametrize("channel", [GAMMA, TWO_STATES])
def test_nothing_tells_the_real_future_from_the_sampled_ones(channel):
    cell = Scenario(num_phones=3, sizes=[1, 1], probabilities=[0.1, 0.9], channel=channel)
    episodes = draw_episodes(cell, rng := np.random.default_rng(0), 20_000)
    tree = Tree.known(episodes.gains[..., :1], episodes.probabilities[:, :, 0])
    real = Future(episodes.gains[..., 1:3], episodes.tasks[..., 0])
    tree = tree.forked([cell.channel.law] * 3, Fork(2, 3, True), rng, real)
    assert tree.gains[np.arange(20_000), -3 + tree.real_tips].tolist() == episodes.gains[..., 2].tolist()
    gains, rare = np.log(tree.gains[:, -3:]), tree.tasks[:, -3:] == 0
    distances = np.abs(gains - gains.mean(axis=1, keepdims=True))
    for by_branch in (gains, distances, rare, rare * gains):
        assert np.ptp(by_branch.mean(axis=(0, 2))) < 0.012
    assert rare.sum(axis=1).max() == 1  # A task of chance 0.1 falls into one third alone.


def test_a_last_slot_that_favours_the_rare_keeps_every_mean():
    cell = Scenario(num_phones=4, sizes=[1, 1], probabilities=[0.03, 0.97], channel=GAMMA)
    episodes = draw_episodes(cell, rng := np.random.default_rng(0), 2000)
    tree = Tree.known(episodes.gains[..., :1], episodes.probabilities[:, :, 0])
    tree = tree.with_last_slot([cell.channel.law] * 4, Fork(1, 40, True), rng, own_samples=True)
    chances, gains, rare = tree.chances[:, -40:, None], tree.gains[:, -40:], tree.tasks == 0
    means = [(chances * each).sum(axis=1).mean() for each in (1.0, rare, gains, rare * gains)]
    assert means == pytest.approx([1, 0.03, 1, 0.03], rel=0.02)
    assert rare.mean() > 0.15
