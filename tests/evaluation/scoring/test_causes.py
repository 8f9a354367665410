"""Regret by cause, and intervals under heavy tails."""

import gymnasium
import numpy as np
import pytest
from support import CORRELATED, FAST, GAMMA, SLOW

from lp_gym import Scenario, baselines
from lp_gym.evaluation import evaluate


def test_causes_worked_by_hand():
    """The optimum sends 12/7 bits of the likely task, and costs 76/7."""
    env = gymnasium.make(
        SLOW, sizes=[4, 4], probabilities=[0.75, 0.25], num_slots=2, prefetch_slots=1, action_units="bits"
    )
    found = evaluate(env, lambda _: [0, 1], episodes=2).results[0]
    # One bit for the unlikely task costs 1 + 12 + 2.25. For the likely one it would cost 1 + 6.75 + 4.
    best = 76 / 7
    assert found.regret_by_cause == pytest.approx({"timing": (11.75 - best) / best, "choice": 3.5 / best, "demand": 0})
    assert found.regret_by_slot == pytest.approx([found.regret, 0])


@pytest.mark.parametrize("env_id", [FAST, CORRELATED])
@pytest.mark.parametrize("name", ["most-likely", "conservative"])
def test_one_solve_agrees_with_a_solve_from_every_state(env_id, name):
    keywords = {"sizes": [8, 7, 5], "probabilities": [0.3, 0.45, 0.25], "prefetch_slots": 3}
    env = gymnasium.make_vec(env_id, 1500, **keywords)
    optimum, policy = baselines.Optimum(env), baselines.make_policy(name, env)
    seen, waste = env.reset(seed=1)[0], np.zeros(env.num_envs)
    for _ in range(4):
        actions = policy.predict(seen)[0]
        waste += optimum.action_value(seen, actions) - optimum.value(seen)
        seen = env.step(actions)[0]
    waste /= baselines.optimal_energy(env.unwrapped.scenario)
    found = evaluate(env, name, episodes=10_000)[name]
    assert abs(found.regret - waste.mean()) < 4 * waste.std() / len(waste) ** 0.5
    assert sum(found.regret_by_cause.values()) == pytest.approx(found.regret) == sum(found.regret_by_slot)
    assert min(found.regret_by_cause.values()) > -1e-6


def coverage(scenario, name, truth, runs):
    found = np.array([evaluate(scenario, name, episodes=1000, seed=seed)[name].regret_ci for seed in range(runs)])
    return ((found[:, 0] <= truth) & (truth <= found[:, 1])).mean()


def test_intervals_cover_when_the_variance_is_infinite():
    tasks = {"sizes": [8, 6, 4, 2], "probabilities": [0.4, 0.3, 0.2, 0.1]}
    scenario = Scenario(**tasks, channel=GAMMA)
    truth = 2 * baselines.optimal_energy(Scenario(**tasks)) / baselines.optimal_energy(scenario) - 1
    assert truth == pytest.approx(0.2727, abs=1e-4)
    assert coverage(scenario, "slow-optimal", truth, 100) >= 0.92


def test_intervals_cover_a_rare_and_very_large_task():
    """Sending nothing until the last slot costs E[1/g] Σ p γ²."""
    scenario = Scenario(sizes=[1, 300], probabilities=[0.9995, 0.0005], prefetch_slots=2, channel=GAMMA)
    truth = 2 * (0.9995 + 0.0005 * 300**2) / baselines.optimal_energy(scenario) - 1

    def late(rows):
        return -np.ones((len(rows), 2))

    found = np.array(
        [evaluate(scenario, late, episodes=1000, seed=seed, batched=True)["late"].regret_ci for seed in range(60)]
    )
    assert ((found[:, 0] <= truth) & (truth <= found[:, 1])).mean() >= 0.9
