"""The solver for convex laws, against answers found in other ways."""

import json
import math

import cvxpy
import gymnasium
import numpy as np
import pytest
from support import CORRELATED, GAMMA, PROGRAM, RADIO, ROOT, TRACE, TWO_STATES, acting, play

import lp_gym
from lp_gym import InputError, Scenario, baselines
from lp_gym.evaluation import evaluate

CASES = json.loads((ROOT / "tests" / "reference_radio.json").read_text())
TASKS = {"sizes": [90_000, 60_000], "probabilities": [0.6, 0.4]}


class Power(lp_gym.EnergyLaw):
    def __init__(self, order):
        self.order = order

    def energy(self, bits, gain):
        return bits**self.order / gain


lp_gym.register_radio("power", Power)


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_the_reference_cases(case):
    scenario = gymnasium.make(case["env"], **case["scenario"]).unwrapped.scenario
    if "optimal_energy" in case:
        assert baselines.optimal_energy(scenario) == pytest.approx(case["optimal_energy"], rel=2e-4)
    else:
        assert baselines.lower_bound_energy(scenario) == pytest.approx(case["lower_bound"], rel=2e-4)
    assert baselines.no_prefetch_energy(scenario) == pytest.approx(case["no_prefetch_energy"], rel=5e-4)


def brute_force(scenario, step):
    """Dynamic programming over both candidates' remaining bits, trying every action on a grid; one demand slot."""
    law, energy, (first, second) = scenario.channel.law, scenario.energy, scenario.probabilities
    one, two = (np.arange(0, size + step / 2, step) for size in scenario.sizes)
    gains, steps = law.gains[:, None, None], np.broadcast_to(law.transitions, (len(law.gains),) * 2)
    values = first * energy.last_cost(one[:, None], gains) + second * energy.last_cost(two, gains)
    for _ in range(scenario.prefetch_slots):
        ahead, values = np.tensordot(steps, values, 1), np.full(values.shape, np.inf)
        for i, j in np.ndindex(values.shape[1:]):
            bits = np.array(one[i] + two[j])
            cost = np.where(bits <= energy.capacity(gains), energy.energy(bits, gains), np.inf)
            values[:, i:, j:] = np.minimum(values[:, i:, j:], cost + ahead[:, : len(one) - i, : len(two) - j])
    return law.stationary @ values[:, -1, -1]


@pytest.mark.parametrize("radio", [{}, {"circuit_power_watts": 0}, {"snr_db": 12, "late_joules_per_bit": 2e-7}])
@pytest.mark.parametrize("transitions", [[[0.4, 0.6]] * 2, TWO_STATES["transitions"]])
def test_brute_force_over_the_whole_vector(radio, transitions):
    channel = TWO_STATES | {"transitions": transitions}
    scenario = Scenario(**TASKS, channel=channel, radio=radio, num_slots=3, prefetch_slots=2)
    above = brute_force(scenario, 1000) / baselines.lower_bound_energy(scenario) - 1
    assert -1e-4 < above < (3e-3 if transitions[0] == transitions[1] else 0.02)


@pytest.mark.parametrize(("early", "snr_db", "late"), [(2, 20, 1e-6), (3, 8, 3e-7), (1, 12, 5e-8)])
def test_a_convex_program_on_a_constant_channel(early, snr_db, late):
    """Each slot chooses its airtime and its bits, which makes the energy the perspective of an exponential."""
    sizes, chances, snr = np.array([9.0, 6.0, 3.0]), np.array([0.5, 0.3, 0.2]), 10 ** (snr_db / 10)
    constraints = []

    def millijoules(bits):  # In tens of thousands, which a slot carries at 1 bit/s/Hz.
        time, grown = cvxpy.Variable(nonneg=True), cvxpy.Variable()
        constraints.extend(
            [time <= 1, bits <= time * math.log2(1 + snr), cvxpy.ExpCone(bits * math.log(2), time, grown)]
        )
        return 10 * (0.2 * (grown - time) / snr + 0.05 * time)

    plan, missed = cvxpy.Variable((early, 3), nonneg=True), cvxpy.Variable(3, nonneg=True)
    demand = cvxpy.Variable((4 - early, 3), nonneg=True)
    constraints.append(cvxpy.sum(plan, axis=0) + cvxpy.sum(demand, axis=0) + missed == sizes)
    cost = sum(millijoules(cvxpy.sum(plan[slot])) for slot in range(early)) + 1e7 * late * chances @ missed
    cost += sum(chances[task] * millijoules(demand[slot, task]) for slot, task in np.ndindex(demand.shape))
    expected = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL") / 1000
    radio = {"snr_db": snr_db, "late_joules_per_bit": late}
    scenario = Scenario(sizes=1e4 * sizes, probabilities=chances, num_slots=4, prefetch_slots=early, radio=radio)
    assert baselines.optimal_energy(scenario) == pytest.approx(expected, rel=5e-5)
    assert baselines.noncausal_energy(scenario, [1] * early) == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("channel", [None, GAMMA, GAMMA | {"shape": 5}, TWO_STATES])
@pytest.mark.parametrize(("order", "early"), [(2, 4), (3, 2), (1.5, 3), (5, 5), (2, 0)])
def test_the_monomial_as_a_users_law(channel, order, early):
    keywords = {"sizes": [8, 6, 4], "probabilities": [0.5, 0.2, 0.3], "channel": channel, "prefetch_slots": early}
    ours, theirs = (
        Scenario(**keywords, monomial_order=order),
        Scenario(**keywords, radio={"kind": "power", "order": order}),
    )
    assert baselines.lower_bound_energy(theirs) == pytest.approx(baselines.optimal_energy(ours), rel=2e-4)
    assert baselines.no_prefetch_energy(theirs) == pytest.approx(baselines.no_prefetch_energy(ours), rel=2e-4)


def test_a_users_law_gives_the_same_regrets_and_bounds():
    for env_id, measure in ((RADIO, "regret"), (TRACE, "excess")):
        ours = evaluate(gymnasium.make(env_id, radio=None, total_bits=20), "slow-optimal", episodes=100)
        law = {"kind": "power", "order": 2}
        theirs = evaluate(gymnasium.make(env_id, radio=law, total_bits=20), "slow-optimal", episodes=100)
        for name in ours:
            assert getattr(theirs[name], measure) == pytest.approx(getattr(ours[name], measure), abs=3e-4)


@pytest.mark.parametrize(("slots", "early"), [(5, 4), (5, 2), (3, 3), (3, 0)])
def test_the_optimal_policy_spends_the_optimal_energy(slots, early):
    env = gymnasium.make(RADIO, **TASKS, num_slots=slots, prefetch_slots=early)
    policies = {"by plan": "optimal", "by observation": baselines.make_policy("optimal", env)}
    found = evaluate(env, {"by plan": "optimal"}, episodes=3000)["by plan"]
    spread = np.ptp(found.sampled_energy_ci)
    assert abs(found.sampled_energy - baselines.optimal_energy(env.unwrapped.scenario)) < spread
    assert all(abs(result.regret) < 2e-4 for result in evaluate(env, policies, episodes=60).results[:2])


def test_advantages_from_any_state_add_up_to_the_regret():
    env = gymnasium.make(RADIO, **TASKS, channel={"kind": "constant"}, num_slots=4, prefetch_slots=2)
    optimum, policy, waste = baselines.Optimum(env), acting(baselines.make_policy("most-likely", env)), 0.0
    for task, chance in enumerate(TASKS["probabilities"]):
        seen = play(env, policy, options={"task": task})[0][:-1]
        waste += chance * (optimum.action_value(seen, policy(seen)) - optimum.value(seen)).sum()
    found = evaluate(env, "most-likely", episodes=4000)["most-likely"]
    assert found.regret == pytest.approx(waste / baselines.optimal_energy(env.unwrapped.scenario), rel=5e-3)


def test_late_bits_worked_by_hand():
    """A slot carries 10,000 log2(101) bits. Half the tasks need 100,000, and none is prefetched."""
    env = gymnasium.make(RADIO, sizes=[100_000, 10_000], probabilities=[0.5, 0.5], channel={"kind": "constant"})
    found = evaluate(env, "no-prefetch", episodes=20_000)["no-prefetch"]
    assert found.late_share == pytest.approx((100_000 - 10_000 * math.log2(101)) / 110_000, rel=0.02)
    assert found.missed_share == pytest.approx(0.5, rel=0.02)


def test_a_program_has_the_sum_of_its_periods():
    tasks = {"a": {"size": 0, "next": {"b": 0.7, "c": 0.3}}, "b": {"size": "9 kB", "next": "c"}, "c": {"size": "5 kB"}}
    env = gymnasium.make(PROGRAM, program={"tasks": tasks, "start": "a"}, radio={})
    scenario, found = Scenario(channel=GAMMA, radio={}), evaluate(env, "optimal", episodes=1500)["optimal"]
    expected = baselines.optimal_energy(scenario, [[72_000, 40_000], [40_000, 0]], [[0.7, 0.3], [1, 0]]) @ [1, 0.7]
    assert baselines.optimal_energy(env.unwrapped.scenario) == pytest.approx(expected, rel=1e-4)
    assert (found.sampled_energy, found.regret) == (pytest.approx(expected, rel=0.03), pytest.approx(0, abs=2e-4))


def test_with_memory_there_is_a_bound_and_no_regret():
    env = gymnasium.make(CORRELATED, radio={})
    evaluation = evaluate(env, "conservative", episodes=100)
    assert list(evaluation) == ["conservative", "markov-optimal", "lower-bound"]
    assert {result.regret for result in evaluation.results} == {None}
    assert 0 <= evaluation["markov-optimal"].excess < 0.02 < evaluation["conservative"].excess
    for refused in (baselines.Optimum, lambda env: baselines.make_policy("optimal", env)):
        with pytest.raises(InputError, match="lower_bound_energy"):
            refused(env)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *((name, ()) for name in ("xi", "slow_plan", "prefetching_gain_bound")),
        *((name, ([True, True],)) for name in ("zeta", "fixed_set_energy")),
        ("demand_bits", (1, 1, 5)),
        ("demand_energy_bounds", (1,)),
        ("threshold", ([True, True], 1, 1)),
        ("final_threshold", ([True, True], 4, [1])),
    ],
)
def test_the_papers_closed_forms_refuse_a_radio(name, arguments):
    with pytest.raises(InputError, match=f"{name} .* radio"):
        getattr(baselines, name)(Scenario(**TASKS, radio={}), *arguments)
