import contextlib
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from support import FAST, IDS

from lp_gym import InputError
from lp_gym.agents import RegretCallback, SB3VecEnv
from lp_gym.baselines import make_policy
from lp_gym.envs import VectorTrainingAids
from lp_gym.evaluation import evaluate


@pytest.mark.parametrize("env_id", IDS)
def test_it_matches_sb3s_own_vectorisation(env_id):
    native, looped = SB3VecEnv(env_id), DummyVecEnv([lambda: gymnasium.make(env_id)])
    native.seed(3), looped.seed(3), native.action_space.seed(0)
    np.testing.assert_equal(native.reset(), looped.reset())
    for _ in range(60):
        action = native.action_space.sample()[None]
        ours, theirs = native.step(action), looped.step(action)
        np.testing.assert_equal((ours[0], ours[1].astype(np.float32), ours[2]), theirs[:3])
        np.testing.assert_equal(ours[3][0], theirs[3][0])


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


class Tally(gymnasium.Wrapper):
    """A user's wrapper with an attribute, a method and an entry in the info."""

    total = 0

    def add(self, amount):
        self.total += amount
        return self.total

    def step(self, action):
        *transition, info = self.env.step(action)
        return *transition, info | {"final_total": self.total}


def rows_of(mode, **keywords):
    if mode == "native":
        return gymnasium.make_vec(FAST, 3, autoreset_mode="SAME_STEP", **keywords)
    vector_kwargs = {"autoreset_mode": AutoresetMode.SAME_STEP, "copy": False}
    return gymnasium.make_vec(f"lp_gym:{FAST}", 3, mode, vector_kwargs, [Tally], **keywords)


@pytest.fixture(params=["native", "sync", "async"])
def adapted(request):
    with contextlib.closing(SB3VecEnv(rows_of(request.param, render_mode="ansi"))) as env:
        yield env


@pytest.mark.parametrize("options", [{"task": 1}, [{"task": 2}, {}, {"gains": [3] * 5}]])
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_of_single_environments_matches_sb3s_own(mode, options):
    def played(env):
        env.seed(3), env.set_options(options)
        seen = [env.reset(), env.env_method("add", 2)]
        for step in range(9):
            observations, rewards, dones, infos = env.step(np.full((3, 4), -0.5))
            seen.append((observations, rewards.astype(np.float32), dones, infos))
            if step == 1:
                seen.append(env.env_method("reset", seed=9, indices=[2, 0]))
        env.close()
        return seen

    theirs = DummyVecEnv([lambda: Tally(gymnasium.make(FAST, max_episode_steps=4))] * 3)
    np.testing.assert_equal(played(SB3VecEnv(rows_of(mode, max_episode_steps=4))), played(theirs))


def test_only_the_rows_asked_for_are_reset_and_rendered(adapted):
    adapted.reset(), adapted.step(np.zeros((3, 4)))
    ((observation, _),) = adapted.env_method("reset", seed=4, options={"gains": [7] * 5}, indices=-1)
    np.testing.assert_equal(observation, gymnasium.make(FAST).reset(seed=4, options={"gains": [7] * 5})[0])
    np.testing.assert_allclose(adapted.step(np.zeros((3, 4)))[0][:, 4], [0.4, 0.4, 0.2])
    assert [frame[:6] for frame in adapted.env_method("render", indices=np.array([2, 0]))] == ["slot 2", "slot 3"]


def test_rows_may_have_different_options(adapted):
    adapted.set_options([{"gains": [3] * 5}, {}, {"sizes": [5, 5, 5, 5], "probabilities": [0.25] * 4}])
    observations = adapted.reset()
    assert (observations[:, 5] == 3).tolist() == [True, False, False]
    assert (observations[:, 6] == 0.25).tolist() == [False, False, True]


def test_attributes_are_one_environments(adapted):
    assert [each.num_slots for each in adapted.get_attr("scenario", [0, 2])] == [5, 5]
    assert adapted.get_attr("action_space", 1) == [gymnasium.make(FAST).action_space]
    assert not adapted.has_attr("action_masks")
    with pytest.raises(AttributeError):
        adapted.get_attr("action_masks")
    with pytest.raises(AttributeError):
        adapted.env_method("action_masks")
    with pytest.raises(IndexError):
        adapted.get_attr("scenario", 3)
    adapted.env_method("set_wrapper_attr", "label", [1, 2, 3])
    assert adapted.env_method("get_wrapper_attr", "label") == [[1, 2, 3]] * 3
    assert adapted.env_is_wrapped(Monitor, [0]) == [False]
    assert adapted.env_is_wrapped(Tally) == [adapted.has_attr("total")] * 3


def test_indices_are_obeyed_where_rows_are_separate_and_else_refused():
    separate, shared = SB3VecEnv(VectorTrainingAids(rows_of("sync"))), SB3VecEnv(FAST, 3)
    separate.set_attr("total", 10, indices=1)
    assert separate.env_method("add", 5, indices=[1, 2]) == [15, 5]
    assert separate.get_attr("total") == [0, 15, 5]
    assert [aids.shaping for aids in separate.get_attr("aids")] == [True] * 3
    for refused in (lambda: separate.set_attr("aids", None, 0), lambda: shared.env_method("close", indices=[0, 1])):
        with pytest.raises(InputError, match="only some"):
            refused()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_sb3_learns_and_is_scored_on_a_vector_of_single_environments():
    env, callback = SB3VecEnv(rows_of("sync")), RegretCallback(30, episodes=6)
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=30, n_epochs=1, seed=0).learn(30, callback)
    expected = evaluate(gymnasium.make(FAST), {"model": model}, episodes=6)["model"].energy
    assert evaluate(env, {"model": model}, episodes=6)["model"].energy == pytest.approx(expected, rel=1e-4)
    assert callback.results
    assert evaluate_policy(model, env, 4, return_episode_rewards=True)[1] == [5] * 4


def test_it_warns_exactly_when_gymnasiums_episode_statistics_are_wrong():
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = SB3VecEnv(gymnasium.wrappers.vector.RecordEpisodeStatistics(rows_of("native")))
    env.reset()
    second = [env.step(np.zeros((3, 4)))[3][0] for _ in range(10)][-1]["episode"]
    assert any("VecMonitor" in str(each.message) for each in caught) == (second["l"] != 5)
