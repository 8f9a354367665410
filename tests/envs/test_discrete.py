"""Discrete actions, on the plain environment and on either side of the aids."""

import json

import gymnasium
import hypothesis
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from scipy.optimize import minimize_scalar
from support import CELL, CORRELATED, FAST, PROGRAM, RADIO, SLOW, TRACE, extreme_scenarios, random_instances

from lp_gym import InputError, Scenario
from lp_gym.baselines import make_policy
from lp_gym.baselines.paper.waterfill import shares_of_total
from lp_gym.envs import DiscreteActions, TrainingAids, VectorDiscreteActions, VectorTrainingAids
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import describe
from lp_gym.envs.state import State
from lp_gym.evaluation import evaluate

REPLAY = "LivePrefetch/Replay-v0"


def opening(sizes, probabilities):
    return State(np.array(sizes, float), np.array(probabilities), np.zeros(len(sizes), int), np.ones(len(sizes)))


def sent(env, levels, seed=0):
    """The bits of each step, with resets in between."""
    env.reset(seed=seed)
    bits = []
    for level in levels:
        *_, terminated, _, info = env.step(level)
        bits.append(info["bits"])
        if terminated is True:
            env.reset()
    return np.array(bits)


@pytest.mark.parametrize("order", [1.05, 2, 4.5])
def test_under_the_monomial_the_split_is_the_papers_threshold_rule(order):
    sizes, probabilities = random_instances(200, 5)
    ladder, state = Ladder.of(Scenario(total_bits=50, monomial_order=order), 16), opening(sizes, probabilities)
    totals = sizes.sum(axis=1) * np.random.default_rng(1).random(200)
    expected = shares_of_total(sizes, probabilities, order, totals)
    assert ladder.split(state, totals) == pytest.approx(expected, abs=2e-3)
    assert (ladder.split(state, totals) * sizes).sum(axis=1) == pytest.approx(totals)


@pytest.mark.parametrize("total", [20_000, 60_000, 110_000])
def test_on_a_radio_the_split_leaves_the_least_expected_cost(total):
    sizes, chances = np.array([100_000, 60_000]), np.array([0.3, 0.7])
    scenario = gymnasium.make(RADIO).unwrapped.scenario
    law = scenario.channel.law

    def cost(first):
        return law.stationary @ scenario.energy.last_cost(sizes - [first, total - first], law.gains[:, None]) @ chances

    best = minimize_scalar(cost, bounds=(max(total - sizes[1], 0), min(total, sizes[0])), method="bounded")
    shares = Ladder.of(scenario, 16).split(opening([sizes], [chances]), np.array([float(total)]))
    assert cost(shares[0, 0] * sizes[0]) == pytest.approx(best.fun, rel=1e-3)


def test_the_levels_rise_from_nothing_to_all_that_may_be_needed():
    env = DiscreteActions(gymnasium.make(SLOW, sizes=[12, 5, 3], probabilities=[0.75, 0.25, 0]), levels=7)
    bits = np.array([sent(env, [level])[0] for level in range(7)])
    assert (bits[0].tolist(), bits[-1].tolist()) == ([0, 0, 0], [12, 5, 0])
    assert (np.diff(bits.sum(axis=1)) > 0).all()
    assert bits[3].sum() == pytest.approx((0.75 * 12 + 0.25 * 5) / 5)


def test_the_middle_level_keeps_an_even_pace_in_the_demand_slots():
    env = DiscreteActions(gymnasium.make(FAST, sizes=[9, 9], prefetch_slots=2, action_units="bits"), levels=5)
    assert sent(env, [0, 0, 2, 2, 2]).sum(axis=1) == pytest.approx([0, 0, 3, 3, 3])


@pytest.mark.parametrize(
    ("name", "keywords", "most"),
    [(FAST, {}, 0.004), (FAST, {"num_slots": 8, "prefetch_slots": 3}, 0.01), (FAST, {"prefetch_slots": 5}, 0.01)],
)
def test_the_level_nearest_the_optimum_has_little_regret(name, keywords, most):
    env = gymnasium.make(name, **keywords)
    (scenario, spaces), optimal = describe(env), make_policy("optimal", env)
    ladder = Ladder.from_dict(json.loads(json.dumps(Ladder.of(scenario, 16).to_dict())))

    def nearest(observations):
        state = spaces.decode(observations)
        wanted = ((optimal.predict(observations)[0] + 1) / 2 * state.remaining).sum(axis=1, keepdims=True)
        return spaces.encode(ladder.shares(state, abs(ladder.totals(state) - wanted).argmin(axis=1)), state.remaining)

    assert 0.0005 < evaluate(env, nearest, batched=True, episodes=200)["nearest"].regret < most


@hypothesis.settings(max_examples=15)
@hypothesis.given(extreme_scenarios())
def test_extreme_scenarios_give_finite_bits(keywords):
    env = DiscreteActions(gymnasium.make(FAST, **keywords), levels=6)
    assert np.isfinite(sent(env, [1, 4, 0, 2, 5, 3])).all()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("name", [SLOW, FAST, CORRELATED, TRACE, PROGRAM, RADIO])
def test_it_is_a_gymnasium_environment_that_its_spec_builds_again(name):
    env = DiscreteActions(gymnasium.make(name), levels=5)
    check_env(env, skip_render_check=True)
    assert np.array_equal(sent(gymnasium.make(env.spec), [1, 2, 3]), sent(env, [1, 2, 3]))


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_each_row_of_the_vector_twin_is_the_single_wrapper(mode):
    levels = np.random.default_rng(0).integers(16, size=(5, 3))
    rows = sent(VectorDiscreteActions(gymnasium.make_vec(RADIO, 3, mode)), levels, seed=[4, 5, 6])
    for row in range(3):
        assert rows[:, row] == pytest.approx(sent(DiscreteActions(gymnasium.make(RADIO)), levels[:, row], 4 + row))


def transitions(env, levels):
    """The observation, reward and bits of each step, side by side."""
    env.reset(seed=0)
    steps = [env.step(level) for level in levels]
    return np.array(
        [np.column_stack([np.atleast_2d(o), np.atleast_1d(r), np.atleast_2d(i["bits"])]) for o, r, *_, i in steps]
    )


@pytest.mark.parametrize("aids", [{}, {"model_free": True}], ids=str)
@pytest.mark.parametrize("name", [SLOW, FAST, CORRELATED, TRACE, PROGRAM, RADIO, REPLAY])
def test_the_aids_may_lie_on_either_side_and_change_no_bit(name, aids):
    def plain():
        return gymnasium.make_vec(name, 3, prefetch_slots=2, autoreset_mode="SAME_STEP")

    levels = np.random.default_rng(0).integers(8, size=(12, 3))
    outside = transitions(VectorTrainingAids(VectorDiscreteActions(plain(), 8), **aids), levels)
    inside = transitions(VectorDiscreteActions(VectorTrainingAids(plain(), **aids), 8), levels)
    bits = sent(VectorDiscreteActions(plain(), 8), levels)
    assert np.array_equal(outside[..., -bits.shape[-1] :], bits)
    assert inside == pytest.approx(outside, rel=1e-3, abs=1e-3)


def test_single_wrappers_too_with_a_recorder_between():
    def plain():
        return gymnasium.make(FAST, action_units="bits")

    between, levels = gymnasium.wrappers.RecordEpisodeStatistics, [3, 0, 9, 15, 1]
    outside = transitions(TrainingAids(between(DiscreteActions(plain()))), levels)
    assert transitions(DiscreteActions(between(TrainingAids(plain()))), levels) == pytest.approx(outside, abs=1e-4)


def test_mistakes_are_named():
    env = DiscreteActions(gymnasium.make(FAST), levels=4)
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action in (-1, 4, 1.5, np.nan, [0, 1], "1", None):
        with pytest.raises(InputError, match="whole number from 0 to 3"):
            env.step(action)
    assert env.step(np.array([2.0]))[1] < 0
    with pytest.raises(InputError, match="levels"):
        DiscreteActions(gymnasium.make(FAST), levels=1)
    with pytest.raises(InputError, match="use VectorDiscreteActions"):
        DiscreteActions(gymnasium.make_vec(FAST, 2))
    with pytest.raises(InputError, match="DiscreteActions"):
        DiscreteActions(gymnasium.make(CELL))
    for inner in (gymnasium.wrappers.NormalizeObservation, DiscreteActions):
        with pytest.raises(InputError, match="other wrappers around it"):
            DiscreteActions(inner(gymnasium.make(FAST)))
