import copy
import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from support import FAST, IDS, TRACE, TWO_STATES, extreme_scenarios

from lp_gym.envs import AidedPolicy, TrainingAids, VectorTrainingAids
from lp_gym.envs.aids import Aids

OFF = dict.fromkeys(vars(Aids()), False)
CHANCES = [0.3, 0.7]


def exact_return(env, actions_of):
    """The expected return on the two-state chain, summed over every path of gains and every task."""
    total, matrix = 0.0, TWO_STATES["transitions"]
    for states in itertools.product([0, 1], repeat=env.unwrapped.scenario.num_slots):
        chance = [0.75, 0.25][states[0]] * np.prod([matrix[a][b] for a, b in itertools.pairwise(states)])
        for task in (0, 1):
            options = {"gains": [TWO_STATES["gains"][state] for state in states], "task": task}
            observation, finished = env.reset(options=options)[0], False
            while not finished:
                observation, reward, finished, *_ = env.step(actions_of(observation))
                total += chance * CHANCES[task] * reward
    return total


@pytest.mark.parametrize("prefetch_slots", [0, 1, 3, 4])
@pytest.mark.parametrize(
    "on", [["expected_demand"], ["shaping"], ["scale_reward"], ["expected_demand", "shaping", "scale_reward"]]
)
def test_reward_aids_rank_all_policies_as_the_plain_reward_does(on, prefetch_slots):
    keywords = {"sizes": [3, 5], "probabilities": CHANCES, "num_slots": 4, "monomial_order": 2.5}
    plain = gymnasium.make(FAST, channel=TWO_STATES, prefetch_slots=prefetch_slots, **keywords).unwrapped
    aided = TrainingAids(copy.deepcopy(plain), **OFF | dict.fromkeys(on, True))
    weights = np.random.default_rng(0).normal(size=(4, 2, 6)) / 2
    returns = np.array([[exact_return(env, lambda o, w=w: np.tanh(w @ o)) for w in weights] for env in (plain, aided)])
    slope, offset = np.polyfit(*returns, 1)
    assert slope > 0
    np.testing.assert_allclose(returns[1], slope * returns[0] + offset, atol=1e-5 * np.abs(returns[1]).max())
    if "scale_reward" not in on:
        assert slope == pytest.approx(1, rel=1e-5)
    if "shaping" not in on:
        assert abs(offset) < 1e-4 * np.abs(returns[1]).max()


def test_the_expected_demand_phase_is_paid_early_and_ignores_its_draws():
    plain = gymnasium.make(FAST, sizes=[3, 5], probabilities=CHANCES, num_slots=2, prefetch_slots=1)
    env = TrainingAids(plain, **OFF | {"expected_demand": True})
    for task, gain in [(0, 0.1), (1, 7)]:
        env.reset(options={"gains": [1, gain], "task": task})
        rewards = [env.step([-1, -1])[1] for _ in range(2)]
        assert rewards == pytest.approx([-2 * (0.3 * 9 + 0.7 * 25), 0], abs=1e-4)


def test_on_a_trace_the_last_gain_stays_the_measured_one():
    env = TrainingAids(gymnasium.make(TRACE, sizes=[3, 5], probabilities=CHANCES), **OFF | {"expected_demand": True})
    env.reset(options={"gains": [1, 1, 1, 1, 0.25]})
    assert sum(env.step([-1, -1])[1] for _ in range(5)) == pytest.approx(-4 * (0.3 * 9 + 0.7 * 25), rel=1e-5)


def test_actions_follow_priority_order_and_reach_every_share():
    env = TrainingAids(gymnasium.make(FAST, sizes=[2, 6, 10, 2], probabilities=[0.2, 0.5, 0.1, 0.2]))
    env.reset()
    # The priorities are 0.4, 3, 1 and 0.4. An even pace over five slots is a fifth.
    assert env.step([1, 1 / 3, -0.4, -1])[4]["bits"] == pytest.approx([0, 6, 2, 0])
    shares = []
    for action in np.linspace(-1, 1, 301):
        env.reset()
        shares.append(env.step([action, -1, -1, -1])[4]["bits"][1] / 6)
    assert (shares[0], shares[-1]) == (0, 1)
    assert 0 <= np.diff(shares).min() <= np.diff(shares).max() < 0.03


def test_features_ignore_scale_and_order_but_keep_the_state():
    def features(sizes, probabilities, mean):
        env = gymnasium.make(FAST, sizes=sizes, probabilities=probabilities, channel={"kind": "gamma", "mean": mean})
        return TrainingAids(env).reset(options={"gains": [0.7 * mean] * 5})[0]

    first = features([2, 6], [0.1, 0.9], 1)
    np.testing.assert_allclose(first, features([6e9, 2e9], [0.9, 0.1], 1e-6), atol=1e-5)
    assert first[[0, 6]] == pytest.approx([0.75, 0.25])
    assert (first[[3, 9]] + 1.5) / 4 == pytest.approx([0.9, 0.1])


@pytest.mark.parametrize("mode", ["NEXT_STEP", "SAME_STEP"])
@pytest.mark.parametrize("env_id", IDS)
def test_the_vector_wrapper_matches_the_single_one(env_id, mode):
    native = VectorTrainingAids(gymnasium.make_vec(env_id, 1, autoreset_mode=mode))
    keywords = {"autoreset_mode": gymnasium.vector.AutoresetMode[mode]}
    looped = gymnasium.make_vec(env_id, 1, "sync", keywords, wrappers=[TrainingAids])
    around = VectorTrainingAids(gymnasium.make_vec(env_id, 1, "sync", keywords))
    np.testing.assert_equal(*(env.reset(seed=1)[0] for env in (native, looped)))
    around.reset(seed=1), native.action_space.seed(0)
    for _ in range(60):
        action = native.action_space.sample()
        theirs = looped.step(action)
        for ours in (native.step(action), around.step(action)):
            np.testing.assert_equal(ours[:3], theirs[:3])
            if "final_obs" in theirs[4]:
                np.testing.assert_equal(ours[4]["final_obs"][0], theirs[4]["final_obs"][0])


@pytest.mark.parametrize("units", ["share", "bits"])
def test_an_aided_policy_sends_on_the_plain_env_what_it_sent_in_training(units):
    plain, aided = gymnasium.make(FAST, action_units=units), TrainingAids(gymnasium.make(FAST))

    def learned(features):
        return np.sin(features[..., 1:24:6])

    policy, seen, shown = AidedPolicy(learned, plain), plain.reset(seed=2)[0], aided.reset(seed=2)[0]
    for _ in range(5):
        (seen, *_, ours), (shown, *_, theirs) = (
            plain.step(policy.predict(seen)[0]),
            aided.step(learned(shown)),
        )
        np.testing.assert_allclose(ours["bits"], theirs["bits"], atol=1e-5)


@given(extreme_scenarios())
def test_aids_stay_finite_and_in_their_space(keywords):
    env = VectorTrainingAids(gymnasium.make_vec(FAST, 8, **keywords))
    env.action_space.seed(0)
    assert env.reset(seed=0)[0] in env.observation_space
    for _ in range(keywords["num_slots"] + 2):
        observations, rewards, *_ = env.step(env.action_space.sample())
        assert observations in env.observation_space
        assert np.isfinite(rewards).all()
