"""The planned gain, against closed forms and against simulated gains."""

import math

import numpy as np
import pytest

from lp_gym import GainLaw, Scenario
from lp_gym.model.belief import Belief

STEPS = [[0.7, 0.25, 0.05], [0.15, 0.65, 0.2], [0.05, 0.3, 0.65]]


def channel_of(**options):
    return Scenario(channel=options).channel


@pytest.mark.parametrize("noise_db", [0.2, 3, 12])
def test_noise_on_log_normal_gains_has_a_closed_form(noise_db):
    prior, noise = (4 * math.log(10) / 10) ** 2, (noise_db * math.log(10) / 10) ** 2
    trust = prior / (prior + noise)
    belief, shown = Belief(channel_of(kind="lognormal", sigma_db=4).law, noise_db), np.geomspace(0.02, 20, 9)
    mean = trust * np.log(shown) - (1 - trust) * prior / 2
    assert belief.planned(shown) == pytest.approx(np.exp(mean - trust * noise / 2), rel=1e-6)
    logs, chances = np.log(belief.law.gains), belief.law.stationary
    assert chances @ (logs - chances @ logs) ** 2 == pytest.approx(trust * prior, rel=1e-5)
    assert belief.is_exact and not belief.is_certain


@pytest.mark.parametrize(("noise_db", "delay"), [(1e-12, 0), (0.5, 0), (3, 0), (0, 1), (3, 1), (30, 1)])
@pytest.mark.parametrize(
    "options",
    [
        {"kind": "gamma", "shape": 4},
        {"kind": "rayleigh", "min_gain": 0.05},
        {"kind": "constant", "gain": 3},
        {"kind": "markov", "gains": [0.2, 0.9, 2.6], "transitions": STEPS},
        {"kind": "markov", "gains": [0.2, 0.9, 2.6], "transitions": [[0, 0.1, 0.9], [0, 0.2, 0.8], [0, 0.9, 0.1]]},
    ],
)
def test_the_planned_gain_foretells_the_cost_and_follows_its_law(options, noise_db, delay):
    channel, rng = channel_of(**options), np.random.default_rng(0)
    gains, belief = channel.sample(rng, 40_000, 3), Belief(channel.law, noise_db, delay)
    planned = belief.planned(gains[:, :2] * 10 ** (noise_db * rng.normal(size=(40_000, 2)) / 10))
    ratio, law = planned[:, 0] / gains[:, delay], belief.law
    for half in (planned[:, 0] >= np.median(planned), planned[:, 0] <= np.median(planned)):
        assert ratio[half].mean() == pytest.approx(1, abs=0.04)
    assert law.stationary @ (1 / law.gains) == pytest.approx(channel.law.stationary @ (1 / channel.law.gains), 1e-6)
    foretold = (law.transitions @ (1 / law.gains))[law.rows(planned[:, 0])]
    assert (1 / planned[:, 1] / foretold).mean() == pytest.approx(1, abs=0.03)


def test_states_that_plan_with_one_gain_stay_apart():
    steps = [[0, 1, 0], [1 / 3, 0, 2 / 3], [0.2, 0.3, 0.5]]  # The first two both expect a 1/g of a half.
    law = channel_of(kind="markov", gains=[1, 2, 4], transitions=steps).law
    belief = Belief(law, delay=1)
    planned = belief.planned(law.gains.astype(np.float32).astype(float))
    assert planned[:2] == pytest.approx(2, rel=1e-6)
    rows = belief.law.rows(planned)
    assert belief.law.transitions[np.ix_(rows, rows)] == pytest.approx(np.array(steps))


def test_only_noise_on_a_chain_or_a_fit_is_not_exact():
    chain = channel_of(kind="markov", gains=[0.2, 0.9, 2.6], transitions=STEPS).law
    equal_rows = channel_of(kind="markov", gains=[0.2, 2.6], transitions=[[0.3, 0.7], [0.3, 0.7]]).law
    assert Belief(chain, delay=1).is_exact and Belief(equal_rows, 3).is_exact and Belief(equal_rows, 3, 1).is_exact
    assert not Belief(chain, 3).is_exact and not Belief(chain, delay=1, is_fitted=True).is_exact
    assert Belief(GainLaw.independent([2.0], [1.0]), 3, 1).is_certain


def test_a_fit_neither_rounds_a_measured_gain_nor_holds_it_to_the_levels_seen():
    chain, shown = channel_of(kind="markov", shape=2, correlation=0.9).law, np.geomspace(1e-3, 1e3, 50)
    assert Belief(chain, 0.01, is_fitted=True).planned(shown) == pytest.approx(shown, rel=1e-3)
    assert (np.diff(Belief(chain, delay=1, is_fitted=True).planned(shown)) > 0).all()
