"""Gain history, reset options, lists of seeds and limits."""

import copy

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from support import CORRELATED, FAST, IDS, TRACE, TWO_STATES, play

from lp_gym import InputError, Scenario
from lp_gym.agents import SB3VecEnv


def idle(env):
    return lambda _: -np.ones(env.action_space.shape)


@pytest.mark.parametrize("env_id", [each for each in IDS if each != TRACE])
def test_a_history_leaves_a_seeds_episodes_as_they_are(env_id):
    plain, longer = gymnasium.make(env_id), gymnasium.make(env_id, gain_history=3)
    for seed in (5, None, None):
        without, seen = (play(env, idle(env), seed=seed)[0] for env in (plain, longer))
        np.testing.assert_array_equal(seen[:, :-3], without)
        gains = seen[:-1, plain.action_space.shape[0] + 1]
        np.testing.assert_array_equal(seen[3:-1, -3:], np.lib.stride_tricks.sliding_window_view(gains[:-1], 3))


def test_a_chains_history_follows_its_law():
    seen = gymnasium.make_vec(CORRELATED, 40_000, channel=TWO_STATES, gain_history=2).reset(seed=0)[0]
    low = seen[:, [-2, -1, 5]] < 1
    assert [low[:, 0].mean(), low[low[:, 0], 1].mean(), low[~low[:, 1], 2].mean()] == pytest.approx(
        [0.75, 0.9, 0.3], abs=0.015
    )


@pytest.mark.parametrize(("split", "rows"), [("train", range(60)), ("test", range(75, 100))])
def test_a_traces_history_is_the_rows_before_and_crosses_nothing(split, rows, tmp_path):
    (path := tmp_path / "ramp.csv").write_text(
        "time,gain\n" + "".join(f"{t + 9 * (t >= 30)},{t + 1}\n" for t in range(100))
    )
    env = gymnasium.make_vec(TRACE, 2000, channel={"kind": "trace", "path": str(path)}, gain_history=4, split=split)
    found = np.rint(env.reset(seed=0)[0][:, [-4, -3, -2, -1, 5]] * 30.5 - 1)
    assert (np.diff(found) == 1).all()
    assert set(found[:, 0]) == {row for row in rows if row + 8 in rows and not row < 30 <= row + 8}


def test_sizes_and_probabilities_hold_for_one_episode():
    env = gymnasium.make(FAST)
    seen, infos = play(env, idle(env), seed=0, options={"sizes": [1, 2, 3, 4], "probabilities": [0, 0, 1, 0]})
    assert [*seen[0, :4] * 20, *seen[0, 6:], infos[-1]["task"], infos[-1]["bits"].sum()] == pytest.approx(
        [1, 2, 3, 4, 0, 0, 1, 0, 2, 3]
    )
    assert env.reset()[0][:4].sum() == pytest.approx(1)
    rows = gymnasium.make_vec(FAST, 2).reset(options={"sizes": [[1, 1, 1, 1], [2, 2, 2, 2]]})[0]
    assert rows[:, 0] * 20 == pytest.approx([1, 2])


@pytest.mark.parametrize("env_id", IDS)
def test_a_list_of_seeds_gives_each_row_a_single_envs_episodes(env_id):
    native, looped = (gymnasium.make_vec(env_id, 3, vectorization_mode=mode) for mode in ("vector_entry_point", "sync"))
    np.testing.assert_array_equal(*(env.reset(seed=[7, 3, 7])[0] for env in (native, looped)))
    for _ in range(70):
        np.testing.assert_array_equal(*(env.step(np.zeros(env.action_space.shape))[0] for env in (native, looped)))


def test_a_step_limit_truncates():
    env = gymnasium.make_vec(FAST, 2, max_episode_steps=2)
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[3].all() for _ in range(5)] == [False, True, False, False, True]


def test_tensors_and_any_layout_are_actions():
    actions, rewards = np.linspace(-1, 1, 12).reshape(3, 4), []
    for given in (
        actions,
        torch.tensor(actions, requires_grad=True),
        np.asfortranarray(actions),
        actions.astype(">f8"),
    ):
        env = gymnasium.make_vec(FAST, 3)
        env.reset(seed=0)
        rewards.append(env.step(given)[1].tolist())
    assert rewards == [rewards[0]] * 4


def test_a_copy_goes_on_as_the_original_does():
    env = gymnasium.make(FAST).unwrapped
    env.reset(seed=0)
    first = env.step(np.zeros(4))[0]
    kept, twin = first.copy(), copy.deepcopy(env)
    np.testing.assert_equal(env.step(np.zeros(4)), twin.step(np.zeros(4)))
    np.testing.assert_array_equal(first, kept)


def test_sb3_sees_episode_statistics_and_cannot_half_change_the_scenario():
    env = SB3VecEnv(RecordEpisodeStatistics(gymnasium.make_vec(FAST, 2, autoreset_mode="SAME_STEP")))
    env.reset()
    steps = [env.step(np.zeros((2, 4))) for _ in range(5)]
    assert steps[-1][3][1]["episode"]["r"] == pytest.approx(sum(step[1][1] for step in steps))
    with pytest.raises(InputError, match="cannot be replaced"):
        env.set_attr("scenario", Scenario())
