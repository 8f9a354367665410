"""Where late bits are fined: the battery, the missed deadlines and the cost, in every form of a result."""

import json
import math

import gymnasium
import numpy as np
import pytest
from support import RADIO

from lp_gym.cli import main
from lp_gym.evaluation import Evaluation, VectorRecordRegret, evaluate

# One slot of 10 ms on 1 MHz at 0 dB carries 10,000 × log2(1 + g) bits, and draws 0.2 W × (2^x − 1) ÷ g at x bit/s/Hz.
LINK = {"snr_db": 0, "circuit_power_watts": 0, "late_joules_per_bit": 1e-6}
FADES = {"kind": "markov", "gains": [1, 15], "transitions": [[0.1, 0.9]] * 2}
ONE_SLOT = {
    "radio": LINK,
    "channel": FADES,
    "sizes": [20_000],
    "probabilities": [1],
    "num_slots": 1,
    "prefetch_slots": 0,
}
# A fade, in one episode of ten, carries half of the bits for 2 mJ. Otherwise all go for 0.4 mJ.
BATTERY, MISSED, COST = 0.1 * 2e-3 + 0.9 * 4e-4, 0.1, 0.1 * 2e-3 + 0.9 * 4e-4 + 0.1 * 1e-2
SHORT = ["--set", "num_slots=3", "--set", "prefetch_slots=2", "--set", "sizes=[90000,50000]", "--episodes", "40"]
SHORT += ["--set", "probabilities=[0.7,0.3]"]


def holds(record, name, value):
    low, high = getattr(record, f"{name}_ci")
    return low - 1e-4 * value <= value <= high + 1e-4 * value and high - low < 0.5 * value


@pytest.fixture(scope="module")
def evaluation():
    return evaluate(gymnasium.make(RADIO, **ONE_SLOT), {"runs": ["no-prefetch", "optimal"]}, episodes=2000)


def test_the_three_figures_worked_by_hand(evaluation):
    for record in (evaluation["runs #1"], evaluation.groups[0]):
        assert holds(record, "battery_energy", BATTERY) and holds(record, "missed_share", MISSED)
        assert holds(record, "cost", COST)
    assert evaluation["runs #1"].energy == evaluation["runs #1"].cost
    assert evaluation["runs #1"].late_share == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("phones", [{}, {"num_phones": 2}])
def test_a_recorder_counts_the_battery_and_misses_of_its_own_loop(phones):
    envs = VectorRecordRegret(gymnasium.make_vec(RADIO, 400, **ONE_SLOT | phones))
    envs.reset(seed=0)
    _, rewards, _, _, info = envs.step(np.zeros(envs.action_space.shape))
    late, result, curve = info["late_bits"], envs.result(), envs.curve()
    battery = -rewards.mean() - 1e-6 * late.mean()
    assert (result.battery_energy, result.missed_share) == pytest.approx((battery, (late > 1).mean()))
    assert list(curve)[2:] == ["cost", "battery_energy", "missed_share", result.measure]
    assert np.average(curve["battery_energy"], weights=curve["episodes"]) == pytest.approx(battery)


def test_every_form_shows_them_with_intervals_and_calls_the_sum_a_cost(evaluation, tmp_path):
    result, forms = evaluation["runs #1"], {"print": repr(evaluation), "notebook": evaluation._repr_html_()}
    for suffix in ("html", "tex", "md", "svg", "csv", "json"):
        evaluation.save(path := tmp_path / f"result.{suffix}")
        forms[suffix] = path.read_text(encoding="utf-8")
    for form in ("print", "notebook", "html", "tex", "md", "svg"):
        assert all(word in forms[form] for word in ("battery (mJ)", "deadlines missed", "Cost is the battery"))
        assert "energy (mJ)" not in forms[form]
        ends = f"{1000 * result.battery_energy_ci[1]:.4g}]", f"{100 * result.missed_share_ci[1]:.1f}]"
        assert form == "svg" or all(end in forms[form] for end in ends)
    assert {"cost_low", "battery_energy_high", "missed_share_low"} <= set(forms["csv"].splitlines()[0].split(","))
    stored = json.loads(forms["json"])
    assert stored["format_version"] == 4 and Evaluation.from_dict(stored) == evaluation


def test_no_miss_in_a_sample_does_not_mean_none_at_all():
    easy = ONE_SLOT | {"sizes": [5_000]}
    result = evaluate(gymnasium.make(RADIO, **easy), "optimal", episodes=50)["optimal"]
    assert (result.missed_share, *result.missed_share_ci) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 50)))
    assert result.battery_energy == pytest.approx(result.cost)


def test_a_fine_too_rare_to_be_sampled_is_not_taken_for_battery():
    rare = {"channel": FADES | {"transitions": [[1e-9, 1 - 1e-9]] * 2}, "radio": LINK | {"late_joules_per_bit": 1e2}}
    envs = VectorRecordRegret(gymnasium.make_vec(RADIO, 50, **ONE_SLOT | rare))
    envs.reset(seed=0)
    envs.step(np.zeros(envs.action_space.shape))
    assert (envs.result().cost, envs.result().battery_energy) == pytest.approx((1.4e-3, 4e-4), rel=1e-3)


def varied(capsys, *arguments):
    main(["benchmark", *SHORT, "--json", *arguments])
    return [Evaluation.from_dict(each) for each in json.loads(capsys.readouterr().out)["evaluations"]]


def test_varying_the_fine_reads_off_the_battery_for_one_percent(tmp_path, capsys):
    files = [tmp_path / f"fine.{suffix}" for suffix in ("svg", "md", "csv", "html", "tex")]
    fines = ["--vary", "radio.late_joules_per_bit=1e-7,1e-4", "--policy", "optimal", "--episodes", "300"]
    lax, strict = (each["optimal"] for each in varied(capsys, *fines, *(f"--out={file}" for file in files)))
    assert lax.missed_share > 0.01 > strict.missed_share and lax.battery_energy < strict.battery_energy
    part = math.log(lax.missed_share / 0.01) / math.log(lax.missed_share / strict.missed_share)
    battery = 1000 * (lax.battery_energy + part * (strict.battery_energy - lax.battery_energy))
    assert f"misses 1% of deadlines with about {battery:.3g} mJ" in files[1].read_text(encoding="utf-8")
    assert "deadlines missed, as the fine varies" in files[0].read_text(encoding="utf-8")
    assert all("1e-4" in file.read_text(encoding="utf-8") for file in files)


def test_varying_the_phones_or_the_noise_changes_the_reference(tmp_path, capsys):
    plot = ["--policy", "most-likely", "--out", str(tmp_path / "plot.svg")]
    alone, two = varied(capsys, "--vary", "num_phones=1,2", *plot)
    assert (alone.measure, two.measure, two.scenario["num_phones"]) == ("regret", "excess", 2)
    true, noisy = varied(capsys, "--env", "Correlated-v0", "--vary", "estimate.noise_db=0,3")
    assert (true.measure, noisy.measure) == ("regret", "excess") and list(true)[:-1] == list(noisy)[:-1]
    assert true["markov-optimal"].regret == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("given", ["num_slots", "num_slots=5", "num_slots=5,5", "=1,2", "no_such_keyword=1,2"])
def test_a_bad_variation_is_refused(given, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["benchmark", "--vary", given])
    assert ("no key" if "such" in given else "two or more different values") in capsys.readouterr().err
