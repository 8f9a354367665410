"""Folders, patterns, lists and archives of traces."""

import json
import shutil

import gymnasium
import numpy as np
import pytest
from support import DATA, TRACE

from lp_gym import InputError, Scenario, agents
from lp_gym.evaluation import evaluate
from lp_gym.evaluation.reports import tables

pytestmark = pytest.mark.filterwarnings("ignore:Skipped")
SPLITS = ("train", "validation", "test")


def drive(path, level, rows=40, spread=2.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.random.default_rng(level).normal(level, spread, rows), "%.2f", header="snr (dB)", comments="")


@pytest.fixture
def folder(tmp_path):
    for number in range(20):
        drive(tmp_path / "drives" / f"day{number % 2}" / f"{number}.csv", number)
    return tmp_path / "drives"


def splits(path, **keywords):
    return [
        set(Scenario(channel={"kind": "trace", "path": path}, split=split, **keywords).channel.files)
        for split in SPLITS
    ]


def test_whole_files_are_dealt_by_the_spans_however_they_are_named(folder, tmp_path):
    found = splits(folder)
    assert list(map(len, found)) == [12, 3, 5] and len(set.union(*found)) == 20
    files = sorted(folder.rglob("*.csv"), reverse=True)
    moved = shutil.copytree(folder, tmp_path / "else[where]")
    assert splits(f"{folder}/*/*.csv") == splits([*files, files[0]]) == splits(moved) == splits(f"{moved}/**") == found
    assert splits(folder, gain_history=8) == found
    assert list(map(len, splits(shutil.make_archive(tmp_path / "packed", "zip", folder)))) == [12, 3, 5]


def test_subfolders_give_the_splits_and_bad_files_are_named(tmp_path, cli):
    for number, name in enumerate(["train/a.csv", "train/b.csv", "val/c.csv", "Test/x/d.csv", "loose.csv"]):
        drive(tmp_path / name, number)
    drive(tmp_path / "Test/short.csv", 9, rows=3)
    (tmp_path / "train/notes.txt").write_text("Nothing to see.")
    with pytest.warns(UserWarning) as caught:
        assert splits(tmp_path) == [{"train/a.csv", "train/b.csv"}, {"val/c.csv"}, {"Test/x/d.csv"}]
    assert all(
        name in " ".join(str(each.message) for each in caught) for name in ("loose.csv", "notes.txt", "short.csv")
    )
    rows = json.loads(cli("inspect", tmp_path, "--json")[1])["trace"]["files"]
    assert sorted(row["name"] for row in rows if row["skipped"]) == ["Test/short.csv", "loose.csv", "train/notes.txt"]
    status, text, _ = cli("inspect", tmp_path, "--plot", tmp_path / "plot.png")
    assert status == 0 and all(row["name"] in text for row in rows)


def test_each_file_counts_alike_whatever_its_level_and_length(tmp_path):
    """A steady file wastes 4 times the bound by waiting. If the gain doubles each slot, it wastes 31/16 − 1."""
    drive(tmp_path / "train/a.csv", 0)
    drive(tmp_path / "test/steady.csv", 3, rows=500, spread=0)
    (tmp_path / "test/rising.csv").write_text("gain\n" + "".join(f"{1000 * 2**slot}\n" for slot in range(5)))
    env = gymnasium.make(TRACE, channel={"kind": "trace", "path": tmp_path}, sizes=[10], probabilities=[1])
    evaluation = evaluate(env, ["no-prefetch", "slow-optimal"], episodes=50)
    found = evaluation["no-prefetch"]
    assert found.excess_by_file == pytest.approx({"test/rising.csv": 15 / 16, "test/steady.csv": 4})
    reach = 12.7062 * (4 - 15 / 16) / 2  # Student's, from two files.
    # No energy is negative, so the interval stops at −1.
    assert (found.excess, *found.excess_ci) == pytest.approx((79 / 32, -1, 79 / 32 + reach), rel=1e-5)
    assert tables.wins(evaluation) == {"no-prefetch": 1, "slow-optimal": 1}


def test_a_run_carries_its_set(folder, tmp_path, cli):
    env = gymnasium.make(TRACE, channel={"kind": "trace", "path": f"{folder}/*/*.csv"}, gain_history=2)
    agent = agents.train(env, tmp_path / "run", timesteps=512, settings={"rollout": 256, "batch_size": 128})
    expected = evaluate(env, agent, episodes=30).results[0]
    shutil.rmtree(folder)
    status, out, errors = cli(
        "benchmark", "--policy", shutil.move(tmp_path / "run", tmp_path / "moved"), "--episodes", 30, "--json"
    )
    assert (status, json.loads(out)["results"][0]["excess_by_file"]) == (0, expected.excess_by_file)
    assert "warning" not in errors


def test_a_sweep_carries_its_set(folder, tmp_path, cli):
    algorithm = '{ algo = "ppo", timesteps = 256, settings = { rollout = 128, batch_size = 128 } }'
    (grid := tmp_path / "grid.toml").write_text(
        f"format_version = 1\nseeds = [0]\nepisodes = 20\nalgorithms = [{algorithm}]"
    )
    command = ("sweep", grid, "--scenario", folder, "--out", tmp_path / "out", "--workers", 1)
    (found,) = json.loads(cli(*command, "--json")[1])["scenarios"].values()
    assert {frozenset(result["excess_by_file"]) for result in found["results"]} == {frozenset(splits(folder)[2])}
    drive(folder / "day0" / "0.csv", 50)
    assert "another definition (channel)" in cli(*command)[2]


def test_a_set_without_a_trace_gives_the_reason(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("snr,rsrp\n1,-90\n")
    with pytest.raises(InputError, match=r"None of the 2 files.*channel\.column"):
        splits(tmp_path)


@pytest.mark.skipif(not DATA.is_dir(), reason="The measured files are not beside the repository.")
@pytest.mark.parametrize(
    ("name", "column", "forecast", "markov"),
    [("ble_walks", 4, 0.55, 1), ("ucc_drives", "RSRP", 1.1, 1.25)],
)
def test_the_rivals_on_measured_sets(name, column, forecast, markov):
    env = gymnasium.make(TRACE, channel={"kind": "trace", "path": DATA / name, "column": column}, gain_history=8)
    found = evaluate(env, ["slow-optimal", "forecast", "markov-optimal"], episodes=3000)
    notices = [env.unwrapped.scenario.for_split(split).channel.notices for split in SPLITS]
    assert [each for own in notices for each in own if not each.startswith(("Read ", "Skipped "))] == []
    assert found["forecast"].excess < forecast * found["slow-optimal"].excess
    assert found["markov-optimal"].excess < markov * found["slow-optimal"].excess
