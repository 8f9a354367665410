"""What must hold for every registered id."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from support import IDS, play

pytestmark = pytest.mark.parametrize("env_id", IDS)


def constant(env, value):
    return lambda _: np.full(env.action_space.shape, value, np.float32)


@pytest.mark.parametrize("history", [0, 3])
def test_the_checkers_of_gymnasium_and_sb3_have_no_warning(env_id, history):
    from stable_baselines3.common import env_checker

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id, gain_history=history).unwrapped)
        env_checker.check_env(gymnasium.make(env_id, gain_history=history))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gymnasium.make, lambda env_id: gymnasium.make_vec(env_id, 3)])
def test_a_copy_made_mid_episode_runs_the_same(env_id, clone, make):
    env = make(env_id)
    action = np.full(env.action_space.shape, -0.5, np.float32)
    env.reset(seed=0), env.step(action)
    twin = clone(env)
    np.testing.assert_equal(*([each.step(action), each.step(action), each.reset()] for each in (env, twin)))


def test_a_seed_fixes_the_episodes_whatever_the_actions(env_id):
    env = gymnasium.make(env_id)
    width = env.action_space.shape[0]

    def draws(seed, value):
        episodes = [play(env, constant(env, value), seed=seed if first else None)[0] for first in [True] + [False] * 5]
        return [episode[:, width:].tolist() for episode in episodes]

    first = draws(1, -1)
    assert first == draws(1, 0.5)
    assert first != draws(2, -1)
    assert first[0] != first[1]


def test_values_have_the_types_that_suites_need(env_id):
    env = gymnasium.make(env_id)
    _, at_reset = env.reset(seed=0)
    assert type(env.step(env.action_space.sample())[1]) is float
    observations, infos = play(env, constant(env, 0))
    assert observations.dtype == np.float32
    for info in infos:
        assert info.keys() == at_reset.keys()
        for key, value in info.items():
            assert isinstance(value, np.ndarray | np.generic)
            assert np.isfinite(value).all()
            assert (value.shape, value.dtype) == (at_reset[key].shape, at_reset[key].dtype)


def test_the_spec_survives_json(env_id):
    env = gymnasium.make(f"lp_gym:{env_id}", num_slots=6)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario


def test_an_unknown_keyword_is_pythons_own_type_error(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make(env_id, frameskip=1)
