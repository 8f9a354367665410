"""The pure rules against the compiled ones, in each array library, and against differences."""

import copy

import gymnasium
import numpy as np
import pytest
import torch
from combinations import OWN_LAWS, combination
from support import FAST

import lp_gym
from lp_gym import InputError
from lp_gym.envs import fast, make_functional, rules
from lp_gym.model.ids import ENV_DEFAULTS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EDGE = "LivePrefetch/Edge-v0"


def random_actions(env, count, seed=0):
    low, high = env.action_space.low, env.action_space.high
    return np.random.default_rng(seed).uniform(low - 0.1 * high, 1.1 * high, (env.max_steps, count, len(low)))


def played(env, state, actions, xp=np):
    """The observations before each slot, its rewards and its flags."""
    steps = []
    for action in actions:
        observation = env.observe(state)
        state, reward, terminated = env.step(state, xp.asarray(action))
        steps.append([np.asarray(each) for each in (observation, reward, terminated)])
    return [np.stack(each) for each in zip(*steps, strict=True)]


def assert_close(found, wanted, tolerance):
    found, wanted = np.asarray(found, np.float64), np.asarray(wanted, np.float64)
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance * np.abs(wanted).max(initial=0) / 100)


@pytest.mark.parametrize("seed", range(48))
def test_the_compiled_rules_are_the_pure_ones(seed):
    env = make_functional(FAST, **combination(seed), action_units="bits" if seed % 4 == 0 else "share")
    count = 1100 if seed < 2 else 9  # Large batches have loops of their own.
    pure = env.reset(seed=seed, count=count)
    quick = fast.begin(env.rules, pure.episodes)
    for actions in random_actions(env, count, seed) * np.random.default_rng(1).random((count, 1)):
        assert_close(quick.observations, env.observe(pure), 1e-6)
        quick = fast.step(env.rules, pure, actions)
        pure, outcome = rules.step(env.rules, pure, actions.reshape(pure.remaining.shape))
        np.testing.assert_equal([*quick.world[2:], *quick.outcome[2:]], [*pure[2:], *outcome[2:]])
        bits = env.scenario.total_bits
        for found, wanted in ((quick.world.remaining, pure.remaining), (quick.outcome.bits, outcome.bits)):
            np.testing.assert_allclose(found, wanted, atol=1e-7 * bits)
        assert_close(quick.outcome.bill.cost, outcome.bill.cost, 1e-7)
        np.testing.assert_allclose(quick.outcome.bill[3:6], outcome.bill[3:6], atol=1e-6 * bits)
        np.testing.assert_allclose(quick.outcome.bill[1:3], outcome.bill[1:3], atol=1e-6 * outcome.bill.cost.max())
        np.testing.assert_allclose(quick.outcome.bill.airtime, outcome.bill.airtime, atol=1e-5)
    assert outcome.finished.all()


@pytest.mark.parametrize("seed", range(100, 130))
def test_single_vector_and_functional_agree(seed):
    keywords = combination(seed, own_laws=seed % 5 == 0)
    env, single = make_functional(FAST, **keywords), gymnasium.make(FAST, **keywords)
    actions = random_actions(env, 3)
    for count, plain in ((3, gymnasium.make_vec(FAST, 3, **keywords)), (1, single)):
        observations, rewards, ends = played(env, env.reset(seed=seed, count=count), actions[:, :count])
        observation, live = plain.reset(seed=seed)[0], np.ones(count, bool)
        for slot in range(env.max_steps):
            assert observation in plain.observation_space
            assert_close(np.reshape(observation, (count, -1))[live], observations[slot, live], 1e-5)
            observation, reward, terminated, _, _ = plain.step(actions[slot] if count > 1 else actions[slot, 0])
            np.testing.assert_allclose(np.ravel(reward)[live], rewards[slot, live], 1e-6, 1e-9 * abs(rewards).max())
            assert np.ravel(terminated)[live].tolist() == ends[slot, live].tolist()
            if not (live := live & ~ends[slot]).any():
                break
        assert not live.any()


@pytest.mark.parametrize("seed", range(200, 230))
def test_a_cell_of_one_is_the_phone_alone(seed):
    alone = lp_gym.Scenario(**combination(seed) | {"program": None}).phone.to_dict()
    phone, cell = make_functional(FAST, **alone), make_functional(FAST, **alone, num_phones=1)
    found, wanted = (played(env, env.reset(seed=1, count=4), random_actions(env, 4)) for env in (cell, phone))
    np.testing.assert_equal(found, wanted)


@pytest.mark.parametrize("seed", range(300, 340))
def test_a_scenario_is_built_again_from_its_keywords(seed):
    scenario = lp_gym.Scenario(**combination(seed, own_laws=True))
    again = gymnasium.make(EDGE if scenario.is_cell and scenario.radio is not None else FAST, **scenario.to_dict())
    assert again.unwrapped.scenario.is_cell == scenario.is_cell
    if "snr_db" in str(scenario.to_dict()) or scenario.radio is None or not scenario.is_cell:
        assert lp_gym.Scenario(**scenario.to_dict()) == scenario
    assert [phone.cpu for phone in again.unwrapped.scenario.phones] == [phone.cpu for phone in scenario.phones]


CASES = [(name, {}) for name in ENV_DEFAULTS] + [
    (EDGE, {"num_phones": 2, "radio": OWN_LAWS[1], "num_slots": 2, "prefetch_slots": 1}),
    (FAST, {"radio": OWN_LAWS[1], "estimate": {"noise_db": 2, "delay": 1}, "gain_history": 2}),
]


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_torch_plays_as_numpy_does(env_id, keywords):
    env = make_functional(env_id, **keywords)
    actions = random_actions(env, 5)
    found, wanted = (played(env, env.reset(seed=3, count=5, xp=xp), actions, xp) for xp in (torch, np))
    for each in zip(found, wanted, strict=True):
        assert_close(*each, 1e-5)


@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_jax_plays_as_numpy_does_under_jit_vmap_and_scan(env_id, keywords):
    jax = pytest.importorskip("jax")
    env = make_functional(env_id, **keywords)
    actions = random_actions(env, 5)

    def slot(state, action):
        after, reward, terminated = env.step(state, action)
        return after, (env.observe(state), reward, terminated)

    episodes = jax.jit(jax.vmap(lambda state, own: jax.lax.scan(slot, state, own)[1], in_axes=(0, 1), out_axes=1))
    found = episodes(env.reset(seed=3, count=5, xp=jax.numpy), jax.numpy.asarray(actions))
    for each in zip(found, played(env, env.reset(seed=3, count=5), actions), strict=True):
        assert_close(*each, 2e-2 if keywords else 1e-3)


@pytest.mark.parametrize("library", ["torch", "jax"])
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (FAST, {"monomial_order": 2.5}),
        ("LivePrefetch/Radio-v0", {}),
        ("LivePrefetch/Cell-v0", {"monomial_order": 1.5}),
        (EDGE, {"num_slots": 4, "prefetch_slots": 2}),
    ],
)
def test_gradients_are_those_of_differences(library, env_id, keywords):
    env = make_functional(env_id, **keywords)
    rng = np.random.default_rng(0)
    actions = rng.uniform(-0.95, 0.6, (env.max_steps, 6, env.action_space.shape[0]))
    actions[:, :3] = -0.9 + 0.05 * actions[:, :3]  # These requests fit the air, and the others are cut.
    actions[0, 0] = -1.5  # This sends nothing.

    def total(state, actions):
        found = 0.0
        for action in actions:
            state, reward, _ = env.step(state, action)
            found = found + reward
        return found

    if library == "torch":
        tensor = torch.tensor(actions, requires_grad=True)
        gradient = torch.autograd.grad(total(env.reset(seed=0, count=6, xp=torch), tensor).sum(), tensor)[0].numpy()
    else:
        jax = pytest.importorskip("jax")
        state = env.reset(seed=0, count=6, xp=jax.numpy)
        gradient = jax.jit(jax.grad(lambda each: jax.lax.scan(lambda s, a: env.step(s, a)[:2], state, each)[1].sum()))
        gradient = np.asarray(gradient(jax.numpy.asarray(actions)))
    state, move = env.reset(seed=0, count=6), 1e-4 * rng.normal(size=actions.shape)
    differences = (total(state, actions + move) - total(state, actions - move)) / 2
    np.testing.assert_allclose((gradient * move).sum(axis=(0, 2)), differences, rtol=2e-3)


def test_a_step_leaves_its_state_as_it_was():
    env = make_functional(EDGE)
    state = env.reset(seed=0, count=2)
    before = copy.deepcopy(state)
    after = env.step(state, np.zeros((2, 16)))[0]
    np.testing.assert_equal(state, before)
    assert (after.remaining < state.remaining).all()


class Textbook(lp_gym.EnergyLaw):
    def energy(self, bits, gain):
        return 1e-5 * np.expm1(bits / 2e4) / gain


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_a_law_that_only_numpy_runs_is_refused_elsewhere(library):
    lp_gym.register_radio("only-numpy", Textbook)
    env = make_functional(FAST, radio={"kind": "only-numpy"})
    assert env.step(env.reset(seed=0), np.zeros((1, 4)))[1] < 0
    with pytest.raises(InputError, match=f"runs only on NumPy, not on {library}"):
        env.reset(seed=0, xp=pytest.importorskip(library))


def test_what_cannot_be_played_is_refused():
    env = make_functional(FAST)
    with pytest.raises(InputError, match=r"shape \(2, 4\), not \(4,\)"):
        env.step(env.reset(count=2), np.zeros(4))
    with pytest.raises(InputError, match="xp must be"):
        env.reset(xp="torch")
    with pytest.raises(InputError, match="env_id must be"):
        make_functional("CartPole-v1")


def test_energies_that_overflow_in_jax_are_refused():
    with pytest.raises(InputError, match="float32"):
        make_functional(FAST, total_bits=1e9, monomial_order=5).reset(xp=pytest.importorskip("jax.numpy"))
