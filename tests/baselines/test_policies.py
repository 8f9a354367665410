"""Baselines on any combination of parts, and over whole episodes."""

import gymnasium
import numpy as np
import pandas
import pytest
from combinations import combination
from support import CELL, FAST, RADIO, TWO_STATES, acting, play

from lp_gym import baselines
from lp_gym.baselines.optimum.convex.solver import ConvexSolver
from lp_gym.evaluation import evaluate

PHONES = [{"radio": {"snr_db": 12}}, {"channel": TWO_STATES, "cpu": {}}, {"radio": {"snr_db": 12}}]


@pytest.mark.parametrize("estimate", [None, {"noise_db": 2}])
def test_each_phone_plays_the_baseline_of_its_own_scenario(estimate):
    envs = gymnasium.make_vec(CELL, 3, radio={}, phones=PHONES, estimate=estimate, prefetch_slots=3)
    cell, names = envs.unwrapped.scenario, baselines.policy_names(envs)
    assert names[-3:] == ["iid-optimal", "markov-optimal", "replan"]
    for name in set(names) - {"random", "replan"}:
        policy, seen = baselines.make_policy(name, envs), envs.reset(seed=0)[0]
        for _ in range(4):
            actions = policy.predict(seen)[0]
            for k, phone in enumerate(cell.phones):
                alone = baselines.make_policy(name, phone).predict(seen.reshape(3, 3, -1)[:, k, :10])[0]
                assert actions.reshape(3, 3, 4)[:, k] == pytest.approx(alone, abs=0.02)
            seen = envs.step(actions)[0]


def test_unequal_phones_do_not_share_random_numbers():
    env = gymnasium.make(CELL, radio={}, phones=PHONES)
    assert len(set(baselines.make_policy("random", env).predict(env.reset(seed=0)[0])[0].tolist())) == 12


def test_a_radios_optimal_policy_solves_an_episode_once(monkeypatch):
    env, solves, plan = gymnasium.make(RADIO, num_slots=9, prefetch_slots=7), [], ConvexSolver.plan
    monkeypatch.setattr(ConvexSolver, "plan", lambda *arguments: solves.append(1) or plan(*arguments))
    policy, optimum = baselines.make_policy("optimal", env), baselines.Optimum(env)
    seen, _ = play(env, acting(policy), seed=3)
    actions = np.array([policy.predict(each)[0] for each in seen[:7]])
    assert len(solves) == 1
    assert optimum.action_value(seen[:7], actions) == pytest.approx(optimum.value(seen[:7]), rel=2e-4)

    astray = seen[3].copy()
    astray[:4] = seen[0, :4] * [0.1, 1, 1, 0.2]  # A state that the plan does not lead to.
    assert (policy.predict(astray)[0] == baselines.make_policy("optimal", env).predict(astray)[0]).all()


def names_for(env):
    """Those that are scored by default, and those that can play anywhere."""
    return dict.fromkeys([*baselines.policy_names(env), "forecast", "iid-optimal", "markov-optimal"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(1, 9))
def test_every_baseline_plays_any_combination_within_the_action_space(seed):
    units = "bits" if seed % 2 else "share"
    envs = gymnasium.make_vec(FAST, 2, **combination(seed, own_laws=True), action_units=units)
    for name in names_for(envs):
        policy, seen = baselines.make_policy(name, envs), envs.reset(seed=seed)[0]
        for _ in range(envs.unwrapped.scenario.num_slots):
            actions = policy.predict(seen)[0]
            assert envs.action_space.contains(actions), name
            seen, reward, *_ = envs.step(actions)
            assert np.isfinite(reward).all(), name


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["trusting", "no-prefetch", "full-prefetch", "forecast", "conservative"])
def test_a_task_larger_than_any_in_training_is_sent_within_the_action_space(name):
    rows = [(period, "scan", 90 if period >= 7 else 6, 0.5, 1) for period in range(10)]
    replay = pandas.DataFrame(rows, columns=["period", "task", "size", "probability", "ran"])
    keywords = {
        "split": "test",
        "action_units": "bits",
        "prefetch_slots": 1,
        "num_slots": 4,
        "channel": {"kind": "constant"},
    }
    env = gymnasium.make("LivePrefetch/Replay-v0", replay=replay, **keywords)
    policy, seen, spent = baselines.make_policy(name, env), env.reset(seed=0)[0], 0
    for _ in range(4):
        action = policy.predict(seen)[0]
        assert env.action_space.contains(action)
        seen, reward, *_ = env.step(action)
        spent -= reward
    early = 0 if name == "no-prefetch" else 6  # Every slot but the last sends all that it may ask for.
    assert spent == pytest.approx(early**2 + 2 * 6**2 + (90 - 12 - early) ** 2)
    assert evaluate(env, name, episodes=3)[name].energy == pytest.approx(spent)
