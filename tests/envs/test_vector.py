import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given, strategies
from support import FAST, IDS, PROGRAM, extreme_scenarios, play

from lp_gym import InputError

MODES = ["NEXT_STEP", "SAME_STEP", "DISABLED"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
def test_the_native_env_matches_gymnasiums_own_vectorisation(env_id, mode):
    native = gymnasium.make_vec(env_id, 1, autoreset_mode=mode)
    looped = gymnasium.make_vec(env_id, 1, "sync", {"autoreset_mode": gymnasium.vector.AutoresetMode[mode]})
    np.testing.assert_equal(native.reset(seed=4), looped.reset(seed=4))
    native.action_space.seed(0)
    endings = 0
    for _ in range(120):
        action = native.action_space.sample()
        ours, theirs = native.step(action), looped.step(action)
        if "final_obs" in theirs[4]:
            theirs[4]["final_obs"] = np.stack(theirs[4]["final_obs"])
        np.testing.assert_equal(ours, theirs)
        endings += ours[2][0]
        if mode == "DISABLED" and ours[2][0]:
            np.testing.assert_equal(*(env.reset(options={"reset_mask": ours[2]}) for env in (native, looped)))
    assert endings >= 2


@given(extreme_scenarios(), strategies.integers(0, 99))
def test_each_row_has_the_transitions_of_a_single_env(keywords, seed):
    rng, slots, width = np.random.default_rng(seed), keywords["num_slots"], len(keywords["sizes"])
    gains, actions = rng.gamma(2, size=(3, slots)), rng.uniform(-1.2, 1.2, (slots, 3, width))
    tasks = rng.choice(np.flatnonzero(keywords["probabilities"]), 3)
    vector, single = gymnasium.make_vec(FAST, 3, **keywords), gymnasium.make(FAST, **keywords).unwrapped
    first = vector.reset(options={"gains": gains, "task": tasks})[0]
    steps = [vector.step(action) for action in actions]
    for row in range(3):
        script = iter(actions[:, row])
        seen, infos = play(
            single, lambda _, script=script: next(script), options={"gains": gains[row], "task": tasks[row]}
        )
        np.testing.assert_array_equal(seen, [first[row]] + [step[0][row] for step in steps])
        assert [-info["energy"] for info in infos] == [step[1][row] for step in steps]


@pytest.mark.parametrize("mode", MODES[:2])
def test_rows_that_end_at_different_times_leave_each_other_alone(mode):
    env = gymnasium.make_vec(PROGRAM, 32, autoreset_mode=mode)
    width, total = env.single_action_space.shape[0], env.scenario.total_bits
    before, resting, staggered = env.reset(seed=0)[0], np.zeros(32, bool), 0
    for _ in range(150):
        after, rewards, ended, _, info = env.step(np.zeros((32, width)))
        share = np.where(before[:, width] > 0.7, 1, 0.5)  # The last slot sends everything.
        expected = (share * before[:, :width].sum(axis=1) * total) ** 2 / before[:, width + 1]
        np.testing.assert_allclose(-rewards, expected, rtol=1e-5)
        fresh = resting if mode == "NEXT_STEP" else ended
        assert not after[fresh][:, [width, -1]].any()
        assert after[~fresh][:, [width, -1]].any(axis=1).all()
        np.testing.assert_array_equal(info["energy"], np.where(fresh, 0, -rewards))
        before, resting, staggered = after, ended, staggered + (0 < ended.sum() < 32)
    assert staggered > 5


def test_a_mask_resets_only_its_rows():
    env = gymnasium.make_vec(FAST, 3, autoreset_mode="DISABLED")
    env.reset(seed=0)
    stepped = env.step(np.zeros((3, 4)))[0]
    after = env.reset(options={"reset_mask": np.array([False, True, False])})[0]
    np.testing.assert_array_equal(after[[0, 2]], stepped[[0, 2]])
    assert after[1, 4] == 0
    assert [env.step(np.zeros((3, 4)))[2].tolist() for _ in range(4)][-1] == [True, False, True]
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step(np.zeros((3, 4)))


def test_bad_input_is_named():
    with pytest.raises(InputError, match="autoreset_mode"):
        gymnasium.make_vec(FAST, 2, autoreset_mode="later")
    with pytest.raises(InputError, match="lower num_envs"):
        gymnasium.make_vec(FAST, 10**9)
    env = gymnasium.make_vec(FAST, 2)
    with pytest.raises(ResetNeeded):
        env.step(np.zeros((2, 4)))
    env.reset()
    with pytest.raises(InputError, match=r"shape \(2, 4\)"):
        env.step(np.zeros(4))
