import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from support import FAST, IDS

from lp_gym import InputError
from lp_gym.agents import SB3VecEnv
from lp_gym.baselines import make_policy


@pytest.mark.parametrize("env_id", IDS)
def test_it_matches_sb3s_own_vectorisation(env_id):
    native, looped = SB3VecEnv(env_id), DummyVecEnv([lambda: gymnasium.make(env_id)])
    native.seed(3), looped.seed(3), native.action_space.seed(0)
    np.testing.assert_equal(native.reset(), looped.reset())
    for _ in range(60):
        action = native.action_space.sample()[None]
        ours, theirs = native.step(action), looped.step(action)
        np.testing.assert_equal((ours[0], ours[1].astype(np.float32), ours[2]), theirs[:3])
        np.testing.assert_equal({"TimeLimit.truncated": False} | ours[3][0], theirs[3][0])


def test_seeds_and_options_apply_to_the_next_reset_only():
    env = SB3VecEnv(FAST, 2)
    env.seed(1), env.set_options([{"gains": [3] * 5}, {"gains": [4] * 5}])
    first, second = env.reset(), env.reset()
    assert first[:, 5].tolist() == [3, 4]
    assert (first[:, :4] != second[:, :4]).all()
    assert (second[:, 5] != [3, 4]).all()


def test_sb3_trains_on_it_behind_its_own_wrappers():
    env = VecNormalize(VecMonitor(SB3VecEnv(FAST, 8)))
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=80, seed=0).learn(80)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 16
    assert make_policy("no-prefetch", env).predict(env.get_original_obs())[0].tolist() == [[-1] * 4] * 8


def test_it_needs_same_step_resets():
    with pytest.raises(InputError, match="SAME_STEP"):
        SB3VecEnv(gymnasium.make_vec(FAST, 2))
