"""Processors, estimates and phones with files of their own, from scenario files and settings."""

import json
import shutil

import gymnasium
import numpy as np
import pytest

from lp_gym import InputError
from lp_gym.cli import main
from lp_gym.inputs.scenarios import data
from lp_gym.inputs.scenarios.request import merge, resolve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CELL = """
env = "Edge-v0"
estimate = {noise_db = 3}
cpu = {max_hz = "1e9"}
channel = {column = "sinr", resample = true}

[[phones]]
channel.path = "near/drive.csv"
replay = {path = "near/guesses.csv", default_size = "10 kB", max_candidates = 2}

[[phones]]
channel.path = "far/drive.csv"
replay = {path = "far/guesses.csv", default_size = "20 kB", max_candidates = 2}
cpu = false

[[phones]]
channel = {kind = "gamma", shape = 3}
candidates = "tasks.csv"
"""


def scenario_of(env_id, keywords):
    return gymnasium.make(env_id, **keywords).unwrapped.scenario


def snrs(scenario):
    return [round(10 * np.log10(phone.energy.snr), 6) for phone in scenario.phones]


@pytest.fixture
def cell(tmp_path):
    for name, level in (("near", 25), ("far", 12)):
        (folder := tmp_path / "own" / name).mkdir(parents=True)
        rows = "".join(f"{second},{level},-90\n" for second in range(30))
        (folder / "drive.csv").write_text(f"time (s),sinr (dB),rsrp\n{rows}")
        (folder / "guesses.csv").write_text("p_a,p_b,label\n" + f"0.{level},0.{100 - level},a\n0.5,0.5,b\n" * 10)
    (tmp_path / "own/tasks.csv").write_text("task,size (kB),probability\na,5,0.5\nb,6,0.3\nc,7,0.2\n")
    (tmp_path / "own/cell.toml").write_text(CELL)
    return tmp_path / "own/cell.toml"


@pytest.mark.parametrize(
    ("env", "settings", "expected"),
    [
        ("Edge-v0", [], [26, 22, 18, 14]),
        ("edge", ["num_phones=3"], [26, 20, 14]),
        ("Edge-v0", ["phones.1.radio.snr_db=5", "phones[2].radio.snr_db=7"], [26, 5, 7, 14]),
        ("Edge-v0", ["radio.snr_db=9", "num_phones=2", "phones.0.radio.snr_db=15"], [15, 9]),
        ("Edge-v0", ["unless_stated.snr_db=30,0", "unless_stated.total_bits=1kB"], [30, 20, 10, 0]),
        (None, ["radio={}", 'phones=[{}, {"radio": {"snr_db": 3}}]', "phones.0.radio.snr_db=8"], [8, 3]),
        (None, ["cpu.max_hz=1e9"], [20]),
    ],
)
def test_settings_reach_each_phone(env, settings, expected):
    scenario = scenario_of(*resolve(env, None, settings))
    assert snrs(scenario) == expected
    assert scenario_of(*merge(None, scenario.to_dict())) == scenario


@pytest.mark.parametrize("off", ["null", "false", "none"])
def test_a_processor_can_be_taken_away(off):
    def have_one(*settings):
        return [phone.processor is not None for phone in scenario_of(*resolve("Edge-v0", None, settings)).phones]

    assert have_one(f"phones.1.cpu={off}") == [True, False, True, True]
    assert have_one(f"cpu={off}", "phones.2.cpu.max_hz=1e8") == [False, False, True, False]


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        ("Radio-v0", ["phones.0.radio.snr_db=3"], "phones is for Cell-v0 and Edge-v0"),
        ("Edge-v0", ["phones.4.radio.snr_db=3"], "no phones.4.*num_phones"),
        ("Edge-v0", ["phones=3"], "give num_phones"),
        ("Edge-v0", ["phones=[{},{}]", "num_phones=4"], "lists 2 phones"),
        ("Edge-v0", ["phones.0.num_slots=9"], "cannot have its own num_slots"),
        ("Edge-v0", ["estimate=3"], "estimate must be a mapping"),
    ],
)
def test_mistakes(env, settings, message):
    with pytest.raises(InputError, match=message):
        resolve(env, None, settings)


def test_each_phone_reads_its_own_files_beside_the_scenario(cell):
    scenario = scenario_of(*resolve(None, cell, ["phones.0.radio.max_power_dbm=20", "estimate.delay=1"]))
    near, far, drawn = scenario.phones
    assert snrs(scenario) == [25, 12, 14] and near.energy.max_power_watts == pytest.approx(0.1)
    assert (near.processor.capacity, far.processor) == (1e5, None)
    assert (near.total_bits, far.total_bits, drawn.sizes) == (160_000, 320_000, (40_000, 48_000, 56_000))
    assert len(far.channel.gains) == 3000 and (scenario.estimate.noise_db, scenario.estimate.delay) == (3, 1)


def test_each_phones_clock_is_checked(cell):
    with pytest.warns(UserWarning, match="channel.resample"):
        scenario = scenario_of(*resolve(None, cell, ["phones.1.channel.resample=false"]))
    assert [each[:8] for each in scenario.notices if "1 s apart" in each] == ["Phone 1:"]


def test_a_copy_of_the_files_gives_the_same_cell(cell, tmp_path):
    env_id, keywords = resolve(None, cell, [])
    keywords = scenario_of(env_id, keywords).to_dict()
    first, digests = gymnasium.make(env_id, **keywords).reset(seed=3)[0], data.by_content(keywords)
    stored, files = data.gathered(keywords)
    for name, path in files.items():
        (tmp_path / "run" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, tmp_path / "run" / name)
    shutil.rmtree(cell.parent)
    moved = data.anchored(stored, tmp_path / "run")
    assert len(files) == 4 and str(tmp_path) not in json.dumps([stored, digests])
    assert data.by_content(moved) == digests
    np.testing.assert_array_equal(gymnasium.make(env_id, **moved).reset(seed=3)[0], first)
    with (tmp_path / "run/inputs/phones/1/channel/drive.csv").open("a") as file:
        file.write("30,1,-90\n")
    assert data.by_content(moved) != digests


def test_inspect_shows_each_phone(cell, capsys):
    main(["inspect", str(cell), "--json", "--set", "phones.1.channel.resample=false"])
    found = json.loads(capsys.readouterr().out)
    near, far, drawn = found["phones"]
    assert (near["trace"]["slot_seconds"], far["trace"]["range_db"]) == (0.01, pytest.approx([12, 12]))
    assert far["replay"]["total_bits"] == 320_000 and drawn["candidates"]["total_bits"] == 144_000
    assert any(each.startswith("Phone 1:") and "channel.resample" in each for each in found["warnings"])
    main(["inspect", str(cell), "--no-plot"])
    assert "Phone 2\nCandidates" in capsys.readouterr().out
