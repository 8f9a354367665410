"""An energy law that a user brings may be written in any reasonable way, and is integrated accurately or refused."""

import dataclasses
import math
import pickle

import gymnasium
import numpy as np
import pytest
from scipy import integrate, stats
from support import RADIO

import lp_gym
from lp_gym import EnergyLaw, InputError, Scenario
from lp_gym.baselines import optimal_energy
from lp_gym.envs import TrainingAids
from lp_gym.evaluation import evaluate
from lp_gym.model.energy.registry import check_energy_law

SMALL = {"sizes": [3e4, 1e4], "probabilities": [0.7, 0.3], "num_slots": 3, "prefetch_slots": 2}
ONE_SLOT = {"probabilities": [1], "num_slots": 1, "prefetch_slots": 0}


def law_of(formula, **members):
    return type("Mine", (EnergyLaw,), {"energy": lambda self, bits, gain: formula(bits, gain), **members})


def scenario_with(law, **keywords):
    lp_gym.register_radio("mine", law)
    return Scenario(radio={"kind": "mine"}, **keywords)


def in_place(bits, gain):
    bits /= 1e4
    return (2**bits - 1) / gain


SPELLINGS = {
    "a power minus 1": lambda bits, gain: (2 ** (bits / 1e4) - 1) / gain,
    "a difference of large terms": lambda bits, gain: 2 ** (bits / 1e4) / gain - 1 / gain,
    "decibels": lambda bits, gain: 10 ** (0.1 * (10 * np.log10(2 ** (bits / 1e4) - 1) - 10 * np.log10(gain))),
    "0 over 0 for no bits": lambda bits, gain: bits * (np.expm1(bits / 1e4 * math.log(2)) / bits / gain),
    "in place": in_place,
    "numbers only": lambda bits, gain: 0 if bits == 0 else (math.pow(2, bits / 1e4) - 1) / gain,
}


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("late_price", [math.inf, 3e-4])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_shannons_law_has_the_same_optimum(name, late_price):
    careful = law_of(lambda bits, gain: np.expm1(bits / 1e4 * math.log(2)) / gain, late_price=late_price)
    keywords = {"channel": {"kind": "constant", "gain": 0.5}, **SMALL}
    found = optimal_energy(scenario_with(law_of(SPELLINGS[name], late_price=late_price), **keywords))
    assert found == pytest.approx(optimal_energy(scenario_with(careful, **keywords)), rel=2e-5)


@pytest.mark.parametrize("scale", [10, 1e4, 1e6, 1e9])
@pytest.mark.parametrize(
    "shape", [lambda x: 2**x - 1, lambda x: np.exp(x) - 1 - x, lambda x: np.cosh(x) - 1, lambda x: (1 + x) ** 3 - 1]
)
def test_rounding_is_not_taken_for_a_bend(shape, scale):
    law = law_of(lambda bits, gain: 1e-5 * shape(bits / scale) / gain)
    lp_gym.register_radio("rounded", law)
    assert check_energy_law(law(), total_bits=min(160_000, 20 * scale)) is None


@pytest.mark.parametrize("scale", [1e3, 1e6])
def test_the_bits_at_a_price_are_found_through_the_rounding(scale):
    law = law_of(lambda bits, gain: (2 ** (bits / scale) - 1) / gain, capacity=lambda self, gain: 20 * scale)()
    bits = scale * np.geomspace(0.01, 19, 2000)
    assert law.bits_at(math.log(2) / scale * 2 ** (bits / scale), np.ones(1)) == pytest.approx(bits, abs=1e-4 * scale)


@pytest.mark.parametrize("sizes", [[9e4, 5e4], [12, 5]])
def test_the_solver_does_not_chase_the_rounding(sizes):
    keywords = SMALL | {"sizes": sizes, "channel": {"kind": "gamma"}}
    textbook = scenario_with(law_of(lambda bits, gain: (2 ** (bits / 1e6) - 1) / gain), **keywords)
    careful = scenario_with(law_of(lambda bits, gain: np.expm1(bits / 1e6 * math.log(2)) / gain), **keywords)
    assert optimal_energy(textbook) == pytest.approx(optimal_energy(careful), rel=2e-5)


@dataclasses.dataclass
class Tabulated(EnergyLaw):
    """It cannot be hashed, ignores the gain, and gives one whole number as its capacity."""

    joules: list = dataclasses.field(default_factory=lambda: [0, 1e-4, 4e-4])
    late_price: float = 1e-6

    def energy(self, bits, gain):
        return np.interp(bits, [0, 10_000, 20_000], self.joules)

    def capacity(self, gain):
        return 20_000


def test_a_loosely_written_law_works_everywhere():
    lp_gym.register_radio("tabulated", Tabulated)
    env = gymnasium.make(RADIO, radio={"kind": "tabulated"}, **SMALL | {"sizes": [45_000], "probabilities": [1]})
    scenario = env.unwrapped.scenario
    # Three slots carry 30,000 bits at 1e-8 J and 15,000 at 3e-8 J.
    assert optimal_energy(scenario) == pytest.approx(7.5e-4, rel=1e-5)
    assert evaluate(env, "optimal", episodes=4)["optimal"].sampled_energy == pytest.approx(7.5e-4, rel=1e-4)
    assert np.isfinite(TrainingAids(env).reset(seed=0)[0]).all()
    assert pickle.loads(pickle.dumps(scenario)).energy.joules == [0, 1e-4, 4e-4]


def test_a_law_that_needs_no_help_is_used_as_it_is():
    law = law_of(lambda bits, gain: bits**2 / gain)
    assert type(scenario_with(law).energy) is law


def test_a_closed_form_for_the_bits_at_a_price_is_clipped_and_checked():
    def with_factor(factor):
        members = {"capacity": lambda self, gain: 5.0 + 0 * gain, "late_price": 100.0}
        members["bits_at"] = lambda self, price, gain: (price * gain - 1) * factor
        return law_of(lambda bits, gain: (bits + bits**2) / gain, **members)

    energy = scenario_with(with_factor(0.5), total_bits=4).energy
    assert energy.bits_at(np.array([0.5, 3, 100]), np.ones(1)).tolist() == [0, 1, 5]
    with pytest.raises(InputError, match="bits_at that disagrees"):
        check_energy_law(with_factor(0.55)())


@pytest.mark.parametrize(
    ("formula", "members", "message"),
    [
        (lambda bits, gain: np.ceil(bits / 1000) / gain, {}, "not convex"),
        (lambda bits, gain: np.floor(bits / 8) / gain, {}, "not convex"),
        (lambda bits, gain: (2 ** (bits / 1e4) - 1 + 0.01 * (bits > 0)) / gain, {}, "not convex"),
        (lambda bits, gain: bits ** np.where(gain < 1e-3, 0.9, 2.0), {}, "not convex"),
        (lambda bits, gain: 1 + bits / gain, {}, "cost nothing"),
        (lambda bits, gain: bits * (bits - 1e4) / gain, {}, "never less"),
        (lambda bits, gain: 2**bits / gain - 1 / gain, {}, "give it a capacity"),
        (lambda bits, gain: bits / gain, {"capacity": lambda self, gain: 10}, "finite late_price"),
        (lambda bits, gain: bits / gain, {"late_price": 0}, "above 0"),
    ],
)
def test_a_law_without_an_exact_optimum_is_refused(formula, members, message):
    with pytest.raises(InputError, match=message):
        check_energy_law(law_of(formula, **members)())


@pytest.mark.parametrize(
    ("cost", "channel"),
    [
        (lambda gain: gain**-2.5, {"kind": "gamma", "shape": 2.5}),
        (lambda gain: gain**-4.0, {"kind": "gamma", "shape": 3}),
        (lambda gain: 1 / gain + 1e-9 / gain**3, {"kind": "gamma", "shape": 2}),
        (lambda gain: np.exp(1e-3 / gain), {"kind": "lognormal", "sigma_db": 6}),
        (lambda gain: 1 / gain, {"kind": "rayleigh"}),
        (lambda gain: 1 / np.log1p(gain), {"kind": "rician", "k_factor": 20}),
    ],
)
def test_an_infinite_expected_energy_is_refused_until_there_is_a_floor_or_a_late_price(cost, channel):
    law = law_of(lambda bits, gain: bits**2 * cost(gain))()
    with pytest.raises(InputError, match="infinite"):
        check_energy_law(law, channel)
    check_energy_law(law, channel | {"min_gain": 0.01})
    law.late_price = 1.0
    check_energy_law(law, channel)


def gamma_moment(shape, power):
    return shape**power * math.gamma(shape - power) / math.gamma(shape)


@pytest.mark.parametrize(
    ("power", "channel", "mean"),
    [
        (1.9, {"kind": "gamma", "shape": 2}, gamma_moment(2, 1.9)),
        (1.29, {"kind": "gamma", "shape": 1.3, "mean": 1e-6}, gamma_moment(1.3, 1.29) * 1e-6**-1.29),
        (4, {"kind": "gamma", "shape": 4.5}, gamma_moment(4.5, 4)),
        (3, {"kind": "gamma", "shape": 3, "min_gain": 1e-12}, 13.5 * (-np.euler_gamma - math.log(3e-12)) + 4.5),
        (0.8, {"kind": "rayleigh"}, gamma_moment(1, 0.8)),
        (0, {"kind": "rayleigh"}, 1),
        (3, {"kind": "lognormal", "sigma_db": 10}, math.exp(6 * math.log(10) ** 2)),
    ],
)
def test_a_finite_expected_energy_is_integrated_to_the_documented_accuracy(power, channel, mean):
    law = law_of(lambda bits, gain: bits**2 / gain**power)
    assert optimal_energy(scenario_with(law, channel=channel, sizes=[1], **ONE_SLOT)) == pytest.approx(mean, rel=2e-4)


@pytest.mark.parametrize(
    ("channel", "distribution"),
    [
        ({"kind": "rician", "k_factor": 25}, stats.ncx2(2, 50, scale=1 / 52)),
        ({"kind": "rician", "k_factor": 60}, stats.ncx2(2, 120, scale=1 / 122)),
        ({"kind": "gamma", "shape": 12}, stats.gamma(12, scale=1 / 12)),
    ],
)
@pytest.mark.parametrize(("bits", "late_price"), [(3e3, 1e4), (1.2e4, 10), (3.5e4, 1e3)])
def test_a_high_late_price_feels_the_rarest_fades(channel, distribution, bits, late_price):
    scenario = Scenario(sizes=[bits], channel=channel, radio={"late_joules_per_bit": late_price}, **ONE_SLOT)
    gains = np.geomspace(1e-12, 8, 200_001)
    parts = scenario.energy.last_cost(np.asarray(bits), gains) * distribution.pdf(gains) * gains
    assert optimal_energy(scenario) == pytest.approx(integrate.trapezoid(parts, np.log(gains)), rel=2e-4)


@pytest.mark.parametrize("late_price", [math.inf, 40.0])
@pytest.mark.parametrize(
    "members",
    [
        {"last_cost": lambda self, owed, gain: owed**2 / (gain + 3)},  # As if a processor helped.
        {"last_cost": lambda self, owed, gain: EnergyLaw.last_cost(self, owed, gain) + 0.1 * owed},
        {"last_bits": lambda self, owed, gain: 0.5 * owed + 0 * gain},
        {"last_bits": lambda self, owed, gain: 2 * owed + 0 * gain},
    ],
)
def test_a_last_slot_of_its_own_is_refused(members, late_price):
    law = law_of(lambda bits, gain: bits**2 / gain, late_price=late_price, **members)
    with pytest.raises(InputError, match=f"has a {next(iter(members))} that disagrees"):
        check_energy_law(law())


def test_a_closed_form_of_the_last_slot_is_accepted():
    def last_bits(self, owed, gain):
        return np.minimum(owed, 4 * gain)

    law = law_of(lambda bits, gain: bits**2 / gain, late_price=8.0, last_bits=last_bits)
    assert optimal_energy(scenario_with(law, sizes=[6], **ONE_SLOT)) == pytest.approx(16 + 2 * 8, rel=1e-4)
