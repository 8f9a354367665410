"""Every command, with its flags. test_stored.py exports a dataset."""

import json
import re
from pathlib import Path

import openpyxl
import pytest

COMMANDS = ["train", "benchmark", "solve", "reproduce", "play", "sweep", "export", "inspect"]
SMALL = "--tune rollout=256 --tune batch_size=128 --tune width=4 --episodes 20"


def regrets(evaluation):
    return {result["policy"]: result["regret"] for result in evaluation["results"] if not result["is_bound"]}


@pytest.mark.parametrize("name", COMMANDS)
def test_no_flag_is_gone(name, command, released):
    """This alone covers --window and --ray, which need a screen and a cluster."""
    flags = sorted(set(re.findall(r"--[a-z][a-z0-9-]+", command(f"{name} --help").partition("Options")[2])))
    assert set(released("flags", flags)) <= set(flags)


def test_train(command):
    scenario = "--env Slow-v0 --scenario tasks.csv --set num_slots=6"
    printed = command(f"train {scenario} --out mine --algo ppo --timesteps 256 --seed 2 {SMALL} --json")
    assert (printed["run"], printed["scenario"]["num_slots"], printed["episodes"]) == ("mine", 6, 20)
    assert {"ppo", "optimal", "conservative"} <= regrets(printed).keys()
    files = {"run.json", "scenario.json", "best.safetensors", "last.safetensors", "curve.csv", "curve.png"}
    assert files | {"evaluation.json"} <= {path.name for path in Path("mine").iterdir()}


def test_train_plain_with_tensorboard(command):
    pytest.importorskip("tensorboard")
    assert "ppo" in command(f"train --env Slow-v0 --out mine --plain --tensorboard --timesteps 256 {SMALL}")
    assert list(Path("mine/tensorboard").rglob("events.*"))


def test_train_resume(command):
    assert "ppo" in regrets(
        command("train --resume --out interrupted --seed 0 --tune rollout=256 --episodes 20 --json")
    )
    assert Path("interrupted/curve.csv").read_text().splitlines()[-1].startswith("2048,")


def test_benchmark(command, unchanged):
    Path("released_policy.py").write_text("def wait(observation):\n    return [-1, -1]\n")
    policies = "--policy no-prefetch --policy released_policy:wait"
    scenario = "--env Slow-v0 --scenario tasks.csv --set num_slots=6"
    printed = command(f"benchmark {scenario} {policies} --episodes 200 --seed 1 --out a.json --out a.csv --json")
    assert printed == json.loads(Path("a.json").read_bytes())
    assert Path("a.csv").read_text(encoding="utf-8").startswith("policy,")
    unchanged("no-prefetch", regrets(printed)["no-prefetch"], rtol=0.05)
    assert regrets(printed)["released_policy:wait"] > regrets(printed)["no-prefetch"]
    assert "slot" in command("benchmark --policy conservative --episodes 20 --by-slot")


def test_benchmark_scores_stored_runs(command, unchanged):
    printed = command("benchmark --policy ppo-seed-* --episodes 1000 --json")
    unchanged("regrets", regrets(printed), rtol=0.3)
    assert [group["policies"] for group in printed["groups"]] == [["ppo-seed-1", "ppo-seed-2"]]
    assert command("benchmark --policy ppo-trace --episodes 20 --json")["scenario"]["num_slots"] == 6


def test_solve(command, unchanged):
    def figures(printed):
        return {key: value for key, value in printed.items() if key not in ("note", "scenario")}

    line = "solve --sizes 1.5MB,200kB --probabilities 75%,25% --env Slow-v0 --set num_slots=6 --seed 1 --json"
    unchanged("candidates", figures(command(line)), rtol=1e-3)
    unchanged("program", figures(command("solve --scenario edges.csv --json")), rtol=1e-3)


def test_reproduce(command, released):
    Path("bits.json").write_text('{"total_bits": 30}')
    scenario = "--env Fast-v0 --scenario bits.json --set energy_coefficient=2"
    printed = command(f"reproduce --out drawn --instances 100 {scenario} --seed 1 --json")
    files = sorted(path.name for path in Path("drawn").iterdir())
    assert set(released("files", files)) <= set(files)
    assert (printed["instances"], printed["seed"]) == (100, 1)
    assert {claim["verdict"] for claim in printed["claims"]} <= {"holds", "fails", "undecided"}


def test_play(command, unchanged):
    line = "play --env Fast-v0 --policy conservative --policy ppo-seed-1 --seed 3 --set total_bits=30 --out a.gif"
    unchanged("episode", command(f"{line} --json")["results"], rtol=1e-3, atol=1e-3)
    assert Path("a.gif").read_bytes().startswith(b"GIF")


def test_sweep(command):
    Path("one.toml").write_text(Path("grid.toml").read_text().replace("[0, 1]", "[5]"))
    scenario = "--env Slow-v0 --scenario tasks.csv --set num_slots=6"
    printed = command(f"sweep one.toml --out mine --workers 1 --replace {scenario} --seed 2 --json")
    (evaluation,) = printed["scenarios"].values()
    assert (printed["failed"], evaluation["seed"], evaluation["scenario"]["num_slots"]) == ([], 2, 6)
    assert {"small seed 5", "optimal"} <= regrets(evaluation).keys()
    assert {"results.json", "results.csv", "report.html"} <= {path.name for path in Path("mine").iterdir()}


def test_export_sb3(command, unchanged):
    before = Path("ppo.zip").read_bytes()
    unchanged("printed", command("export --policy sac --scenario sac/scenario.json --sb3 ppo.zip --overwrite --json"))
    assert Path("ppo.zip").read_bytes() != before


def test_inspect(command):

    book = openpyxl.Workbook()
    book.active.title = "drive"
    for row in [("t", "a", "b"), *((step, step % 7 + 3, step % 5) for step in range(123))]:
        book.active.append(row)
    book.save("book.xlsx")
    assert "123" in command(
        "inspect book.xlsx --sheet drive --column a --unit dB --time-column t --plot a.png --seed 1"
    )
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "399" in command("inspect --scenario scenario.toml --env Trace-v0 --set num_slots=7 --no-plot")
    assert "translate" in json.dumps(command("inspect tasks.csv --json"))
