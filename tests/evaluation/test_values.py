"""`PolicyValues`, against values by hand and by loops over whole episodes."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from support import CELL, FAST, PROGRAM, RADIO, SLOW, TRACE, TWO_STATES

from lp_gym import InputError
from lp_gym.baselines import Optimum
from lp_gym.envs import DiscreteActions, TrainingAids
from lp_gym.evaluation import PolicyValues

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
THREE = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1], "num_slots": 3, "prefetch_slots": 2}
STEADY = {"kind": "gamma", "shape": 8}  # Its energies have light tails, so a loop's mean can be trusted.


def halves(observation):
    return np.zeros((*observation.shape[:-1], 1))


def by_gain(rows):
    phones = rows.reshape(len(rows), -1, 8)
    return (np.minimum(phones[..., 4:5], 2) * phones[..., 5:] / 2 - 1).reshape(len(rows), -1)


def test_by_hand_on_a_chain():
    """Half of 8 bits go at the gain 0.5, half of the rest at the next gain, and the last 2 at the one after."""
    env = gymnasium.make(FAST, sizes=[8], probabilities=[1], num_slots=3, prefetch_slots=2, channel=TWO_STATES)
    observation = env.reset(options={"gains": [0.5, 2, 2]})[0]
    second, third = 0.9 / 0.5 + 0.1 / 2, 0.84 / 0.5 + 0.16 / 2  # E[1/g]
    values = PolicyValues(env, halves, batched=True, futures=4000)
    for action, expected in ((None, 32 + 4 * second + 4 * third), ([-1], 16 * second + 16 * third), ([1], 128)):
        mean, error = values.estimate(observation, action)
        assert mean == pytest.approx(expected, abs=4 * error + 1e-4) and error < 0.01 * expected


def looped(keywords, env_id, wrap, act, first=None, count=20_000):
    """An observation, with the mean and the standard error of the energy in ordinary episodes that begin with it."""
    envs = wrap(gymnasium.make_vec(env_id, count, **keywords))
    plain = envs.unwrapped
    observations = envs.reset(seed=1)[0]
    shown = observations[0].copy()
    observations = envs.reset(options={"observation": plain.session.game.observations[0].copy()})[0]
    energies = np.zeros(count)
    for slot in range(plain.scenario.num_slots):
        actions = np.tile(first, (count, 1)) if slot == 0 and first is not None else act(observations)
        observations, *_, info = envs.step(actions)
        energies += info["energy"].reshape(count, -1).mean(axis=1)
    return envs, shown, energies.mean(), energies.std() / np.sqrt(count)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (FAST, THREE | {"channel": STEADY}),
        (CELL, THREE | {"channel": STEADY, "num_phones": 2}),
        (RADIO, THREE | {"sizes": [6e4, 3e4, 2e4], "channel": TWO_STATES, "cpu": {}}),
    ],
)
@pytest.mark.parametrize("has_action", [False, True])
def test_values_are_the_means_of_a_loop(env_id, keywords, has_action):
    action = np.tile([-0.2, -0.9, 0.5], keywords.get("num_phones", 1)) if has_action else None
    env, observation, expected, noise = looped(keywords, env_id, lambda env: env, by_gain, action)
    mean, error = PolicyValues(env, by_gain, batched=True, futures=2000).estimate(observation, action)
    assert mean == pytest.approx(expected, abs=4 * np.hypot(error, noise))
    assert error < 0.03 * mean


def test_under_a_noisy_gain_the_mean_value_is_the_mean_energy():
    envs = gymnasium.make_vec(FAST, 10_000, **THREE, channel=STEADY, estimate={"noise_db": 3})
    observations, energies = envs.reset(seed=0)[0], 0.0
    values = PolicyValues(envs, by_gain, batched=True, futures=2).value(observations)
    for _ in range(3):
        observations, rewards, *_ = envs.step(by_gain(observations))
        energies -= rewards
    assert (values - energies).mean() == pytest.approx(0, abs=4 * (values - energies).std() / 100)


def test_sampled_actions_by_hand():
    """A uniform share u of 6 bits goes first and the rest last: 36 E[u² + (1 − u)²] = 24, but 18 at u = 1/2."""

    def uniform(rows, deterministic):
        return halves(rows) if deterministic else np.random.uniform(-1, 1, (len(rows), 1))  # noqa: NPY002

    env = gymnasium.make(SLOW, sizes=[6], probabilities=[1], num_slots=2, prefetch_slots=1)
    observation = env.reset(seed=0)[0]
    assert PolicyValues(env, uniform, batched=True).estimate(observation) == pytest.approx((18, 0))
    values = PolicyValues(env, uniform, batched=True, deterministic=False, futures=10_000)
    mean, error = values.estimate(observation)
    assert error == pytest.approx(np.sqrt(28.8) / 100, rel=0.05) and mean == pytest.approx(24, abs=4 * error)
    assert values.value(observation) == mean


@pytest.mark.parametrize(("env_id", "is_aided"), [(FAST, False), (PROGRAM, False), (PROGRAM, True)])
def test_the_optimal_policy_has_the_optimums_values_without_noise(env_id, is_aided):
    env = TrainingAids(gymnasium.make(env_id)) if is_aided else gymnasium.make(env_id)
    observations = [env.reset(seed=2)[0], *(env.step(np.full(env.action_space.shape, -0.8))[0] for _ in range(5))]
    mean, error = PolicyValues(env, "optimal", futures=20).estimate(observations)
    np.testing.assert_allclose(mean, Optimum(env).value(observations), rtol=1e-4)
    assert (error <= 1e-4 * mean).all()


def test_shapes_broadcast_and_actions_share_their_futures(monkeypatch):
    monkeypatch.setattr("lp_gym.evaluation.values._NUMBERS_AT_ONCE", 1000)  # Several batches.
    env = gymnasium.make_vec(FAST, 3, **THREE)
    observations, values = env.reset(seed=0)[0], PolicyValues(env, by_gain, batched=True, futures=30)
    actions = np.stack([by_gain(observations), np.ones((3, 3)), by_gain(observations)], axis=1)
    found = values.action_value(observations[:, None], actions)
    np.testing.assert_allclose(found[:, [0, 2]].T, [values.value(observations)] * 2, rtol=1e-5)
    np.testing.assert_allclose(found[:, 1], 400 / observations[:, 4], rtol=1e-5)
    assert values.value(observations[:0]).shape == (0,) and values.value(observations[0]).shape == ()


@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_model_acts_behind_the_aids_and_discrete_actions(is_discrete):
    env = TrainingAids(gymnasium.make(SLOW, **THREE))
    env = DiscreteActions(env, 5) if is_discrete else env
    model = DQN("MlpPolicy", env, buffer_size=9, seed=1) if is_discrete else PPO("MlpPolicy", env, seed=1)
    expected = 0.0
    for task, chance in enumerate(THREE["probabilities"]):
        first = observation = env.reset(options={"task": task})[0]
        for _ in range(3):
            observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
            expected += chance * info["energy"]
    for policy in (model, lambda features: model.predict(features, deterministic=True)[0]):
        values = PolicyValues(env, policy, futures=2)
        action = model.predict(first, deterministic=True)[0]
        assert [values.value(first), values.action_value(first, action)] == pytest.approx([expected] * 2, rel=1e-4)


def test_a_memory_is_pointed_out_in_the_middle_of_an_episode():
    class Counter:
        def predict(self, observation, state=None):
            return halves(observation), (state or 0) + 1

    env = gymnasium.make(SLOW, sizes=[8], probabilities=[1])
    values = PolicyValues(env, Counter(), futures=2)
    assert values.value(env.reset(seed=0)[0]) == pytest.approx(16 + 4 + 1 + 0.25 + 0.25)
    with pytest.warns(UserWarning, match="has a memory"):
        values.value(env.step([0])[0])


def test_what_has_no_value_is_refused():
    with pytest.raises(InputError, match="not the whole state"):
        PolicyValues(gymnasium.make(TRACE), "random")
    env = gymnasium.wrappers.TransformAction(gymnasium.make(FAST, **THREE), np.negative, None)
    with pytest.raises(InputError, match="TransformAction changes the actions"):
        PolicyValues(env, by_gain, batched=True).value(env.reset(seed=0)[0])
