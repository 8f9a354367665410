import json

import pytest
from support import CASES, FAST, ROOT, SLOW

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the measured files are not beside the repository")


def test_benchmark_prints_json_alone_and_writes_files(cli, tmp_path):
    status, printed, _ = cli(
        "benchmark",
        "--env",
        FAST,
        "--policy",
        "optimal",
        "--policy",
        "no-prefetch",
        "--episodes",
        50,
        "--json",
        "--out",
        tmp_path / "a.json",
    )
    result = json.loads(printed)
    assert status == 0
    assert result == json.loads((tmp_path / "a.json").read_text())
    best, waiting, _ = result["results"]
    assert waiting["regret"] == pytest.approx(waiting["energy"] / best["energy"] - 1, abs=1e-4)
    assert waiting["gain_db"] == 0 < best["gain_db"]


def test_benchmark_takes_a_users_module(cli, tmp_path, monkeypatch):
    (tmp_path / "idle_policy.py").write_text("def act(observation):\n    return [-1, -1]\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    arguments = [
        "--env",
        SLOW,
        "--set",
        "sizes=5,5",
        "--set",
        "probabilities=50%,50%",
        "--episodes",
        9,
        "--by-slot",
    ]
    status, printed, _ = cli("benchmark", "--policy", "idle_policy:act", *arguments)
    assert status == 0
    assert "100.0% [100.0, 100.0]" in printed  # Two equal tasks: the gain is 2.
    assert "slot 5" in printed


def test_solve_on_a_slow_channel(cli):
    case = CASES[0]
    lists = [",".join(map(str, case["scenario"][key])) for key in ("sizes", "probabilities")]
    result = json.loads(cli("solve", "--env", SLOW, "--sizes", lists[0], "--probabilities", lists[1], "--json")[1])
    assert [row["prefetched_bits"] for row in result["candidates"]] == pytest.approx(case["optimal_prefetched_bits"])
    assert result["gain"] == pytest.approx(case["no_prefetch_energy"] / case["optimal_energy"])


def test_solve_on_a_program(cli, tmp_path):
    tasks = {"loop": {"size": 4, "next": {"loop": 0.5, "end": 0.5}}, "end": {"size": 0}}
    (tmp_path / "graph.json").write_text(json.dumps({"tasks": tasks, "start": "loop", "max_tasks": 3}))
    result = json.loads(cli("solve", "--scenario", tmp_path / "graph.json", "--set", "channel=constant", "--json")[1])
    # A period costs 4²/2 = 8 by waiting and 4²/(4 + 2) at best, and there are 1 + 1/2 + 1/4 of them.
    assert [(row["task"], row["periods"]) for row in result["tasks"]] == [("loop", 1.75)]
    assert (result["optimal_energy"], result["no_prefetch_energy"]) == pytest.approx((1.75 * 16 / 6, 14))


def test_solve_prints_users_task_names_as_text(cli, tmp_path):
    (tmp_path / "tasks.csv").write_text("task,size,probability\n[bold]scan[/bold],12,75%\nsa\x1b[2Jve,5,25%\n")
    status, printed, _ = cli("solve", "--scenario", tmp_path / "tasks.csv")
    assert status == 0
    assert "[bold]scan[/bold]" in printed
    assert "\x1b" not in printed


def test_train_ends_with_the_table(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("fast-ppo-seed0", "fast-ppo-seed0-2"):
        status, printed, _ = cli("train", "--timesteps", 500, "--tune", "rollout=512", "--episodes", 20)
        assert status == 0
        assert {"ppo", "no-prefetch", "conservative", "optimal"} <= {
            line.split(" ")[0] for line in printed.splitlines()
        }
        assert (tmp_path / "runs" / folder / "evaluation.json").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["benchmark", "--env", "Fastest"], "Fast-v0"),
        (["benchmark", "--set", "num_slot=3"], "num_slots"),
        (["benchmark", "--set", "prefetch_slots=9"], "exceeds num_slots"),
        (["benchmark", "--policy", "best"], "conservative"),
        (["benchmark", "--episodes", "few"], "--episodes"),
        (["benchmark", "--out", "results.txt"], ".csv"),
        (["benchmark", "--scenario", "missing.toml"], "missing.toml"),
        (["benchmark", "--env", "Trace-v0", "--policy", "optimal"], "no known optimum"),
        (["solve"], "--sizes"),
        (["solve", "--sizes", "1,2", "--probabilities", "0.5,0.6"], "sum to 1"),
        (["train", "--resume"], "--out"),
        (["train", "--resume", "--out", "missing"], "no run"),
        (["train", "--tune", "width"], "KEY=VALUE"),
        (["train", "--set", "num_slots=1", "--set", "prefetch_slots=0"], "nothing to learn"),
        (["fly"], "fly"),
    ],
)
def test_a_mistake_exits_2_with_one_line(cli, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, printed, errors = cli(*arguments)
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


@needs_data
@pytest.mark.parametrize(
    ("pattern", "column"),
    [("ucc_5g/*.csv", "RSRP"), ("cicv5g/*_*.txt", "sinr"), ("jsi_sigfox/*.json", "snr")],
)
def test_every_measured_channel_runs_through_benchmark(cli, pattern, column):
    files = sorted(DATA.glob(pattern))
    assert files
    for file in files:
        status, printed, errors = cli(
            "benchmark", "--scenario", file, "--set", f"channel.column={column}", "--episodes", 200, "--json"
        )
        assert status == 0, errors
        results = {row["policy"]: row for row in json.loads(printed)["results"]}
        assert results["clairvoyant"]["energy"] < results["no-prefetch"]["energy"]


@needs_data
@pytest.mark.parametrize(
    ("file", "setting"),
    [
        ("ucc_5g/B_2020.02.13_13.03.24.csv", "channel.column=RSRP"),
        ("nasa_http/requests.csv", "program.holdout=0.3"),
    ],
)
def test_measured_files_run_through_train(cli, file, setting, tmp_path):
    quick = ["--timesteps", 256, "--tune", "rollout=256", "--episodes", 20, "--json"]
    status, printed, errors = cli("train", "--scenario", DATA / file, "--set", setting, "--out", tmp_path, *quick)
    assert status == 0, errors
    assert json.loads(printed)["scenario"]["split"] == "test"


def test_what_a_reader_assumed_is_printed_beside_the_result(cli, tmp_path):
    (tmp_path / "tasks.csv").write_text("task,size,probability\na,1,0.33\nb,2,0.33\nc,3,0.33\n")
    status, printed, errors = cli("solve", "--env", SLOW, "--scenario", tmp_path / "tasks.csv", "--json")
    assert status == 0
    assert json.loads(printed)["candidates"][2]["probability"] == pytest.approx(1 / 3)
    assert errors.startswith("warning: ")
