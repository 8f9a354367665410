import math

import gymnasium
import numpy as np
import pytest
from support import RADIO, SLOW, TRACE

import lp_gym
from lp_gym import InputError, Scenario


def law(**radio):
    return Scenario(radio=radio, total_bits=1).energy


@pytest.mark.parametrize(("circuit", "efficiency"), [(0.05, 1), (0, 1), (0.8, 0.3)])
@pytest.mark.parametrize("gain", [0.02, 1, 30])
def test_energy_is_that_of_the_cheapest_rate(circuit, efficiency, gain):
    radio, full = law(circuit_power_watts=circuit, amplifier_efficiency=efficiency), math.log2(1 + 100 * gain)
    assert radio.capacity(gain) == pytest.approx(1e4 * full)
    for bits in 1e4 * full * np.array([0.001, 0.3, 0.7, 1]):
        rates = np.linspace(bits / 1e4, full, 200_001)
        joules = bits / (1e6 * rates) * (0.2 * (2**rates - 1) / (100 * gain) / efficiency + circuit)
        assert radio.energy(bits, gain) == pytest.approx(joules.min(), rel=1e-7)


def test_a_link_budget_and_dbm():
    """23 dBm − 110 dB, over −174 dBm/Hz + 60 dBHz + 7 dB, is 20 dB."""
    radio = law(max_power_dbm=23, path_loss_db=110, noise_dbm_per_hz=-174, noise_figure_db=7)
    assert (radio.snr, radio.max_power_watts) == pytest.approx((100, 0.19953), rel=1e-4)


def test_a_trace_of_snr_sets_the_level_and_one_of_power_does_not(tmp_path):
    (path := tmp_path / "drive.csv").write_text("snr (dB),rsrp (dBm)\n" + "13,-90\n" * 50)

    def snr_db(column, **radio):
        channel = {"kind": "trace", "path": str(path), "column": column}
        return 10 * math.log10(gymnasium.make(TRACE, channel=channel, radio=radio).unwrapped.scenario.energy.snr)

    assert [snr_db("snr"), snr_db("snr", snr_db=17), snr_db("rsrp")] == pytest.approx([13, 17, 20])


def test_the_cap_cuts_all_candidates_alike_and_late_bits_are_priced():
    env = gymnasium.make(SLOW, sizes=[150_000, 50_000], probabilities=[1, 0], num_slots=2, prefetch_slots=1, radio={})
    env.reset(seed=0)
    cap, full_slot = 1e4 * math.log2(101), 0.01 * 0.25
    _, reward, _, _, info = env.step(np.ones(2))
    assert (*info["bits"], reward, info["late_bits"]) == pytest.approx((0.75 * cap, 0.25 * cap, -full_slot, 0))
    _, reward, done, _, info = env.step(-np.ones(2))
    late = 150_000 - 1.75 * cap
    assert (info["late_bits"], reward, done) == pytest.approx((late, -full_slot - 1e-6 * late, True))


def test_an_overloaded_link_says_what_it_can_carry():
    with pytest.warns(UserWarning, match="66,582 bits a slot"):
        Scenario(sizes=[8e6], probabilities=[1], radio={})


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"snr_db": 10, "path_loss_db": 100}, "not both"),
        ({"max_power_watts": 1, "max_power_dbm": 30}, "not both"),
        ({"noise_figure_db": 7}, "needs path_loss_db"),
        ({"amplifier_efficiency": 1.5}, "amplifier_efficiency"),
        ({"bandwidth": 1e6}, "bandwidth_hz"),
        ({"kind": "lora"}, "shannon"),
    ],
)
def test_impossible_radios(radio, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(RADIO, radio=radio)


@pytest.mark.parametrize(
    "energy", [np.sqrt, lambda bits: bits + 5.0 * (bits > 0), lambda bits: np.minimum(bits**2, 4 * bits)]
)
def test_a_law_that_is_not_convex_is_refused(energy):
    class Law(lp_gym.EnergyLaw):
        def energy(self, bits, gain):
            return energy(bits) / gain

    with pytest.raises(InputError, match="not convex"):
        lp_gym.register_radio("bent", Law)
