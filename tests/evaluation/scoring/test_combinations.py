"""Every combination of a scenario's parts has a score, and that score agrees with a plain loop."""

import warnings

import gymnasium
import numpy as np
import pytest
from combinations import combination
from support import FAST

from lp_gym.baselines import Optimum, make_policy, policy_names
from lp_gym.evaluation import VectorRecordRegret, evaluate


def expected_measure(keywords):
    """The table in docs/reference/regret.md. None where only a special case, such as a constant gain, decides."""
    phones = keywords.get("phones") or [keywords] * keywords.get("num_phones", 1)
    kind, estimate, has_radio = phones[0]["channel"]["kind"], keywords["estimate"] or {}, "radio" in phones[0]
    if "replay" in phones[0]:
        return "saving"
    if len(phones) > 1 or kind == "trace":
        return "excess"
    if kind == "constant":
        return "regret"
    if kind == "gamma":
        return "excess" if has_radio and estimate else "regret"
    return "excess" if "noise_db" in estimate or (has_radio and estimate) else None if has_radio else "regret"


def reach(value, interval):
    return max(value - interval[0], interval[1] - value)


# A user's law in a cell or a program takes seconds to tabulate, so most of these seeds draw Shannon's radio.
@pytest.mark.parametrize("seed", [2, 3, 6, 7, 11, 14, 16, 19, 22, 23, 28, 30, 34, 35, 36, 37, 45, 46, 49, 50, 59, 65])
def test_every_combination_scores_and_no_policy_beats_its_bound(seed):
    keywords = combination(seed, own_laws=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        envs = gymnasium.make_vec(FAST, 400, **keywords | {"split": "test"})
        best = [name for name in policy_names(envs) if name != "replan"][-1]
        evaluation = evaluate(envs, ["no-prefetch", "most-likely", best], episodes=40, seed=seed)
    assert expected_measure(keywords) in (None, evaluation.measure)
    for result in evaluation.results:
        assert np.isfinite([result.energy, *result.energy_ci, result.saving, *result.saving_ci]).all()
        if evaluation.measure != "saving" and not result.is_bound:
            score, interval = getattr(result, result.measure), getattr(result, f"{result.measure}_ci")
            assert score + 2 * reach(score, interval) > -1e-3
    if evaluation.measure == "regret":
        assert evaluation["optimal"].regret == pytest.approx(0, abs=1e-3)
        parts = evaluation["most-likely"].regret_by_cause.values()
        assert sum(parts) == pytest.approx(evaluation["most-likely"].regret) and min(parts) > -1e-3

    policy, (observations, _) = make_policy("most-likely", envs), envs.reset(seed=seed)
    spent, is_live = np.zeros(400), np.ones(400, dtype=bool)
    while is_live.any():
        observations, rewards, terminated, *_ = envs.step(policy.predict(observations)[0])
        spent, is_live = spent - rewards * is_live, is_live & ~terminated
    result = evaluation["most-likely"]
    error = 2 * reach(result.energy, result.energy_ci) + 4 * spent.std() / len(spent) ** 0.5
    assert result.energy == pytest.approx(spent.mean(), abs=error, rel=1e-3)


def test_a_phone_that_believes_a_noisy_gain():
    """The figures are from an independent solver."""
    tasks = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1]}
    believer = make_policy("optimal", gymnasium.make(FAST, **tasks))
    env = gymnasium.make(FAST, estimate={"noise_db": 3}, **tasks)
    found = evaluate(
        env, {"believer": lambda seen: believer.predict(seen)[0], "optimal": "optimal"}, episodes=2000, batched=True
    )
    assert (found["optimal"].energy, found["believer"].energy) == pytest.approx((55.11, 59.94), rel=5e-3)
    assert found["believer"].regret == pytest.approx(0.088, abs=0.005)
    assert found["non-causal"].energy < 49.64 * 1.01  # It knows true gains, for which that is the optimum.


def test_regret_by_cause_with_a_processor_agrees_with_a_solve_from_every_state():
    keywords = {
        "radio": {},
        "cpu": {},
        "sizes": [9e4, 5e4],
        "probabilities": [0.7, 0.3],
        "num_slots": 4,
        "prefetch_slots": 2,
    }
    envs = VectorRecordRegret(gymnasium.make_vec(FAST, 30, **keywords))
    optimum, (observations, _), wastes = Optimum(envs.unwrapped), envs.reset(seed=0), []
    for actions in np.random.default_rng(0).uniform(-1, 0.2, (4, 30, 2)):
        wastes.append(np.mean(optimum.action_value(observations, actions) - optimum.value(observations)))
        observations = envs.step(actions)[0]
    result = envs.result()
    causes, floor = result.regret_by_cause, result.energy / (1 + result.regret)
    assert min(causes.values()) > 0.01
    assert causes["demand"] == pytest.approx(wastes[2] / floor, rel=1e-2)
    assert causes["timing"] + causes["choice"] == pytest.approx(sum(wastes[:2]) / floor, rel=0.05)
