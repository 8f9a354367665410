"""`make_gymnax`, against the Gymnasium environments and against gymnax's own wrappers."""

import copy
import importlib.util
import re

import gymnasium
import numpy as np
import pytest
from support import FAST, PROGRAM, ROOT

from lp_gym import InputError
from lp_gym.envs import make_gymnax

IDS = sorted(name for name in gymnasium.registry if name.startswith("LivePrefetch/"))


@pytest.fixture
def jax(require):
    require("gymnax")
    import jax

    return jax


def play(jax, env, params, key, actions):
    """The first observation, and all that `step` returns but the state."""

    def step(state, inputs):
        observation, state, *rest = env.step(inputs[0], state, inputs[1], params)
        return state, (observation, *rest)

    first, state = env.reset(key, params)
    return first, jax.lax.scan(step, state, (jax.random.split(key, len(actions)), actions))[1]


@pytest.mark.parametrize(
    ("env_id", "x64"), [*((each, False) for each in IDS), (FAST, True), ("LivePrefetch/Edge-v0", True)]
)
def test_an_episode_is_gymnasiums_and_the_next_begins_at_once(env_id, x64, jax):
    """A pool of one is what the Gymnasium environment draws from the same generator."""
    plain = gymnasium.make(env_id)
    plain.unwrapped.np_random = np.random.default_rng(np.random.SeedSequence(3, spawn_key=tuple(b"pool")))
    rng, actions, wanted, ended = np.random.default_rng(0), [], [], False
    start = plain.reset()[0]
    while not ended:
        actions.append(rng.uniform(-1.1, -0.3, plain.action_space.shape).astype(np.float32))
        observation, reward, ended, *_ = plain.step(actions[-1])
        wanted.append((observation, reward, ended))
    with jax.enable_x64(x64):
        env, params = make_gymnax(env_id, pool_size=1, pool_seed=3)
        first, (observations, rewards, terminated, truncated, info) = jax.tree.map(
            np.asarray, play(jax, env, params, jax.random.key(0), np.array(actions))
        )
    seen, earned, ends = map(np.array, zip(*wanted, strict=True))
    assert rewards.dtype == (np.float64 if x64 else np.float32)
    np.testing.assert_allclose(rewards, earned, rtol=1e-9 if x64 else 1e-3)
    np.testing.assert_allclose([first, observations[-1]], [start, start], rtol=1e-6)
    np.testing.assert_allclose(info["final_observation"], seen, rtol=1e-4, atol=1e-5)
    assert terminated.tolist() == ends.tolist() == (info["discount"] == 0).tolist()
    assert not truncated.any()
    assert env.observation_space(params).contains(observations) and env.name == env_id


def test_step_is_gymnaxs_own_when_rows_end_at_different_times(jax):
    from gymnax.environments.environment import Environment

    env, params = make_gymnax(PROGRAM, pool_size=1, program={"max_tasks": 2})
    keys = jax.random.split(jax.random.key(0), 3)
    params = jax.tree.map(lambda each: np.stack([each] * 3), params).replace(max_steps_in_episode=np.array([2, 7, 99]))
    steps = [jax.jit(jax.vmap(step)) for step in (env.step, lambda *inputs: Environment.step(env, *inputs))]
    states, ends = jax.vmap(env.reset)(keys, params)[1], 0
    for actions in np.random.default_rng(0).uniform(-1, 0, (12, 3, env.num_actions)):
        ours, theirs = (step(keys, states, actions, params) for step in steps)
        jax.tree.map(lambda found, wanted: np.testing.assert_allclose(found, wanted, rtol=1e-5), ours, theirs)
        states, ends = ours[1], ends + np.array(ours[3:5])
    assert ends[1, 0] == 6 and ends[0, 2] > 0 == ends[1, 2]


def test_resets_pick_evenly_and_a_new_pool_changes_only_later_episodes(jax):
    env, params = make_gymnax(FAST, pool_size=8)
    keys, traced = jax.random.split(jax.random.key(0), 4000), []

    @jax.jit
    def step(states, params):
        traced.append(True)
        return jax.vmap(env.step, (0, 0, None, None))(keys, states, np.full(4, -0.5), params)

    first, states = jax.vmap(env.reset, (0, None))(keys, params)
    old, counts = np.unique(first, axis=0, return_counts=True)
    assert len(old) == 8 and abs(counts - 500).max() < 100
    for _ in range(5):
        kept, renewed = step(states, params), step(states, env.draw_params(1))
        np.testing.assert_array_equal(kept[2], renewed[2])
        states = renewed[1]
    assert len(np.unique(np.concatenate([kept[0], renewed[0]]), axis=0)) == 16
    assert len(traced) == 1


def test_a_pool_is_bounded_and_holds_no_episode_of_the_same_seed(jax):
    env, params = make_gymnax(FAST)
    scored = gymnasium.make_vec(FAST, env.pool_size).reset(seed=0)[0]
    assert params.pool.count == env.pool_size == 65_536
    assert not np.allclose(params.pool.sizes[0, 0, 0] / 20, scored[0, :4], rtol=0.01)
    assert sum(each.nbytes for each in make_gymnax(PROGRAM)[1].pool) < 32 * 2**20


def test_five_values_a_time_limit_and_gymnaxs_wrappers(jax):
    from gymnax.wrappers import GymnaxToGymWrapper, LogWrapper

    key, actions = jax.random.key(1), np.full((6, 4), -0.6)
    env, params = make_gymnax(FAST, pool_size=4)
    _, (_, rewards, *_, info) = play(jax, LogWrapper(env), params, key, actions)
    np.testing.assert_allclose(info["returned_episode_returns"][4], rewards[:5].sum(), rtol=1e-5)
    old = copy.deepcopy(make_gymnax(FAST, pool_size=4, five_values=True)[0])
    _, (_, cut, done, info) = play(jax, old, params.replace(max_steps_in_episode=3), key, actions)
    np.testing.assert_allclose(cut[:3], rewards[:3], rtol=1e-6)
    assert done.tolist() == info["truncated"].tolist() == [False, False, True] * 2
    assert GymnaxToGymWrapper(env).action_space == gymnasium.make(FAST).action_space
    with pytest.raises(InputError, match="vmap"):
        env.step(key, env.reset(key)[1], actions)


def test_gradients_cross_steps_only_when_asked(jax):
    """Two slots and 10 bits: a share s costs (10 s)² + (10 − 10 s)², and the action is 2 s − 1."""
    task = {"sizes": [10], "probabilities": [1], "num_slots": 2, "prefetch_slots": 1, "channel": {"kind": "constant"}}
    env, params = make_gymnax(FAST, pool_size=1, **task)

    def slope(env):
        energy = jax.grad(lambda actions: -play(jax, env, params, jax.random.key(0), actions)[1][1].sum())
        return energy(np.full((2, 1), -0.6, np.float32))[0, 0]

    np.testing.assert_allclose([slope(env), slope(env.with_transition_gradients())], [20, 20 - 80], rtol=1e-4)


def test_the_manuals_example_runs(jax):
    """The manual's own test skips it, for want of gymnax."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/guides/suites.md").read_text(encoding="utf-8"), re.DOTALL)
    (code,), names = [block for block in blocks if "make_gymnax" in block], {}
    exec(code, names)
    assert names["reward"] < 0 and not names["terminated"]


def test_without_gymnax_the_error_names_the_extra(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\[jax\]"):
        make_gymnax(FAST)
