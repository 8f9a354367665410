"""Values from an independent solver."""

import gymnasium
import numpy as np
import pytest
from support import CASES, acting, play

from lp_gym import baselines


def cases(key):
    return pytest.mark.parametrize("case", [case for case in CASES if key in case], ids=lambda case: case["env"])


def scenario_of(case):
    return gymnasium.make(case["env"], **case["scenario"]).unwrapped.scenario


@cases("optimal_energy")
def test_optimal_energy(case):
    tolerance = 1e-9 if "Slow" in case["env"] else 1e-5
    assert baselines.optimal_energy(scenario_of(case)) == pytest.approx(case["optimal_energy"], rel=tolerance)


@cases("optimal_prefetched_bits")
@pytest.mark.parametrize("name", ["optimal", "slow-optimal"])
def test_slow_fading(case, name):
    env, scenario = gymnasium.make(case["env"], **case["scenario"]), scenario_of(case)
    assert baselines.no_prefetch_energy(scenario) == pytest.approx(case["no_prefetch_energy"], rel=1e-9)
    np.testing.assert_allclose(baselines.slow_plan(scenario), case["optimal_prefetched_bits"], atol=1e-9)
    energy, policy = 0, acting(baselines.make_policy(name, env))
    for task, chance in enumerate(scenario.probabilities):
        infos = play(env, policy, options={"task": task})[1]
        sent = sum(info["bits"] for info in infos[: scenario.prefetch_slots])
        np.testing.assert_allclose(sent, case["optimal_prefetched_bits"], atol=1e-6 * scenario.total_bits)
        energy += chance * sum(info["energy"] for info in infos)
    assert energy == pytest.approx(case["optimal_energy"], rel=1e-6)


@cases("xi")
def test_fast_fading_closed_forms(case):
    scenario = scenario_of(case)
    assert baselines.xi(scenario) == pytest.approx(case["xi"], rel=1e-9)
    assert baselines.no_prefetch_energy(scenario) == pytest.approx(case["no_prefetch_energy"], rel=1e-9)
    assert baselines.noncausal_energy(scenario, case["prefetch_gains"]) == pytest.approx(
        case["noncausal_energy"], rel=1e-9
    )


@cases("bits")
@pytest.mark.parametrize("units", ["share", "bits"])
@pytest.mark.parametrize("name", ["optimal", "aggressive", "conservative", "aggressive-balanced"])
def test_fast_fading_bits(case, name, units):
    env, scenario = gymnasium.make(case["env"], action_units=units, **case["scenario"]), scenario_of(case)
    gains = case["prefetch_gains"] + [1] * scenario.demand_slots
    infos = play(env, acting(baselines.make_policy(name, env)), options={"gains": gains})[1]
    sent = [info["bits"] for info in infos[: scenario.prefetch_slots]]
    np.testing.assert_allclose(
        sent, case["bits"][name], atol=(1e-4 if name == "optimal" else 1e-6) * scenario.total_bits
    )
