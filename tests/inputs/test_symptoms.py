"""A file is read rightly, or its symptom is named: with a question in the band of doubt, else with a warning."""

import io
import json
import shlex
import tarfile
import zipfile

import gymnasium
import numpy as np
import pytest

from lp_gym import InputError, Scenario
from lp_gym.evaluation import evaluate
from lp_gym.inputs.scenarios.request import resolve, understand
from lp_gym.inputs.scenarios.settings import parse_settings
from lp_gym.inputs.tasks.program import load_program
from lp_gym.inputs.traces.channel import trace_channel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fading(seed, count, memory=0.7, spread=3.0):
    """A Gaussian AR(1) series in dB, around 0."""
    values = np.random.default_rng(seed).normal(0, spread, count)
    for at in range(1, count):
        values[at] = memory * values[at - 1] + np.sqrt(1 - memory**2) * values[at]
    return values


@pytest.fixture
def table(write):
    def write_table(header, *columns, mark=","):
        rows = [mark.join(map(str, row)) for row in zip(*columns, strict=True)]
        return write("\n".join([header, *rows] if header else rows))

    return write_table


def receivers(labels, offsets, memory):
    """The whole dBm that each row's receiver hears."""
    levels = np.zeros(len(labels))
    for label, offset in enumerate(offsets):
        levels[labels == label] = offset - 70 + fading(label, (labels == label).sum(), memory, 4)
    return levels.round()


def in_rounds(count, rounds, loss=0.0):
    rng = np.random.default_rng(count)
    labels = np.concatenate([rng.permutation(count) for _ in range(rounds)])
    return labels[rng.random(len(labels)) >= loss]


@pytest.mark.parametrize(("count", "step", "loss"), [(2, 9, 0), (4, 4, 0.1), (12, 1.2, 0), (12, 2, 0.15)])
def test_receivers_that_take_turns_are_links_even_where_their_levels_overlap(table, measured, count, step, loss):
    labels = in_rounds(count, 80, loss)
    levels = receivers(labels, step * np.arange(count), memory=0.2)
    found = measured(table("", [f"f0{label:x}e" for label in labels], levels), column=2)
    assert sorted(10 * np.log10(link.gains).sum() for link in found.links) == pytest.approx(
        sorted(np.bincount(labels, levels))
    )


def test_receivers_of_one_level_are_told_apart_by_hearing_the_same_packets(table, measured):
    labels, rows = in_rounds(2, 150), np.arange(300)
    path = table("", (rows // 2 * 0.4 + rows % 2 * 0.003).round(3), labels + 10, receivers(labels, [0, 0], 0))
    assert [(len(link.gains), link.gaps) for link in measured(path, column=3).links] == [(150, {})] * 2


def test_labels_in_a_random_order_that_explain_the_signal_are_asked_about(table, measured):
    labels = np.random.default_rng(0).integers(4, size=400)
    path = table("kind,rssi", labels, receivers(labels, [0, 9, -6, 4], memory=0))
    with pytest.raises(InputError, match=r"4 values of 'kind'.*link_column=kind.*link_column=none"):
        measured(path)
    assert [len(measured(path, link_column=name).links) for name in ("kind", "none")] == [4, 1]


@pytest.mark.parametrize("restarts", [False, True])
def test_receivers_one_after_another_are_warned_of(table, restarts):
    labels = np.arange(300) // 100
    times, offsets = (np.arange(300) % 100, [0, 0, 0]) if restarts else (np.arange(300), [0, 15, -12])
    (warning,) = trace_channel(table("time,spot,rssi", times, labels, receivers(labels, offsets, 0.5))).warnings
    assert "3 values of 'spot'" in warning


def test_the_channels_that_one_link_hops_through_are_only_warned_of(table, measured):
    labels = np.random.default_rng(0).integers(3, size=300)
    found = measured(table("channel,rssi", labels + 37, receivers(labels, [0, 8, -8], 0)))
    assert len(found.links) == 1 and "link_column=channel" in found.reading.warnings[0]


def test_the_links_are_not_a_measurement_that_differs_between_them(table, measured):
    labels = in_rounds(4, 70)
    levels = receivers(labels, [0, -20, 12, -9], 0.9)
    quality = ((levels + fading(9, 280, 0, 3)) / 5).round()
    assert measured(table("", levels, quality, labels + 500), column=1).reading.columns["link"] == "column 3"


@pytest.mark.parametrize("memory", [0, 0.6, 0.98])
def test_one_link_beside_unrelated_labels_gets_no_warning(table, memory):
    for seed, count in enumerate([40, 100, 300, 2000] * 3):
        rows, rng = np.arange(count), np.random.default_rng(seed + 100)
        labels = rng.integers(2, size=count), rng.integers(9, size=count), rows % 4, rows // 13 % 3
        assert trace_channel(table("a,b,c,d,snr_db", *labels, fading(seed, count, memory).round(1))).warnings == ()


def test_several_link_columns_and_one_that_is_left_out(table, measured):
    rows = np.arange(240)
    path = table(
        'ue,way,"a,b",snr_db', rows % 2, rows // 2 % 2, rows % 3, (fading(0, 240) + 15 * (rows // 2 % 2)).round()
    )
    assert [len(measured(path, link_column=names).links) for names in ("ue, way", ["ue", "way"], "a,b")] == [4, 4, 3]
    assert "link_column=ue,way" in measured(path, link_column="ue").reading.warnings[0]


@pytest.mark.parametrize(("value", "lines"), [(-139, [8, 60, 61]), (-118, [30]), (-30, [11])])
def test_a_few_samples_that_carry_a_mean_are_named(table, value, lines):
    levels = (fading(0, 200) - 90).round()
    levels[np.array(lines) - 2] = value
    (warning,) = trace_channel(path := table("rsrp", levels)).warnings
    assert ", ".join(map(str, lines)) in warning and f"channel.missing={value}" in warning
    assert trace_channel(path, missing=value).warnings == ()


def test_outages_are_dropped_when_another_signal_agrees(table, measured):
    rsrp = (fading(0, 100) - 95).round()
    rsrq, rssi, neighbour = np.full(100, -11), rsrp + 25, np.where(np.arange(100) % 7, rsrp - 9, 0)
    rsrp[[20, 50]] = rsrq[[20, 50]] = rssi[[20, 50]] = -120
    rsrp[80], rssi[80] = -141, 0
    found = measured(table("lteRsrp,lteRsrq,rssiwide,nbr_rsrp", rsrp, rsrq, rssi, neighbour), column=1)
    np.testing.assert_allclose(10 * np.log10(found.links[0].gains), np.delete(rsrp, [20, 50, 80]))


@pytest.mark.parametrize("cycle", [[9, 1], [3, 3, 14], [1, 1, 1, 7], [5, 2, 30]])
def test_steps_that_repeat_are_no_gaps_but_a_lost_row_is(table, measured, cycle):
    times = np.cumsum(cycle * 60)
    times = np.delete(times, 10 * len(cycle) - 1)
    (link,) = measured(table("time_ms,snr_db", times, fading(0, len(times)).round(1))).links
    assert np.flatnonzero(link.after_gap).tolist() == [10 * len(cycle) - 1]


def test_gaps_that_leave_few_windows_are_in_the_result(table):
    times = np.flatnonzero(np.random.default_rng(0).random(3000) < 0.55)
    channel = {"kind": "trace", "path": table("seq,snr_db", times, fading(0, len(times)).round(1))}
    with pytest.warns(UserWarning, match=r"Gaps \(time jumps: \d+\) leave only \d+ of the"):
        scenario = Scenario(channel=channel)
    (notice,) = scenario.for_split("test").channel.notices[1:]
    assert "test split" in notice and "max_gap" in notice
    assert len(Scenario(channel=channel | {"max_gap": 20}).channel.notices) == 1


@pytest.mark.parametrize("mark", [",", "\t", " "])
def test_a_point_that_may_separate_thousands_is_asked_about(table, measured, mark):
    times = [f"{time:,}".replace(",", ".") for time in range(700, 2700, 25)]
    path = table(f"time_ms{mark}rsrp", times, (fading(0, 80) - 80).astype(int), mark=mark)
    with pytest.raises(InputError, match=r"'1\.000'.*channel\.decimal="):
        measured(path)
    (link,) = measured(path, decimal="comma").links
    assert (link.timing.step, link.gaps) == (pytest.approx(0.025), {})


@pytest.mark.parametrize(("count", "length"), [(6, 80), (40, 2100)])
def test_any_number_of_long_rows_are_series(table, measured, count, length):
    series = (fading(0, count * length) - 70).round().reshape(count, length)
    (link,) = measured(table("", *series.T), column=count).links
    np.testing.assert_allclose(10 * np.log10(link.gains), series[-1])


def test_lines_with_a_label_and_a_level_are_a_trace(write):
    path = write(
        "".join(
            f"anchor {'NS'[row % 2]}: {level}\n"
            for row, level in enumerate(receivers(np.arange(200) % 2, [0, 20], 0.5))
        )
    )
    assert len(Scenario(**resolve(None, path, [])[1]).channel.files) == 2


@pytest.mark.parametrize(
    "content",
    [
        "visit;thing;when\n1;7;10\n1;9;20\n2;7;5",
        "session,item,dwell\n1,7,10\n1,9,20",
        "a x 5 0.5\nb y 6 9",
        "1,7,10\n1,9,5",
    ],
)
def test_an_unclear_file_is_offered_as_a_trace_and_as_a_table_of_tasks(write, content):
    with pytest.raises(InputError, match=r"^(?=.*channel\.(column|unit)=)(?=.*(program\.columns|probabilit))"):
        resolve(None, write(content), [])


def packed(kind):
    file = io.BytesIO()
    if kind == "tar":
        with tarfile.open(fileobj=file, mode="w:gz") as archive:
            archive.addfile(tarfile.TarInfo("a.csv"))
    else:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (packed("ods"), "ODS"),
        (packed("tar"), "tar archive"),
        (json.dumps({"log": {"version": "1.2", "entries": []}}, indent=2), "HAR"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\xd4\xc3\xb2\xa1\x02\0", "pcap"),
        ("<!DOCTYPE html><table>", "HTML"),
    ],
    ids=range(6),
)
def test_a_format_that_is_not_read_is_named(write, content, name):
    with pytest.raises(InputError, match=name):
        resolve(None, write(content, ".dat"), [])


@pytest.fixture
def usage(table):
    """A log in which each of 20 programs is opened and then closed, three times over."""
    rows = np.arange(120)
    columns = rows // 40, rows, np.where(rows % 2, "close", "open"), [f"org.p{row // 2 % 20}" for row in rows]
    return lambda header: {"path": table(header, *columns), "default_size": 1}


@pytest.mark.parametrize("header", ["run,time,event,app", "run,time,event,Programm", "run,time,event_type,pkg"])
def test_a_few_kinds_of_event_are_not_taken_for_the_tasks(usage, header):
    *_, kinds, tasks = header.split(",")
    with pytest.raises(InputError, match=rf"(?=.*{tasks}).*program\.columns\.task="):
        load_program(usage(header))
    program = load_program(usage(header) | {"columns": {"task": tasks}, "where": {kinds: "open"}})
    assert (len(program.graph.names), (program.graph.successors >= 0).sum()) == (21, 20)


def test_a_column_called_task_is_trusted_with_a_warning_and_a_filter_is_no_task(usage):
    with pytest.warns(UserWarning, match="'task' has only 2 value.*'pkg'"):
        assert load_program(usage("run,time,task,pkg")).graph.names == ("close", "open", "(end)")
    assert len(load_program(usage("run,time,event,app") | {"where": {"event": "open"}}).graph.names) == 21


def test_a_result_says_how_its_trace_was_read(table):
    levels = [*(fading(0, 199) - 80).round(), "NA"]
    path = table("time,node,RSSI (dBm)", np.arange(200) // 2, np.arange(200) % 2, levels)
    env = gymnasium.make("LivePrefetch/Trace-v0", channel={"kind": "trace", "path": path, "link_column": "node"})
    assert evaluate(env, "no-prefetch", episodes=4).notes[0] == (
        f"Read {path.name} as 2 link(s): signal = RSSI (dBm), time = time, link = node; unit: dB; "
        "1 of 200 rows dropped, 1 for 'no value'."
    )


def test_files_of_tasks_say_how_they_were_read(write):
    edges, candidates = write("from,to,p,kB\na,b,1,5\n,,-,\n"), write("task,bytes,count\na,1,5\n")
    assert Scenario(program={"path": edges}).source.notices == (
        f"Read {edges.name} as an edge table: source = from, target = to, probability = p, size = kB; unit: kB; "
        "1 of 2 rows dropped, 1 for 'no values'.",
    )
    assert "size = bytes, probability = count; unit: bytes" in understand(None, candidates, []).notices[0]
    assert Scenario(program={}).source.notices == Scenario(channel={"kind": "trace"}).channel.notices == ()


def test_a_graph_from_a_log_gives_the_command_that_replays_it(tmp_path):
    (path := tmp_path / "it's $(a) log; 1.csv").write_text(
        "who,time,task,a'b.c\n1,1,a,x y\n1,2,b,x y\n2,2,b,x y\n2,3,c,z"
    )
    options = {"columns": {"run": "who"}, "where": {"a'b.c": "x y"}, "default_size": "1 kB", "holdout": 0.5}
    read, caveat, command = load_program({"path": path, "max_tasks": 3, **options}).notices
    assert "event log of 2 run(s)" in read and "frequencies as the true" in caveat
    words = shlex.split(command)
    assert words[:6] == ["lp-gym", "benchmark", "--env", "Replay-v0", "--scenario", str(path)]
    assert parse_settings(words[7::2]) == {"replay": options}
