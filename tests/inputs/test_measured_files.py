"""Published data sets, against values taken from the files by other means. Skipped where they are absent."""

import csv
import itertools
import json
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.scenarios.request import resolve
from lp_gym.inputs.tasks.program import load_program
from lp_gym.inputs.traces.channel import trace_channel

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="The measured files are not beside the repository.")


def check(path, column, rows, levels):
    """`levels` has None for each row that must be dropped."""
    with pytest.raises(InputError, match=r"--set channel\.column="):
        resolve(None, path, [])
    scenario = Scenario(**resolve(None, path, [f"channel.column={column}"])[1])
    channel = scenario.for_split("validation").for_split("test").channel
    ((found,),) = (each.links for each in channel.collection.read.values())
    assert [warning for warning in channel.notices[1:] if "more field(s)" not in warning] == []
    kept = [position for position, level in enumerate(levels) if level is not None]
    assert (channel.collection.reading.rows, len(levels), len(found.gains)) == (rows[0], rows[0], rows[1])
    np.testing.assert_allclose(10 * np.log10(found.gains), [float(levels[i]) for i in kept], atol=1e-9)
    assert found.after_gap[1:][np.diff(kept) > 1].all()
    return found


@pytest.mark.parametrize(("column", "field"), [("sinr", 8), ("rsrp", 9)])
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("arterial_n8_v80_run01", (901, 901)),
        ("south_n8_v10_04", (1219, 980)),
        ("urban_n78_v30_run01", (4296, 4296)),
        ("w2s_n8_v30_run01", (1760, 1760)),
    ],
)
def test_vehicle_logs(name, rows, column, field):
    path = DATA / "cicv5g" / f"{name}.txt"
    lines = [line.split(" ") for line in path.read_text().splitlines()[1:]]
    found = check(path, column, rows, [line[field] if line[7] else None for line in lines])
    steps = np.diff([int(line[0]) for line in lines if line[7]])
    np.testing.assert_array_equal(found.after_gap[1:], steps > 1.5 * 55)


def test_outages_are_found_when_they_keep_their_empty_field(write):
    path = DATA / "cicv5g/south_n8_v10_04.txt"
    with_commas = write(path.read_text().replace(" ", ","))
    np.testing.assert_array_equal(trace_channel(with_commas, "sinr").gains, trace_channel(path, "sinr").gains)


@pytest.mark.parametrize(
    ("name", "column", "rows"),
    [
        ("B_2019.12.14_10.16.30", "SNR", (1155, 719)),
        ("B_2019.12.14_10.16.30", "RSRP", (1155, 1152)),
        ("B_2020.02.13_13.03.24", "SNR", (2468, 1841)),
        ("B_2020.02.14_13.21.26", "SNR", (1013, 1013)),
    ],
)
def test_phone_logs(name, column, rows):
    path = DATA / "ucc_5g" / f"{name}.csv"
    records = list(csv.DictReader(path.read_text().splitlines()))
    levels = [None if each[column] == "-" or each["RSRP"] == "-200" else each[column] for each in records]
    found = check(path, column, rows, levels)
    times = [each["Timestamp"] for each, level in zip(records, levels, strict=True) if level]
    assert found.timing.repeated == len(times) - len(set(times))
    assert (found.timing.step, found.gaps.get("time jumps")) == (1, None)


@pytest.mark.parametrize("column", ["snr", "rssi"])
def test_packet_log(column):
    path = DATA / "jsi_sigfox/sfxlib.json"
    levels = [packet.get("rx", {}).get(column) for packet in json.loads(path.read_text())]
    timing = check(path, column, (1000, 977), levels).timing
    assert (timing.step, timing.in_seconds) == (8, True)


def test_web_log(edges_of):
    path, runs = DATA / "nasa_http/requests.csv", defaultdict(list)
    for line in path.read_text().splitlines()[1:]:
        run, _, rest = line.split(",", 2)
        task, size = rest.rsplit(",", 1)
        runs[run].append((task.strip('"'), 8 * int(size)))
    assert resolve(None, path, [])[0] == "LivePrefetch/Program-v0"
    program, walks = load_program({"path": path, "holdout": 0.25}), list(runs.values())
    assert (program.origin.reading.rows, len(walks), len(program.graph.names)) == (3248, 934, 471)
    for graph, part in ((program.graph, walks[:700]), (program.held_out, walks[700:])):
        following, sizes = defaultdict(Counter), Counter()
        for walk in part:
            for (task, size), (after, _) in itertools.pairwise([*walk, ("(end)", 0)]):
                following[task][after] += 1
                sizes[task] = max(sizes[task], size)
        assert edges_of(graph) == {
            task: (
                sizes[task],
                {after: round(n / following[task].total(), 9) for after, n in following[task].items()},
            )
            for task in graph.names
        }
        starts = Counter(walk[0][0] for walk in part)
        assert graph.start.tolist() == pytest.approx([starts[task] / len(part) for task in graph.names])
