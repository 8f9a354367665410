"""The paper's formulas, against a general solver, quadrature and hand-derived values."""

import cvxpy
import gymnasium
import numpy as np
import pytest
from scipy import integrate, optimize
from support import FAST, GAMMA, SLOW, TWO_STATES, acting, play, random_instances

from lp_gym import InputError, Scenario, baselines


def gamma_mean(function):
    return integrate.quad(lambda gain: function(gain) * 4 * gain * np.exp(-2 * gain), 0, np.inf, epsabs=1e-13)[0]


@pytest.mark.parametrize(
    ("order", "slots", "early", "width"), [(2, 5, 4, 4), (3, 10, 4, 7), (1.5, 6, 5, 3), (5, 7, 2, 5)]
)
def test_algorithm_1_agrees_with_a_convex_solver(order, slots, early, width):
    scenario = Scenario(monomial_order=order, num_slots=slots, prefetch_slots=early)
    sizes, chances = random_instances(8, width)
    sizes /= 5
    plans, energies = (
        baselines.slow_plan(scenario, sizes, chances),
        baselines.optimal_energy(scenario, sizes, chances),
    )
    for size, chance, plan, energy in zip(sizes, chances, plans, energies, strict=True):
        bits = cvxpy.Variable(width)
        cost = cvxpy.sum(bits) ** order / early ** (order - 1)
        cost += chance @ (size - bits) ** order / (slots - early) ** (order - 1)
        best = cvxpy.Problem(cvxpy.Minimize(cost / energy), [bits >= 0, bits <= size]).solve(solver="CLARABEL")
        assert best == pytest.approx(1, rel=1e-5)
        np.testing.assert_allclose(plan, bits.value, atol=2e-3)


def test_the_demand_scheduler_minimises_the_expected_energy():
    scenario = Scenario(channel=GAMMA, monomial_order=3)
    two_slots = gamma_mean(lambda gain: (gain**0.5 + 2**-0.5) ** -2)
    assert [baselines.xi(scenario, slots) for slots in (0, 1, 2)] == pytest.approx([np.inf, 2, two_slots])
    best = optimize.minimize_scalar(lambda bits: bits**3 / 0.7 + two_slots * (6 - bits) ** 3, bounds=(0, 6))
    assert baselines.demand_bits(scenario, [6, 12], 0.7, 3) == pytest.approx([best.x, 2 * best.x], abs=1e-4)
    assert baselines.demand_bits(scenario, 6, 0.7, 5) == 6


def test_corollary_2_brackets_the_demand_energy():
    scenario = Scenario(channel=GAMMA, prefetch_slots=2, energy_coefficient=2)
    low, high = baselines.demand_energy_bounds(scenario, 3)
    assert (low, high) == pytest.approx((6, 12))
    assert low < 2 * 9 * baselines.xi(scenario) < high


def test_proposition_4_and_lemma_2():
    scenario = Scenario(channel=GAMMA, sizes=[6, 5, 1], probabilities=[0.5, 0.4, 0.1], num_slots=3, prefetch_slots=2)
    members, capacity = [True, True, False], (1 / 0.5 + 1 / 0.4) / 2
    after_one = gamma_mean(lambda gain: 1 / (gain + capacity))
    at_start = gamma_mean(lambda gain: 1 / (gain + 1 / after_one))
    assert [baselines.zeta(scenario, members, slot) for slot in (0, 1)] == pytest.approx([at_start, after_one])
    assert baselines.fixed_set_energy(scenario, members) == pytest.approx(121 * at_start + 2 * 0.1)
    first = 11 / after_one / ((2 + 1 / after_one) * 4.5)
    assert baselines.threshold(scenario, members, 1, [2, 2]) == pytest.approx([first, first])
    left = [first / 0.5, first / 0.4, 1]
    last = (left[0] + left[1]) / 2 / (0.3 + capacity)
    assert baselines.threshold(scenario, members, 2, 0.3, left) == pytest.approx(last)
    assert baselines.final_threshold(scenario, members, 1, [2, 0.3]) == pytest.approx(last)


def test_the_gain_meets_the_papers_bound_on_equal_tasks():
    scenario = Scenario(sizes=[5] * 4, probabilities=[0.25] * 4)
    assert baselines.prefetching_gain(scenario) == pytest.approx(1.25)
    assert baselines.prefetching_gain_bound(scenario) == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("name", "sent"),
    [("no-prefetch", [0, 0, 0]), ("full-prefetch", [4, 2, 0]), ("most-likely", [0, 2, 0])],
)
def test_the_simple_policies_on_a_slow_channel(name, sent):
    env = gymnasium.make(SLOW, sizes=[8, 4, 3], probabilities=[0.4, 0.6, 0], prefetch_slots=2)
    infos = play(env, acting(baselines.make_policy(name, env)), options={"task": 0})[1]
    expected = [sent] * 2 + [[(8 - 2 * sent[0]) / 3, 0, 0]] * 3
    np.testing.assert_allclose([info["bits"] for info in infos], expected, atol=1e-5)


def test_on_a_chain_the_papers_policies_see_only_the_marginal():
    chain = gymnasium.make(FAST, channel=TWO_STATES, prefetch_slots=3)
    marginal = gymnasium.make(FAST, channel=TWO_STATES | {"transitions": [[0.75, 0.25]] * 2}, prefetch_slots=3)
    seen = play(chain, lambda _: np.full(4, -0.8, np.float32), seed=0)[0][:-2]

    def actions(name, env):
        return baselines.make_policy(name, env).predict(seen)[0]

    for name in ("conservative", "aggressive"):
        np.testing.assert_allclose(actions(name, chain), actions(name, marginal), atol=1e-6)
    np.testing.assert_allclose(actions("iid-optimal", chain), actions("optimal", marginal), atol=1e-4)
    assert np.abs(actions("optimal", chain) - actions("iid-optimal", chain)).max() > 0.01


@pytest.mark.parametrize("name", baselines.policy_names(Scenario()))
def test_a_batch_of_mixed_slots_gives_each_rows_own_action(name):
    env = gymnasium.make(FAST)
    seen = play(env, lambda _: np.full(4, -0.8, np.float32), seed=0)[0]
    batch, state = baselines.make_policy(name, gymnasium.make_vec(FAST, 2)).predict(seen, deterministic=True)
    policy = baselines.make_policy(name, env)
    np.testing.assert_array_equal(batch, [policy.predict(row)[0] for row in seen])
    assert state is None
    assert all(action in env.action_space for action in batch)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.optimal_energy(Scenario()), "draws its sizes"),
        (lambda: baselines.optimal_energy(Scenario(), [1, 2], [1]), "one value for each candidate"),
        (lambda: baselines.noncausal_energy(Scenario(), [1], [1], [1]), "prefetch_gains must hold 4"),
        (lambda: baselines.make_policy("best", Scenario()), "policy must be one of"),
        (lambda: baselines.make_policy("optimal", gymnasium.make("CartPole-v1")), "LivePrefetch environment"),
        (lambda: baselines.make_policy("optimal", Scenario(channel={"kind": "trace"})), "no known optimum"),
        (lambda: baselines.make_policy("optimal", Scenario()).predict(np.zeros(7)), "must hold 10 numbers"),
        (lambda: baselines.zeta(Scenario(probabilities=[1, 0]), [True, True]), "none of probability 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
