"""A channel's clock and level beside a radio's, and resampling."""

import numpy as np
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.traces.channel import trace_channel
from lp_gym.model.channels.measured.resampling import resampled

LEVELS = np.round(3 * np.sin(np.arange(120) / 4), 1)


@pytest.fixture
def trace(write):
    def spec(header="time (s),snr (dB)", step=1, level=10, **options):
        rows = "".join(f"{row * step:g},{level + value:.1f}\n" for row, value in enumerate(LEVELS))
        return {"kind": "trace", "path": write(f"{header}\n{rows}"), **options}

    return spec


def measured_gains(channel):
    return channel.gains * channel.scale


@pytest.mark.parametrize("slot", [1, 3, 7, 40])
def test_a_slot_has_the_mean_gain_over_its_time(slot):
    rng = np.random.default_rng(slot)
    lengths, gains = rng.integers(1, 12, 200), 10 ** rng.uniform(-6, 6, 200)
    lengths[[79, -1]] = 5
    times, after_gap = np.cumsum(lengths) - lengths + 1000 * (np.arange(200) >= 80), np.arange(200) == 80
    by_tick = np.split(np.repeat(gains, lengths), [lengths[:80].sum()])
    expected = [part[: len(part) // slot * slot].reshape(-1, slot).mean(axis=1) for part in by_tick]
    found, follows_gap = resampled(gains, after_gap, 1.9e9 + times / 10, 0.5, slot / 10)
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-4)
    assert np.flatnonzero(follows_gap).tolist() == [len(expected[0])]


def test_rows_of_one_time_share_its_span():
    gains, _ = resampled(np.array([1.0, 2, 3, 4]), np.zeros(4, bool), np.array([0.0, 1, 1, 2]), 1, 0.5)
    assert gains.tolist() == [1, 1, 2, 3, 4, 4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("radio", "repeats"), [({}, 100), ({"slot_seconds": 0.25}, 4)])
def test_resampling_takes_the_radios_slot(trace, radio, repeats):
    scenario = Scenario(channel=trace(resample=True), radio=radio).for_split("test")
    np.testing.assert_allclose(measured_gains(scenario.channel), np.repeat(10 ** (1 + LEVELS / 10), repeats))
    assert scenario == Scenario(**scenario.to_dict()) and "Resampled" in scenario.notices[1]


def test_resampling_without_a_radio_or_a_clock_says_what_it_needs(trace):
    with pytest.raises(InputError, match="needs a radio"):
        Scenario(channel=trace(resample=True))
    with pytest.raises(InputError, match="time_format=s or ms"):
        Scenario(channel=trace("time,snr (dB)", resample=2))
    with pytest.raises(InputError, match="the limit"):
        Scenario(channel=trace(resample=1e-9))
    channel = Scenario(channel=trace("time,snr (dB)", resample=0.002, time_format="ms")).channel
    np.testing.assert_allclose(measured_gains(channel), (10 ** (1 + LEVELS / 10)).reshape(-1, 2).mean(axis=1))


@pytest.mark.parametrize("step", [0.001, 0.02, 1])
def test_rows_that_are_not_slots_are_warned_of_and_noted(trace, step):
    with pytest.warns(UserWarning, match=rf"{step} s apart.*0\.01 s.*channel\.resample") as caught:
        scenario = Scenario(channel=trace(step=step), radio={})
    assert str(caught[0].message) in scenario.notices
    assert len(Scenario(channel=trace(step=step), radio={"slot_seconds": step}, total_bits=1).notices) == 1
    assert len(Scenario(channel=trace(step=step)).notices) == 1


def test_files_with_different_clocks_are_warned_of(trace):
    paths = [trace(step=step, level=step)["path"] for step in (1, 1, 10)]
    with pytest.warns(UserWarning, match="1 s apart in some files and 10 s in others"):
        trace_channel(paths)
    assert len(trace_channel(paths, resample=1).gains) == 12 * len(LEVELS)


def test_a_level_that_is_not_the_measured_one_is_noted(trace):
    (note,) = Scenario(channel=trace("time (s),rsrp", 0.01, -100), radio={}).notices[1:]
    assert "an SNR of 20.0 dB was assumed" in note
    (note,) = Scenario(channel=trace(step=0.01), radio={"snr_db": 25}).notices[1:]
    assert "mean SNR is 10." in note and "25.0 dB" in note
    (note,) = Scenario(channel=trace("slot,snr (dB)"), radio={}).notices[1:]
    assert "no clock in seconds" in note


def test_a_chain_and_a_radio_share_one_slot(trace):
    chain = {"kind": "markov", "doppler_hz": 20, "slot_seconds": 0.002}
    for channel in (chain, trace(step=0.01, fading=chain)):
        with pytest.warns(UserWarning, match=r"slot_seconds is 0\.002 s, but radio\.slot_seconds is 0\.01 s"):
            assert "0.002" in Scenario(channel=channel, radio={}).notices[-1]
    radio = {"slot_seconds": 0.002, "bandwidth_hz": 5e6}
    stated, left = (Scenario(channel=each, radio=radio) for each in (chain, {"kind": "markov", "doppler_hz": 20}))
    assert stated.notices == () and (stated.channel.law.transitions == left.channel.law.transitions).all()


def test_a_spreadsheets_dates_can_be_resampled(write):
    rows = "".join(f"{47000 + row / 86400:.11f},{level}\n" for row, level in enumerate(LEVELS))
    channel = trace_channel(write(f"time,snr (dB)\n{rows}"), time_format="days", resample=0.5)
    np.testing.assert_allclose(measured_gains(channel), np.repeat(10 ** (LEVELS / 10), 2), rtol=1e-4)
