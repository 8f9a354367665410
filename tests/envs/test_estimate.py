"""The policy is shown an estimate, and pays at the true gain."""

import gymnasium
import numpy as np
import pytest
from support import FAST

from lp_gym import InputError


def played(env_id=FAST, count=4000, **keywords):
    """The gains that were shown, and the rewards, by slot."""
    envs = gymnasium.make_vec(env_id, count, **keywords)
    observations, shown, rewards = envs.reset(seed=0)[0], [], []
    for _ in range(5):
        shown.append(observations[:, 5])
        observations, reward, *_ = envs.step(np.full((count, 4), -0.7))
        rewards.append(reward)
    return np.array(shown), np.array(rewards)


@pytest.mark.parametrize("env_id", [FAST, "LivePrefetch/Correlated-v0", "LivePrefetch/Radio-v0"])
def test_noise_is_gaussian_in_db_and_a_seed_keeps_its_true_gains(env_id):
    (gains, rewards), (shown, paid) = played(env_id), played(env_id, estimate={"noise_db": 3})
    errors = 10 * np.log10(shown / gains)
    np.testing.assert_array_equal(paid, rewards)
    assert (errors.mean(), errors.std(), np.corrcoef(errors)[0, 1]) == pytest.approx((0, 3, 0), abs=0.06)


def test_a_delay_shows_the_gain_of_the_slot_before():
    (gains, rewards), (shown, paid) = (
        played("LivePrefetch/Correlated-v0", estimate=each) for each in (None, {"delay": 1})
    )
    np.testing.assert_array_equal(paid, rewards)
    np.testing.assert_array_equal(shown[1:], gains[:-1])
    assert np.corrcoef(shown[0], gains[0])[0, 1] == pytest.approx(np.corrcoef(gains)[0, 1], abs=0.03)


def test_a_frame_does_not_give_away_the_true_gain_of_the_slot_to_come():
    env, frames = gymnasium.make(FAST, estimate={"delay": 1}, render_mode="ansi"), set()
    for hidden in (0.123, 7.5):
        env.reset(seed=0, options={"gains": [1, hidden, 1, 1, 1]})
        env.step(np.zeros(4))
        frames.add(env.render())
    assert len(frames) == 1


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [({"delay": 2}, "delay"), ({"noise_db": -1}, "noise_db"), ({"noise": 3}, "noise_db"), (3, "mapping")],
)
def test_a_bad_estimate_is_named(estimate, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(FAST, estimate=estimate)
