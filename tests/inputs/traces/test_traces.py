"""Traces: the column, the unit, what is dropped, and where the gaps are."""

import json
import os
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from lp_gym import InputError
from lp_gym.inputs.traces.channel import trace_channel


@pytest.fixture
def read(write, measured):
    """The samples in dB, and the positions of those that follow a gap."""

    def read_trace(content, **options):
        (found,) = measured(write(content), spans=(1, 0, 0), **options).links
        return (10 * np.log10(found.gains)).round(6).tolist(), np.flatnonzero(found.after_gap).tolist()

    return read_trace


def column(name, *cells):
    return "\n".join(map(str, [name, *cells]))


def timed(times, name="time"):
    return column(f"{name};snr_db", *(f"{time};{row % 3}" for row, time in enumerate(times)))


@pytest.mark.parametrize(
    ("content", "levels"),
    [
        (column("SINR", 3, 10), [3, 10]),
        (column("snr", -3.5, 10), [-3.5, 10]),
        (column("RSRP", -90, -100), [-90, -100]),
        (column("rssi (dBm)", -60, -70), [-60, -70]),
        (column("gain", 0.1, 100), [-10, 20]),
        (column("gain_dB", 0.1, 20), [0.1, 20]),
        (column("SNR (linear)", 10, 100), [10, 20]),
        (column("level [mW]", 1e-9, 1e-8), [-90, -80]),
        (column("snr", "1.5 dB", "2.5dB"), [1.5, 2.5]),
        (column("snr_db", "1,5", "−2,25"), [1.5, -2.25]),
        (column("SNR, dB", "1,5", "2,25"), [1.5, 2.25]),
        (column("snr", "dB", 1.5, 2.5), [1.5, 2.5]),
        (column(-80, -85.5), [-80, -85.5]),
        (column("Pegel", -101, -97), [-101, -97]),
        (column("path_loss_db", -71.5, -70), [-71.5, -70]),
        (column("Attenuation", -71.5, -70), [-71.5, -70]),
        ("[-80, -85.5]", [-80, -85.5]),
    ],
)
def test_signals_and_units(read, content, levels):
    assert read(content) == (levels, [])


@pytest.mark.parametrize(
    ("content", "key", "value", "levels"),
    [
        ("snr,rsrp\n1,-80\n2,-90", "column", "RSRP", [-80, -90]),
        ("snr_db,snr_db\n1,3\n2,4", "column", 2, [3, 4]),
        (column("snr", 0.1, 10), "unit", "linear", [-10, 10]),
        (column("snr", 10, 1000, 100), "unit", "linear", [10, 30, 20]),
        (column("rssi", 10, 40), "unit", "dB", [10, 40]),
        (column("value", -3, -4, 2), "unit", "dB", [-3, -4, 2]),
        (column("gain", 1, 10, -0.02), "unit", "linear", [0, 10]),
        (column(0.1, 10), "unit", "dB", [0.1, 10]),
        (column("-80,5", "-81,25"), "decimal", "comma", [-80.5, -81.25]),
        (column("gain", '"1,000"', '"100,000"'), "decimal", "point", [30, 50]),
        ('snr_db rx\n"1" 5 7\n"2" 6 7', "extra_fields", "first", [5, 6]),
        ("time,snr_db\n5,1,5\n6,2,25", "extra_fields", "last", [1, 2]),
        ("time,snr_db\n0.5,1,5\n1.5,2,25", "extra_fields", "last", [1, 2]),
        ("time,snr_db\n0,1,5\n1,2\n2,3,25\n3,4\n4,5", "extra_fields", "last", [1, 2, 3, 4, 5]),
        ("tx_gain,level_db\n3,1\n3,2", "column", "level", [1, 2]),
        (column("snr_db", 1, 2, "err 3"), "missing", "err 3", [1, 2]),
        (timed([5, 1, 6, 2, 7, 3, 8, 4]), "time_column", "none", [0, 1, 2, 0, 1, 2, 0, 1]),
        (timed(["01/02/2024", "02/02/2024"]), "time_format", "%d/%m/%Y", [0, 1]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, key, value, levels):
    with pytest.raises(InputError) as error:
        read(content)
    assert f'"{key}"' in str(error.value) and f"channel.{key}=" in str(error.value)
    assert "\n" not in str(error.value)
    assert read(content, **{key: value})[0] == levels


@pytest.mark.parametrize("cell", ["-", "NA", '""', "nan", "-inf", "#N/A", "#DIV/0!", "No service", -200, -999, 0, -128])
def test_missing_values_and_sentinels_are_gaps(read, cell):
    assert read(column("rssi", -60, -61, cell, -63)) == ([-60, -61, -63], [2])


def test_values_that_only_look_like_sentinels_stay(read):
    assert read(column("snr", 3, 0, -1)) == ([3, 0, -1], [])
    assert read(column("rsrp", -120, -128, -99, -95)) == ([-120, -128, -99, -95], [])


def test_an_odd_extreme_is_reported_and_can_be_named(read, write):
    content = column("snr", 3, 4, -41, 5)
    assert "channel.missing=-41" in trace_channel(write(content)).warnings[0]
    assert read(content, missing=[-41]) == ([3, 4, 5], [2])


@pytest.mark.parametrize("outage", ["2,,0,0", "2,0,0", "2,c,-30,-200", "2,c,5,-80,9", "time,cell,snr,rsrp"])
@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_outage_rows_are_gaps(read, outage, end):
    rows = ["time,cell,snr,rsrp", "0,c,1,-80", "1,c,2,-80", outage, "3,c,3,-80", "4,c,4,-80", ""]
    assert read(end.join(rows), column="snr", time_column="none") == ([1, 2, 3, 4], [2])


def test_shifted_rows_are_dropped_even_when_they_are_the_majority(read):
    assert read("cell snr delay\n7 1 30\n 0 31\n 0 32\n 0 33\n7 2 34\n") == ([1, 2], [1])


def test_a_row_may_leave_out_its_note(read):
    assert read("time,snr,note\n0,1,start\n1,2\n2,3\n") == ([1, 2, 3], [])


def test_totals_are_not_a_sample(read):
    assert read("label,snr\na,1\nb,2\nMean,1.5") == ([1, 2], [])
    assert read(json.dumps({"label": ["a", "b", "Mean"], "snr": [1, 2, 1.5]})) == ([1, 2], [])


def test_lost_packets_are_gaps(read):
    packets = [{"rx": {"snr": "1"}}, {"tx": 1}, {"rx": {"SNR": 2}}, None, {"rx": {"snr": 3}}]
    assert read(json.dumps(packets)) == ([1, 2, 3], [1, 2])
    assert read(timed([1, 2, 3, 5, 6], "seq"))[1] == [3]


@pytest.mark.parametrize(
    ("times", "options", "gaps"),
    [
        ([0, 1, 2, 4, 5], {}, [3]),
        ([0, 1, 2, 4, 5], {"max_gap": 2}, []),
        ([0, 1, 1, 3, 4, 5, 9], {}, [6]),
        ([0, 1, 2, 0, 1, 2], {}, [3]),
        ([0, 1, "-", 3, 4], {}, [2]),
        ([1.7e12, 1.7e12 + 100, 1.7e12 + 300, 1.7e12 + 600], {"max_gap": 0.2}, [3]),
    ],
)
def test_time_gaps(read, times, options, gaps):
    assert read(timed(times), **options)[1] == gaps


def test_newest_first_is_reversed(read):
    assert read(timed([9, 3, 2, 1])) == ([0, 2, 1, 0], [3])


def test_a_round_trip_time_is_not_the_clock(read):
    assert read(timed([20, 90, 15, 16, 70, 14], "ping time"))[1] == []


MOMENTS = [datetime(2024, 1, 31, 23, 59, 58) + timedelta(seconds=s) for s in (0, 1, 2, 3, 9, 10)]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%Y.%m.%d_%H.%M.%S", "%d/%m/%Y %H:%M:%S"),
        *("%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S", "%d %b %Y %H:%M:%S", "%Y%m%d%H%M%S"),
    ],
)
def test_dates(read, form):
    assert read(timed(moment.strftime(form) for moment in MOMENTS))[1] == [4]


@pytest.mark.parametrize("header", ["date time snr note", "time snr note", "Zeit snr note"])
def test_dates_among_spaces(read, header):
    rows = (f"{moment} {level} x" for level, moment in enumerate(MOMENTS))
    assert read(column(header, *rows)) == ([0, 1, 2, 3, 4, 5], [4])


def test_dates_in_a_workbook_and_times_of_day(read):
    assert read([["time", "snr"], *([moment, 1] for moment in MOMENTS)])[1] == [4]
    assert read(timed(["9:59:59", "10:00:00", "10:00:01", "10:00:09"]))[1] == [3]


def test_two_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name, level in (("Monday", 0), ("Tuesday", 10)):
        sheet = book.create_sheet(name)
        for row in [["snr"], *[[level]] * 4]:
            sheet.append(row)
    book.save(path := tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"'Monday', 'Tuesday'.*channel\.sheet=Monday"):
        trace_channel(path)
    assert trace_channel(path, sheet="tuesday").scale == 10


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("path loss (dB)", 80, 90), "is a loss"),
        ('snr,note\n1,"open\n2,x\n3,y', "line 2.*quote"),
        (column("snr_db", *range(100, 120)), "impossible as dB"),
        ("time,snr\n", "no rows"),
        (b"\x1f\x8b\x08\x00", "cannot be unpacked"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_is_parsed_once_until_it_changes(write):
    path = write(column("snr", 0, 0, 0, 0))
    first, written = trace_channel(path), path.stat()
    assert trace_channel(path, spans=(1, 0, 0)).collection is first.collection
    assert trace_channel(path, unit="dB").collection is not first.collection
    path.write_text(column("snr", 3, 3, 3, 3))
    os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns + 1))
    assert trace_channel(path).scale == pytest.approx(10**0.3)


def test_the_examples_serve_every_split_without_heavy_libraries():
    code = (
        "import sys, gymnasium, lp_gym\n"
        "for split in ('train', 'validation', 'test'):\n"
        "    gymnasium.make('LivePrefetch/Program-v0', channel={'kind': 'trace'}, split=split)\n"
        "print({'pandas', 'openpyxl', 'matplotlib', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
