"""Event logs, replayed with the frequencies of other runs."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from lp_gym import InputError, Scenario

SIZES = {"a": 1, "b": 2, "c": 4, "d": 8, "e": 16, "(end)": 0}


def log_of(runs, sizes=SIZES):
    """Interleaved runs, which start in the order given."""
    rows = [
        (f"r{-run}", run + 7 * step, task, sizes[task])
        for run, tasks in enumerate(runs)
        for step, task in enumerate(tasks)
    ]
    return pd.DataFrame(rows, columns=["run", "time", "task", "bits"]).sort_values("time")


def transitions(runs):
    return [pair for tasks in runs for pair in zip(tasks, [*tasks[1:], "(end)"], strict=True)]


def offered(source):
    """For each period: the candidates as (name, size, probability), the task that ran, and its size."""
    names, records = source.names, source.records
    return [
        (
            [(names[task], size, chance) for task, size, chance in zip(*shown, strict=True) if task >= 0],
            names[ran],
            needed,
        )
        for *shown, ran, needed in zip(*records[:5], strict=True)
    ]


def by_counting(known, predicted, limit):
    periods = []
    for running, ran in transitions(predicted):
        counts = Counter(after for before, after in transitions(known) if before == running)
        likeliest = sorted(counts, key=lambda task: (-counts[task], task == "(end)", task))[:limit]
        periods.append(([(task, SIZES[task], counts[task] / counts.total()) for task in likeliest], ran, SIZES[ran]))
    return periods


def test_each_split_is_predicted_from_the_runs_that_it_may_know():
    rng = np.random.default_rng(0)
    runs = [rng.choice(list("abcde"), rng.integers(1, 6)).tolist() for _ in range(30)]
    source = Scenario(replay={"path": log_of(runs), "max_candidates": 3}).source
    assert offered(source.for_split("test")) == by_counting(runs[:21], runs[21:], 3)
    assert offered(source.for_split("validation")) == by_counting(runs[:17], runs[17:21], 3)
    others = [[tasks for other, tasks in enumerate(runs[:17]) if other % 10 != run % 10] for run in range(17)]
    assert offered(source) == [period for run in range(17) for period in by_counting(others[run], [runs[run]], 3)]


def test_sizes_come_from_earlier_runs_and_a_new_task_has_its_own():
    log = log_of(["ab", "ab", "abe"])
    log.loc[log.task == "b", "bits"] = [2, 6, 50]
    with pytest.warns(UserWarning, match="different sizes"):
        scenario = Scenario(replay={"path": log, "size_rule": "mean"}, split="test")
    assert offered(scenario.source) == [([("b", 4, 1)], "b", 4), ([("(end)", 0, 1)], "e", 16), ([], "(end)", 0)]
    assert scenario.total_bits == 6


def test_a_size_in_one_run_serves_the_others():
    log = log_of(["ab"] * 3, {"a": 1, "b": np.nan})
    with pytest.raises(InputError, match="'b' runs before any row has given its size"):
        Scenario(replay=log)
    log.loc[1, "bits"] = 5
    assert [needed for _, ran, needed in offered(Scenario(replay=log).source) if ran == "b"] == [5, 5]


def test_a_log_takes_the_options_of_a_program(tmp_path):
    (tmp_path / "log.csv").write_text("time,task,kind\n0,a,1\n1,x,2\n2,b,1\n100,a,1\n101,b,1\n")
    replay = {"path": tmp_path / "log.csv", "where": {"kind": 1}, "max_pause": 60, "default_size": "1 kbit"}
    source = Scenario(replay=replay | {"columns": {"run": "none"}}, split="test").source
    assert offered(source) == [([("b", 1000, 1)], "b", 1000), ([("(end)", 0, 1)], "(end)", 0)]
