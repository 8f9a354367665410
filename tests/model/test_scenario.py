import dataclasses
import json
import math

import numpy as np
import pytest
from support import TWO_STATES

from lp_gym import InputError, Scenario


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sizes": [1, -2]}, r"sizes\[1\] must be"),
        ({"sizes": [1, math.nan]}, r"sizes\[1\] must be a finite"),
        ({"sizes": [1, math.inf]}, r"sizes\[1\] must be a finite"),
        ({"sizes": [0, 0]}, "sum of sizes"),
        ({"sizes": []}, "sizes must be a flat list"),
        ({"sizes": "1,2"}, "sizes must be a list"),
        ({"sizes": [1.5, "2MB"]}, "sizes with a unit and sizes without"),
        ({"sizes": ["1MB", "2Mb"]}, r"sizes\[1\] has the unclear unit"),
        ({"total_bits": "plenty"}, "total_bits must be a number"),
        ({"sizes": [1, 2], "total_bits": 5}, "leave out total_bits"),
        ({"probabilities": [0.5, 0.6]}, "probabilities must sum to 1, not 1.1"),
        ({"probabilities": [1.5, -0.5]}, r"probabilities\[1\]"),
        ({"sizes": [1, 2, 3], "probabilities": [0.5, 0.5]}, "sizes gives 3, probabilities gives 2"),
        ({"prefetch_slots": 6}, r"prefetch_slots \(6\) exceeds num_slots"),
        ({"num_slots": 5.5}, "num_slots must be a whole"),
        ({"num_slots": True}, "num_slots must be a finite"),
        ({"num_slots": 10**9}, "num_slots must be between"),
        ({"num_candidates": 10**400}, "num_candidates must be"),
        ({"monomial_order": 1}, "monomial_order must be above 1"),
        ({"monomial_order": 500}, "another unit"),
        ({"energy_coefficient": 0}, "energy_coefficient must be above 0"),
        ({"split": "dev"}, "split must be one of"),
        ({"program": {}, "num_candidates": 3}, "num_candidates cannot be set beside program"),
        ({"channel": "gamma"}, "channel must be a mapping"),
        ({"channel": {"kind": "nope"}}, "channel.kind must be one of"),
        ({"channel": {"kind": "gamma", "shap": 3}}, "'shap'.*It takes: shape"),
        ({"channel": {"kind": "gamma", "shape": 1}}, "channel.shape.*min_gain"),
        ({"channel": {"kind": "rayleigh"}}, "infinite.*min_gain"),
        ({"channel": {"kind": "rician", "k_factor": 10}}, "infinite.*min_gain"),
        ({"channel": {"kind": "constant", "gain": 0}}, "channel.gain"),
        ({"channel": TWO_STATES | {"gains": [1, 1]}}, "must differ"),
        ({"channel": TWO_STATES | {"transitions": [[1, 0], [0, 1]]}}, "no single stationary law"),
        ({"channel": TWO_STATES | {"transitions": [[1, 0], [0.5, 0.4]]}}, r"\(row 1\) must sum to 1"),
        ({"channel": TWO_STATES | {"transitions": [[1.0]]}}, "a row and a column"),
        ({"channel": TWO_STATES | {"correlation": 0.5}}, "not both"),
        ({"channel": {"kind": "markov", "doppler_hz": 10}}, "slot_seconds"),
        ({"channel": {"kind": "markov", "correlation": 0.5, "num_states": 10**6}}, "num_states"),
    ],
)
def test_bad_values_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        Scenario(**keywords)


def test_sizes_may_have_units():
    assert Scenario(sizes=["1.5 kB", "2KiB", 0]) == Scenario(sizes=[12_000, 16_384, 0])
    assert Scenario(total_bits="20kB", radio={}) == Scenario(radio={})


def test_sizes_set_the_width_and_the_total():
    scenario = Scenario(sizes=np.array([1, 2, 4]))
    assert (scenario.num_candidates, scenario.total_bits, scenario.probabilities) == (3, 7, None)


def test_nothing_changes_a_scenario():
    sizes, channel = [1.0, 2.0], {"kind": "gamma", "shape": 3}
    scenario = Scenario(sizes=sizes, channel=channel)
    sizes[0], channel["shape"], scenario.to_dict()["channel"]["shape"] = 9, 9, 9
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.num_slots = 9
    again = Scenario(**json.loads(json.dumps(scenario.to_dict())))
    assert {again, scenario} == {Scenario(sizes=[1, 2], channel={"kind": "gamma", "shape": 3})}
    assert scenario != Scenario(sizes=[1, 2])


def test_draws_are_scaled_uniforms_and_the_task_follows_them():
    draws = Scenario(num_candidates=2).source.draw(np.random.default_rng(0), 100_000)
    assert np.allclose(draws.sizes.sum(axis=2), 20)
    first = draws.probabilities[:, 0, 0]
    # U/(U+V) < 1/3 with probability 1/4; a flat Dirichlet would give 1/3.
    assert (first < 1 / 3).mean() == pytest.approx(0.25, abs=0.005)
    assert (draws.tasks[first > 0.7] == 0).mean() == pytest.approx(first[first > 0.7].mean(), abs=0.01)
