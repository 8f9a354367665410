import itertools

import cvxpy
import gymnasium
import numpy as np
import pytest
from hypothesis import given
from scipy import optimize
from support import FAST, GAMMA, TWO_STATES, acting, extreme_scenarios, play, random_instances

from lp_gym import GainLaw, Scenario, baselines
from lp_gym.baselines.optimum.monomial import solver as optimum
from lp_gym.baselines.paper import quadrature

THREE_STATES = {
    "kind": "markov",
    "gains": [0.3, 1, 2.5],
    "transitions": [[0.7, 0.2, 0.1], [0.2, 0.5, 0.3], [0, 0.4, 0.6]],
}


def brute_force(scenario, gains, transitions, start, step):
    """Dynamic programming over both candidates' remaining bits, trying every action on a grid; one demand slot."""
    order, (one, two) = (
        scenario.monomial_order,
        (np.arange(0, size + step / 2, step) for size in scenario.sizes),
    )
    owed = scenario.probabilities[0] * one[:, None] ** order + scenario.probabilities[1] * two**order
    values, held = owed / gains[:, None, None], one[:, None] + two
    for _ in range(scenario.prefetch_slots):
        ahead, values = np.tensordot(transitions, values, 1), np.full(values.shape, np.inf)
        for i, j in np.ndindex(held.shape):
            tried = held[i, j] ** order / gains[:, None, None] + ahead[:, : len(one) - i, : len(two) - j]
            values[:, i:, j:] = np.minimum(values[:, i:, j:], tried)
    return start @ values[:, -1, -1]


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("transitions", [THREE_STATES["transitions"], [[0.2, 0.5, 0.3]] * 3])
def test_brute_force_over_the_whole_vector(transitions, order):
    channel = THREE_STATES | {"transitions": transitions}
    scenario = Scenario(
        sizes=[3, 4],
        probabilities=[0.6, 0.4],
        channel=channel,
        monomial_order=order,
        num_slots=4,
        prefetch_slots=3,
    )
    start = np.linalg.matrix_power(np.array(transitions), 500)[0]
    gridded = brute_force(scenario, np.array(channel["gains"]), np.array(transitions), start, 0.05)
    assert 0 < gridded / baselines.optimal_energy(scenario) - 1 < 1e-3


@pytest.mark.parametrize(("order", "early"), [(1.3, 3), (2, 2), (4, 3)])
def test_a_convex_program_over_the_tree_of_gains_and_tasks(order, early):
    sizes, chances, slots = np.array([1.5, 1, 2]), np.array([0.5, 0.3, 0.2]), 4
    scenario = Scenario(
        sizes=sizes,
        probabilities=chances,
        channel=TWO_STATES,
        monomial_order=order,
        num_slots=slots,
        prefetch_slots=early,
    )
    cost, constraints, sent = 0, [], {(): 0}
    for path in (path for depth in range(1, slots + 1) for path in itertools.product([0, 1], repeat=depth)):
        steps = [TWO_STATES["transitions"][a][b] for a, b in itertools.pairwise(path)]
        weight, bits = (
            [0.75, 0.25][path[0]] * np.prod(steps) / TWO_STATES["gains"][path[-1]],
            cvxpy.Variable(3, nonneg=True),
        )
        cost += weight * (cvxpy.sum(bits) ** order if len(path) <= early else chances @ bits**order)
        sent[path] = sent[path[:-1]] + bits
        constraints += [sent[path] == sizes] * (len(path) == slots)
    best = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL")
    assert baselines.optimal_energy(scenario) == pytest.approx(best, rel=1e-5)


def test_a_chain_with_identical_rows_gives_the_iid_answer():
    gains, row = np.array([0.3, 1, 2.5]), np.array([0.2, 0.5, 0.3])
    scenario = Scenario(channel=THREE_STATES | {"transitions": [row] * 3}, num_slots=7)
    sizes, chances = random_instances(30, 4)
    iid = optimum.MonomialSolver(scenario, GainLaw.independent(gains, row)).expected(sizes, chances, 0, None)
    np.testing.assert_allclose(baselines.optimal_energy(scenario, sizes, chances), iid, rtol=1e-6)


@pytest.mark.parametrize("order", [1.1, 2, 8])
@pytest.mark.parametrize(
    "channel",
    [
        GAMMA,
        {"kind": "gamma", "shape": 1.05},
        {"kind": "rayleigh", "min_gain": 1e-3},
        {"kind": "lognormal", "sigma_db": 8},
    ],
)
def test_the_compact_quadrature_matches_the_full_one(channel, order, monkeypatch):
    scenario, instances = Scenario(channel=channel, monomial_order=order), random_instances(6, 4)
    assert len(quadrature.compact(scenario.channel.law, order).gains) <= 256
    found = baselines.optimal_energy(scenario, *instances)
    monkeypatch.setattr(optimum, "compact", lambda law, order: law)
    np.testing.assert_allclose(found, baselines.optimal_energy(scenario, *instances), rtol=2e-5)


@pytest.mark.parametrize("channel", [GAMMA, THREE_STATES, {"kind": "constant", "gain": 2}])
@pytest.mark.parametrize(("order", "early"), [(2, 3), (3, 4), (1.5, 5)])
def test_the_value_is_the_least_action_value_off_the_optimal_path(channel, order, early):
    env = gymnasium.make(
        FAST,
        num_candidates=2,
        channel=channel,
        monomial_order=order,
        prefetch_slots=early,
        energy_coefficient=3,
    )
    exact, rng = baselines.Optimum(env), np.random.default_rng(1)
    for seen in play(env, lambda _: np.float32(rng.uniform(-1, -0.4, 2)), seed=5)[0][:-1]:
        value = exact.value(seen)
        search = optimize.minimize(
            lambda action, seen=seen, value=value: exact.action_value(seen, np.sin(action)) / value,
            [-0.5, -0.5],
            method="Nelder-Mead",
            options={"fatol": 1e-7, "xatol": 1e-3},
        )
        assert search.fun == pytest.approx(1, abs=2e-5)
        assert exact.action_value(seen, baselines.make_policy("optimal", env).predict(seen)[0]) == pytest.approx(
            value, rel=1e-5
        )


def test_the_expected_value_is_the_mean_of_the_value_over_the_gain():
    scenario = Scenario(sizes=[1, 7, 2], probabilities=[0.6, 0.1, 0.3], channel=TWO_STATES)
    values = baselines.Optimum(scenario).value([[0.1, 0.7, 0.2, 0, gain, 0.6, 0.1, 0.3] for gain in (0.5, 2)])
    assert values @ [0.75, 0.25] == pytest.approx(baselines.optimal_energy(scenario))


@pytest.mark.parametrize("order", [1.5, 2, 4])
def test_the_noncausal_bound_is_below_the_optimum_and_waiting_above(order):
    scenario, (sizes, chances) = Scenario(channel=TWO_STATES, monomial_order=order), random_instances(40, 4)
    bound = 0
    for path in itertools.product([0, 1], repeat=4):
        chance = [0.75, 0.25][path[0]] * np.prod([TWO_STATES["transitions"][a][b] for a, b in itertools.pairwise(path)])
        bound += chance * baselines.noncausal_energy(scenario, np.take(TWO_STATES["gains"], path), sizes, chances)
    best = baselines.optimal_energy(scenario, sizes, chances)
    assert (bound < best).all()
    assert (best < baselines.no_prefetch_energy(scenario, sizes, chances)).all()


@pytest.mark.parametrize("order", [1.02, 1.1, 2, 8])
def test_one_candidate_over_many_slots_is_proposition_3(order):
    scenario = Scenario(
        sizes=[3], probabilities=[1], channel=GAMMA, monomial_order=order, num_slots=1000, prefetch_slots=990
    )
    assert baselines.optimal_energy(scenario) == pytest.approx(3**order * baselines.xi(scenario, 1000), rel=2e-5, abs=0)


def test_a_thousand_equal_candidates_are_proposition_4():
    scenario = Scenario(sizes=[1] * 1000, probabilities=[0.001] * 1000, channel=GAMMA)
    assert baselines.optimal_energy(scenario) == pytest.approx(
        baselines.fixed_set_energy(scenario, [True] * 1000), rel=1e-7
    )


def check_every_policy(keywords):
    env = gymnasium.make(FAST, **keywords).unwrapped
    exact, best = baselines.Optimum(env), baselines.optimal_energy(env.scenario)
    assert 0 < best <= baselines.no_prefetch_energy(env.scenario) * (1 + 1e-5) < np.inf
    for name in baselines.policy_names(env):
        policy = baselines.make_policy(name, env)
        seen, infos = play(env, acting(policy), seed=0)
        assert np.isfinite([info["energy"] for info in infos]).all()
        assert (exact.action_value(seen, policy.predict(seen)[0]) >= exact.value(seen) * (1 - 2e-5)).all()


@given(extreme_scenarios())
def test_no_policy_beats_the_optimum_in_extreme_scenarios(keywords):
    check_every_policy(keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"sizes": [3], "probabilities": [1]},
        {"sizes": [3, 4], "probabilities": [1, 0]},
        {"sizes": [0, 4], "probabilities": [0.5, 0.5]},
        {"sizes": [1, 4, 4], "probabilities": [2 / 3, 1 / 6, 1 / 6]},
        {"sizes": [3, 4], "probabilities": [0.5, 0.5], "prefetch_slots": 0},
        {"sizes": [3, 4], "probabilities": [0.5, 0.5], "prefetch_slots": 5},
        {"sizes": [1e9, 2e9], "probabilities": [0.5, 0.5], "monomial_order": 5},
    ],
)
def test_edge_cases_give_finite_results(keywords):
    check_every_policy(keywords)
