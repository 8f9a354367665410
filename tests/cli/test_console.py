"""What any terminal needs, and the commands on a radio."""

import json
import os
import subprocess
import sys

import pytest
from support import RADIO

import lp_gym


def run(*words, **environment):
    return subprocess.run([sys.executable, "-m", "lp_gym", *words], env=os.environ | environment, capture_output=True)


def test_version_help_and_completion(cli):
    assert cli("--version")[:2] == (0, f"lp-gym {lp_gym.__version__}\n")
    assert cli("solve", "-h") == cli("solve", "--help") and "--install-completion" in cli("-h")[1]
    assert run(_LP_GYM_COMPLETE="complete_bash", COMP_WORDS="lp-gym be", COMP_CWORD="1").stdout.split() == [
        b"benchmark"
    ]


def test_a_windows_code_page():
    code = "from lp_gym.cli import output; output.tolerate_any_console(); output.print_lines(['Γ − 任'])"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert done.stdout.strip() == rb"Gamma - \u4efb"


@pytest.mark.parametrize(
    "words",
    [
        "benchmark --episodes 50 --by-slot --set num_slots=12",
        "benchmark --episodes 20 --env Radio-v0",
        "benchmark --episodes 50 --env Trace-v0",
        "solve --env Program-v0",
        "play --policy random --policy aggressive-balanced --policy optimal --policy ppo --policy conservative",
        "inspect --env Program-v0 --no-plot",
    ],
)
def test_output_fits_80_columns(cli, words):
    status, out, _ = cli(*words.split())
    assert status == 0 and 40 < max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize("words", ["--sizes 1.5,2MB", "--set sizes=1.5,2MB"])
def test_sizes_of_mixed_units_are_refused(cli, words):
    status, _, errors = cli("solve", *words.split(), "--probabilities", "0.5,0.5")
    assert status == 2 and "give each its own" in errors


def test_solve_on_a_radio(cli):
    """One small task on a steady channel goes in one burst, at the rate that costs least a bit."""
    words = [
        "solve",
        "--sizes",
        "1kB",
        "--probabilities",
        "1",
        "--set",
        "radio.max_power_dbm=23",
        "--set",
        "channel=constant",
    ]
    found, text = json.loads(cli(*words, "--json")[1]), cli(*words)[1]
    rates = [rate / 1000 for rate in range(1, 6658)]
    expected = min(8000 / (1e6 * rate) * (10**2.3 / 1e5 * (2**rate - 1) + 0.05) for rate in rates)
    assert found["optimal_energy"] == pytest.approx(expected, rel=1e-5)
    assert "size (bits)" in text and f"{1000 * found['optimal_energy']:.6g} mJ" in text
    assert "at least" in cli(*words[:-1], "channel.correlation=0.5")[1]


def test_a_radio_in_a_scenario_file(cli, tmp_path):
    (path := tmp_path / "link.toml").write_text('total_bits = "20 kB"\n[radio]\nsnr_db = 15\n')
    found = json.loads(
        cli("benchmark", "--scenario", path, "--set", "radio.path_loss_db=112", "--episodes", 2, "--json")[1]
    )
    assert (found["env"], found["scenario"]["radio"], found["scenario"]["total_bits"]) == (
        RADIO,
        {"path_loss_db": 112},
        160_000,
    )
