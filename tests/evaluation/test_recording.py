"""`RecordRegret` under a user's own loop."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from hypothesis import given, settings, strategies
from stable_baselines3.common.monitor import Monitor
from support import CORRELATED, FAST, PROGRAM, RADIO, SLOW, TRACE, looped_energy

from lp_gym import InputError
from lp_gym.baselines import make_policy
from lp_gym.envs import TrainingAids
from lp_gym.evaluation import RecordRegret, VectorRecordRegret, evaluate
from lp_gym.evaluation.scoring import stream


class Damped(wrappers.ClipAction):
    def action(self, action):
        return np.clip(action, -1, 0.2)


class WithLastAction(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        size = spaces.flatdim(env.observation_space)
        self.observation_space = spaces.Box(-np.inf, np.inf, (size + 1,), np.float64)

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return np.append(observation, 0.0), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return np.append(observation, np.mean(action)), *rest


def frozen_normaliser(env):
    env = wrappers.NormalizeObservation(env)
    for seed in range(8):
        env.reset(seed=seed)
    env.obs_rms.var, env.update_running_mean = env.obs_rms.var + 0.1, False
    return env


LAYERS = [
    Damped,
    WithLastAction,
    Monitor,
    frozen_normaliser,
    wrappers.NormalizeReward,
    wrappers.FlattenObservation,
    lambda env: wrappers.FrameStackObservation(env, 2),
    lambda env: wrappers.DelayObservation(env, 1),
    lambda env: wrappers.TimeLimit(env, 5),
    lambda env: wrappers.TransformAction(env, np.negative, None),
]


class Stateful:
    """Adds up what it has seen in an episode."""

    def reset(self):
        self.total = 0.0

    def predict(self, state):
        self.total += np.tanh(state).mean()
        return -0.6 + 0.3 * np.sin(self.total + np.arange(4))


def stateless(observation):
    return -0.6 + 0.3 * np.sin(np.tanh(observation).sum() + np.arange(4))


@settings(max_examples=30)
@given(
    strategies.sampled_from([SLOW, FAST, CORRELATED]),
    strategies.booleans(),
    strategies.lists(strategies.sampled_from(LAYERS), max_size=4),
    strategies.sampled_from([stateless, Stateful()]),
)
def test_evaluate_the_recorder_and_a_hand_written_loop_agree(env_id, is_aided, layers, policy):
    env = recorder = RecordRegret(gymnasium.make(env_id))
    for wrap in [TrainingAids] * is_aided + layers:
        env = wrap(env)
    found = evaluate(env, {"mine": policy}, episodes=6, wrappers=True)["mine"]
    by_hand = looped_energy(env, getattr(policy, "predict", policy), 6, getattr(policy, "reset", None))
    recorded = recorder.result()
    assert recorder.curve()["episodes"].sum() == 6  # Those of `evaluate` are not among them.
    assert found.sampled_energy == pytest.approx(by_hand, rel=1e-4)
    assert recorded.sampled_energy == pytest.approx(by_hand)
    assert recorded.energy_by_slot == pytest.approx(found.energy_by_slot, rel=1e-3, abs=1e-3)
    if env_id == SLOW:  # With no fades to deepen, the two estimates of regret are one.
        assert recorded.regret_by_cause == pytest.approx(found.regret_by_cause, rel=1e-3, abs=1e-5)


def run(envs, policy, steps):
    """The energy of each episode that finishes."""
    observations, spent, energies = envs.reset(seed=1)[0], np.zeros(envs.num_envs), []
    for _ in range(steps):
        observations, rewards, terminated, _, _ = envs.step(policy.predict(observations)[0])
        spent -= rewards
        energies += spent[terminated].tolist()
        spent[terminated] = 0.0
        if terminated.any() and envs.metadata["autoreset_mode"].name == "DISABLED":
            observations = envs.reset(options={"reset_mask": terminated})[0]
    return energies


@pytest.mark.parametrize(
    "keywords",
    [{"autoreset_mode": mode} for mode in ("NEXT_STEP", "SAME_STEP", "DISABLED")]
    + [{"vectorization_mode": mode} for mode in ("sync", "async")],
    ids=str,
)
def test_a_vector_recorder_holds_just_the_episodes_that_finished_and_changes_nothing(keywords):
    envs, twin = (
        VectorRecordRegret(gymnasium.make_vec(PROGRAM, 3, **keywords)),
        gymnasium.make_vec(PROGRAM, 3, **keywords),
    )
    policy = make_policy("most-likely", twin)
    energies = run(envs, policy, 120)
    assert energies == run(twin, policy, 120)
    assert envs.result().sampled_energy == pytest.approx(np.mean(energies))
    assert envs.curve()["episodes"].sum() == len(energies)
    envs.close(), twin.close()


@pytest.mark.parametrize("env_id", [FAST, RADIO, TRACE])
def test_the_recorders_figure_is_that_of_evaluate_within_their_intervals(env_id):
    envs = VectorRecordRegret(gymnasium.make_vec(env_id, 600, split="validation"))
    run(envs, make_policy("slow-optimal", envs), 5)
    recorded, found = envs.result(), evaluate(envs, "slow-optimal", episodes=600)["slow-optimal"]
    (low, high), (least, most) = (getattr(each, f"{found.measure}_ci") for each in (recorded, found))
    assert max(low, least) < min(high, most) and low > 0
    assert list(envs.curve())[-1] == found.measure


def play_evenly(envs, share, episodes):
    """Prefetch `share` of one certain task of 10 bits evenly. That costs 4 (10 share ÷ 4)² + (10 − 10 share)²."""
    for _ in range(episodes // envs.num_envs):
        for _ in range(5):
            envs.step(np.full((envs.num_envs, 1), 10 * share / 4))


def test_the_curve_follows_a_learner_and_memory_stays_bounded(monkeypatch):
    monkeypatch.setattr(stream, "_ENTRIES", 3000)
    keywords = {"sizes": [10], "probabilities": [1], "action_units": "bits", "autoreset_mode": "SAME_STEP"}
    envs = VectorRecordRegret(gymnasium.make_vec(SLOW, 800, **keywords))
    envs.reset(seed=0)
    play_evenly(envs, 0.0, 6400)
    assert envs.result().regret == pytest.approx(100 / 20 - 1)
    size = len(pickle.dumps(envs))
    play_evenly(envs, 0.8, 19_200)
    assert envs.result().regret == pytest.approx(1.0, rel=1e-4)
    assert len(pickle.dumps(envs)) < 1.05 * size
    curve = envs.curve()
    assert (len(curve), curve["steps"].iloc[-1]) == (256, 5 * 25_600)
    assert curve["regret"].tolist() == pytest.approx([4.0] * 64 + [0.0] * 192, abs=1e-4)
    envs.clear()
    with pytest.raises(InputError, match="0 are recorded"):
        envs.result()
    play_evenly(envs, 0.4, 800)
    assert envs.result().energy == pytest.approx(4 + 36)


def test_every_thins_the_episodes():
    envs = VectorRecordRegret(gymnasium.make_vec(SLOW, 7), every=10)
    assert len(run(envs, make_policy("optimal", envs), 60)) == 70
    assert envs.curve()["episodes"].sum() == 7


def test_a_heavy_tail_is_flagged():
    envs = VectorRecordRegret(gymnasium.make_vec(FAST, 2000, channel={"kind": "gamma", "shape": 1.2}))
    run(envs, make_policy("slow-optimal", envs), 5)
    assert envs.result().heavy_tail


def test_episodes_that_are_cut_short_are_reported():
    envs = VectorRecordRegret(gymnasium.make_vec(PROGRAM, 50, max_episode_steps=25))
    run(envs, make_policy("no-prefetch", envs), 60)
    assert "cut short" in " ".join(envs.result().notes)


def test_an_episode_that_began_before_the_recorder_is_left_out():
    plain = gymnasium.make(SLOW)
    plain.reset(seed=0), plain.step(np.zeros(4))
    env = RecordRegret(plain)
    for _ in range(4):
        env.step(np.zeros(4))
    assert env.curve().empty


def test_misuse_is_named():
    with pytest.raises(InputError, match="VectorRecordRegret"):
        RecordRegret(gymnasium.make_vec(SLOW, 2))
    with pytest.raises(InputError, match="recorder already"):
        RecordRegret(RecordRegret(gymnasium.make(SLOW)))
    with pytest.raises(InputError, match="LivePrefetch"):
        RecordRegret(gymnasium.make("Pendulum-v1"))


@pytest.mark.parametrize("mode", list(gymnasium.vector.AutoresetMode))
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_a_step_that_only_resets_is_not_counted(mode, kind):
    keywords = {"vector_kwargs": {"autoreset_mode": mode}} if kind == "sync" else {"autoreset_mode": mode}
    envs = VectorRecordRegret(gymnasium.make_vec(SLOW, 3, kind, num_slots=2, prefetch_slots=1, **keywords))
    policy = make_policy("no-prefetch", envs)
    episodes = len(run(envs, policy, 8)) + len(run(envs, policy, 2))  # The second run begins with a reset.
    assert envs.curve()["steps"].iloc[-1] == 2 * episodes
