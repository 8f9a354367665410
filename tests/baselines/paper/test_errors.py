"""A counterexample for each entry in docs/reference/paper.md.

The expected values come from hand calculation, from cvxpy on the whole tree of gains, or from the paper's own
steps written out here. lp_gym is then held to the same values.
"""

import itertools
import math

import cvxpy
import gymnasium
import numpy as np
import pytest
from support import FAST, GAMMA, acting, play

from lp_gym import Scenario, baselines

GAINS = np.array([0.5, 2.0])  # Equally likely, so E[g] = E[1/g] = 1.25.
COIN = {"kind": "markov", "gains": GAINS.tolist(), "transitions": [[0.5, 0.5]] * 2}
LOPSIDED = {"sizes": [1, 19], "probabilities": [0.95, 0.05]}
ONE_LEFT_OUT = {"sizes": [10, 10], "probabilities": [0.9, 0.1]}


def tree_optimum(sizes, probabilities, gains, slots=4, foresight=False):
    """The least mean energy over every path of equally likely gains, for m = 2 and one demand slot."""
    paths, choices, energy, limits = list(itertools.product(gains, repeat=slots)), {}, 0, []
    for path in paths:
        known = [path if foresight else path[: slot + 1] for slot in range(slots)]
        sent = [choices.setdefault(key, cvxpy.Variable(len(sizes), nonneg=True)) for key in enumerate(known)]
        left = np.array(sizes) - sum(sent)
        energy += sum(cvxpy.sum(bits) ** 2 / gain for bits, gain in zip(sent, path, strict=True))
        energy += np.mean(1 / np.array(gains)) * (np.array(probabilities) @ left**2)
        limits.append(left >= 0)
    least = cvxpy.Problem(cvxpy.Minimize(energy / len(paths)), limits).solve(solver="CLARABEL")
    return least, sum(bits.value for bits in sent)


def slow_energies(sizes, chances):
    """Without and with prefetching at N = 5, N_P = 4, m = 2, by bisection on where P3's gradient is zero."""
    low, high = np.zeros((len(sizes), 1)), sizes.sum(axis=1, keepdims=True)
    for _ in range(30):
        total = (low + high) / 2
        plan = np.maximum(sizes - total / 4 / chances, 0)
        too_few = plan.sum(axis=1, keepdims=True) > total
        low, high = np.where(too_few, total, low), np.where(too_few, high, total)
    return (chances * sizes**2).sum(axis=1), plan.sum(axis=1) ** 2 / 4 + (chances * (sizes - plan) ** 2).sum(axis=1)


def draws(width, sample="random", count=100_000):
    """Sizes and probabilities scaled to sum to 1. Exponential samples give the flat Dirichlet."""
    values = getattr(np.random.default_rng(width), sample)(size=(2, count, width))
    return values / values.sum(axis=2, keepdims=True)


def gamma_mean(function, shape=2):
    """E[function(g)] for Gamma gains of scale 1/2, by the trapezium rule in log g."""
    gains = np.geomspace(1e-9, 60, 500)
    weights = gains**shape * np.exp(-2 * gains)
    return weights @ function(gains) / weights.sum()


def xi_sequence(order, slots):
    """ξ_1 onward, for Gamma gains of shape 2."""
    power, values = order - 1, [2.0]
    while len(values) < slots:
        values.append(gamma_mean(lambda gain: (gain ** (1 / power) + values[-1] ** (-1 / power)) ** -power))
    return values


def test_proposition_2_is_no_lower_bound():
    best = tree_optimum(**LOPSIDED, gains=[1])[0]
    assert (0.95 * 1**2 + 0.05 * 19**2) / best == pytest.approx(1.19, abs=1e-3)
    assert baselines.prefetching_gain(Scenario(**LOPSIDED)) == pytest.approx(19 / best)
    assert baselines.prefetching_gain_bound(Scenario(**LOPSIDED)) == 2
    assert 100 / tree_optimum([10, 10], [0.5, 0.5], [1])[0] == pytest.approx(2)


@pytest.mark.parametrize(("width", "share"), [(2, 0.20), (4, 0.02)])
def test_proposition_2_fails_on_many_random_instances(width, share):
    without, best = slow_energies(*draws(width))
    assert np.mean(without / best < 1 + 4 / width**2) == pytest.approx(share, abs=0.005)


def test_proposition_5_is_no_lower_bound():
    """The priorities are equal, so both tasks are prefetched on every path and the ζ recursion is exact."""
    capacity = demand = (1 / 0.95 + 1 / 0.05) / 2
    for _ in range(4):
        capacity = 1 / gamma_mean(lambda gain, later=capacity: 1 / (gain + later))
    gain = 2 * 19 / (20**2 / capacity)
    with_foresight = 2 * 19 / (20**2 * gamma_mean(lambda total: 1 / (total + demand), shape=8))
    assert gain == pytest.approx(1.37, abs=0.005)
    assert gain < with_foresight < 1.38
    assert baselines.prefetching_gain(Scenario(**LOPSIDED, channel=GAMMA)) == pytest.approx(gain, rel=1e-4)


def test_definition_3_must_count_the_candidates_left_out():
    best, plan = tree_optimum(**ONE_LEFT_OUT, gains=[1])
    assert plan == pytest.approx([180 / 23, 0], abs=1e-4)
    as_printed, task_known = 100 / (best - 0.1 * 10**2), 100 / tree_optimum([10], [1], [1])[0]
    assert (100 / best, task_known, as_printed) == pytest.approx((3.38, 5, 5.11), abs=0.005)
    assert baselines.prefetching_gain(Scenario(**ONE_LEFT_OUT)) == pytest.approx(100 / best)


def test_proposition_4_lacks_xi_outside_the_set():
    best, plan = tree_optimum(**ONE_LEFT_OUT, gains=GAINS, slots=1)
    assert plan[1] == pytest.approx(0, abs=1e-5)  # Even at the better gain.
    inside = 10**2 * np.mean(1 / (GAINS + 1 / 1.25 / 0.9))
    assert (inside + 10, inside + 1.25 * 10) == pytest.approx((63.31, 65.81), abs=0.005)
    assert best == pytest.approx(inside + 1.25 * 10)
    scenario = Scenario(**ONE_LEFT_OUT, channel=COIN, num_slots=2, prefetch_slots=1)
    assert baselines.fixed_set_energy(scenario, [True, False]) == pytest.approx(best)


@pytest.mark.parametrize(("order", "limit"), [(2, 1), (3, 32 / (9 * math.pi)), (1.5, math.sqrt(2 / 3))])
def test_corollary_2s_lower_bound_is_the_limit_only_for_order_2(order, limit):
    """E[√g] = 3 √(π/32) and E[g²] = 3/2 give the limits; the paper's is 1/E[g] = 1 for every m."""
    xi = xi_sequence(order, 1000)[-1]
    assert 1000 ** (order - 1) * xi == pytest.approx(limit, rel=0.015)
    assert baselines.xi(Scenario(channel=GAMMA, monomial_order=order), 1000) == pytest.approx(xi, rel=1e-5)


def test_corollary_2s_lower_bound_fails_below_order_2():
    """Gains of 1 or, one time in ten, 100. Waiting for the first good one of 30 beats the bound."""
    channel = {"kind": "markov", "gains": [1, 100], "transitions": [[0.9, 0.1]] * 2}
    scenario = Scenario(channel=channel, monomial_order=1.1, num_slots=30, prefetch_slots=0)
    waiting = 0.9**30 + (1 - 0.9**30) / 100
    assert baselines.demand_energy_bounds(scenario, 1)[0] == pytest.approx(1 / 10.9 / 30**0.1)
    assert baselines.xi(scenario) < waiting < baselines.demand_energy_bounds(scenario, 1)[0]
    scaled = [slots**0.5 * xi for slots, xi in enumerate(xi_sequence(1.5, 12), 1)]
    assert scaled[-1] < 1 < min(scaled[:-1])  # On the paper's channel with m = 1.5, from 12 slots on.


def test_the_last_slot_of_p4_costs_its_own_bits_at_its_own_gain():
    env = gymnasium.make(FAST, sizes=[8], probabilities=[1], num_slots=3, prefetch_slots=1)
    infos = play(env, lambda _: np.zeros(1, np.float32), options={"gains": [1, 1, 4]})[1]  # Half each time.
    assert [info["bits"].sum() for info in infos] == [4, 2, 2]
    assert infos[-1]["energy"] == 2**2 / 4  # With the indices N_P it would be 8² / 1.


def test_algorithm_1_must_start_from_the_highest_priority():
    sizes, chances = np.array([10.0, 10.0]), np.array([0.9, 0.1])

    def energy(order):
        for count in (1, 2):
            total = sizes[order[:count]].sum() / (1 + (1 / chances[order[:count]]).sum() / 4)
            plan = np.maximum(sizes - total / 4 / chances, 0)
            if np.count_nonzero(plan) == count:
                break
        return plan.sum() ** 2 / 4 + chances @ (sizes - plan) ** 2

    best, plan = tree_optimum(sizes, chances, [1])
    assert energy([0, 1]) == pytest.approx(best)
    assert (best, energy([1, 0])) == pytest.approx((29.57, 30.13), abs=0.005)
    assert baselines.slow_plan(Scenario(**ONE_LEFT_OUT)) == pytest.approx(plan, abs=1e-4)


def algorithm_2(remaining, chances, gain, slots_after, variant, start=1):
    """One slot on the coin channel with m = 2 and one demand slot: the bits, |S|, and the intended total."""
    priorities = remaining * chances
    ranked = np.argsort(-priorities)
    for count in range(start, len(ranked) + 1):
        bits, spread = remaining[ranked[:count]].sum(), (1 / chances[ranked[:count]]).sum()
        capacity = spread / 1.25
        for _ in range(slots_after):
            capacity = 1 / np.mean(1 / (GAINS + capacity))
        level = bits * capacity / (gain + capacity) / spread
        estimate = level if variant == "conservative" else bits / 1.25 / (gain + capacity)
        if np.count_nonzero(priorities > estimate) == count:
            break
    return np.maximum(remaining - level / chances, 0), count, bits * gain / (gain + capacity)


def our_bits(policy, sizes, chances, gains):
    env = gymnasium.make(FAST, sizes=sizes, probabilities=chances, channel=COIN)
    infos = play(env, acting(baselines.make_policy(policy, env)), options={"gains": [*gains, 2]})[1]
    return np.array([info["bits"] for info in infos[:4]])


def test_algorithm_2_cannot_start_from_the_empty_set():
    with pytest.warns(RuntimeWarning, match="invalid value"):  # The threshold is 0/0.
        algorithm_2(np.ones(2), np.full(2, 0.5), 2, 0, "conservative", start=0)


@pytest.mark.parametrize("variant", ["aggressive", "conservative"])
def test_algorithm_2_needs_no_memory(variant):
    """Ours starts afresh and stops at a count of at most |S|; the paper's carries S and tests equality."""
    for sizes, chances, gains in zip(*draws(4, count=16), itertools.product(GAINS, repeat=4), strict=True):
        remaining, carried, sent = sizes, 1, []
        for slot, gain in enumerate(gains):
            sent.append(algorithm_2(remaining, chances, gain, 3 - slot, variant, start=carried)[0])
            remaining, carried = remaining - sent[-1], np.count_nonzero(sent[-1])
        np.testing.assert_allclose(our_bits(variant, sizes, chances, gains), sent, atol=1e-5)


def test_the_two_readings_of_the_aggressive_policy_send_different_totals():
    sizes, chances = np.array([10.0, 10.0]), np.array([0.7, 0.3])
    bits, count, intended = algorithm_2(sizes, chances, 0.5, 3, "aggressive")
    assert (count, bits[1]) == (2, 0)  # The second task is in the set, but below the threshold.
    assert (bits.sum(), intended) == pytest.approx((4.39, 1.29), abs=0.005)
    assert our_bits("aggressive", sizes, chances, [0.5] * 4)[0] == pytest.approx(bits, abs=1e-4)
    assert our_bits("aggressive-balanced", sizes, chances, [0.5] * 4)[0] == pytest.approx([intended, 0], abs=1e-4)


def test_no_policy_reaches_the_papers_optimal_curve():
    causal, bound = (tree_optimum(**ONE_LEFT_OUT, gains=GAINS, foresight=known)[0] for known in (False, True))
    assert (bound, causal) == pytest.approx((30.81, 31.62), abs=0.005)
    scenario, paths = Scenario(**ONE_LEFT_OUT, channel=COIN), list(itertools.product(GAINS, repeat=4))
    assert baselines.noncausal_energy(scenario, paths).mean() == pytest.approx(bound)
    assert baselines.optimal_energy(scenario) == pytest.approx(causal, rel=2e-5)


@pytest.mark.parametrize(
    ("width", "sample", "gain_db"),
    [
        (4, "random", 2.18),
        (4, "exponential", 2.93),
        (1, "random", 6.99),
        (2, "random", 4.26),
        (3, "random", 2.95),
        (8, "random", 0.94),
    ],
)
def test_the_gain_depends_on_what_uniform_means(width, sample, gain_db):
    sizes, chances = draws(width, sample)
    without, best = slow_energies(sizes, chances)
    assert 10 * math.log10(without.mean() / best.mean()) == pytest.approx(gain_db, abs=0.02)
    np.testing.assert_allclose(baselines.optimal_energy(Scenario(), sizes[:99], chances[:99]), best[:99], rtol=1e-6)


def test_the_mean_of_ratios_is_not_the_ratio_of_means():
    without, best = slow_energies(*draws(4))
    difference = 10 * math.log10(without.mean() / best.mean() / (without / best).mean())
    assert difference == pytest.approx(0.04, abs=0.006)
