"""`lp-gym inspect`."""

import json

import pytest

from lp_gym.cli import main

TRACE = "time (s),snr,rsrp\n" + "".join(f"{t},{'-' if t == 7 else 10 * (t % 2)},-80\n" for t in range(41))
ODD_NAME = "$\\nosuch$ [red] \x1b[2J 任务"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_inspect(*words):
        main(["inspect", *map(str, words)])
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in words else output

    return run_inspect


def test_a_trace(run, write, tmp_path):
    result = run(path := write(TRACE), "--column", "SNR", "--json")
    trace = result["trace"]
    assert (trace["columns"], trace["unit"]) == ({"signal": "snr", "time": "time (s)"}, "dB")
    assert (trace["rows"], trace["used"], trace["dropped"]) == (41, 40, {"no value": 1})
    assert trace["gaps"] == {"dropped rows": 1}
    assert [(span["samples"], span["windows"]) for span in trace["spans"].values()] == [
        (24, 16),
        (6, 2),
        (10, 6),
    ]
    mean = (13 * 1 + 11 * 10) / 24
    assert trace["model"]["gains"] == pytest.approx([1 / mean, 10 / mean])
    assert "samples are 1 s apart" in result["warnings"][0] and "channel.fading" in result["warnings"][0]
    assert run(path, "--column", "snr", "--set", "channel.fading=gamma", "--json")["warnings"] == []
    assert list(tmp_path.iterdir()) == [path]


def test_ambiguity_exits_with_one_line(run, write, capsys):
    with pytest.raises(SystemExit) as stopped:
        run(write(TRACE))
    error = capsys.readouterr().err
    assert (stopped.value.code, error.count("\n")) == (2, 1)
    assert "'snr', 'rsrp'" in error


def test_a_trace_too_short_for_an_episode_is_still_shown(run, write):
    output = run(write("level\n3\n3\n3\n"), "--unit", "linear", "--no-plot")
    assert "linear, as given" in output and "An episode needs 5 samples" in output


def test_a_program(run, write):
    log = write("run,time,task,size\n1,1,a,1\n1,2,b,2\n2,3,a,1\n")
    program = run(log, "--unit", "kB", "--json")["program"]
    assert (program["kind"], program["runs"], program["mean_periods"]) == (
        "event log",
        {"used": 2, "held_out": 0},
        1.5,
    )
    assert program["tasks"][1] == {
        "name": "b",
        "bits": 16000,
        "start": 0,
        "visits": 0.5,
        "next": {"(end)": 1},
    }
    graph = write("start = 'a'\n[tasks]\na = { size = 1, next = 'a' }\nlost = 1", ".toml")
    assert "can never run, such as 'lost'" in run(graph, "--no-plot")


def test_names_stay_text_and_no_file_of_the_user_is_overwritten(run, write, tmp_path):
    path = write(f"task,size,probability\n{ODD_NAME},1,1\n")
    (own := tmp_path / f"{path.name}.inspect.png").write_text("mine")
    for _ in range(2):
        output = run(path)
    assert "$\\nosuch$ [red] \\x1b[2J 任务" in output
    assert own.read_text() == "mine"
    assert sorted(each.name for each in tmp_path.glob("*.png")) == [f"{path.name}.inspect-2.png", own.name]


def test_a_scenario_with_a_trace_and_a_graph_is_plotted(run, write, tmp_path):
    tasks = {ODD_NAME: {"size": 1, "next": ODD_NAME}}
    scenario = write(json.dumps({"program": {"tasks": tasks}, "channel": {"kind": "trace"}}), ".json")
    result = run(scenario, "--plot", "plots/both.png", "--json")
    assert "synthetic" in result["trace"]["columns"]["signal"] and result["program"]["mean_periods"] == 10
    assert (tmp_path / result["plot"]).read_bytes().startswith(b"\x89PNG")


def test_the_plot_cannot_replace_the_input(run, write):
    with pytest.raises(SystemExit):
        run(path := write(TRACE), "--column", "snr", "--plot", path)
    assert path.read_text() == TRACE
