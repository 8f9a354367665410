"""The solver and the bound, against cases that a general convex solver has solved over the whole tree."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from support import GAMMA, ROOT, TWO_STATES, extreme_scenarios

from lp_gym.baselines.cell import solver
from lp_gym.baselines.cell.bound import non_causal_bound
from lp_gym.baselines.cell.tree import Fork, Future, Tree
from lp_gym.baselines.policies import make_policy
from lp_gym.envs import fast
from lp_gym.envs.cell.last_slot import LastSlot
from lp_gym.envs.rules import Rules
from lp_gym.model.cell import Cell
from lp_gym.model.episodes import draw_episodes

CASES = json.loads((ROOT / "tests" / "reference_cell.json").read_text())
every_case = pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))


def all_paths(cell, slots):
    """Episodes with each possible run of gains in the first slots, and their chances."""
    law = cell.channel.law
    states = np.array(list(np.ndindex(*[len(law.gains)] * (cell.num_phones * slots)))).reshape(
        -1, cell.num_phones, slots
    )
    steps = law.transitions[law.rows(law.gains[states[..., :-1]]), states[..., 1:]]
    episodes = draw_episodes(cell, np.random.default_rng(0), len(states))
    episodes.gains[..., :slots] = law.gains[states]
    return episodes, law.stationary[states[..., 0]].prod(axis=1) * steps.prod(axis=(1, 2))


def on_the_whole_tree(cell):
    episodes, chances = all_paths(cell, 1)
    tree = Tree.known(episodes.gains[..., :1], episodes.probabilities[:, :, 0])
    for slot in range(1, cell.num_slots - 1):
        tree = tree.forked(cell.channel.law, Fork(1, 100, slot == cell.prefetch_slots), np.random.default_rng(0))
    solution = solver.solve(cell, tree, episodes.sizes[:, :, 0], 1e-4)
    return chances @ solution.bound, chances @ solution.energy


@every_case
def test_the_whole_tree_gives_the_optimum(case):
    bound, energy = on_the_whole_tree(Cell(**case["scenario"]))
    assert energy * (1 - 1e-4) <= bound <= case["optimal_energy"] * (1 + 1e-9) <= energy * (1 + 1e-5)


@every_case
def test_an_unfinished_solve_still_gives_a_bound(case, monkeypatch):
    monkeypatch.setattr(solver, "_SWEEPS_A_CHECK", 1)
    monkeypatch.setattr(solver, "_MAX_CHECKS", 1)
    bound, energy = on_the_whole_tree(Cell(**case["scenario"]))
    assert 0 < bound < case["optimal_energy"] < energy


@every_case
def test_the_bound_lies_in_its_bracket(case):
    cell = Cell(**case["scenario"])
    episodes, chances = all_paths(cell, cell.prefetch_slots)
    bound = non_causal_bound(cell, episodes, np.random.default_rng(0))
    assert case["non_causal_energy"] * (1 - 1e-6) <= chances @ bound.expected <= case["optimal_energy"] * (1 + 1e-9)
    if cell.demand_slots == 1:
        assert chances @ bound.real == pytest.approx(chances @ bound.expected)
        without_forks = non_causal_bound(cell, episodes, np.random.default_rng(0), forks=[])
        assert chances @ without_forks.expected == pytest.approx(case["non_causal_energy"], rel=1e-4)
        forced = LastSlot(cell).energy(
            episodes.sizes[:, :, 0], episodes.probabilities[:, :, 0], episodes.gains[..., -2]
        )
        assert chances @ forced == pytest.approx(case["no_prefetch_energy"], rel=1e-5)


@pytest.mark.parametrize("channel", [GAMMA, TWO_STATES])
def test_nothing_tells_the_real_future_from_the_sampled_ones(channel):
    cell, rng = Cell(num_phones=3, sizes=[1, 1], probabilities=[0.1, 0.9], channel=channel), np.random.default_rng(0)
    episodes = draw_episodes(cell, rng, 20_000)
    tree = Tree.known(episodes.gains[..., :1], episodes.probabilities[:, :, 0])
    tree = tree.forked(
        cell.channel.law, Fork(2, 3, True), rng, Future(episodes.gains[..., 1:3], episodes.tasks[..., 0])
    )
    assert tree.gains[np.arange(20_000), -3 + tree.real_tips].tolist() == episodes.gains[..., 2].tolist()
    gains, rare = np.log(tree.gains[:, -3:]), tree.probabilities[..., 0]
    distances = np.abs(gains - gains.mean(axis=1, keepdims=True))
    for by_branch in (gains, distances, rare, rare * gains):
        assert np.ptp(by_branch.mean(axis=(0, 2))) < 0.012
    assert rare.sum(axis=1).max() == 1  # A task of chance 0.1 falls into one third alone.


@settings(max_examples=25, deadline=None, derandomize=True)
@given(extreme_scenarios())
def test_extreme_cells_have_a_finite_bound_and_plan(keywords):
    cell, rng = (
        Cell(num_phones=2, **keywords | {"num_slots": min(keywords["num_slots"], keywords["prefetch_slots"] + 2)}),
        np.random.default_rng(0),
    )
    episodes = draw_episodes(cell, rng, 1)
    bound = non_causal_bound(cell, episodes, rng)
    assert np.isfinite(bound).all() and bound.expected[0] >= 0
    observations = fast.begin(Rules.of(cell), episodes).observations
    assert np.abs(make_policy("replan", cell).predict(observations)[0]).max() <= 1
