"""What the user states wins, doubt is asked about, advice mends, and nothing is left out in silence."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.predictions.replay import load_replay
from lp_gym.inputs.scenarios.request import understand
from lp_gym.inputs.scenarios.settings import parse_settings
from lp_gym.inputs.tasks.program import load_program
from lp_gym.inputs.traces.channel import trace_channel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def noise(count, spread=2.0, seed=0):
    return np.random.default_rng(seed).normal(0, spread, count)


@pytest.fixture
def table(write):
    def write_table(header, *columns, mark=","):
        rows = [mark.join(map(str, row)) for row in zip(*columns, strict=True)]
        return write("\n".join([header, *rows] if header else rows))

    return write_table


def advice(message):
    """The first option that a message advises, without its section."""
    (options,) = parse_settings(shlex.split(re.search(r"\(--set (.*?)\)[.,;]", str(message))[1])).values()
    return options


def decibels(link):
    return (10 * np.log10(link.gains)).round(6).tolist()


@pytest.mark.parametrize(
    ("header", "options"),
    [("", {}), ("", {"columns": {"run": "none"}}), ("run,time,task,font_size", {"unit": "bytes"})],
)
def test_a_doubtful_column_does_not_overrule_a_default_size(table, header, options):
    columns = [[1, 1, 1], [1, 2, 3], list("aba"), [7, 9, 7]]["columns" in options :]
    options = options | {"path": table(header, *columns), "default_size": "2 kB"}
    with pytest.raises(InputError, match="may hold the sizes") as refusal:
        load_program(options)
    for size, expected in ((advice(refusal.value)["columns"]["size"], [56, 72, 0]), ("none", [16_000, 16_000, 0])):
        assert (
            load_program(options | {"columns": options.get("columns", {}) | {"size": size}}).graph.sizes.tolist()
            == expected
        )


def test_more_columns_than_roles_are_not_dealt_out_by_place(table):
    with pytest.raises(InputError, match="5 columns have no header, and may hold the time"):
        load_program({"path": table("", [1, 1], [9, 9], [1, 2], "ab", [5, 6], [0, 0]), "columns": {"run": 1}})


def test_a_stated_column_and_decimal_mark_win(table, measured):
    found = measured(table("a,b", np.arange(30), noise(30)), column="a", unit="dB", time_column="none")
    assert decibels(found.links[0]) == list(range(30)) and "only ever rises" in found.reading.warnings[0]
    found = measured(table("snr", ["1,250", "2,500"] * 3, mark=";"), unit="linear", decimal="point", delimiter="none")
    assert found.links[0].gains[:2].tolist() == [1250, 2500]


@pytest.mark.parametrize("other", ["orientation_w", "accel_lin", "mic_db", "tx_power_dbm", "battery_mw"])
def test_a_unit_alone_does_not_make_a_column_the_signal(table, measured, other):
    near, far = (noise(40, seed=1) - 50).round(), (noise(40, seed=2) - 70).round()
    with pytest.raises(InputError, match="may hold the signal: 'near', 'far'") as refusal:
        measured(path := table(f"{other},near,far", np.abs(noise(40)).round(2), near, far))
    assert "event log" not in str(refusal.value)
    assert decibels(measured(path, **advice(refusal.value)).links[0]) == near.tolist()


@pytest.mark.parametrize(("code", "mean"), [(0, "the mean gain"), (-20, "the mean gain"), (-160, "E[1/g]")])
@pytest.mark.parametrize("width", [4, 20])
def test_rows_that_slope_towards_a_code_are_named_at_either_end(table, code, mean, width):
    levels = noise(400, 1) - 90
    slope = np.interp(np.arange(400), [200 - width, 200, 200 + width], [0, 1, 0])
    path = table("rsrp", ((1 - slope) * levels + slope * code).round(2))
    (warning,) = trace_channel(path).warnings
    assert f"carry most of {mean}" in warning and re.search(r"lines 1\d\d to 2\d\d", warning)
    mended = trace_channel(path, **advice(warning))
    assert mended.warnings == () and (1 / mended.gains).mean() < 1.1


def test_no_option_is_advised_that_would_leave_the_symptom(table):
    levels = (noise(400, 0.1) - 90).round(1)
    levels[[10, 20, 30, 40]] = -170, -122, -121, -120
    path = table("rsrp", levels)
    (warning,) = trace_channel(path).warnings
    assert trace_channel(path, **advice(warning)).warnings == ()
    levels[50:200] = np.linspace(-91, -100, 150).round(1)
    levels[[20, 30, 40]] = -140, -139, -138
    for warning in trace_channel(path := table("rsrp", levels)).warnings:
        assert "--set" not in warning or trace_channel(path, **advice(warning)).warnings == ()


def drive(heard):
    """Seconds, cells and levels of a phone that passes ten cells, each for 40 s, and hears the next one early."""
    pairs = [
        (t, cell) for t in range(400) for cell in range(t // 40, t // 40 + 1 + (t % 40 >= 40 - heard)) if cell < 10
    ]
    seconds, cells = np.transpose(pairs)
    return seconds, cells * 37 % 101, (noise(len(pairs)) - 80 - np.abs(seconds - 40 * cells - 20) / 3).round()


@pytest.mark.parametrize("heard", [5, 15, 40])
@pytest.mark.parametrize("offset", [0, 30])
def test_the_column_that_untangles_repeated_times_holds_the_links(table, measured, heard, offset):
    seconds, cells, levels = drive(heard)
    quality = (levels / 4 + noise(len(levels), 1, seed=3)).round().astype(int) + offset
    found = measured(table("", seconds, quality, levels, cells), column=3)
    assert (found.reading.columns["link"], len(found.links), found.reading.unused) == ("column 4", 10, ("column 2",))
    assert not any(link.gaps or link.timing.repeated for link in found.links)


@pytest.mark.parametrize("heard", [0, 20])
def test_a_second_measure_is_never_advised_as_the_link(table, measured, heard):
    seconds, _, levels = drive(heard)
    quality = (levels / 2 + noise(len(levels), 0.7, seed=3)).round().astype(int) + 60
    warnings = measured(table("", seconds, levels, quality), column=2).reading.warnings
    assert ["repeat the time" in each and "--set" not in each for each in warnings] == [True] * bool(heard)


@pytest.mark.parametrize("header", ["time,time_ms,rssi", "time,millis,rssi", "Datetime,epoch (ms),rssi"])
def test_the_clock_that_tells_rows_apart_is_taken(table, measured, header):
    ticks = np.cumsum(np.random.default_rng(0).integers(20, 400, 300))
    whole = ticks // 1000 if header.startswith("time") else pd.to_datetime(ticks // 1000, unit="s")
    (link,) = measured(table(header, whole, ticks, (noise(300) - 60).round())).links
    assert (link.timing.step, link.timing.repeated) == (pytest.approx(np.median(np.diff(ticks)) / 1000), 0)


@pytest.mark.parametrize(("mark", "step"), [(".", 40), (".", 1000), (",", 40)])
def test_another_column_does_not_settle_a_mark_that_the_column_speaks_against(table, measured, mark, step):
    times = [f"{step * row:,}".replace(",", mark) for row in range(60)]
    path = table("t (ms);snr (dB)", times, [f"{level:.1f}".replace(".", mark) for level in noise(60)], mark=";")
    with pytest.raises(InputError, match="decimal mark") as refusal:
        measured(path)
    (link,) = measured(path, **advice(refusal.value)).links
    assert (link.timing.step, link.gaps, decibels(link)) == (
        pytest.approx(step / 1000),
        {},
        noise(60).round(1).tolist(),
    )


@pytest.mark.parametrize("name", ["NA", "null", "nan", "None", "N/A"])
def test_a_name_stays_a_name(table, measured, name):
    program = load_program(
        {"path": table("run,time,task,bytes", ["EU", "EU", name, name], range(4), ["a", name] * 2, [1] * 4)}
    )
    assert name in program.graph.names and program.origin.runs == (2, 0)
    assert f"{name!r} in 'run' was taken as a name" in program.origin.warnings[0]
    frame = pd.DataFrame({"period": [name, "x"], "run": name, "task": name, "size": 1, "probability": 1, "ran": 1})
    source = load_replay({"path": frame, "holdout": 0})
    assert (source.names_in(0), source.reading.warnings) == (([name], name), ())
    path = table("region,snr_db", [name, "EU"] * 20, noise(40).round(1))
    assert len(measured(path, link_column="region").links) == 2
    assert len(measured(path, where={"region": name}).links[0].gains) == 20


def test_among_numbers_na_is_a_missing_one(table):
    program = load_program({"path": table("run,time,task,bytes", [1, 1, "NA"], range(3), "abc", [1] * 3)})
    assert program.origin.reading.dropped == {"no run": 1}


@pytest.mark.parametrize(
    "content",
    [
        "task,bytes,probability,owner,cycles\na,1,1,me,9",
        "from,to,p,bytes,owner,cycles\na,b,1,1,me,9",
        "run,time,task,bytes,owner,cycles\n1,1,a,1,me,9\n1,2,b,1,me,9",
        "period,task,bytes,p,ran,owner,cycles\n1,a,1,1,1,me,9",
        "time,snr_db,owner,cycles,\n" + "".join(f"{t},{t % 3},me,9,\n" for t in range(30)),
    ],
)
def test_every_kind_of_table_names_the_columns_that_it_did_not_use(write, content):
    request = understand(None, write(content), [])
    assert (*request.notices, *Scenario(**request.keywords).notices)[0].endswith("not used: 'owner', 'cycles'.")


def test_a_run_in_two_splits_is_warned_of():
    frame = pd.DataFrame(
        {"period": range(6), "run": list("aabbcc"), "task": "t", "size": 1, "probability": 1, "ran": 1}
    )
    assert load_replay(frame.assign(split=["train"] * 4 + ["test"] * 2)).reading.warnings == ()
    (warning,) = load_replay(frame.assign(split=["train"] * 3 + ["val", "val", "test"])).reading.warnings
    assert warning.startswith("2 run(s) lie in more than one split: 'b', 'c'.")


@pytest.mark.parametrize("first", [2**62, 1_900_000_000_000_000_000, 10**25])
def test_long_numbers_keep_their_order(table, first):
    stamps = [first + number for number in (3, 1, 4, 0, 2)]
    path = table("period,task,size,probability,ran", stamps, "aaaaa", [4, 2, 5, 1, 3], [1] * 5, [1] * 5)
    assert load_replay({"path": path, "holdout": 0.4}).for_split("test").records.needed.tolist() == [4, 5]
    graph = load_program({"path": table("run,time,task,bytes", [1] * 5, stamps, "dbeac", [1] * 5)}).graph
    assert graph.successors[:5, 0].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("size", [1e12, 1e-12])
def test_a_size_that_only_the_test_split_has_is_held_to_the_limit(table, size):
    path = table("period,task,size,p,ran", range(10), "a" * 10, [10] * 9 + [size], [0.9] * 10, [1] * 10)
    with pytest.raises(InputError, match="must lie between 1e-130 and 1e130"):
        Scenario(replay={"path": path, "holdout": 0.1}, monomial_order=30)


@pytest.mark.parametrize("name", ["pressure", "tilt", "antenna_gain"])
def test_the_last_column_left_is_not_thereby_the_signal(table, measured, name):
    values = (1 if "gain" in name else -1) * np.abs(noise(40)).round(2)
    with pytest.raises(InputError, match=f"signal.*'{name}'"):
        measured(path := table(f"t,{name}", range(40), values))
    assert decibels(measured(path, column=name, unit="dB").links[0]) == values.tolist()


def test_an_option_that_would_not_mend_is_not_advised(table, measured):
    with pytest.raises(InputError, match=r"Rescale the column\.$"):
        measured(table("snr (dB)", noise(60, 3000).round()))
    with pytest.raises(InputError, match="impossible as dB") as refusal:
        measured(path := table("snr (dB)", np.abs(noise(60, 3000)).round() + 1))
    assert len(measured(path, **advice(refusal.value)).links[0].gains) == 60
    with pytest.raises(InputError, match=r"is not a number\. Correct it\.$"):
        load_replay(table("label,a,b", "ab" * 5, ["about 0.5"] + [0.5] * 9, [0.5] * 10))
    for times, ending in (([1, 2, 3, 4], "give more runs"), ([1, 2, 5000, 5001], "max_pause=1800")):
        with pytest.raises(InputError, match=ending):
            load_program({"path": table("run,time,task,bytes", [1] * 4, times, "abab", [1] * 4), "holdout": 0.5})
