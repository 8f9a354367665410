"""One phone with a processor, against whole trees solved as conic programs and against brute force."""

import json

import gymnasium
import numpy as np
import pytest
from support import GAMMA, RADIO, ROOT, TWO_STATES

import lp_gym
from lp_gym import Scenario, baselines
from lp_gym.baselines.optimum.selection import solver_for
from lp_gym.evaluation import evaluate

TREES = json.loads((ROOT / "tests" / "reference_edge.json").read_text())["trees"]
TASKS = {"sizes": [110_000, 50_000], "probabilities": [0.7, 0.3]}


@pytest.mark.parametrize("case", [case for case in TREES if "phones" not in case["scenario"]])
def test_the_reference_trees(case):
    scenario = Scenario(**case["scenario"])
    assert baselines.optimal_energy(scenario) == pytest.approx(case["optimal_energy"], rel=1e-4)
    assert baselines.no_prefetch_energy(scenario) == pytest.approx(case["no_prefetch_energy"], rel=1e-4)


def on_a_grid(first, second):
    """The cheapest division of each amount between two costs, which are given on the same grid."""
    return np.array([np.min(first[: count + 1] + second[count::-1]) for count in range(len(first))])


@pytest.mark.parametrize("cpu", [{}, {"max_hz": 1e8}, {"capacitance": 1e-23}, {"cycles_per_bit": 10}])
def test_known_gains_against_brute_force(cpu):
    gains, bits = np.array([1.3, 0.05, 0.4]), np.linspace(0, 110_000, 1101)
    scenario = Scenario(sizes=[110_000], probabilities=[1], num_slots=3, prefetch_slots=1, radio={}, cpu=cpu)
    cycles, hertz = cpu.get("cycles_per_bit", 100), cpu.get("max_hz", 3e8)
    frequency = cycles * bits / 0.01
    local = np.where(frequency <= hertz * (1 + 1e-9), cpu.get("capacitance", 1e-26) * frequency**3 * 0.01, np.inf)
    least = on_a_grid(on_a_grid(local, local), 1e-6 * bits)
    for gain in gains:
        fits = bits <= scenario.energy.capacity(np.array(gain))
        least = on_a_grid(least, np.where(fits, scenario.energy.energy(bits, np.array(gain)), np.inf))
    early, late = solver_for(scenario).clairvoyant(np.array([[110_000.0]]), np.ones((1, 1)), gains[None])
    assert early[0] + late[0, 0] == pytest.approx(least[-1], rel=1e-3)


def test_a_law_without_a_late_price_by_hand():
    class Cubic(lp_gym.EnergyLaw):
        slot_seconds = 1.0

        def energy(self, bits, gain):
            return bits**3 / gain

    lp_gym.register_radio("cubic", Cubic)
    keywords = {"sizes": [12], "probabilities": [1], "num_slots": 3, "prefetch_slots": 1, "radio": {"kind": "cubic"}}
    for most, waiting, best in ((100, 4 * 3**3, 5 * 2.4**3), (1.5, 2 * 4.5**3 + 2 * 1.5**3, 3 * 3**3 + 2 * 1.5**3)):
        scenario = Scenario(**keywords, cpu={"cycles_per_bit": 1, "capacitance": 1, "max_hz": most})
        assert baselines.no_prefetch_energy(scenario) == pytest.approx(waiting, rel=1e-5)
        assert baselines.optimal_energy(scenario) == pytest.approx(best, rel=1e-4)
        assert baselines.noncausal_energy(scenario, [1]) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("early", [0, 2, 4, 5])
def test_the_optimal_policy_spends_the_optimal_energy_and_wastes_nothing(early):
    envs = gymnasium.make_vec(RADIO, 3000, **TASKS, prefetch_slots=early, cpu={}, radio={"late_joules_per_bit": 1e-7})
    policy, optimum, seen = baselines.make_policy("optimal", envs), baselines.Optimum(envs), envs.reset(seed=0)[0]
    spent, best = 0, baselines.optimal_energy(envs.unwrapped.scenario)
    for _ in range(5):
        action = policy.predict(seen)[0]
        assert optimum.action_value(seen[:20], action[:20]) == pytest.approx(optimum.value(seen[:20]), abs=2e-4 * best)
        seen, reward, *_ = envs.step(action)
        spent -= reward
    assert spent.mean() == pytest.approx(best, abs=4 * spent.std() / len(spent) ** 0.5)


def test_every_baseline_uses_the_processor_well():
    env = gymnasium.make(RADIO, channel=GAMMA, cpu={}, total_bits=320_000, prefetch_slots=2, gain_history=1)
    evaluation = evaluate(env, episodes=200)
    for result in evaluation.results[:-1]:
        assert abs(result.regret_by_cause["demand"]) < (0.1 if result.policy == "forecast" else 2e-4)
        assert result.regret > -2e-4
    assert evaluation["optimal"].regret < 2e-4 and evaluation["non-causal"].regret < 0


def test_the_processor_is_of_no_use_before_the_reveal():
    with_one, without = (gymnasium.make(RADIO, **TASKS, channel=TWO_STATES, cpu=cpu) for cpu in ({}, None))
    seen = without.reset(seed=0)[0]
    for name in ("full-prefetch", "most-likely", "conservative"):
        actions = [baselines.make_policy(name, env).predict(seen)[0].tolist() for env in (with_one, without)]
        assert actions[0] == actions[1]
