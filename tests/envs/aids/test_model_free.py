"""The aids that know nothing of the problem."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RescaleObservation
from hypothesis import given
from support import FAST, IDS, extreme_scenarios

from lp_gym import InputError
from lp_gym.envs import AidedPolicy, TrainingAids, VectorTrainingAids

EPISODE = {"sizes": [2, 6, 10, 2], "probabilities": [0.2, 0.5, 0.1, 0.2], "gains": [0.3, 2, 1, 0.1, 4], "task": 1}


def walk(env, actions):
    shown, steps = env.reset(options=EPISODE)[0], [env.step(action) for action in actions]
    return [shown, *(step[0] for step in steps)], [step[4]["bits"] for step in steps]


@pytest.mark.parametrize(
    "other",
    [
        {"monomial_order": 4},
        {"channel": {"kind": "gamma", "shape": 7, "mean": 1e-3}},
        {"channel": {"kind": "markov", "correlation": 0.8}},
        {"radio": {}, "total_bits": 20},
    ],
)
def test_features_and_actions_depend_on_neither_law(other):
    actions = np.random.default_rng(0).uniform(-1, 1, (5, 4))
    envs = (TrainingAids(gymnasium.make(FAST, **keywords), model_free=True) for keywords in ({}, other))
    for ours, theirs in zip(*(walk(env, actions) for env in envs), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_no_feature_mixes_a_size_with_a_probability_as_a_priority_would():
    env = TrainingAids(gymnasium.make(FAST), model_free=True)
    first, resized, reweighted = (
        env.reset(options=EPISODE | change)[0]
        for change in ({}, {"sizes": [7, 1, 3, 5]}, {"probabilities": [0.6, 0.1, 0.25, 0.05]})
    )
    assert (first != resized).any() and (first != reweighted).any()
    assert not ((first != resized) & (first != reweighted)).any()


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("env_id", IDS)
def test_the_reward_is_the_plain_one_and_the_checker_passes(env_id):
    env = TrainingAids(gymnasium.make(env_id, gain_history=2), model_free=True)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    for _ in range(5):
        _, reward, *_, info = env.step(env.action_space.sample())
        assert reward == -info["energy"]


@pytest.mark.parametrize("aid", ["priority_order", "expected_demand", "scale_reward", "shaping", "scenario_features"])
def test_an_aid_that_needs_the_model_is_refused(aid):
    with pytest.raises(InputError, match=f"{aid} needs the model"):
        TrainingAids(gymnasium.make(FAST), model_free=True, **{aid: True})


def test_the_bounds_are_tight_enough_for_rescaling_to_keep_the_gain():
    aided = TrainingAids(gymnasium.make(FAST), model_free=True)
    assert np.abs([aided.observation_space.low, aided.observation_space.high]).max() <= 5
    for env, is_kept in ((aided, True), (gymnasium.make(FAST), False)):
        rescaled = RescaleObservation(env, np.float32(-1), np.float32(1))
        weak, strong = (rescaled.reset(options=EPISODE | {"gains": [gain] * 5})[0] for gain in (0.5, 2))
        assert (np.abs(weak - strong).max() > 0.5) == is_kept


@given(extreme_scenarios())
def test_features_stay_in_their_space(keywords):
    env = VectorTrainingAids(gymnasium.make_vec(FAST, 8, **keywords), model_free=True)
    env.action_space.seed(0)
    assert env.reset(seed=0)[0] in env.observation_space
    for _ in range(keywords["num_slots"] + 2):
        assert env.step(env.action_space.sample())[0] in env.observation_space


def test_the_action_zero_sends_little_and_the_ends_nothing_and_all():
    env = TrainingAids(gymnasium.make(FAST), model_free=True)
    assert walk(env, [[0, 1 / 3, 1, -1 / 3]])[1][0] == pytest.approx([2 / 13, 6 / 5, 10, 0], abs=1e-6)


@pytest.mark.parametrize("env_id", [FAST, "LivePrefetch/Radio-v0"])
@pytest.mark.parametrize("model_free", [False, True])
def test_action_for_asks_for_the_given_shares(env_id, model_free):
    env, shares = TrainingAids(gymnasium.make(env_id, total_bits=20), model_free=model_free), [0.3, 0, 1, 0.02]
    env.reset(options=EPISODE)
    bits = env.step(env.action_for(np.array([shares]))[0])[4]["bits"]
    assert bits == pytest.approx(np.multiply(shares, EPISODE["sizes"]), rel=1e-5, abs=0)


def test_an_aided_policy_takes_model_free_from_the_env_or_as_a_keyword():
    plain, aided = gymnasium.make(FAST), TrainingAids(gymnasium.make(FAST), model_free=True)

    def learned(features):
        return np.sin(features[..., 1:24:6])

    sent = aided.step(learned(aided.reset(seed=2)[0]))[4]["bits"]
    for policy in (AidedPolicy(learned, aided), AidedPolicy(learned, plain, model_free=True)):
        np.testing.assert_allclose(plain.step(policy.predict(plain.reset(seed=2)[0])[0])[4]["bits"], sent, atol=1e-5)
