"""`evaluate` against a plain loop over the user's own environment.

With fixed tasks, one of which is certain, and a constant channel, every episode is the same. So the two must agree.
"""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from support import FAST, PROGRAM, SLOW

from lp_gym import InputError
from lp_gym.agents import SB3VecEnv
from lp_gym.baselines import make_policy
from lp_gym.envs import AidedPolicy, TrainingAids
from lp_gym.evaluation import evaluate

SAME = {"sizes": [12, 8], "probabilities": [1, 0]}
SINGLE = {
    "DelayObservation": lambda env: wrappers.DelayObservation(env, 2),
    "DtypeObservation": lambda env: wrappers.DtypeObservation(env, np.float64),
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 3),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(env, 2),
    "NormalizeObservation": wrappers.NormalizeObservation,
    "ReshapeObservation": lambda env: wrappers.ReshapeObservation(env, (2, 3)),
    "RescaleObservation": lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 5)),
    "TimeAware as a dict": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 5), flatten=False),
    "TransformObservation": lambda env: wrappers.TransformObservation(env, np.sqrt, None),
    "DiscretizeObservation": lambda env: wrappers.DiscretizeObservation(env, 3, multidiscrete=True),
    "AddRenderObservation": wrappers.AddRenderObservation,
    "DiscretizeAction": lambda env: wrappers.DiscretizeAction(env, 5),
    "RescaleAction": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "TransformAction": lambda env: wrappers.TransformAction(env, lambda action: -action, None),
    "RepeatAction": lambda env: wrappers.RepeatAction(env, 2),
    "TrainingAids": lambda env: wrappers.FrameStackObservation(TrainingAids(env, dead_zone=False), 2),
}


def policy_for(observation_space, action_space):
    """It depends on every number of one observation."""

    def policy(observation):
        flat = spaces.flatten(observation_space, observation).astype(np.float64)
        level = (np.sin(flat @ np.cos(np.arange(len(flat)))) + 1) / 2
        if isinstance(action_space, spaces.Discrete):
            return int(level * (action_space.n - 1))
        return (action_space.low + [level / 2, level / 9] * (action_space.high - action_space.low)).astype(np.float32)

    return policy


def looped(env, policy):
    observation, done = env.reset(seed=1)[0], False
    while not done:
        observation, _, done, _, _ = env.step(policy(observation))
    return env.get_wrapper_attr("spent")


class Meter(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.spent = 0.0
        return super().reset(**keywords)

    def step(self, action):
        outcome = super().step(action)
        self.spent += outcome[4]["energy"]
        return outcome


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # In DtypeObservation's bounds.
@pytest.mark.parametrize("name", SINGLE)
def test_a_single_envs_wrappers(name):
    if " " not in name and name != "TrainingAids" and not hasattr(wrappers, name):
        pytest.skip("This Gymnasium lacks it.")
    env = SINGLE[name](Meter(gymnasium.make(SLOW, **SAME, render_mode="rgb_array" if "Render" in name else None)))
    policy = policy_for(env.observation_space, env.action_space)
    looped(env, policy)  # Running statistics now hold something.
    found = evaluate(env, {"mine": policy}, episodes=3, wrappers=True)["mine"]
    if name == "NormalizeObservation":
        assert (env.update_running_mean, round(env.obs_rms.count)) == (True, 6)
        env.update_running_mean = False
    assert (found.sampled_energy, found.energy) == pytest.approx((looped(env, policy),) * 2, rel=1e-5)
    assert "Meter" in found.wrappers


def test_sticky_actions_match_on_average():
    env = wrappers.StickyAction(Meter(gymnasium.make(SLOW, **SAME)), 0.5)
    policy, energies = policy_for(env.observation_space, env.action_space), []
    env.reset(seed=0)
    for _ in range(2000):
        observation, done = env.reset()[0], False
        while not done:
            observation, _, done, _, _ = env.step(policy(observation))
        energies.append(env.get_wrapper_attr("spent"))
    found = evaluate(env, {"mine": policy}, episodes=2000, wrappers=True)["mine"]
    assert abs(found.energy - np.mean(energies)) < 6 * np.std(energies) / 2000**0.5 < 0.1 * found.energy


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
@pytest.mark.parametrize("batched", [None, True])
def test_a_vector_envs_wrappers(mode, batched):
    inner = [] if mode == "vector_entry_point" else [SINGLE["DelayObservation"]]
    env = gymnasium.make_vec(SLOW, 2, vectorization_mode=mode, wrappers=inner, **SAME)
    env = wrappers.vector.RescaleAction(wrappers.vector.NormalizeObservation(env), np.float32(0), np.float32(1))
    one = policy_for(env.single_observation_space, env.single_action_space)

    def loop():
        observations, energy = env.reset(seed=0)[0], 0.0
        for _ in range(5):
            observations, *_, info = env.step(np.array([one(row) for row in observations]))
            energy += info["energy"][0]
        return energy

    loop()
    policy = (lambda rows: np.array([one(row) for row in rows])) if batched else one
    found = evaluate(env, {"mine": policy}, episodes=5, wrappers=True, batched=batched)["mine"]
    env.env.update_running_mean = False
    assert found.sampled_energy == pytest.approx(loop(), rel=1e-5)
    env.close()


def untrained(env):
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, seed=0, device="cpu")
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.1)
    return model


@pytest.mark.parametrize("kind", [DummyVecEnv, SubprocVecEnv, SB3VecEnv])
def test_sb3s_wrappers(kind, tmp_path):
    if kind is SB3VecEnv:
        env = SB3VecEnv(SLOW, 2, **SAME)
    else:
        extra = {"vec_env_kwargs": {"start_method": "fork"}} if kind is SubprocVecEnv else {}
        env = make_vec_env(
            lambda: gymnasium.make(SLOW, **SAME), 2, monitor_dir=str(tmp_path), vec_env_cls=kind, **extra
        )
    env = VecNormalize(VecFrameStack(env, 2))
    model = untrained(env).learn(32)
    logs, statistics = [file.read_text() for file in tmp_path.iterdir()], copy.deepcopy(vars(env.obs_rms))
    found = evaluate(env, {"model": model, "its method": model.predict}, episodes=5)
    np.testing.assert_equal(vars(env.obs_rms), statistics)
    assert env.training and [file.read_text() for file in tmp_path.iterdir()] == logs
    env.training, energy = False, 0.0
    observations = env.reset()
    for _ in range(5):
        observations, _, _, infos = env.step(model.predict(observations, deterministic=True)[0])
        energy += infos[0]["energy"]
    assert [result.sampled_energy for result in found.results[:2]] == pytest.approx([energy] * 2, rel=1e-4)
    assert found.env == SLOW
    env.close()


@pytest.mark.parametrize("env_id", [FAST, PROGRAM])
@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
def test_a_wrapper_that_is_undone_changes_no_score(env_id, mode):
    plain = gymnasium.make(env_id)
    policy, bounds = make_policy("most-likely", plain), (np.float32(0), np.float32(1))
    if mode is None:
        env = wrappers.RescaleAction(plain, *bounds)
    else:
        env = wrappers.vector.RescaleAction(gymnasium.make_vec(env_id, 7, vectorization_mode=mode), *bounds)
    policies = {"mine": lambda seen: (policy.predict(seen)[0] + 1) / 2, "ours": policy}
    found = evaluate(env, policies, episodes=12, wrappers=True, batched=True)
    assert found["mine"].regret == pytest.approx(found["ours"].regret, rel=1e-4)
    assert (found["mine"].wrappers, found["ours"].wrappers) == (["RescaleAction"], None)


def test_an_episode_under_way_goes_on():
    env, twin = (wrappers.FrameStackObservation(Monitor(gymnasium.make(FAST)), 2) for _ in range(2))
    for each in (env, twin):
        each.reset(seed=3), each.step(np.zeros(4))
    evaluate(env, lambda _: np.zeros(4), episodes=4, wrappers=True)
    for _ in range(3):
        np.testing.assert_equal(env.step(np.zeros(4)), twin.step(np.zeros(4)))
    np.testing.assert_equal(env.reset(), twin.reset())


def test_who_plays_through_by_default():
    plain = gymnasium.make(SLOW, **SAME)
    stacked = wrappers.FrameStackObservation(plain, 2)
    with pytest.warns(UserWarning, match="wrappers=True"):
        found = evaluate(stacked, {"function": lambda seen: seen[:2] - 1}, episodes=2)
    assert found["function"].wrappers is None and "wrappers=" in found.notes[0]
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = evaluate(
            stacked, {"plain": untrained(plain), "stacked": untrained(stacked), "ours": "optimal"}, episodes=2
        )
    assert [result.wrappers for result in found.results[:3]] == [None, ["FrameStackObservation"], None]
    with pytest.raises(InputError, match="environment that it was trained on"):
        evaluate(plain, untrained(stacked), episodes=2)
    with pytest.warns(UserWarning, match="trained behind VecNormalize"):
        evaluate(plain, untrained(VecNormalize(DummyVecEnv([lambda: plain]))), episodes=2)


def test_a_model_behind_the_aids_scores_as_its_aided_policy_does():
    env = TrainingAids(gymnasium.make(FAST), dead_zone=False)
    model = untrained(env)
    found = evaluate(env, {"model": model, "aided": AidedPolicy(model, env)}, episodes=20)
    assert found["model"].regret == pytest.approx(found["aided"].regret, rel=1e-4)


class Curriculum(gymnasium.Wrapper):
    def reset(self, **keywords):
        return super().reset(options={"sizes": [1, 1, 1, 1]})


@pytest.mark.parametrize("wrap", [lambda env: wrappers.TimeLimit(env, 3), Curriculum])
def test_wrappers_that_change_the_episodes_are_refused(wrap):
    with pytest.raises(InputError, match="wrappers=False"):
        evaluate(wrap(gymnasium.make(FAST)), lambda _: np.zeros(4), episodes=2, wrappers=True)


def test_each_row_names_the_wrappers_that_it_skipped():
    env = wrappers.NormalizeReward(
        wrappers.TransformObservation(wrappers.ClipAction(gymnasium.make(FAST)), np.sqrt, None)
    )
    policies = {"name": "optimal", "object": make_policy("most-likely", env), "mine": lambda seen: seen[6:] - 1}
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = evaluate(env, policies, episodes=2, wrappers=True)
    note = "Played on the plain environment, without TransformObservation."
    assert [found[name].notes for name in policies] == [[note], [note], None]
    assert f"name, object: {note}" in found.notes
    assert evaluate(env, policies, episodes=2, wrappers=False)["mine"].notes == [note]


def test_a_policy_that_applies_the_aids_itself_has_not_skipped_them():
    env = TrainingAids(gymnasium.make(FAST))
    found = evaluate(env, {"aided": AidedPolicy(untrained(env), env), "paper": "conservative"}, episodes=2)
    assert found["aided"].notes is None and "TrainingAids" in found["paper"].notes[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Curriculum(gymnasium.make(FAST)),
        lambda: gymnasium.make(FAST, max_episode_steps=3),
        lambda: gymnasium.make_vec(FAST, 2, max_episode_steps=3),
        lambda: gymnasium.make_vec(FAST, 2, "async", wrappers=[Curriculum]),
    ],
)
def test_wrappers_that_may_change_the_episodes_are_warned_of_if_nobody_plays_through_them(make):
    with pytest.warns(UserWarning, match="may change the episodes"):
        assert "may change the episodes" in evaluate(make, "conservative", episodes=2, wrappers=True).notes[0]
    with warnings.catch_warnings(action="error", category=UserWarning):
        evaluate(make, "conservative", episodes=2, wrappers=False)
