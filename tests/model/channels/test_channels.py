import math

import gymnasium
import numpy as np
import pytest
from scipy import special
from support import FAST, TWO_STATES

import lp_gym
from lp_gym import Scenario
from lp_gym.baselines import optimal_energy


def channel(**spec):
    return Scenario(channel=spec).channel


def sample(source, length=2):
    return source.sample(np.random.default_rng(0), 200_000, length)


@pytest.mark.parametrize(
    ("spec", "inverse_mean"),
    [
        ({"kind": "gamma", "shape": 2}, 2),
        ({"kind": "gamma", "shape": 1.01}, 101),
        ({"kind": "gamma", "shape": 3, "mean": 5}, 0.3),
        ({"kind": "gamma", "shape": 1e4, "min_gain": 1e-15}, 1e4 / 9999),
        ({"kind": "rayleigh", "min_gain": 0.01}, -math.expm1(-0.01) / 0.01 + special.exp1(0.01)),
        ({"kind": "rician", "k_factor": 0, "min_gain": 0.01}, -math.expm1(-0.01) / 0.01 + special.exp1(0.01)),
        ({"kind": "lognormal", "sigma_db": 8}, math.exp((0.8 * math.log(10)) ** 2)),
        ({"kind": "markov", "shape": 2, "correlation": 0.9}, 2),
    ],
)
def test_the_law_has_the_closed_form_inverse_mean(spec, inverse_mean):
    law = channel(**spec).law
    assert law.stationary @ (1 / law.gains) == pytest.approx(inverse_mean, rel=1e-9)


@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "gamma", "shape": 3, "mean": 2},
        {"kind": "rayleigh", "min_gain": 0.2},
        {"kind": "rician", "k_factor": 4, "min_gain": 0.05},
        {"kind": "lognormal", "sigma_db": 4, "min_gain": 0.3},
        {"kind": "markov", "shape": 1, "correlation": 0.5, "min_gain": 0.2},
        TWO_STATES,
    ],
)
def test_samples_follow_the_law_in_every_slot(spec):
    source = channel(**spec)
    for power in (-1, 1):
        expected = source.law.stationary @ source.law.gains**power
        assert (sample(source) ** power).mean(axis=0) == pytest.approx([expected] * 2, rel=0.01)


def test_a_chain_starts_stationary_and_keeps_its_rows_when_gains_are_unsorted():
    source = channel(kind="markov", gains=[2.0, 0.5], transitions=[[0.7, 0.3], [0.1, 0.9]])
    assert source.law.stationary == pytest.approx([0.75, 0.25])
    gains = sample(source)
    assert (gains[gains[:, 0] == 2, 1] == 2).mean() == pytest.approx(0.7, abs=0.01)


def test_a_state_that_is_never_entered_has_no_weight():
    source = channel(kind="markov", gains=[1, 2, 3], transitions=[[0, 0, 1], [0.5, 0.5, 0], [1, 0, 0]])
    assert source.law.stationary.tolist() == [0.5, 0, 0.5]
    assert set(sample(source).ravel()) == {1, 3}


@pytest.mark.parametrize(
    ("speed", "correlation"),
    [
        ({"correlation": 0.9}, 0.9),
        ({"correlation": 0}, 0),
        ({"doppler_hz": 100, "slot_seconds": 1 / (200 * math.pi)}, 0.7651977**2),  # J0(1), from tables
    ],
)
def test_consecutive_gains_have_the_correlation_asked_for(speed, correlation):
    gains = sample(channel(kind="markov", **speed))
    assert np.corrcoef(gains.T)[0, 1] == pytest.approx(correlation, abs=0.006)


class Coin(lp_gym.Channel):
    law = lp_gym.GainLaw.independent(np.array([4.0, 1.0]), np.array([0.5, 0.5]))

    def sample(self, rng, count, length):
        return rng.choice([1.0, 4.0], (count, length))


def test_a_new_channel_plugs_into_the_env_and_the_solver():
    lp_gym.register_channel("coin", Coin)
    env = gymnasium.make(FAST, channel={"kind": "coin"}, sizes=[1], probabilities=[1], num_slots=2, prefetch_slots=1)
    assert {env.reset(seed=seed)[0][2] for seed in range(20)} == {1, 4}
    # E[1/g] = 5/8, so a first slot of gain g costs 1/(g + 8/5).
    assert optimal_energy(env.unwrapped.scenario) == pytest.approx((1 / 2.6 + 1 / 5.6) / 2)
    with pytest.raises(lp_gym.InputError, match="built in"):
        lp_gym.register_channel("gamma", Coin)
