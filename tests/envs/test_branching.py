"""`reset(options={"observation": o})`."""

import gymnasium
import numpy as np
import pytest
from combinations import CHAIN
from support import FAST

from lp_gym import InputError
from lp_gym.envs.cell import parallel_env

TASKS = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1]}


def after(env, slots, seed=0):
    observation, _ = env.reset(seed=seed)
    for _ in range(slots):
        observation, *_ = env.step(np.full(env.action_space.shape, -0.7))
    return observation


@pytest.mark.parametrize("slots", [0, 2, 4])
@pytest.mark.parametrize(
    ("name", "keywords"),
    [("Slow", {}), ("Correlated", {"gain_history": 2}), ("Program", {}), ("Radio", {"cpu": {}}), ("Edge", {})],
)
def test_an_episode_goes_on_from_the_observation_at_the_same_price(name, keywords, slots):
    env, other = (gymnasium.make(f"LivePrefetch/{name}-v0", **keywords) for _ in range(2))
    observation = after(env, slots)
    np.testing.assert_allclose(other.reset(seed=5, options={"observation": observation})[0], observation, rtol=1e-6)
    action = np.full(env.action_space.shape, -0.5)
    assert other.step(action)[1] == pytest.approx(env.step(action)[1], rel=1e-4)


def test_the_futures_follow_the_laws_of_the_chain_and_of_the_task():
    observation = after(gymnasium.make(FAST, channel=CHAIN, **TASKS), 3)
    envs = gymnasium.make_vec(FAST, 20_000, channel=CHAIN, **TASKS)
    envs.reset(seed=0, options={"observation": observation})
    following, *_, info = envs.step(-np.ones((20_000, 3)))
    row = CHAIN["transitions"][np.abs(np.array(CHAIN["gains"]) - observation[4]).argmin()]
    np.testing.assert_allclose([np.isclose(following[:, 4], gain).mean() for gain in CHAIN["gains"]], row, atol=0.015)
    np.testing.assert_allclose(np.bincount(info["task"]) / 20_000, TASKS["probabilities"], atol=0.015)


def test_a_program_has_as_long_left_as_it_would_have_had():
    keywords, actions = {"program": {"max_tasks": 4}}, None
    envs = gymnasium.make_vec("LivePrefetch/Program-v0", 3000, **keywords)

    def mean_cost():
        live, total = np.ones(3000, bool), 0.0
        while live.any():
            _, rewards, ended, _, _ = envs.step(actions)
            total, live = total + np.minimum(-rewards, 1e3)[live].sum(), live & ~ended
        return total / 3000

    observations, _ = envs.reset(seed=0)
    actions = np.full(envs.action_space.shape, -0.7)
    whole = mean_cost()
    envs.reset(seed=1, options={"observation": observations})
    assert mean_cost() == pytest.approx(whole, rel=0.06)


def test_pettingzoos_observations_branch_too():
    env = parallel_env(env_id="LivePrefetch/Edge-v0")
    observations, _ = env.reset(seed=0)
    found, _ = env.reset(seed=1, options={"observation": observations})
    np.testing.assert_allclose(list(found.values()), list(observations.values()), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("Trace", {}, "where in the recording"),
        ("Replay", {}, "true chances"),
        ("Fast", {"estimate": {"noise_db": 1}}, "hides the true gain"),
        ("Edge", {"phones": [{}, {"channel": {"kind": "trace"}}]}, "where in the recording"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_observation_that_is_not_the_whole_state_is_refused(name, keywords, cause):
    env = gymnasium.make(f"LivePrefetch/{name}-v0", **keywords)
    with pytest.raises(InputError, match=f"not the whole state.*{cause}"):
        env.reset(options={"observation": after(env, 1)})


def test_a_bad_observation_is_refused_and_the_episode_goes_on():
    env, twin = gymnasium.make(FAST), gymnasium.make(FAST)
    ended, observation = after(twin, 5), after(env, 2)
    for options, cause in [
        ({"observation": ended}, "has ended"),
        ({"observation": observation[:-1]}, "10 numbers"),
        ({"observation": observation - 0.5}, "not negative"),
        ({"observation": observation * 0.9}, "between two slots"),
        ({"observation": observation, "task": 0}, "without other options"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.reset(seed=9, options=options)
    after(twin, 2)
    np.testing.assert_equal(env.step(np.zeros(4)), twin.step(np.zeros(4)))
