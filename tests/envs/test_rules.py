import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given, strategies
from support import FAST, SLOW, extreme_scenarios, play

from lp_gym import InputError

SMALL = {"sizes": [8, 2], "probabilities": [0.25, 0.75], "num_slots": 4, "prefetch_slots": 2}


@pytest.mark.parametrize(
    ("units", "actions"),
    [("share", [[-0.5, 0], [-3, 7], [0, 0], [-1, -1]]), ("bits", [[2, 1], [-3, 7], [3, 9], [0, 0]])],
)
def test_an_episode_worked_by_hand(units, actions):
    env = gymnasium.make(FAST, **SMALL, monomial_order=3, energy_coefficient=2, action_units=units)
    script = iter(np.float32(actions))
    seen, infos = play(env, lambda _: next(script), options={"gains": [1, 2, 4, 0.5], "task": 0})
    assert [info["bits"].tolist() for info in infos] == [[2, 1], [0, 1], [3, 0], [3, 0]]
    assert [info["energy"] for info in infos] == [54, 1, 13.5, 108]
    assert [info["task"] for info in infos] == [-1, 0, 0, 0]
    expected = [
        [0.8, 0.2, 0, 1, 0.25, 0.75],
        [0.6, 0.1, 0.25, 2, 0.25, 0.75],
        [0.6, 0, 0.5, 4, 1, 0],
        [0.3, 0, 0.75, 0.5, 1, 0],
        [0, 0, 1, 0.5, 1, 0],
    ]
    np.testing.assert_array_equal(seen, np.float32(expected))


def test_without_prefetch_slots_the_task_is_known_at_reset():
    env = gymnasium.make(SLOW, **SMALL | {"prefetch_slots": 0})
    observation, info = env.reset(options={"task": 1})
    assert observation.tolist() == pytest.approx([0, 0.2, 0, 1, 0, 1])
    assert info["task"] == 1


def test_without_demand_slots_every_possible_task_is_sent():
    env = gymnasium.make(SLOW, sizes=[1, 2, 4], probabilities=[0.5, 0, 0.5], prefetch_slots=5)
    assert play(env, lambda _: -np.ones(3, np.float32))[1][-1]["bits"].tolist() == [1, 0, 4]


@given(extreme_scenarios(), strategies.sampled_from(["share", "bits"]), strategies.integers(0, 99))
def test_bits_are_conserved_and_the_deadline_holds(keywords, units, seed):
    env = gymnasium.make(FAST, action_units=units, **keywords).unwrapped
    env.action_space.seed(seed)
    seen, infos = play(env, lambda _: env.action_space.sample() * 1.5, seed=seed)
    sizes, sent, task = (
        np.array(keywords["sizes"]),
        np.cumsum([i["bits"] for i in infos], axis=0),
        infos[-1]["task"],
    )
    assert len(infos) == keywords["num_slots"]
    assert keywords["probabilities"][task] > 0
    assert sent[-1, task] == pytest.approx(sizes[task], rel=1e-12)
    assert (np.diff(sent, axis=0) >= 0).all()
    assert (sent[-1] <= sizes * (1 + 1e-12)).all()
    np.testing.assert_allclose(seen[1:, task] + sent[:, task] / sizes.sum(), sizes[task] / sizes.sum(), rtol=1e-6)
    assert all(observation in env.observation_space for observation in seen)
    assert np.isfinite([info["energy"] for info in infos]).all()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda env: env.step([0, np.nan]), "action contains NaN"),
        (lambda env: env.step([0, 0, 0]), r"action must have shape \(2,\)"),
        (lambda env: env.step([[0, 0]]), "action must have shape"),
        (lambda env: env.step("fast"), "action must be an array"),
        (lambda env: env.reset(seed=5, options={"gains": [1, 1]}), "each of the 4 slots"),
        (lambda env: env.reset(options={"gains": [1, 1, 0, 1]}), r"options\['gains'\]\[2\]"),
        (lambda env: env.reset(options={"task": 2}), r"options\['task'\]"),
        (lambda env: env.reset(options={"gain": 2}), "gains, task"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(misuse, message):
    env, twin = (gymnasium.make(FAST, **SMALL).unwrapped for _ in range(2))
    env.reset(seed=1), twin.reset(seed=1)
    with pytest.raises(InputError, match=message):
        misuse(env)
    np.testing.assert_equal(env.step([0, 0]), twin.step([0, 0]))
    np.testing.assert_equal(env.reset(), twin.reset())


def test_stepping_outside_an_episode_asks_for_a_reset():
    env = gymnasium.make(FAST, **SMALL).unwrapped
    with pytest.raises(ResetNeeded, match="not begun"):
        env.step([0, 0])
    play(env, lambda _: [0, 0])
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0, 0])


def test_replaying_one_draw_leaves_the_others():
    env, wait = gymnasium.make(FAST), lambda _: -np.ones(4, np.float32)
    plain, fixed = play(env, wait, seed=3), play(env, wait, seed=3, options={"gains": [1] * 5})
    np.testing.assert_array_equal(np.delete(plain[0], 5, axis=1), np.delete(fixed[0], 5, axis=1))
    np.testing.assert_array_equal(plain[0][:, 5], play(env, wait, seed=3, options={"task": 0})[0][:, 5])
