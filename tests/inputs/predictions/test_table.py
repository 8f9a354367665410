"""Tables of predictions: what is read from them, in each form, and what is refused."""

import io
import pickle
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from lp_gym import InputError, Scenario

TABLE = """period,task,size,probability,ran
1,a,12,0.25,0
1,b,6,0.5,1
2,a,12,0.75,0
2,c,30,0,1
3,c,30,0,1
"""


def periods(replay, split="test"):
    """What each period shows, the column of its task, and the bits that this needs beyond those shown."""
    source = Scenario(replay=replay, split=split).source
    draws = source.recorded(np.arange(source.num_records))
    fields = draws.sizes, draws.probabilities, draws.tasks, draws.unannounced
    return [field[:, 0].tolist() for field in fields]


def frame(text=TABLE):
    return pd.read_csv(io.StringIO(text))


def written(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text)
    return {"path": tmp_path / "table.csv", "holdout": 1, **options}


EXPECTED = [
    [[6, 12, 0], [12, 0, 0], [0, 0, 0]],
    [[0.5, 0.25, 0.25], [0.75, 0, 0.25], [0, 0, 1]],
    [0, 2, 2],
    [0, 30, 30],
]
SMALL = {"max_candidates": 2, "holdout": 1}
WRITERS = {
    "table.csv": lambda table, path: table.to_csv(path),
    "table.txt": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16"),
    "bare.csv": lambda table, path: table.to_csv(path, header=False, index=False),
    "table.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "table.json": lambda table, path: table.to_json(path),
    "table.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "table.xlsx": lambda table, path: table.to_excel(path, index=False),
    "table.parquet": lambda table, path: pytest.importorskip("pyarrow") and table.to_parquet(path),
    "table.npz": lambda table, path: np.savez(path, **{name: table[name].tolist() for name in table}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_of_table_gives_the_same_periods(name, tmp_path):
    WRITERS[name](frame(), tmp_path / name)
    assert periods({"path": tmp_path / name} | SMALL) == EXPECTED


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.astype({"ran": bool, "task": "category", "probability": "float32", "period": float}),
        lambda table: table.set_index(["period", "task"]),
        lambda table: table.rename(columns={"period": "Period ID", "probability": "p", "size": "bits"}),
        lambda table: table.assign(ran=table.ran.map({0: None, 1: "yes"}), note='a, "b"'),
        lambda table: table.assign(size=table["size"] / 8).rename(columns={"size": "size (bytes)"}),
    ],
)
def test_a_dataframe_is_read_like_a_file(change):
    assert periods({"path": change(frame())} | SMALL) == EXPECTED


def test_a_scenario_of_a_dataframe_is_plain_json_and_outlives_changes_to_it():
    table = frame()
    env = gymnasium.make("LivePrefetch/Replay-v0", replay=table)
    scenario = env.unwrapped.scenario
    assert scenario == Scenario(**scenario.to_dict()) == pickle.loads(pickle.dumps(scenario))
    table.loc[4, "size"] = 40
    assert scenario.for_split("test").source.records.needed.tolist() == [30]
    assert Scenario(replay=table, split="test").source.records.needed.tolist() == [40]


def test_copies_of_a_dataframe_in_two_processes_are_one_scenario(tmp_path):
    scenario = Scenario(replay=frame())
    options = scenario.to_dict()["replay"]
    own = Path(options["path"])
    other = shutil.copytree(own.parent, tmp_path / "lp-gym-worker" / own.parent.name) / own.name
    assert scenario == Scenario(replay=options | {"path": other})
    assert scenario != Scenario(replay=frame().assign(size=5))


def test_options_name_columns_choose_rows_and_fill_sizes(tmp_path):
    text = "step,model,label,score,hit\n1,x,a,60%,1\n1,y,a,90%,1\n"
    columns = {"period": "step", "task": "label", "probability": "score", "ran": "hit"}
    replay = written(tmp_path, text, columns=columns, where={"model": "y"}, default_size="1 kB", max_candidates=1)
    assert periods(replay) == [[[8000, 0]], [[0.9, pytest.approx(0.1)]], [0], [0]]


def test_a_task_beyond_the_likeliest_is_not_predicted():
    with pytest.warns(UserWarning, match="1 period.s. have more than 1 candidates"):
        sizes, shown, tasks, unannounced = periods(
            {
                "path": frame(TABLE.replace("0.25,0", "0.25,1").replace("0.5,1", "0.5,0")),
                "max_candidates": 1,
                "holdout": 1,
            }
        )
    assert (sizes[0], shown[0], tasks[0], unannounced[0]) == ([6, 0], [0.5, 0.5], 1, 12)


def test_the_order_of_rows_does_not_give_away_what_ran():
    """Users often list the task that ran first, and add its row only if it ran."""
    header = "period,task,size,probability,ran\n"
    tables = ["1,a,1,0.4,1\n1,b,2,0.4,0\n", "1,b,2,0.4,1\n1,a,1,0.4,0\n", "1,c,99,0,1\n1,b,2,0.4,0\n1,a,1,0.4,0\n"]
    shown = [periods({"path": frame(header + rows), "holdout": 1})[:2] for rows in tables]
    assert shown[0] == shown[1] == shown[2]


def sizes_by_split(table, **options):
    return [periods({"path": table, **options}, split)[3] for split in ("train", "validation", "test")]


@pytest.mark.parametrize("label", [lambda n: n, lambda n: pd.Timestamp(2024, 1, 1) + pd.Timedelta(days=n)])
def test_the_latest_runs_are_held_out_however_the_rows_are_sorted(label):
    # Run n has the periods n and n + 10, so the runs overlap.
    rows = [(label(n), f"user {-(n % 10)}", "a", n + 1, 0, 1) for n in range(20)]
    table = pd.DataFrame(rows, columns=["period", "run", "task", "size", "probability", "ran"])
    found = sizes_by_split(table.sample(frac=1, random_state=0))
    assert [sorted(each) for each in found] == [
        [1, 2, 3, 4, 5, 6, 11, 12, 13, 14, 15, 16],
        [7, 17],
        [8, 9, 10, 18, 19, 20],
    ]


def test_runs_may_count_their_own_periods():
    rows = [(period, run, "a", 10 * place + period, 0, 1) for place, run in enumerate("zyxwvu") for period in (1, 2)]
    table = pd.DataFrame(rows, columns=["period", "run", "task", "size", "probability", "ran"])
    assert sizes_by_split(table, holdout=0.5) == [[1, 2, 11, 12], [21, 22], [31, 32, 41, 42, 51, 52]]


def test_a_column_assigns_the_splits():
    table = frame().assign(split=["Test", "test", "val", "val", "train"])
    assert [len(each) for each in sizes_by_split(table)] == [1, 1, 1]
    assert periods(table, "test")[2] == [0]


def test_a_table_may_hold_only_test_periods():
    env = gymnasium.make("LivePrefetch/Replay-v0", replay=frame().assign(split="test"), radio={})
    assert env.unwrapped.scenario.for_split("test").source.num_records == 3
    with pytest.raises(InputError, match="no period in the train split, only 3 in test"):
        env.reset()


def test_rounding_above_one_is_scaled_away(tmp_path):
    text = "period,task,size,probability,ran\n1,a,1,0.334,1\n1,b,1,0.334,0\n1,c,1,0.333,0\n"
    with pytest.warns(UserWarning, match="sum to just over 1"):
        assert sum(periods(written(tmp_path, text))[1][0]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("2,c,30,0,1", "2,c,30,0,0", 4, "period '2' has no task that ran"),
        ("2,a,12,0.75,0", "2,a,12,0.75,1", 5, "period '2' has 2 tasks that ran"),
        ("0.25", "0.75", 2, "sum to 1.25, which is above 1"),
        ("0.25", "0.51", 2, "sum to 1.01, which is above 1"),
        ("0.75", "75", 4, "sum to 75, which is above 1"),
        ("0.75", "-0.75", 4, "not a probability"),
        ("0.75", "", 4, "probability is missing"),
        ("b,6", "b,-6", 3, "not a possible size"),
        ("b,6", "b,", 3, "size is missing"),
        ("1,b", "1,a", 3, "lists the task 'a' twice"),
        ("1,b", "1,", 3, "no name"),
        ("1,b", ",b", 3, "'period' is missing"),
        ("0.5,1", "0.5,2", 3, "'ran' is '2"),
    ],
)
def test_a_bad_row_is_named(old, new, line, cause, tmp_path):
    text = TABLE.replace(old, new)
    with pytest.raises(InputError, match=f"table.csv, line {line}: .*{cause}"):
        periods(written(tmp_path, text))
    if "period '" not in cause:
        with pytest.raises(InputError, match=f"The DataFrame, row {line - 2}: .*{cause}"):
            periods(frame(text))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"replay": frame().assign(split=["train", "test", "test", "test", "test"])}, "row 1: .* another split"),
        ({"replay": frame().assign(split="later")}, "row 0: 'split' is 'later'"),
        ({"replay": frame().drop(columns="ran")}, "holds the ran"),
        ({"replay": frame()[:0]}, "empty"),
        ({"replay": {"path": frame(), "max_pause": 5}}, "for an event log"),
        ({"replay": {"path": frame(), "holdout": 0}, "split": "test"}, "no period in the test split"),
        ({"replay": {"holdout": 2}}, "replay.holdout must be between"),
        ({"replay": {"max_candidates": 0}}, "replay.max_candidates must be between"),
        ({"replay": {"max_tasks": 3}}, "no key 'max_tasks'"),
        ({"replay": {}, "sizes": [1, 2]}, "sizes cannot be set beside replay"),
        ({"replay": {}, "program": {}}, "program cannot be set beside replay"),
        ({"replay": {}, "prefetch_slots": 5}, "needs a slot after the reveal"),
    ],
)
def test_an_impossible_replay_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**keywords)
