import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import minimize
from support import CELL, FAST, TWO_STATES

from lp_gym import InputError
from lp_gym.baselines import no_prefetch_energy, optimal_energy
from lp_gym.envs import TrainingAids

VARIANTS = [
    {},
    {"monomial_order": 2.5, "prefetch_slots": 2, "channel": TWO_STATES, "gain_history": 2},
    {"prefetch_slots": 5, "action_units": "bits", "energy_coefficient": 3},
    {"prefetch_slots": 0, "sizes": [3, 1], "probabilities": [0.5, 0.5]},
]


def episode(env, seed, **options):
    """What `reset` and each step return, under seeded random actions."""
    env.action_space.seed(seed)
    steps = [env.reset(seed=seed, options=options)]
    return steps + [env.step(env.action_space.sample()) for _ in range(5)]


@pytest.mark.parametrize("keywords", VARIANTS)
def test_one_phone_costs_exactly_what_fast_does(keywords):
    cell, fast = gymnasium.make(CELL, num_phones=1, **keywords), gymnasium.make(FAST, **keywords)
    for seed in range(3):
        for own, single in zip(episode(cell, seed), episode(fast, seed), strict=True):
            assert own[0].tolist() == single[0].tolist()
            assert own[1:-1] == single[1:-1]
            assert own[-1]["energy"].tolist() == [single[-1]["energy"]]


@pytest.mark.parametrize("keywords", VARIANTS)
def test_each_phone_follows_the_single_phones_rules(keywords):
    cell, fast = gymnasium.make(CELL, num_phones=3, **keywords), gymnasium.make(FAST, **keywords)
    rng, width = np.random.default_rng(0), fast.action_space.shape[0]
    options = {
        "gains": rng.choice([0.5, 2.0], (3, 5)),
        "sizes": rng.uniform(0, 1, (3, width)),
        "probabilities": rng.dirichlet(np.ones(width), 3),
        "task": [1, 0, 1],
    }
    actions = rng.uniform(-1, 1, (5, 3, width))
    cell.reset(seed=0, options=options)
    steps = [cell.step(each.ravel()) for each in actions]
    for phone in range(3):
        fast.reset(seed=0, options={name: values[phone] for name, values in options.items()})
        for action, (observation, *_, info) in zip(actions[:, phone], steps, strict=True):
            alone, *_, own = fast.step(action)
            assert observation.reshape(3, -1)[phone, : 2 * width + 2].tolist() == alone[: 2 * width + 2].tolist()
            assert (info["bits"][phone].tolist(), info["task"][phone]) == (own["bits"].tolist(), own["task"])


@pytest.mark.parametrize("order", [1.5, 2, 4])
def test_the_airtime_is_what_a_general_solver_finds(order):
    env = gymnasium.make(CELL, num_phones=3, sizes=[4], probabilities=[1], monomial_order=order, action_units="bits")
    gains, bits = np.array([0.3, 1.0, 2.5]), np.array([1.0, 2.0, 1.5])
    env.reset(options={"gains": gains[:, None].repeat(5, axis=1)})
    _, reward, *_, info = env.step(bits)

    def energies(airtime):
        return bits**order / (gains * airtime ** (order - 1))

    whole_slot = {"type": "eq", "fun": lambda airtime: airtime.sum() - 3}
    best = minimize(lambda t: energies(t).mean(), np.ones(3), bounds=[(0.01, 3)] * 3, constraints=whole_slot, tol=1e-12)
    assert -reward == pytest.approx(best.fun)
    assert info["airtime"] == pytest.approx(best.x, rel=1e-4)
    assert info["energy"] == pytest.approx(energies(info["airtime"]))


def test_a_silent_slot_is_free():
    env = gymnasium.make(CELL)
    env.reset(seed=0)
    _, reward, *_, info = env.step(-np.ones(16))
    assert (reward, info["airtime"].tolist(), info["energy"].tolist()) == (0, [0] * 4, [0] * 4)


@pytest.mark.parametrize("keywords", [*VARIANTS[:2], {"num_phones": 64}])
def test_gymnasiums_checker_has_nothing_to_say(keywords):
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(CELL, render_mode="rgb_array", **keywords).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("mode", ["NEXT_STEP", "SAME_STEP"])
def test_the_vector_env_is_gymnasiums_own(mode):
    native = gymnasium.make_vec(CELL, 3, autoreset_mode=mode, num_phones=2)
    keywords = {"autoreset_mode": gymnasium.vector.AutoresetMode[mode]}
    looped = gymnasium.make_vec(CELL, 3, "sync", vector_kwargs=keywords, num_phones=2)
    for step in range(14):
        actions = np.random.default_rng(step).uniform(-1, 1, (3, 8))
        if step == 0:
            own, theirs = (each.reset(seed=[4, 5, 6]) for each in (native, looped))
        elif step == 3:  # The rows are out of step from here on.
            own, theirs = (
                each.reset(options={"reset_mask": np.array([True, False, False])}) for each in (native, looped)
            )
            continue
        else:
            own, theirs = native.step(actions), looped.step(actions)
        for mine, expected in zip(own[:-1], theirs[:-1], strict=True):
            np.testing.assert_allclose(mine, expected, rtol=1e-12)
        for name in ("bits", "airtime", "energy", "task"):
            np.testing.assert_allclose(own[-1][name], theirs[-1][name], rtol=1e-12)


@pytest.mark.parametrize("seed", [0, [1, 2]])
@pytest.mark.parametrize("shape", [(5,), (3, 5), (2, 3, 5)])
def test_an_option_is_for_all_phones_or_each_or_each_cell(shape, seed):
    gains = np.random.default_rng(0).uniform(1, 2, shape)
    observations, _ = gymnasium.make_vec(CELL, 2, num_phones=3).reset(seed=seed, options={"gains": gains})
    np.testing.assert_allclose(observations.reshape(2, 3, -1)[..., 5], np.broadcast_to(gains, (2, 3, 5))[..., 0], 1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gains": np.ones((3, 5))}, "each of the 4 phones"),
        ({"gains": np.ones((4, 3))}, "5 slots"),
        ({"gains": [[1] * 5] * 3 + [[1]]}, "gains"),
        ({"task": [0, 1, 2, 9]}, "task"),
        ({"gain": 1}, "key of the reset options"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(CELL).reset(options=options)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"program": {}}, "cannot have a program"),
        ({"num_phones": 65}, "between 1 and 64"),
        ({"num_phones": 2.5}, "whole number"),
    ],
)
def test_what_a_cell_cannot_be_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(CELL, **keywords)


def test_no_figure_of_one_phone_passes_for_a_cells():
    env = gymnasium.make(CELL, sizes=[3, 1], probabilities=[0.5, 0.5])
    cell = env.unwrapped.scenario
    for attempt in (lambda: optimal_energy(cell), lambda: no_prefetch_energy(cell), lambda: TrainingAids(env)):
        with pytest.raises(InputError, match="for a single phone"):
            attempt()
    assert no_prefetch_energy(cell.phone) == pytest.approx(2 * (9 + 1) / 2)


def test_a_pickled_env_goes_on_alike():
    env = gymnasium.make(CELL)
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(5):
        assert env.step(np.zeros(16))[1] == twin.step(np.zeros(16))[1]


def test_frames_show_who_has_the_air_and_no_later_gain():
    def after_a_slot(mode, action, last_gain):
        env = gymnasium.make(CELL, num_phones=2, sizes=[4], probabilities=[1], action_units="bits", render_mode=mode)
        env.reset(options={"gains": [[1, 2, last_gain, 1, 1], [4, 3, 1, 1, 1]]})
        env.step(action)
        return env.render()

    rows = after_a_slot("ansi", [3, 2], 1).splitlines()
    assert rows[2].split() == ["phone", "0", "75%", "(1)", "(2)", "1"]
    assert rows[3].split() == ["phone", "1", "25%", "(4)", "(3)", "2"]
    picture = after_a_slot("rgb_array", [3, 2], 1)
    assert np.array_equal(picture, after_a_slot("rgb_array", [3, 2], 9))
    assert not np.array_equal(picture, after_a_slot("rgb_array", [2, 4], 1))


def test_frames_keep_one_size_in_a_long_episode_of_many_phones():
    envs = gymnasium.make_vec(CELL, 2, num_phones=9, num_slots=10, render_mode="rgb_array")
    envs.reset(seed=0)
    shapes = set()
    for _ in range(12):
        envs.step(np.full((2, 36), -0.9))
        shapes |= {frame.shape for frame in envs.render()}
    assert len(shapes) == 1
