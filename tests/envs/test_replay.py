"""Replay-v0 as a policy meets it, with and without the aids."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from support import GAMMA, play

from lp_gym.envs import TrainingAids

REPLAY, CONSTANT = "LivePrefetch/Replay-v0", {"kind": "constant"}
COLUMNS = ["period", "task", "size", "probability", "ran", "split"]


def make(ran, size=0, **keywords):
    """One test period with the candidates a and b, after a training period that holds 20 bits."""
    rows = [(1, "a", 20, 0.5, 1, "train"), (2, "a", 12, 0.5, ran == "a", "test"), (2, "b", 4, 0.25, ran == "b", "test")]
    rows += [(2, ran, size, 0, 1, "test")] if size else []
    replay = {"path": pd.DataFrame(rows, columns=COLUMNS), "max_candidates": 3}
    return gymnasium.make(REPLAY, replay=replay, split="test", **{"channel": CONSTANT} | keywords)


def two_bits_of_a(observation):
    return np.array([2.0, 0, 0, 5])  # The last column has nothing to send yet.


def test_a_task_that_was_not_predicted_appears_whole_at_the_reveal():
    env = make("c", 50, action_units="bits")
    observations, infos = play(env, two_bits_of_a, seed=0)
    assert observations[0] == pytest.approx([12 / 20, 4 / 20, 0, 0, 0, 1, 0.5, 0.25, 0, 0.25])
    assert observations[4] == pytest.approx([0, 0, 0, 50 / 20, 0.8, 1, 0, 0, 0, 1])
    assert [info["energy"] for info in infos] == pytest.approx([4, 4, 4, 4, 2500])
    assert [info["task"] for info in infos] == [-1, -1, -1, 3, 3]
    assert all(env.observation_space.contains(each) for each in observations)


@pytest.mark.parametrize("keywords", [{}, {"channel": GAMMA, "radio": {}, "gain_history": 2}])
@pytest.mark.parametrize("wrap", [lambda env: env, TrainingAids, lambda env: TrainingAids(env, model_free=True)])
def test_nothing_before_the_reveal_depends_on_what_runs(wrap, keywords):
    def seen(env):
        return [env.reset(seed=0)[0].tolist(), *((o.tolist(), r) for o, r, *_ in map(env.step, np.zeros((3, 4))))]

    first, *others = (wrap(make(*ran, **keywords)) for ran in (["a"], ["b"], ["c", 1], ["c", 1e4]))
    for env in others:
        assert env.observation_space == first.observation_space
        assert seen(env) == seen(first)


@pytest.mark.parametrize("ran", [["a"], ["b"], ["c", 50]])
@pytest.mark.parametrize("prefetch_slots", [2, 4])
def test_the_aids_charge_the_task_that_ran(ran, prefetch_slots):
    """On a constant channel there is nothing to average, so the aided return is minus the energy, plus a constant."""
    env, offsets = TrainingAids(make(*ran, prefetch_slots=prefetch_slots), scale_reward=False), []
    for action in (-1.0, 0.0, 0.7):
        env.reset(seed=0)
        steps = [env.step(np.full(4, action)) for _ in range(5)]
        offsets.append(sum(reward + info["energy"] for _, reward, _, _, info in steps))
    assert offsets == pytest.approx([offsets[0]] * 3, rel=1e-5)


def test_a_frame_names_the_candidates_and_keeps_the_task_secret():
    frames = {}
    for ran in (["a"], ["zoom", 50]):
        env = make(*ran, render_mode="ansi")
        env.reset(seed=0)
        frames[ran[0]] = [env.render(), *(env.step(np.zeros(4)) and env.render() for _ in range(5))]
    assert frames["a"][:4] == frames["zoom"][:4]
    assert [line.split()[:2] for line in frames["a"][0].splitlines()[2:5]] == [
        ["a", "0.5"],
        ["b", "0.25"],
        ["any", "other"],
    ]
    assert "revealed: a\n" in frames["a"][4]
    assert "revealed: zoom, which was not predicted" in frames["zoom"][4]
    assert frames["zoom"][4].splitlines()[4].split()[-2:] == ["0", "50"]


def test_a_vector_env_draws_each_period_once_before_any_twice():
    table = pd.DataFrame([(n, "a", n, 1, 1, "train") for n in range(1, 8)], columns=COLUMNS)
    sizes = gymnasium.make_vec(REPLAY, 17, replay=table).reset(seed=0)[0][:, 0] * 7
    assert sorted(np.bincount(np.rint(sizes).astype(int))[1:]) == [2, 2, 2, 2, 3, 3, 3]
