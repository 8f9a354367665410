"""What a slot costs, against a conic solver's cases, a general solver and values worked by hand."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from combinations import Cubic
from scipy import optimize

from lp_gym import Scenario
from lp_gym.envs.fast import quick_price
from lp_gym.model.prices import price_for

SLOTS = json.loads((Path(__file__).parents[1] / "reference_edge.json").read_text())["slots"]


def bill_of(price, bits, gains, phase):
    flags = np.array([[phase != "prefetch"]]), np.array([[phase == "last"]])
    return price(np.array([bits], float), np.array([gains], float), *flags)


@pytest.mark.parametrize("price", [price_for, quick_price])
@pytest.mark.parametrize("case", SLOTS)
def test_the_reference_slots_hold(case, price):
    bill = bill_of(price(Scenario(**case["scenario"])), case["bits"], case["gains"], case["phase"])
    assert bill.cost[0] == pytest.approx(case["cost"], rel=1e-5)
    np.testing.assert_allclose([bill.local[0], bill.late[0]], [case["local_bits"], case["late_bits"]], atol=20)
    assert bill.airtime.sum() <= len(case["bits"]) * (1 + 1e-9)


def test_a_processor_alone_costs_what_its_formula_says():
    """20,000 bits of 100 cycles in 10 ms need 200 MHz, and 1e-26 × (2e8)³ × 0.01 is 0.8 mJ."""
    env = gymnasium.make(
        "LivePrefetch/Radio-v0", cpu={}, sizes=[20_000], probabilities=[1], num_slots=1, prefetch_slots=0
    )
    env.reset(options={"gains": [1e-12]})
    _, reward, _, _, info = env.step(np.zeros(1))
    assert (-reward, info["local_bits"], info["late_bits"]) == pytest.approx((8e-4, 20_000, 0), abs=1e-7)


def test_a_processor_is_idle_before_the_reveal_and_has_a_top_speed():
    price = price_for(Scenario(radio={}, cpu={}))
    assert bill_of(price, [40_000], [0.5], "prefetch").local == 0
    last = bill_of(price, [100_000], [1e-12], "last")  # 300 MHz do 30,000 bits in a slot.
    assert (last.local[0, 0], last.late[0, 0]) == pytest.approx((30_000, 70_000))


@pytest.mark.parametrize("price", [price_for, quick_price])
def test_requests_that_do_not_fit_are_cut_by_one_factor(price):
    scenario = Scenario(radio={}, phones=[{"radio": {"snr_db": 20}}, {"radio": {"snr_db": 8}}])
    bits, gains = np.array([90_000, 150_000]), np.array([1.0, 0.4])
    needed = sum(b / phone.energy.capacity(g) for phone, b, g in zip(scenario.phones, bits, gains, strict=True))
    bill = bill_of(price(scenario), bits, gains, "prefetch")
    np.testing.assert_allclose(bill.handled[0], bits * 2 / needed)
    assert not bill.late.any()


def test_users_convex_laws_share_the_air_as_a_general_solver_does():
    bits, gains = np.array([9e4, 2e4, 5e4]), np.array([0.3, 2.0, 1.0])
    scenario = Scenario(radio={"kind": "combinations:Cubic"}, num_phones=3)
    best = optimize.minimize(
        lambda times: 1e3 * np.mean(times * Cubic().energy(bits / times, gains)),
        np.ones(3),
        bounds=[(0.01, 3)] * 3,
        constraints={"type": "ineq", "fun": lambda times: 3 - times.sum()},
        tol=1e-12,
    )
    bill = bill_of(price_for(scenario), bits, gains, "prefetch")
    assert bill.cost[0] == pytest.approx(best.fun / 1e3, rel=1e-6)
    np.testing.assert_allclose(bill.airtime[0], best.x, rtol=1e-3)
