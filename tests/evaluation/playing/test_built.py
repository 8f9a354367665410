"""`evaluate` on a function that builds the environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import FAST, looped_energy

from lp_gym import InputError
from lp_gym.agents import RegretCallback
from lp_gym.evaluation import evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def outside():
    return VecNormalize(DummyVecEnv([lambda: gymnasium.make(FAST)] * 2))


def inside():
    return DummyVecEnv([lambda: wrappers.NormalizeObservation(gymnasium.make(FAST))])


def trained(env, seed, callback=None):
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=2, learning_rate=0.02, seed=seed, device="cpu")
    return model.learn(64, callback)


def test_it_is_played_through_and_then_closed_even_after_an_error():
    closed = []

    class Flipped(gymnasium.ActionWrapper):
        def action(self, action):
            return -action

        def close(self):
            closed.append(self)

    def make():
        return Flipped(gymnasium.make(FAST))

    def act(observation):
        return 1 - observation[6:]

    found = evaluate(make, act, episodes=8, wrappers=True)
    assert (found.env, found["act"].wrappers, len(closed)) == (FAST, ["Flipped"], 1)
    assert found["act"].sampled_energy == pytest.approx(looped_energy(make(), act, 8), rel=1e-5)
    with pytest.raises(InputError, match="NaN"):
        evaluate(make, lambda _: np.full(4, np.nan), episodes=2, wrappers=True)
    assert len(closed) == 2


@pytest.mark.parametrize("make", [outside, inside])
def test_each_model_plays_behind_the_statistics_of_its_own_training(make):
    models = [trained(make(), seed) for seed in range(2)]
    expected = [evaluate(model.get_env(), model, episodes=6).results[0].energy for model in models]
    assert [each.energy for each in evaluate(make, models, episodes=6).results[:2]] == pytest.approx(expected)


def test_statistics_that_the_function_loaded_are_kept(tmp_path):
    model, other = trained(outside(), 0), trained(outside(), 1).get_env()
    other.save(tmp_path / "statistics.pkl")
    with pytest.warns(UserWarning, match="other statistics"):
        evaluate(lambda: VecNormalize.load(tmp_path / "statistics.pkl", outside().venv), model, episodes=2)


def test_the_callback_scores_on_a_built_env_as_on_the_borrowed_one():
    callbacks = [RegretCallback(episodes=4, env=outside), RegretCallback(episodes=4)]
    trained(outside(), 0, callbacks)
    assert callbacks[0].results == callbacks[1].results != {}


@pytest.mark.parametrize("function", [lambda observation: observation, lambda: None])
def test_any_other_function_is_refused(function):
    with pytest.raises(InputError, match="take no arguments and return an environment"):
        evaluate(function, "optimal")
