"""`forecast` and `markov-optimal`, on traces whose best policy is known."""

import gymnasium
import numpy as np
import pytest
from support import FAST, TRACE

from lp_gym.agents import train
from lp_gym.evaluation import evaluate


def replaying(levels, tmp_path, **keywords):
    np.savetxt(path := tmp_path / "trace.csv", levels, header="rsrp (dBm)", comments="")
    return gymnasium.make(TRACE, channel={"kind": "trace", "path": path, "link_column": "none"}, **keywords)


@pytest.mark.parametrize(
    "keywords", [{}, {"prefetch_slots": 2, "monomial_order": 3}, {"prefetch_slots": 5}, {"radio": {}}]
)
def test_a_perfect_forecast_reaches_the_clairvoyant_bound(keywords, tmp_path):
    env = replaying(
        -80 + 6 * np.sin(np.arange(600) * 0.9), tmp_path, gain_history=3, sizes=[9e4], probabilities=[1], **keywords
    )
    found = evaluate(env, ["forecast", "slow-optimal"], episodes=200)
    assert abs(found["forecast"].excess) < 1e-3 < 0.05 < found["slow-optimal"].excess


def test_forecast_runs_on_a_synthetic_channel():
    assert evaluate(gymnasium.make(FAST, gain_history=2), episodes=300)["forecast"].regret < 0.05


@pytest.mark.parametrize(("keywords", "drop"), [({}, 30), ({}, -30), ({"radio": {"snr_db": 28}}, 10)])
def test_markov_optimal_does_not_wait_at_a_level_that_it_has_not_seen(keywords, drop, tmp_path):
    levels = -80 + np.round(3 * np.sin(np.arange(2000) / 40)) - drop * (np.arange(2000) >= 1500)
    found = evaluate(replaying(levels, tmp_path, **keywords), ["markov-optimal", "no-prefetch"], episodes=300)
    assert found["markov-optimal"].excess < 0.1 * found["no-prefetch"].excess


def test_markov_optimal_foresees_a_steady_rise(tmp_path):
    """Each step is the same factor, so the model of changes is right but for the one step that its fit adds."""
    env = replaying(-140 + np.arange(100.0), tmp_path, gain_history=1, sizes=[10], probabilities=[1])
    found = evaluate(env, ["markov-optimal", "slow-optimal"], episodes=20)
    assert found["markov-optimal"].excess < 0.3 * found["slow-optimal"].excess


@pytest.mark.parametrize("shift", [-25, 25])
def test_with_a_history_no_score_depends_on_the_level(shift, tmp_path):
    levels = np.random.default_rng(0).normal(-80, 4, 800).round()
    env = replaying(levels, tmp_path, gain_history=4)
    agent = train(env, tmp_path / "run", timesteps=20_000)
    policies = {"ppo": agent, "forecast": "forecast", "markov": "markov-optimal"}
    before = evaluate(env, policies, episodes=200)
    with pytest.warns(UserWarning, match="away"):
        after = evaluate(
            replaying(levels + shift * (np.arange(800) >= 600), tmp_path, gain_history=4), policies, episodes=200
        )
    assert [after[name].excess for name in policies] == pytest.approx(
        [before[name].excess for name in policies], rel=1e-3
    )
