import numpy as np
import pytest

from lp_gym import Scenario
from lp_gym.envs.fast.drawing import drawing
from lp_gym.envs.fast.uniform import for_batches
from lp_gym.model.episodes import draw_episodes


@pytest.mark.parametrize("count", [7, 8192, 8193, 20_000, 36_864])
@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
def test_the_numbers_and_what_follows_them_are_numpys(count, bits):
    ours, theirs = (np.random.Generator(bits(count)) for _ in range(2))
    for rng in (ours, theirs):
        rng.integers(9, dtype=np.uint32)  # This leaves half a word waiting.
    np.testing.assert_array_equal(for_batches(ours).random((count, 1)), theirs.random((count, 1)))
    np.testing.assert_array_equal(*(rng.integers(2**31, size=5, dtype=np.uint32) for rng in (ours, theirs)))


@pytest.mark.parametrize("count", [1, 2, 2000])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"num_candidates": 7, "num_slots": 9, "radio": {}},
        {"num_candidates": 1, "num_slots": 1, "prefetch_slots": 0, "num_phones": 1},
        {"channel": {"kind": "gamma", "mean": 3}},
        {"channel": {"kind": "gamma", "min_gain": 0.5}},
        {"sizes": [3, 1]},
        {"estimate": {"noise_db": 1}},
    ],
)
def test_an_environments_episodes_are_those_of_draw_episodes(keywords, count):
    scenario = Scenario(**{"channel": {"kind": "gamma"}} | keywords)
    draw, ours, theirs = drawing(scenario, count), np.random.default_rng(1), np.random.default_rng(1)
    for _ in range(3):
        for found, wanted in zip(draw(ours), draw_episodes(scenario, theirs, count), strict=True):
            np.testing.assert_array_equal(found, wanted, strict=True)
