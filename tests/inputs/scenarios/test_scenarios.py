"""From --env, --scenario and --set to keywords."""

import json
import sys

import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.scenarios.request import candidate_names, merge, read_document, resolve, understand

GAMMA = {"kind": "gamma", "shape": 2}
CHAIN = {"gains": [1, 2], "transitions": [[0.5, 0.5], [0.5, 0.5]]}


@pytest.mark.parametrize("given", ["Slow-v0", "LivePrefetch/Slow-v0", "lp_gym:LivePrefetch/Slow-v0", "slow"])
def test_spellings_of_an_id(given):
    assert resolve(given, None, []) == ("LivePrefetch/Slow-v0", {"channel": {"kind": "constant", "gain": 1}})


@pytest.mark.parametrize(
    ("given", "settings", "env", "channel"),
    [
        (None, [], "Fast", GAMMA),
        (None, ["channel.shape=3"], "Fast", {"kind": "gamma", "shape": 3}),
        (None, ["channel.gain=2"], "Slow", {"kind": "constant", "gain": 2}),
        (None, ["channel.correlation=0.5"], "Correlated", {"kind": "markov", "shape": 2, "correlation": 0.5}),
        (None, ["channel.fading.shape=2", "channel=TRACE"], "Trace", {"kind": "trace", "fading": GAMMA}),
        (None, ["program.max_tasks=3", "channel=trace"], "Program", {"kind": "trace"}),
        (
            "Fast-v0",
            ["channel.sigma_db=3", "channel.kind=lognormal"],
            "Fast",
            {"kind": "lognormal", "sigma_db": 3},
        ),
        ("Correlated-v0", [f"channel={json.dumps(CHAIN)}"], "Correlated", {"kind": "markov", **CHAIN}),
        (
            "Correlated-v0",
            ["channel.doppler_hz=5", "channel.slot_seconds=1e-2"],
            "Correlated",
            {"kind": "markov", "shape": 2, "doppler_hz": 5, "slot_seconds": 0.01},
        ),
    ],
)
def test_settings_meet_the_defaults(given, settings, env, channel):
    env_id, keywords = resolve(given, None, settings)
    assert (env_id, keywords["channel"]) == (f"LivePrefetch/{env}-v0", channel)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("sizes=1,2,3", [1, 2, 3]),
        ("sizes=[1, 2]", [1, 2]),
        ("sizes=5", [5]),
        ("sizes=1.5MB, 2 kbit", [12e6, 2e3]),
        ("probabilities=25%,.75", [0.25, 0.75]),
        ("total_bits=1kB", 8000),
        ("action_units=bits", "bits"),
    ],
)
def test_values(setting, value):
    assert resolve(None, None, [setting])[1] == {"channel": GAMMA, setting.partition("=")[0]: value}


@pytest.mark.parametrize(
    ("given", "setting", "message"),
    [
        (None, "slots=3", "no key 'slots'.*num_slots"),
        (None, "channel.shap=3", "shape, mean, min_gain"),
        (None, "num_slots", "KEY=VALUE"),
        (None, "channel={kind: gamma}", "not valid JSON"),
        (None, "num_slots=NaN", "finite"),
        (None, "num_slots=2", "prefetch_slots"),
        ("Quick-v0", "num_slots=5", "LivePrefetch/Fast-v0"),
    ],
)
def test_mistakes(given, setting, message):
    with pytest.raises(InputError, match=message):
        resolve(given, None, [setting])


def test_paths_start_from_where_they_are_written(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    for folder in (tmp_path, tmp_path / "study"):
        (folder / "a, b.csv").write_text("snr\n" + "1\n" * 20)
    (tmp_path / "study/tasks.csv").write_text("task,size,probability\nx,1,0.5\ny,3,0.5")
    file = tmp_path / "study/scenario.toml"
    file.write_text('format_version = 1\nnum_slots = 6\ncandidates = "tasks.csv"\n[channel]\npath = "a, b.csv"')
    monkeypatch.chdir(tmp_path)
    channel = {"kind": "trace", "path": str(tmp_path / "study/a, b.csv")}
    expected = {"sizes": [1, 3], "probabilities": [0.5, 0.5], "num_slots": 6, "channel": channel}
    assert resolve(None, file.relative_to(tmp_path), []) == ("LivePrefetch/Trace-v0", expected)
    assert merge(None, read_document(file), file.parent) == ("LivePrefetch/Trace-v0", expected)
    changed = resolve(None, file, ["channel.path=a, b.csv", "num_slots=null", "sizes=2,2"])[1]
    assert changed["channel"]["path"] == str(tmp_path / "a, b.csv")
    assert changed["sizes"] == [2, 2] and "num_slots" not in changed
    assert candidate_names(file) == ["x", "y"]


def test_the_command_line_beats_the_env_of_the_file(write):
    file = write('{"env": "Correlated-v0", "channel": {"shape": 3}}', ".json")
    assert resolve(None, file, [])[1]["channel"] == {"kind": "markov", "shape": 3, "correlation": 0.9}
    assert resolve("Fast-v0", file, []) == (
        "LivePrefetch/Fast-v0",
        {"channel": {"kind": "gamma", "shape": 3}},
    )
    assert candidate_names(file) is None


@pytest.mark.parametrize(
    "keywords",
    [
        {"sizes": [1, 2], "probabilities": [0.5, 0.5], "channel": {"kind": "markov", **CHAIN}},
        {"program": {"tasks": {"path": {"size": 1, "next": "kind"}, "kind": 2}}, "channel": GAMMA},
    ],
)
def test_a_saved_scenario_comes_back_unchanged(write, keywords):
    saved = Scenario(**keywords).to_dict()
    assert resolve(None, write(json.dumps(saved), ".json"), [])[1] == saved


def test_options_apply_to_a_file_of_data(write):
    trace = write("snr,rsrp\n" + "1,-80\n" * 20)
    for setting in ("channel.column=SNR", "column=SNR"):
        channel = {"kind": "trace", "path": str(trace), "column": "SNR"}
        assert resolve(None, trace, [setting]) == ("LivePrefetch/Trace-v0", {"channel": channel})
    table = write("Aufgabe;Größe;Anteil\na;2;100%")
    settings = ["candidates.columns.size=Größe", "candidates.columns.probability=3", "candidates.unit=kB"]
    assert resolve(None, table, settings)[1]["sizes"] == [16000]
    graph = write("[tasks]\na = { size = 1, next = 'a' }", ".toml")
    program = {"path": str(graph), "max_tasks": 2}
    assert resolve(None, graph, ["program.max_tasks=2"])[1] == {"channel": GAMMA, "program": program}


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        ("format_version = 2\nnovelty = 1", ".toml", "upgrade lp-gym"),
        ("format_version = 2\n[tasks]\na = 1", ".toml", "upgrade lp-gym"),
        ('{"sizez": [1, 2]}', ".json", "no key 'sizez'"),
        ('{"num_slots": 5, "num_slots": 6}', ".json", "appears twice"),
        ("num_slots = five", ".toml", "not valid TOML.*line 1"),
        ("num_slots: 5", ".yaml", "TOML or JSON"),
    ],
)
def test_bad_files(write, content, suffix, message):
    with pytest.raises(InputError, match=message):
        resolve(None, write(content, suffix), [])


def test_results_share_nothing_with_the_defaults():
    resolve(None, None, [])[1]["channel"]["shape"] = 9
    assert merge(None, {})[1]["channel"] == GAMMA


def test_only_the_users_own_file_imports_the_module_of_a_kind(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "kind_in_a_scenario.py").write_text("")
    (file := tmp_path / "scenario.json").write_text('{"channel": {"kind": "kind_in_a_scenario:Mine"}}')
    (tmp_path / "run.json").write_text("{}")
    for stored in (file, read_document(file)):
        with pytest.raises(InputError, match="only a stored file names"):
            understand(None, stored, [])
    (tmp_path / "run.json").unlink()
    understand(None, file, [])
    assert sys.modules.pop("kind_in_a_scenario")
