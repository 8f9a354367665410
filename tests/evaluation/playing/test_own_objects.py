"""The user's own environment, wrappers and policy are played, and are afterwards as they were."""

import copy
import random
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize
from support import FAST, PROGRAM, SLOW, looped_energy

from lp_gym import InputError, Scenario
from lp_gym.envs import TrainingAids
from lp_gym.evaluation import evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning:lp_gym", "error::UserWarning:test_own_objects")
FORK = {"start_method": "fork"}


def scored(env, policy, episodes=20, **keywords):
    return evaluate(env, {"mine": policy}, episodes=episodes, **keywords)["mine"]


def by_gain(observation):
    return np.minimum(observation[..., 5:6], 2.0) * observation[..., 6:] / 2 - 1


class LastSeen(gymnasium.ObservationWrapper):
    """Shows nothing, and keeps the observation on itself and in a list that it was given."""

    def __init__(self, env, shared=None):
        super().__init__(env)
        self.shared, self.last = [] if shared is None else shared, None

    def observation(self, observation):
        self.last = observation
        self.shared.append(observation)
        return np.zeros_like(observation)


@pytest.mark.parametrize("way", ["attribute", "list", "dummy", "subprocess", "async"])
def test_a_policy_that_looks_at_its_env_sees_what_is_played(way):
    shared = []
    if way in ("attribute", "list"):
        env = LastSeen(gymnasium.make(FAST), shared)
    elif way == "async":
        env = gymnasium.make_vec(FAST, 2, "async", wrappers=[LastSeen])
    else:
        makers = [lambda: LastSeen(gymnasium.make(FAST))] * 2
        env = DummyVecEnv(makers) if way == "dummy" else SubprocVecEnv(makers, **FORK)
    look = {"attribute": lambda: env.last, "list": lambda: shared[-1]}.get(way, lambda: env.get_attr("last")[0])
    found = scored(env, lambda _: by_gain(look()), wrappers=True)
    assert found.sampled_energy == pytest.approx(looped_energy(gymnasium.make(FAST), by_gain, 20), rel=1e-5)
    assert shared == []
    env.close()


def test_a_policy_may_try_actions_on_copies_of_its_env():
    env = gymnasium.make(FAST)

    def cautious(observation):
        bold = observation[6:] - 1
        return bold if copy.deepcopy(env).step(bold)[4]["energy"] < 8 else np.full(4, -0.9)

    assert scored(env, cautious, 6).sampled_energy == pytest.approx(looped_energy(env, cautious, 6), rel=1e-5)


class HalvingMonitor(Monitor):
    def step(self, action):
        return super().step((action + 1) / 2 - 1)


class Timid(wrappers.ClipAction):
    def action(self, action):
        return (action + 1) / 2 - 1


class HalvingLimit(wrappers.TimeLimit):
    def step(self, action):
        return super().step((action + 1) / 2 - 1)


@pytest.mark.parametrize("kind", [HalvingMonitor, Timid, HalvingLimit])
def test_a_subclasss_own_behaviour_is_played_and_its_log_stays_empty(kind, tmp_path):
    arguments = {HalvingMonitor: [str(tmp_path / "monitor.csv")], HalvingLimit: [5]}.get(kind, [])
    env = kind(gymnasium.make(FAST), *arguments)
    found = scored(env, by_gain, wrappers=True)
    assert sum(len(file.read_text().splitlines()[2:]) for file in tmp_path.iterdir()) == 0
    assert found.sampled_energy == pytest.approx(looped_energy(env, by_gain, 20), rel=1e-5)
    assert found.sampled_energy != pytest.approx(scored(FAST, by_gain).sampled_energy, rel=0.01)


def test_a_video_recorder_records_nothing(tmp_path):
    pytest.importorskip("moviepy")
    env = wrappers.RecordVideo(gymnasium.make(SLOW, render_mode="rgb_array"), str(tmp_path / "v"), lambda _: True)
    scored(env, by_gain, 3)
    assert (list((tmp_path / "v").iterdir()), env.episode_id, env.recording) == ([], -1, False)


def inner(env):
    env = wrappers.NormalizeObservation(TrainingAids(wrappers.RecordEpisodeStatistics(env), dead_zone=False))
    return wrappers.FrameStackObservation(wrappers.NormalizeReward(wrappers.TimeLimit(env, 50)), 2)


def without_clock(value):
    """An info without the wall time of its episodes."""
    if isinstance(value, dict):
        return {key: without_clock(each) for key, each in value.items() if key != "t"}
    is_nested = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object)
    return [without_clock(each) for each in value] if is_nested else value


TRAINING_ENVS = {
    "native": lambda: wrappers.vector.NormalizeReward(
        wrappers.vector.RecordEpisodeStatistics(wrappers.vector.NormalizeObservation(gymnasium.make_vec(PROGRAM, 3)))
    ),
    "sync": lambda: gymnasium.make_vec(PROGRAM, 3, "sync", wrappers=[inner]),
    "async": lambda: gymnasium.make_vec(PROGRAM, 2, "async", wrappers=[inner]),
    "async, in step": lambda: gymnasium.make_vec(FAST, 2, "async", wrappers=[inner]),
    "subprocess": lambda: VecNormalize(
        make_vec_env(lambda: inner(gymnasium.make(PROGRAM)), 2, 0, vec_env_cls=SubprocVecEnv, vec_env_kwargs=FORK)
    ),
    "dummy": lambda: VecFrameStack(VecMonitor(VecNormalize(DummyVecEnv([lambda: gymnasium.make(FAST)] * 2))), 3),
}


@pytest.mark.filterwarnings("ignore:.*has seen only")
@pytest.mark.parametrize("name", TRAINING_ENVS)
def test_training_goes_on_as_if_nothing_had_been_scored(name):
    env, twin = TRAINING_ENVS[name](), TRAINING_ENVS[name]()
    is_sb3 = hasattr(env, "env_method")
    actions = np.full((env.num_envs, env.action_space.shape[-1]), -0.3, np.float32)

    def score():
        scored(env, lambda rows: 0 * actions, 3, wrappers=True, batched=True)

    if is_sb3:
        env.seed(4), twin.seed(4)
    score()  # SB3 holds its seeds until the next reset.
    np.testing.assert_equal(*(each.reset() if is_sb3 else each.reset(seed=4)[0] for each in (env, twin)))
    for step in range(24):
        if step in (2, 5, 6, 10, 15):
            score()
        np.testing.assert_equal(without_clock(env.step(actions)), without_clock(twin.step(actions)))
    env.close(), twin.close()


@pytest.mark.parametrize("keywords", [{"shared_memory": False}, {"autoreset_mode": "Disabled"}])
def test_other_kinds_of_vector_env_give_the_same_score(keywords):
    env = gymnasium.vector.AsyncVectorEnv([lambda: gymnasium.make(FAST)] * 2, **keywords)
    assert scored(env, by_gain, 6, batched=True).regret == pytest.approx(scored(FAST, by_gain, 6).regret)
    env.close()


def test_an_env_is_given_back_when_the_policy_fails():
    env, twin = (TrainingAids(gymnasium.make(FAST)) for _ in range(2))
    env.reset(seed=1), twin.reset(seed=1)
    with pytest.raises(InputError, match="NaN"):
        scored(env, lambda _: np.full(4, np.nan), wrappers=True)
    np.testing.assert_equal([env.step(np.zeros(4)), env.reset()], [twin.step(np.zeros(4)), twin.reset()])


def test_threads_take_turns_at_one_env():
    env = wrappers.TransformAction(gymnasium.make(FAST), np.negative, None)

    def trial(level):
        return scored(env, lambda _: np.full(4, level), wrappers=True).regret

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(trial, [0.5, 0.7, 0.9] * 2)) == [trial(0.5), trial(0.7), trial(0.9)] * 2
    np.testing.assert_equal(env.reset(seed=3), gymnasium.make(FAST).reset(seed=3))


def test_the_scenario_that_is_played_is_scored_whatever_a_wrapper_holds():
    env = make_vec_env(lambda: gymnasium.make(FAST, total_bits=7), 2)
    env.set_attr("scenario", Scenario(total_bits=300))
    assert evaluate(env, by_gain, episodes=2).scenario["total_bits"] == 7


def test_rows_with_other_rules_play_plain_or_are_refused():
    makers = [lambda slots=slots: gymnasium.make(FAST, num_slots=slots) for slots in (5, 9)]
    env = gymnasium.vector.SyncVectorEnv(makers)
    with pytest.warns(UserWarning, match="Only the first"):
        assert scored(env, by_gain).regret == pytest.approx(scored(FAST, by_gain).regret)
    with pytest.raises(InputError, match="cannot play the same episodes"):
        scored(wrappers.vector.TransformAction(env, np.negative), by_gain, wrappers=True)


class SlowMean(gymnasium.ObservationWrapper):
    """Divides the gain by a running mean, which it keeps to itself."""

    def __init__(self, env, rate):
        super().__init__(env)
        self._rate, self._mean = rate, 1.0

    def observation(self, observation):
        self._mean += self._rate * (observation[5] - self._mean)
        return np.concatenate([observation[:5], [observation[5] / self._mean], observation[6:]]).astype(np.float32)


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.3])
def test_a_wrapper_that_learns_from_the_deepened_fades_is_pointed_out(rate):
    with pytest.warns(UserWarning, match="SlowMean.* seems to learn"):
        scored(SlowMean(gymnasium.make(FAST), rate), by_gain, 60, wrappers=True)


def test_noise_is_not_taken_for_learning():
    rng = np.random.default_rng(0)
    env = wrappers.StickyAction(gymnasium.make(FAST), 0.5)
    assert evaluate(env, lambda _: rng.uniform(-1, 0, 4), episodes=60, wrappers=True).notes == []


def small(algorithm, env, **keywords):
    return algorithm("MlpPolicy", env, seed=0, device="cpu", **keywords)


@pytest.mark.parametrize("as_dict", [False, True])
def test_statistics_that_are_not_those_of_training_are_pointed_out(as_dict):
    def make():
        env = gymnasium.make(FAST, max_episode_steps=5)
        return wrappers.TimeAwareObservation(env, flatten=False) if as_dict else env

    trained = VecNormalize(DummyVecEnv([make] * 4))
    model = PPO("MultiInputPolicy" if as_dict else "MlpPolicy", trained, n_steps=32, n_epochs=1, device="cpu")
    scored(trained, model.learn(128), 4)
    fresh = VecNormalize(DummyVecEnv([make]))
    fresh.reset()
    with pytest.warns(UserWarning) as caught:
        scored(fresh, model, 4)
    assert ["other statistics" in str(caught[0].message), "seen only 1" in str(caught[1].message)] == [True, True]


def test_other_aids_are_pointed_out_unless_they_only_change_the_reward():
    model = small(PPO, TrainingAids(gymnasium.make(FAST), priority_order=False))
    scored(TrainingAids(gymnasium.make(FAST), priority_order=False, shaping=False), model, 2)
    with pytest.warns(UserWarning, match=r"other aids \(priority_order=False\)"):
        scored(TrainingAids(gymnasium.make(FAST)), model, 2)


class OneCandidate(gymnasium.ActionWrapper):
    """An action is (candidate, amount). Only the two likeliest candidates are allowed."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = spaces.Tuple([spaces.Discrete(4), spaces.Box(-1, 1, (1,))])

    def action(self, action):
        return np.where(np.arange(4) == action[0], action[1], -1.0)

    def action_masks(self):
        return self.unwrapped.episodes.probabilities[0, 0].argsort().argsort() >= 2


class FirstAllowed:
    """Its first parameter has the name of one of SB3's keywords, and its answer is a pair inside a pair."""

    def predict(self, state, action_masks=None):
        return (0 if action_masks is None else int(action_masks.argmax()), np.float32([-0.4])), None


@pytest.mark.parametrize("kind", ["single", "sync", "dummy"])
def test_masks_and_tuple_actions_reach_the_policy_and_the_env(kind):
    def make():
        return OneCandidate(gymnasium.make(FAST))

    one = make()
    expected = looped_energy(one, lambda seen: FirstAllowed().predict(seen, one.action_masks())[0], 20)
    env = {
        "single": make,
        "sync": lambda: gymnasium.vector.SyncVectorEnv([make] * 2),
        "dummy": lambda: DummyVecEnv([make]),
    }
    assert scored(env[kind](), FirstAllowed(), wrappers=True).sampled_energy == pytest.approx(expected, rel=1e-5)


def test_a_tensor_with_gradients_is_an_action():
    weight = torch.full((1,), 0.5, requires_grad=True)
    env = gymnasium.make_vec(FAST, 3, "sync", wrappers=[lambda env: wrappers.TransformAction(env, np.negative, None)])
    found = scored(env, lambda rows: weight * torch.ones(len(rows), 4), wrappers=True, batched=True)
    assert found.regret == pytest.approx(scored(FAST, lambda _: np.full(4, -0.5)).regret)


def test_a_function_is_told_whether_to_sample():
    def act(observation, deterministic=False):
        return np.full(4, -0.8 if deterministic else 0.0)

    found = [scored(SLOW, act, 2, deterministic=each).energy for each in (True, False)]
    assert found == [scored(SLOW, lambda _, level=level: np.full(4, level), 2).energy for level in (-0.8, 0.0)]


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_state_dependent_noise_is_drawn_anew_for_each_episode(algorithm):
    env = gymnasium.make(SLOW, sizes=[10], probabilities=[1])  # Every episode is the same, but for the noise.
    model = small(algorithm, env, use_sde=True, **({"buffer_size": 10} if algorithm is SAC else {}))
    network = getattr(model.policy, "actor", model.policy)
    first = scored(env, model, 200, deterministic=False)
    network.reset_noise()
    noise = network.action_dist.exploration_mat
    assert scored(env, model, 200, deterministic=False) == first
    assert first.energy_ci[1] - first.energy_ci[0] > 1e-3 * first.energy
    assert network.action_dist.exploration_mat is noise


def test_exploration_repeats_and_the_callers_generators_are_left_alone():
    env = wrappers.DiscretizeAction(gymnasium.make(FAST), 2)
    model = small(DQN, env, buffer_size=10)
    model.exploration_rate = 0.5
    policies = {"dqn": model, "noise": lambda _, deterministic: random.randrange(8) + np.random.randint(8)}  # noqa: NPY002

    def states():
        of_numpy = np.random.get_state()[1:3]  # noqa: NPY002
        return [
            random.getstate(),
            of_numpy,
            torch.get_rng_state().numpy(),
            env.action_space.np_random.bit_generator.state,
        ]

    before = states()
    first = evaluate(env, policies, episodes=10, wrappers=True, deterministic=False)
    np.testing.assert_equal(states(), before)
    env.action_space.sample(), random.random()
    assert evaluate(env, policies, episodes=10, wrappers=True, deterministic=False) == first


class Picky(gymnasium.Wrapper):
    def reset(self, **keywords):
        while (found := self.env.reset(**keywords))[0][5] < 1:
            pass
        return found


def test_a_wrapper_that_picks_its_episodes_is_refused():
    with pytest.raises(InputError, match="replaces episodes"):
        scored(Picky(gymnasium.make(FAST)), by_gain, wrappers=True)


class Inspector(gymnasium.Wrapper):
    def names_of_gymnasiums_classes(self):
        return dir(gymnasium.Env), dir(gymnasium.Wrapper)


def test_no_class_of_gymnasiums_is_changed_in_a_worker():
    env = gymnasium.make_vec(FAST, 1, "async", wrappers=[LastSeen, Inspector])
    before = env.call("names_of_gymnasiums_classes")
    assert scored(env, by_gain, 2, wrappers=True).wrappers == ["LastSeen"]
    assert env.call("names_of_gymnasiums_classes") == before
    env.close()
