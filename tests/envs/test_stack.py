"""Naming wrappers, and what the aids do about them."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize
from support import FAST

from lp_gym import InputError, Scenario
from lp_gym.agents import SB3VecEnv
from lp_gym.envs import AidedPolicy, TrainingAids, VectorTrainingAids
from lp_gym.envs.stack import PLAYING, changing_wrappers


class Counting(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action)


class Tagged(gymnasium.Wrapper):
    tag = "mine"


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def test_only_wrappers_that_change_something_are_named():
    env = wrappers.FlattenObservation(Tagged(gymnasium.make(FAST, max_episode_steps=5)))
    env = wrappers.RecordEpisodeStatistics(wrappers.ClipAction(env))
    assert changing_wrappers(env) == changing_wrappers(Scenario()) == []
    env = Counting(wrappers.NormalizeReward(rescaled(gymnasium.make(FAST, max_episode_steps=4))))
    assert changing_wrappers(env) == ["Counting", "NormalizeReward", "RescaleAction", "TimeLimit"]
    assert changing_wrappers(env, PLAYING) == ["Counting", "RescaleAction", "TimeLimit"]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_wrappers_inside_and_outside_a_vector_env_are_named(mode):
    env = wrappers.vector.NormalizeObservation(gymnasium.make_vec(FAST, 2, mode, wrappers=[rescaled]))
    assert changing_wrappers(env) == ["NormalizeObservation", "RescaleAction"]
    assert env.reset(seed=0)[0].shape == (2, 10)
    env.close()


def test_sb3s_wrappers_are_named():
    env = VecFrameStack(VecNormalize(make_vec_env(lambda: TrainingAids(gymnasium.make(FAST))), norm_obs=False), 2)
    assert changing_wrappers(env) == ["VecFrameStack", "VecNormalize", "TrainingAids"]
    assert changing_wrappers(env, PLAYING) == ["VecFrameStack", "TrainingAids"]
    assert changing_wrappers(VecMonitor(SB3VecEnv(FAST, 2))) == []


def test_the_aids_refuse_wrappers_inside_that_change_actions_or_observations():
    with pytest.raises(InputError, match="RescaleAction would change"):
        TrainingAids(rescaled(gymnasium.make(FAST)))
    with pytest.raises(InputError, match="NormalizeObservation would change"):
        VectorTrainingAids(gymnasium.make_vec(FAST, 2, "sync", wrappers=[wrappers.NormalizeObservation]))
    harmless = TrainingAids(Counting(wrappers.ClipAction(gymnasium.make(FAST))))
    np.testing.assert_equal(harmless.reset(seed=1)[0], TrainingAids(gymnasium.make(FAST)).reset(seed=1)[0])


def test_an_aided_policy_takes_the_aids_from_its_env_or_from_its_models():
    aided, plain = TrainingAids(gymnasium.make(FAST), dead_zone=False, priority_order=False), gymnasium.make(FAST)
    model = PPO("MlpPolicy", aided, seed=0, device="cpu")
    sent = aided.step(model.predict(aided.reset(seed=3)[0], deterministic=True)[0])[4]["bits"]
    for policy in (AidedPolicy(model.policy, aided), AidedPolicy(model, plain)):
        np.testing.assert_allclose(plain.step(policy.predict(plain.reset(seed=3)[0])[0])[4]["bits"], sent, atol=1e-5)
    with pytest.raises(InputError, match="VecNormalize lies around them"):
        AidedPolicy(model, VecNormalize(model.get_env()))
    with pytest.raises(InputError, match=r"shape \(10,\)"):
        AidedPolicy(PPO("MlpPolicy", plain, device="cpu"), plain)
