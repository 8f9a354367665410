"""Files in the shapes of real logs, with invented values; and other members of each one's kind."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.scenarios.request import resolve
from lp_gym.inputs.traces.channel import trace_channel

FAULTS = Path(__file__).with_name("faults")
LEVELS = np.round(-80 + 4 * np.sin(np.arange(60) / 3), 1)


def read(path, **options):
    (found,) = trace_channel(path, **options).collection.read.values()
    (link,) = found.links
    return link


def decibels(found):
    return np.round(10 * np.log10(found.gains), 6).tolist()


@pytest.mark.parametrize(
    ("name", "column", "count", "first", "step", "gaps"),
    [
        ("array_cell.csv", 3, 36, -70, 0.01, []),
        ("packet_id.csv", None, 49, -100, 1, [10, 22, 40]),
        ("sparse_rows.csv", None, 36, -90, 1, []),
        ("unix_date.csv", None, 36, -90, 3, []),
        ("nested_list.jsonl", "rssi", 36, -100, 60, []),
        ("nested_list.jsonl", "snr", 36, 0, 60, []),
        ("one_row.csv", None, 2100, -80, None, []),
        ("bracket_not_unit.csv", None, 36, -90, 1, []),
        ("tiny_gains.csv", None, 40, 10 * np.log10(7.637e-07), None, []),
    ],
)
def test_traces(name, column, count, first, step, gaps):
    found = read(FAULTS / name, column=column)
    assert (len(found.gains), decibels(found)[0], found.timing and found.timing.step) == pytest.approx(
        (count, first, step)
    )
    assert np.flatnonzero(found.after_gap).tolist() == gaps


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("delivery_times.txt", ["unit=linear"], "never falls, so it is a clock"),
        ("process_log.csv", [], "event log holds no sizes.*default_size"),
        ("log.xes", [], "event log holds no sizes.*default_size"),
        ("graph.gv", [], "dependencies and no branch probabilities"),
        ("workflow.json", [], "dependencies and no branch probabilities"),
        ("no_signal.csv", [], "no column looks like a signal"),
    ],
)
def test_refusals(name, settings, message):
    with pytest.raises(InputError, match=message):
        resolve(None, FAULTS / name, settings)


def test_event_logs(edges_of):
    def graph(name, *settings):
        return edges_of(Scenario(**resolve(None, FAULTS / name, settings)[1]).source.graph)

    assert graph("log.xes", "default_size=1kB") == {
        "open": (8000, {"close": 1}),
        "close": (8000, {"(end)": 1}),
        "(end)": (0, {}),
    }
    assert graph("process_log.csv", "columns.size=amount", "unit=bits")["check"] == (44, {"close": 1})
    found = graph("access.log")
    assert found["/a.html"] == (8000, {"/b.html": 0.5, "(end)": 0.5}) and found["/c.html"] == (24_000, {"/a.html": 1})


def test_only_the_completion_of_a_task_is_an_event(write, edges_of):
    rows = [
        f"1,{task},{stage},{time}"
        for time, (task, stage) in enumerate((t, s) for t in "ab" for s in ("start", "complete"))
    ]
    path = write("\n".join(["case:concept:name,concept:name,lifecycle:transition,time:timestamp", *rows]))
    assert edges_of(Scenario(program={"path": path, "default_size": 5}).source.graph)["a"] == (5, {"b": 1})


@pytest.mark.parametrize(
    "form",
    [
        "Tue Mar  5 09:{m:02}:{s:02} CET 2024",
        "Tue Mar 05 09:{m:02}:{s:02} 2024",
        "Tue, 05 Mar 2024 09:{m:02}:{s:02} GMT",
        "Tuesday, March 5, 2024 9:{m:02}:{s:02} AM",
        "05/Mar/2024:09:{m:02}:{s:02} +0100",
        "Tue Mar 05 2024 09:{m:02}:{s:02} GMT+0100",
        "Tue Mar 05 2024 09:{m:02}:{s:02} GMT+0100 (Central European Standard Time)",
        "2024-03-05 09:{m:02}:{s:02}.25 +0100 CET m=+0.0012",
        "2024-03-05T09:{m:02}:{s:02}+01:00[Europe/Paris]",
        "2024-03-05 09:{m:02}:{s:02}:250",
        "09:{m:02}:{s:02}:250",
        "Mar  5 09:{m:02}:{s:02}",
        "20240305T09{m:02}{s:02}",
        "25.03.24 09:{m:02}:{s:02}",
    ],
)
def test_dates(write, form):
    rows = [f"{form.format(m=t // 20, s=3 * (t % 20))};{level}" for t, level in enumerate(LEVELS) if t != 30]
    found = read(write("\n".join(["time;rsrp", *rows])))
    assert (found.timing.step, np.flatnonzero(found.after_gap).tolist()) == (3, [30])


@pytest.mark.parametrize("cell", ["[1 2 3 4 5 6 7]", "[1, 2, 3, 4, 5]", '"[1,2,3]"', "1 2 3 4 5 6 7 8"])
def test_an_array_is_one_cell(write, cell):
    path = write("".join(f"CSI,AP,{cell},x,{level}\n" for level in LEVELS))
    assert decibels(read(path, column=5)) == LEVELS.tolist()


def test_a_long_array_in_each_row_is_no_series(write):
    path = write("".join(f"{level},[{'1, ' * 2100}1]\n" for level in LEVELS))
    assert decibels(read(path, column=1)) == LEVELS.tolist()


@pytest.mark.parametrize("name", ["seqNo", "pkt", "f_cnt", "#", "msg_id"])
def test_a_counter_of_any_name_shows_gaps(write, name):
    rows = [f"{level},{t + 5 * (t >= 20)}" for t, level in enumerate(LEVELS)]
    assert np.flatnonzero(read(write("\n".join([f"rssi,{name}", *rows]))).after_gap).tolist() == [20]


@pytest.mark.parametrize("separator", [",", " ", "\t", "; "])
def test_series_along_rows(write, separator):
    times = separator.join(["time", *(str(t + 5 * (t >= 20)) for t in range(60))])
    found = read(write(f"{times}\n{separator.join(['rsrp', *map(str, LEVELS)])}\n"))
    assert (decibels(found), np.flatnonzero(found.after_gap).tolist()) == (LEVELS.tolist(), [20])
    assert decibels(read(write(json.dumps([LEVELS.tolist()]), ".json"))) == LEVELS.tolist()


@pytest.mark.parametrize("name", ["RSRP (NR)", "RSRP [serving cell]", "RSSI (dBm, antenna 0)", "RSRP [dBm] (pcell)"])
def test_a_bracket_that_is_no_unit(write, name):
    assert decibels(read(write("\n".join([f'"{name}"', *map(str, LEVELS)])))) == LEVELS.tolist()


def test_a_bracket_that_scales_is_still_asked_about(write):
    with pytest.raises(InputError, match="dB or linear"):
        read(write("\n".join(["SNR (0.1 dB)", *(str(10 * level + 800) for level in LEVELS)])))


def test_a_lost_sample_among_sparse_rows_is_a_gap(write):
    rows = [row for t, level in enumerate(LEVELS) for row in (f"{t},{'' if t == 9 else level},", f"{t}.5,,3")]
    assert np.flatnonzero(read(write("\n".join(["time,rsrp,power", *rows]))).after_gap).tolist() == [9]


@pytest.mark.filterwarnings("ignore:The rows are")
def test_a_list_of_gateways_gives_a_link_each(write, measured):
    def record(t, level):
        heard = [{"gatewayId": name, "rssi": level - loss} for name, loss in (("b", 20), ("a", 0))]
        return json.dumps({"time": t, "rxInfo": heard[:: 1 if t % 3 else -1]})

    found = measured(write("\n".join(record(t, level) for t, level in enumerate(LEVELS)), ".jsonl"))
    assert [decibels(link) for link in found.links] == [LEVELS.tolist(), pytest.approx(LEVELS - 20)]


def test_a_received_power_far_above_zero_is_no_measurement(write):
    assert decibels(read(write("\n".join(["rssi", "42", "29", *map(str, LEVELS)])))) == LEVELS.tolist()


@pytest.mark.parametrize(("winter", "summer"), [("CET", "CEST"), ("+0100", "+0200"), ("+0100 CET", "+0200 CEST")])
def test_the_change_to_summer_time_is_no_gap(write, winter, summer):
    times = [f"01:{minute}:00 {winter}" for minute in range(40, 60)]
    times += [f"03:{minute:02}:00 {summer}" for minute in range(20)]
    found = read(
        write("time,rssi\n" + "".join(f"2024-03-31 {time},{-80 - row % 3}\n" for row, time in enumerate(times)))
    )
    assert (found.timing.step, found.after_gap.any()) == (60, False)


def dated_frame():
    """Forty seconds, of which the 11th to the 15th were lost."""
    moments = pd.date_range("2024-03-25 09:00", periods=40, freq="s", name="when").delete(range(10, 15))
    return pd.DataFrame({"rssi": LEVELS[:35]}, index=moments)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.parquet", lambda frame, path: pytest.importorskip("pyarrow") and frame.to_parquet(path)),
        ("a.csv", lambda frame, path: frame.assign(Zeit=frame.index.strftime("%d.%m.%Y %X")).to_csv(path, index=False)),
        ("a.csv", lambda frame, path: frame.assign(createdAt=frame.index)[::-1].to_csv(path, index=False)),
        ("a.npz", lambda frame, path: np.savez(path, rssi=frame["rssi"], logged=frame.index)),
        ("a.json", lambda frame, path: frame.to_json(path, date_format="iso")),
        ("a.json", lambda frame, path: frame.to_json(path, orient="split", date_format="iso")),
        ("a.json", lambda frame, path: frame.set_axis(frame.index.as_unit("ms").asi8).to_json(path)),
    ],
)
def test_dates_are_the_clock_whatever_their_name_and_place(tmp_path, name, save):
    save(dated_frame(), tmp_path / name)
    found = read(tmp_path / name)
    assert (decibels(found), np.flatnonzero(found.after_gap).tolist()) == (LEVELS[:35].tolist(), [10])


@pytest.mark.parametrize(("start", "second"), [(1_711_357_200_000, 1000), (45_376.375, 1 / 86_400)])
@pytest.mark.parametrize(("name", "gaps"), [("createdAt", [10]), ("received_at", [10]), ("total", [])])
def test_rising_numbers_are_the_clock_only_under_a_name_for_a_moment(tmp_path, name, gaps, start, second):
    numbers = start + second * np.delete(np.arange(40), range(10, 15))
    dated_frame().assign(**{name: numbers}).to_csv(tmp_path / "a.csv", index=False)
    assert np.flatnonzero(read(tmp_path / "a.csv").after_gap).tolist() == gaps


@pytest.mark.parametrize("order", [np.zeros(35, int), np.random.default_rng(0).permutation(35)])
def test_dates_that_stand_still_or_jump_about_are_no_clock(tmp_path, order):
    frame = dated_frame()
    frame.assign(built=frame.index[order]).to_csv(tmp_path / "a.csv", index=False)
    assert read(tmp_path / "a.csv").timing is None


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S.%f", "%a, %d-%m-%Y %H:%M:%S %z", "%d/%m/%y_%H%M%S", "%d/%m/%Y %H:%M"],
)
def test_an_unclear_date_is_refused_with_its_own_two_formats(write, form):
    moments = pd.date_range("2024-03-05 23:40", periods=40, freq="min", tz="+01:00").strftime(form)
    path = write("time;rssi\n" + "".join(f"{moment};{level}\n" for moment, level in zip(moments, LEVELS, strict=False)))
    with pytest.raises(InputError, match="the day or the month first") as refusal:
        read(path)
    assert f'"{form}"' in str(refusal.value)
    assert '"{}"'.format(re.sub("%d(.)%m", r"%m\1%d", form)) in str(refusal.value)
    found = read(path, time_format=form)
    assert (found.timing.step, found.after_gap.any()) == (60, False)
