"""The bound and `replan`, on whole episodes."""

import numpy as np
import pytest
from cell_cases import all_paths, every_case
from combinations import CHAIN, combination
from hypothesis import given, settings
from support import GAMMA, extreme_scenarios

from lp_gym import EnergyLaw, InputError, Scenario
from lp_gym.baselines import optimal_energy
from lp_gym.baselines.cell import solver
from lp_gym.baselines.cell.bound import check_size, is_clairvoyant, non_causal_bound
from lp_gym.baselines.cell.replan import replanned_shares
from lp_gym.envs.rollout import rollout
from lp_gym.envs.rules import Rules
from lp_gym.envs.view import state_of
from lp_gym.model.episodes import draw_episodes
from lp_gym.model.ids import ENV_DEFAULTS

EDGE = ENV_DEFAULTS["LivePrefetch/Edge-v0"]
SHORT = {"num_phones": 2, "num_slots": 3, "prefetch_slots": 2, "channel": CHAIN}
RADIO = Scenario(radio={}).energy


def replanned(cell, episodes):
    """The slots of `replan`."""
    rules = Rules.of(cell)

    def policy(world, observations):
        shares = replanned_shares(cell, state_of(rules, world), int(world.slot[0]), 0)
        assert ((shares >= 0) & (shares <= 1)).all()
        return (2 * shares - 1).reshape(len(observations), -1)

    return list(rollout(rules, episodes, policy))


def cost_of(slots, bound):
    """With the noise of the last slot taken out."""
    remaining = slots[0].before.episodes.sizes[:, :, 0]
    if len(slots) > 1:
        remaining = slots[-2].before.remaining - slots[-2].outcome.bits
    return sum(slot.outcome.bill.cost for slot in slots[:-1]) + bound.last_slot(remaining, slots[-1].outcome.bill.cost)


def excess_of_replan(cell, count):
    """Its mean, and the standard error of that."""
    episodes = draw_episodes(cell, rng := np.random.default_rng(1), count)
    bound = non_causal_bound(cell, episodes, rng)
    assert bound.gap.sum() < 0.01 * bound.expected.sum()
    excess = (cost_of(replanned(cell, episodes), bound) - bound.real) / bound.expected.mean()
    return excess.mean(), excess.std() / count**0.5


@every_case
def test_the_bound_lies_in_its_bracket(case):
    cell = Scenario(**case["scenario"])
    episodes, chances = all_paths(cell, cell.prefetch_slots)
    bound = non_causal_bound(cell, episodes, np.random.default_rng(0))
    lowest = case.get("non_causal_energy", 0.99 * case["optimal_energy"])
    assert lowest * (1 - 1e-6) <= chances @ bound.expected <= case["optimal_energy"] * (1 + 1e-9)


def test_replan_is_within_four_percent_of_the_bound_on_edge():
    excess, error = excess_of_replan(Scenario(**EDGE), 30)
    assert 0 < excess < 0.04 - 2 * error


def has_a_bound(keywords):
    phone = keywords.get("phones", [keywords])[0]
    return ("phones" in keywords or "num_phones" in keywords) and "replay" not in phone


CELLS = [seed for seed in range(13, 44) if has_a_bound(combination(seed, own_laws=True))]


@pytest.mark.parametrize("seed", CELLS)
def test_replan_never_beats_the_bound(seed):
    excess, error = excess_of_replan(Scenario(**combination(seed, own_laws=True)), 6)
    assert excess > -4 * error - 1e-4


def test_on_a_trace_the_planner_sees_every_gain():
    cell = Scenario(num_phones=2, channel={"kind": "trace"}, sizes=[6], probabilities=[1], num_slots=4)
    episodes = draw_episodes(cell, rng := np.random.default_rng(0), 5)
    episodes.gains[:, 1] = episodes.gains[:, 0]  # Twins act as one phone, which sends in proportion to its gains.
    assert is_clairvoyant(cell)
    bound = non_causal_bound(cell, episodes, rng)
    assert bound.real == pytest.approx(36 / episodes.gains[:, 0].sum(axis=1), rel=2e-4)


def test_an_estimate_leaves_the_bound_and_hides_the_true_gains_from_replan():
    true, noisy = (
        Scenario(**EDGE | {"num_slots": 3, "prefetch_slots": 2, "estimate": each}) for each in (None, {"noise_db": 3})
    )
    episodes = draw_episodes(noisy, np.random.default_rng(0), 3)
    first, second = (non_causal_bound(cell, episodes, np.random.default_rng(0)).expected for cell in (true, noisy))
    assert first.tolist() == second.tolist()
    beneath = episodes._replace(gains=4 * episodes.gains, noise=episodes.noise / 4)
    assert replanned(noisy, beneath)[0].actions.tolist() == replanned(noisy, episodes)[0].actions.tolist()


NEARLY_LINEAR = [{"monomial_order": order} for order in (1.001, 1.01, 1.03, 1.07)]
RARE_AND_HUGE = [
    {"sizes": [2, size], "probabilities": [1 - chance, chance], "monomial_order": order}
    for size, chance, order in ((1e6, 1e-6, 2), (1e9, 1e-9, 2), (1e12, 1e-12, 2), (1e8, 1e-11, 3), (1e7, 1e-4, 1.2))
]


@pytest.mark.parametrize("keywords", NEARLY_LINEAR + RARE_AND_HUGE, ids=str)
@pytest.mark.parametrize("prefetch_slots", [2, 4])
def test_on_a_steady_channel_the_bound_of_one_phone_is_its_optimum(keywords, prefetch_slots):
    tasks = {"sizes": [7, 2, 11], "probabilities": [0.5, 0.3, 0.2]}
    phone = Scenario(**tasks | keywords, prefetch_slots=prefetch_slots, channel={"kind": "constant", "gain": 0.6})
    bound = non_causal_bound(phone, draw_episodes(phone, rng := np.random.default_rng(0), 1), rng)
    assert bound.expected == pytest.approx([optimal_energy(phone)], rel=1e-3)


def test_a_cell_too_large_is_refused_and_a_large_one_is_not():
    check_size(Scenario(num_phones=64, num_candidates=100, num_slots=100))
    with pytest.raises(InputError, match=r"too large.*5,120,000.*1,000,000"):
        check_size(Scenario(num_phones=32, num_candidates=800, num_slots=200))
    with pytest.raises(InputError, match="monomial_order is not whole"):
        check_size(Scenario(num_phones=32, num_candidates=800, monomial_order=2.5))


def test_a_long_episode_needs_few_sweeps(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_CHECKS", 8)
    cell = Scenario(num_phones=3, num_slots=120, prefetch_slots=119, channel=GAMMA)
    bound = non_causal_bound(cell, draw_episodes(cell, rng := np.random.default_rng(0), 2), rng)
    assert bound.gap.sum() < 2e-3 * bound.expected.sum()


@pytest.mark.filterwarnings("ignore:Most bits must be late")
def test_in_an_overloaded_cell_replan_gives_the_air_to_the_near_phone():
    cell = Scenario(**EDGE | SHORT, sizes=[6e5], probabilities=[1])
    assert abs(excess_of_replan(cell, 4)[0]) < 0.01


def test_the_solver_converges_where_late_bits_are_dear():
    cell = Scenario(**EDGE | SHORT | {"radio": {"late_joules_per_bit": 1e-4}})
    bound = non_causal_bound(cell, draw_episodes(cell, rng := np.random.default_rng(1), 4), rng)
    assert bound.gap.sum() < 0.01 * bound.expected.sum()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(extreme_scenarios())
def test_extreme_cells_have_a_finite_bound_and_plan(keywords):
    cell = Scenario(
        num_phones=2, **keywords | {"num_slots": min(keywords["num_slots"], keywords["prefetch_slots"] + 2)}
    )
    episodes = draw_episodes(cell, rng := np.random.default_rng(0), 1)
    bound = non_causal_bound(cell, episodes, rng)
    assert np.isfinite(bound[:3]).all() and bound.expected[0] >= 0
    replanned(cell, episodes)


class Copy(EnergyLaw):
    """The default radio, as a user would bring it."""

    slot_seconds, late_price = 0.01, 1e-6

    def energy(self, bits, gain):
        return RADIO.energy(bits, gain)

    def capacity(self, gain):
        return RADIO.capacity(gain)


def test_a_users_own_law_gets_the_bound_and_the_plan_of_the_radio_that_it_copies():
    found = []
    for radio in ({}, {"kind": f"{__name__}:Copy"}):
        cell, rng = Scenario(radio=radio, cpu={}, total_bits=3e5, **SHORT), np.random.default_rng(0)
        bound = non_causal_bound(cell, episodes := draw_episodes(cell, rng, 3), rng)
        found.append([*bound.expected, *cost_of(replanned(cell, episodes), bound)])
    assert found[1] == pytest.approx(found[0], rel=2e-3)
