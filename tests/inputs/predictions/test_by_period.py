"""Predictions with a row for each period, in the shapes that classifiers write, against the arrays behind them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.predictions.replay import load_replay
from lp_gym.inputs.scenarios.request import resolve, understand

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
NAMES = np.array(["NA", "face id", "run", "size"])  # Two are also names of roles.
CHANCES = RNG.dirichlet([2, 2, 2, 2], 60)
TRUE = np.array([RNG.choice(4, p=row) for row in CHANCES])
RANKS = np.argsort(-CHANCES, axis=1)
SORTED = np.take_along_axis(CHANCES, RANKS, axis=1)
EXTRAS = {"fold": np.arange(60) // 20, "battery": RNG.random(60), "correct": (RANKS[:, 0] == TRUE).astype(int)}


def expected(top=4, names=NAMES):
    return [
        ({str(names[task]): pytest.approx(CHANCES[row, task]) for task in RANKS[row, :top]}, str(names[TRUE[row]]))
        for row in range(60)
    ]


def periods(source):
    source = source.for_split("test")
    found = [source.names_in(number) for number in range(source.num_records)]
    return [
        (dict(zip(names, row, strict=False)), ran)
        for (names, ran), row in zip(found, source.records.probabilities, strict=True)
    ]


def read(table, **options):
    return periods(load_replay({"path": table, "holdout": 1, **options}))


def from_command_line(path, *settings):
    env_id, keywords = resolve(None, path, settings)
    assert env_id == "LivePrefetch/Replay-v0"
    return read(**{"table" if key == "path" else key: value for key, value in keywords["replay"].items()})


def wide(pattern="{}", names=NAMES, values=CHANCES, **others):
    return pd.DataFrame(values, columns=[pattern.format(name) for name in names]).assign(**others)


def top(tasks, chances, count=2, first=1, names=NAMES, **others):
    columns = {}
    for rank in range(count):
        columns |= {tasks.format(rank + first): names[RANKS[:, rank]], chances.format(rank + first): SORTED[:, rank]}
    return pd.DataFrame(columns | others)


def advised(table, tmp_path):
    """What is read after following the advice of the refusal, and that advice."""
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(InputError) as refusal:
        from_command_line(path)
    (setting,) = shlex.split(re.search(r"\(--set (.*?)\)[.,;]", str(refusal.value))[1])
    return from_command_line(path, setting), setting


@pytest.mark.parametrize(
    ("pattern", "label"),
    [
        *[("{}", "truth"), ("p_{}", "y_true"), ("proba_{}", "label"), ("P({})", "Actual"), (".pred_{}", "obs")],
        *[("{}_score", "target"), ("prediction_score_{}", "next_app"), ("prob {}", "ran"), ("class_{}", "y")],
    ],
)
def test_a_column_for_each_class(pattern, label, tmp_path):
    table = wide(pattern, **{label: NAMES[TRUE]}, y_pred=NAMES[RANKS[:, 0]], confidence=SORTED[:, 0], **EXTRAS)
    table.to_csv(tmp_path / "a.csv")
    assert read(table) == from_command_line(tmp_path / "a.csv") == expected()
    assert load_replay(table).reading.unused == ("y_pred", "confidence", *EXTRAS)


@pytest.mark.parametrize("names", [np.arange(4), np.array([1, 2, 5, 10]), np.arange(4.0)])
@pytest.mark.parametrize("pattern", ["{}", "p{}"])
def test_classes_that_are_numbers(names, pattern, tmp_path):
    wide(pattern, names, y_test=names[TRUE], fold=EXTRAS["fold"]).to_csv(tmp_path / "a.csv", index=False)
    assert from_command_line(tmp_path / "a.csv") == expected(names=names.astype(int))


def test_a_class_that_never_ran_is_offered_and_a_task_that_is_no_class_is_not():
    truth = np.where(TRUE == 1, "other", NAMES[TRUE])
    with pytest.warns(UserWarning, match="never predicted: 'other'"):
        found = read(wide(truth=truth, **EXTRAS))
    assert found == [(chances, ran) for (chances, _), ran in zip(expected(), truth, strict=True)]


def test_a_class_that_first_runs_late_in_a_sorted_table():
    table = pd.DataFrame({"a": [1] * 900 + [0], "b": 0, "c": [0] * 900 + [1], "true": ["a"] * 899 + ["b", "c"]})
    assert read(table)[-2:] == [({"a": 1}, "b"), ({"c": 1}, "c")]


def test_headers_may_spell_a_class_otherwise_and_hold_percentages():
    assert read(wide("prob_{}", ["na", "Face_ID", "run", "size"], 100 * CHANCES, label=NAMES[TRUE])) == expected()


@pytest.mark.parametrize(
    ("tasks", "chances", "count", "first"),
    [
        ("top{}", "p{}", 2, 1),
        ("pred_{}", "score_{}", 3, 0),
        ("top{}_label", "top{}_prob", 4, 1),
        ("guess", "conf", 1, 1),
    ],
)
@pytest.mark.parametrize("names", [NAMES, np.arange(1, 5)])
def test_a_list_of_the_top_few(tasks, chances, count, first, names, tmp_path):
    table = top(tasks, chances, count, first, names, label=names[TRUE], **EXTRAS)
    table.to_csv(tmp_path / "a.csv", index=False)
    assert read(table) == from_command_line(tmp_path / "a.csv") == expected(count, names)


PAIRS = [list(zip(NAMES[ranks[:3]], row[:3], strict=True)) for ranks, row in zip(RANKS, SORTED, strict=True)]


@pytest.mark.parametrize(
    "columns",
    [
        {"top_k": list(NAMES[RANKS[:, :3]]), "probs": list(SORTED[:, :3])},
        {"labels": NAMES[RANKS[:, :3]].tolist(), "scores": SORTED[:, :3].tolist()},
        {"top3": PAIRS},
        {"probabilities": [dict(pairs[::-1]) for pairs in PAIRS]},
        {"predictions": [[{"score": chance, "label": name} for name, chance in pairs] for pairs in PAIRS]},
    ],
)
def test_lists_within_cells(columns, tmp_path):
    table = pd.DataFrame(columns | {"actual": NAMES[TRUE]})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    assert read(table) == expected(3)
    for name in ("a.csv", "a.jsonl"):  # Both round what they write.
        assert [list(chances) for chances, _ in from_command_line(tmp_path / name)] == NAMES[RANKS[:, :3]].tolist()
        assert [max(chances.values()) for chances, _ in read(tmp_path / name)] == pytest.approx(SORTED[:, 0], abs=1e-7)


def test_a_vector_in_a_cell_is_indexed_by_the_label(tmp_path):
    records = [{"probability": row.tolist(), "label": int(true)} for row, true in zip(CHANCES, TRUE, strict=True)]
    (tmp_path / "a.json").write_text(json.dumps(records))
    assert from_command_line(tmp_path / "a.json") == expected(names=range(4))


@pytest.mark.parametrize(
    ("table", "setting", "names"),
    [
        (wide("logit_{}", values=np.log(CHANCES) + 2, y=NAMES[TRUE]), "replay.scores=logits", NAMES),
        (wide(values=np.log(CHANCES), y=NAMES[TRUE]), "replay.scores=log_probabilities", NAMES),
        (wide(came=NAMES[TRUE], best=NAMES[RANKS[:, 0]]), "replay.columns.ran=came", NAMES),
        (wide(label=NAMES[RANKS[:, 0]], answer=NAMES[TRUE]), "replay.columns.ran=answer", NAMES),
        (wide(names=range(4), y=NAMES[TRUE]), "replay.classes=NA,face id,run,size", NAMES),
        (wide("p{}", range(4), y=TRUE + 1), "replay.classes=1,2,3,4", range(1, 5)),
        (wide(y=TRUE), "replay.classes=0,1,2,3", range(4)),
        (wide("rf_{}", y=NAMES[TRUE]).join(wide("svm_{}", values=SORTED)), "replay.columns.probability=rf_*", NAMES),
    ],
)
def test_what_is_in_doubt_is_asked_and_the_advice_mends_it(table, setting, names, tmp_path):
    assert advised(table, tmp_path) == (expected(names=names), setting)


def test_logits_are_left_unused_beside_probabilities():
    assert read(wide("logit_{}", values=np.log(CHANCES)).join(wide("p_{}", y=NAMES[TRUE]))) == expected()


def test_stated_columns_win():
    table = top("w{}", "v{}", label=NAMES[TRUE[::-1]], was=NAMES[TRUE]).join(wide("p_{}"))
    assert read(table, columns={"task": "w*", "probability": ["v1", "v2"], "ran": "was"}) == expected(2)
    assert read(table, columns={"probability": "p_*", "ran": "was"}) == expected()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (wide(guess=NAMES[RANKS[:, 0]]), "no column names the task that ran"),
        (wide(values=np.minimum(2 * CHANCES, 1), y=NAMES[TRUE]), "row 0: the period has probabilities that sum to"),
        (wide(y=[None, *NAMES[TRUE[1:]]]), "row 0: 'y' is missing"),
        (top("top{}", "p{}", y=TRUE), "holds '0', .*predictions are of 'NA'"),
        (top("top{}", "p{}", y=NAMES[TRUE]).assign(top2="run"), "lists the task 'run' twice"),
        (top("top{}", "logit{}", y=NAMES[TRUE]).assign(logit1=9.5), "before the top few are chosen"),
        (top("top{}", "p{}", y_true=NAMES[TRUE]).drop(columns=["p1", "p2"]), "nor a list of tasks with theirs"),
        (pd.DataFrame({"y_true": [0, 1], "y_pred": [0, 1], "y_prob": [0.2, 0.9]}), "one class's alone"),
        (pd.DataFrame({"id": [1, 1, 2, 2], "pred": list("abca"), "p": 0.4, "true": list("aacc")}), "of one period"),
        (wide("p_{}").join(wide("true_{}", values=np.eye(4, dtype=int)[TRUE])), "no column names the task that ran"),
        (wide(y=NAMES[TRUE]).assign(run=[None, *CHANCES[1:, 2]]), "row 0: a probability is missing"),
        (wide(y=NAMES[TRUE]).assign(run=["about 0.2", *CHANCES[1:, 2]]), "row 0: 'about 0.2' in 'run' is not a"),
        (wide("p_{}", y=NAMES[TRUE], bytes=np.arange(60)), "has different sizes"),
    ],
)
def test_refusals(table, cause):
    with pytest.raises(InputError, match=cause):
        read(table)


@pytest.mark.parametrize(
    ("columns", "env"),
    [
        ({"snr_db": SORTED[:, 0], "true_cell": TRUE, "pred_cell": TRUE}, "Trace"),
        ({"rsrp": -90, "top1": TRUE, "top2": 7, "rsrp_1": -SORTED[:, 0], "rsrp_2": -SORTED[:, 1]}, "Trace"),
        ({"run": TRUE, "task": NAMES[TRUE], "bytes": 5, "actual_wait": TRUE, "score": SORTED[:, 0]}, "Program"),
    ],
)
def test_other_tables_may_use_the_same_words(columns, env, tmp_path):
    pd.DataFrame({"time": range(60)} | columns).to_csv(tmp_path / "a.csv", index=False)
    assert understand(None, tmp_path / "a.csv", []).env_id == f"LivePrefetch/{env}-v0"


def test_sizes_come_from_the_user_then_from_the_rows_then_from_the_default():
    def sizes(table, **options):
        source = Scenario(replay={"path": table, "holdout": 0, **options}).source
        return dict(zip(source.names_in(0)[0], source.records.sizes[0], strict=True))

    table = wide("p_{}", y=NAMES[TRUE], batch_size=32)
    with pytest.warns(UserWarning, match="no sizes, so every task was given 5 kB"):
        assert set(sizes(table).values()) == {40_000}
    table["bytes"] = np.array([1, 2, 3, np.nan])[TRUE]
    assert sizes(table, sizes={"run": "1 kB"}, default_size=7) == {"NA": 8, "face id": 16, "run": 8000, "size": 7}


def test_runs_are_held_out_by_their_times():
    table = wide("p_{}", y=NAMES[TRUE], session=np.arange(60) // 6, timestamp=pd.date_range("2031", periods=60))
    source = load_replay(table[::-1])
    assert periods(source) == expected()[:41:-1]
    assert len(set(source.for_split("test").records.runs)) == 3


@pytest.mark.parametrize(("word", "summary"), [("Total", np.sum), ("mean", np.mean)])
def test_a_last_row_that_sums_up_is_no_period(word, summary):
    table = wide(y=NAMES[TRUE])
    table.loc[len(table)] = {"y": word} | dict(zip(NAMES, summary(CHANCES, axis=0), strict=True))
    assert read(table) == expected()


def test_one_stray_cell_does_not_turn_the_others_into_percentages():
    table = wide(y=NAMES[TRUE]).astype(object)
    table.loc[3, NAMES[0]] = f"{100 * CHANCES[3, 0]}%"
    assert read(table) == expected()
    table.loc[3, NAMES[0]] = 25
    with pytest.raises(InputError, match=r"row 3: .* above 1"):
        read(table)


def test_a_candidate_in_another_case_is_warned_of():
    table = top("top{}", "p{}", y=NAMES[TRUE])
    table.loc[0, "top2"] = table.loc[0, "top2"].upper()
    with pytest.warns(UserWarning, match="differ only in case"):
        read(table)
