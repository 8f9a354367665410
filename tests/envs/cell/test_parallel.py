import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from support import CELL, FAST

from lp_gym import InputError
from lp_gym.envs import parallel_env

pytest.importorskip("pettingzoo")


@pytest.mark.parametrize("keywords", [{}, {"reward": "own", "num_phones": 1}, {"prefetch_slots": 2, "gain_history": 2}])
def test_pettingzoos_checkers_have_nothing_to_say(keywords):
    from pettingzoo.test import parallel_api_test, parallel_seed_test
    from pettingzoo.test.state_test import test_parallel_env

    with warnings.catch_warnings(action="error"):
        parallel_api_test(parallel_env(**keywords))
        parallel_seed_test(lambda: parallel_env(**keywords))
        test_parallel_env(parallel_env(**keywords))


@pytest.mark.parametrize("reward", ["team", "own"])
def test_whole_episodes_are_those_of_the_central_env(reward):
    env, central = parallel_env(reward, num_phones=3), gymnasium.make(CELL, num_phones=3)
    rng = np.random.default_rng(0)
    for seed in (7, None, None):
        observations, _ = env.reset(seed=seed, options={"unknown": 1, "task": [0, 1, 2]})
        state, _ = central.reset(seed=seed, options={"task": [0, 1, 2]})
        while env.agents:
            assert np.concatenate([observations[agent] for agent in env.agents]).tolist() == state.tolist()
            actions = rng.uniform(-1, 1, (3, 4))
            observations, rewards, ended, _, infos = env.step(dict(zip(env.agents[::-1], actions[::-1], strict=True)))
            state, mean, finished, _, info = central.step(actions.ravel())
            assert list(rewards.values()) == ([mean] * 3 if reward == "team" else (-info["energy"]).tolist())
            assert env.state().tolist() == state.tolist()
            assert set(ended.values()) == {finished}
            assert [own["airtime"] for own in infos.values()] == info["airtime"].tolist()


def test_each_phone_has_the_spaces_of_fast():
    env, fast = parallel_env(num_candidates=6), gymnasium.make(FAST, num_candidates=6)
    assert env.possible_agents == ["phone_0", "phone_1", "phone_2", "phone_3"]
    assert (env.observation_space("phone_2"), env.action_space("phone_2")) == (
        fast.observation_space,
        fast.action_space,
    )


def test_misuse_is_named_and_loses_nothing():
    env = parallel_env(num_phones=2)
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset(seed=0)
    before = env.state()
    for actions in ({"phone_0": np.zeros(4)}, {"phone_0": np.zeros(3), "phone_1": np.zeros(5)}, np.zeros(8)):
        with pytest.raises(InputError, match="action"):
            env.step(actions)
    assert env.state().tolist() == before.tolist()
    with pytest.raises(InputError, match="team, own"):
        parallel_env("mean")
