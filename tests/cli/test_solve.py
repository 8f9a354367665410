"""`lp-gym solve` for an engineer: battery, fine and misses apart, and the three ways."""

import json
import math

import pytest

from lp_gym import Scenario, baselines

TASKS = ["--sizes", "12kB,5kB", "--probabilities", "25%,75%", "--episodes", 400]
LINK = ["--set", "radio.snr_db=10", "--set", "num_slots=4", "--set", "prefetch_slots=2"]


def solved(cli, *words):
    status, printed, errors = cli("solve", *words, "--json")
    assert status == 0, errors
    return json.loads(printed)


def computing(bits):
    """The joules of the default processor in one slot."""
    return 1e-26 * (100 * bits / 0.01) ** 3 * 0.01


def test_a_fine_is_not_called_energy(cli):
    """At full power a slot draws 2.5 mJ and carries 10,000 bits, so most of this task is late either way."""
    words = ["--sizes", "100000", "--probabilities", "1", "--set", "channel=constant", "--set", "radio.snr_db=0"]
    found = solved(cli, *words, "--episodes", 10)
    for way, slots in zip(found["ways"], (1, 5), strict=True):
        assert way["battery_energy"] == pytest.approx(slots * 2.5e-3, rel=1e-4)
        assert way["fine"] == pytest.approx(1e-6 * (100_000 - slots * 10_000), rel=1e-4)
        assert way["missed_share"] == 1 and way["cost_ci"] is None
    assert [way["cost"] for way in found["ways"]] == [found["no_prefetch_energy"], found["optimal_energy"]]
    text = cli("solve", *words, "--episodes", 10)[1]
    assert "Expected cost: 62.5 mJ" in text and "Expected energy" not in text
    assert all(title in text for title in ("battery (mJ)", "fine (mJ)", "cost (mJ)", "deadlines missed"))
    assert max(map(len, text.splitlines())) <= 80


def test_three_ways_with_a_processor(cli):
    found = solved(cli, *TASKS, *LINK, "--set", "cpu=true")
    local, waiting, prefetching = found["ways"]
    # The processor does 30,000 bits a slot. So 36,000 bits of the large task are late, and the small one is spread.
    assert local["battery_energy"] == pytest.approx(0.25 * 2 * computing(30_000) + 0.75 * 2 * computing(20_000))
    assert (local["fine"], local["missed_share"]) == pytest.approx((0.25 * 36_000 * 1e-6, 0.25))
    assert local["cost"] > waiting["cost"] > prefetching["cost"]
    assert prefetching["cost"] == baselines.optimal_energy(Scenario(**found["scenario"]))
    for way in (waiting, prefetching):
        assert way["battery_energy"] + way["fine"] == pytest.approx(way["cost"])
        assert way["missed_share_ci"][0] <= way["missed_share"] < way["missed_share_ci"][1]


def test_a_processor_that_the_fine_holds_back_is_noted(cli):
    found = solved(cli, *TASKS, *LINK, "--set", "cpu.max_hz=2e9", "--set", "prefetch_slots=3")
    most = math.sqrt(1e-6 / (3 * computing(1)))
    assert found["ways"][0]["fine"] == pytest.approx(0.25 * 1e-6 * (96_000 - most))
    assert any("stops at 29% of cpu.max_hz" in note for note in found["notes"])


def test_a_program_misses_if_any_of_its_tasks_does(cli, tmp_path):
    after = {"small": 0.5, "large": 0.5}
    tasks = {"small": {"size": 10_000, "next": after}, "large": {"size": 70_000, "next": after}}
    (tmp_path / "graph.json").write_text(json.dumps({"tasks": tasks, "start": "small", "max_tasks": 3}))
    local = solved(cli, "--scenario", tmp_path / "graph.json", *LINK, "--set", "cpu=true", "--episodes", 10)["ways"][0]
    assert (local["missed_share"], local["fine"]) == pytest.approx((1 - 0.5**3, 3 * 0.5 * 10_000 * 1e-6))


def test_a_predictors_output_is_scored_on_its_test_periods(cli, tmp_path):
    rows = [f"{n},scan,{80_000 if n == 11 else 20_000},0.9,1,{'test' if n >= 8 else 'train'}" for n in range(12)]
    (tmp_path / "predictions.csv").write_text("\n".join(["period,task,size,probability,ran,split", *rows]))
    found = solved(cli, "--scenario", tmp_path / "predictions.csv", *LINK, "--set", "cpu=true", "--episodes", 8)
    assert found["ways"][0]["missed_share"] == 0.25
    assert found["ways"][2]["policy"] == "calibrated" and "optimal_energy" not in found


@pytest.mark.parametrize("setting", ["channel=trace", "estimate.noise_db=3"])
def test_nothing_is_called_optimal_or_exact_that_is_not(cli, setting):
    found = solved(cli, *TASKS, *LINK, "--set", setting)
    assert not found.keys() & {"optimal_energy", "gain"} and found["candidates"][0]["prefetched_bits"] > 0
    assert all(way["cost_ci"] for way in found["ways"])
    assert "No optimum is known" in " ".join(found["notes"]) and "exact" not in " ".join(found["notes"])


def test_an_estimate_under_the_monomial_is_exact(cli):
    found = solved(cli, "--sizes", "12,5,3", "--probabilities", "0.6,0.3,0.1", "--set", "estimate.noise_db=3")
    assert found["optimal_energy"] == pytest.approx(55.11, abs=0.01) and "ways" not in found


def test_a_cell_is_sent_to_benchmark(cli):
    status, _, errors = cli("solve", *TASKS, "--env", "Edge-v0")
    assert status == 2 and "lp-gym benchmark" in errors
