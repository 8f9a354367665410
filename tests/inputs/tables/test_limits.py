"""Any input gives a result or our own error, and large ones are refused at once or read in good time."""

import io
import json
import os
import random
import zipfile

import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.scenarios.request import merge, resolve
from lp_gym.inputs.tables import text
from lp_gym.inputs.traces.channel import trace_channel

SEEDS = [
    "time (ms),snr (dB),note\n" + "".join(f"{10 * i},{i % 5 - 1}.5,x\n" for i in range(12)),
    "time;gain\n" + "".join(f"0:00:{i:02};{i % 4},25\n" for i in range(12)),
    "when rsrp\n" + "".join(f"2024-01-31T10:00:{i:02} -8{i % 3}\n" for i in range(12)),
    "".join(f"-{70 + i % 7}\n" for i in range(12)),
    "task,size,probability\na,1.5 MB,25%\nb,2 kB,75%\n",
    "a\tb\t0.5\t1\na\tc\t0.5\t2\nb\tc\t1\t2\n",
    "from,to,count,bytes\na,b,3,1\nb,a,1,2\n",
    "run,time,task,bytes\n1,1,a,5\n1,2,b,6\n2,3,a,5\n",
    json.dumps([{"rx": {"snr": str(i % 4), "time": i}} for i in range(12)]),
    '{"sizes": [1, "2 kB"], "channel": {"kind": "gamma", "shape": 3}}',
    'start = "a"\n[tasks.a]\nsize = 1\nnext = { a = 0.5, b = "50%" }\n[tasks.b]\nsize = 2\n',
]
PIECES = [
    *',;\t "\n\r-.%#[]{}:=e0é\0',
    *(
        "NA",
        "1e999",
        "1e308",
        "1e-320",
        "9" * 30,
        "-200",
        "null",
        "1,234",
        "Total",
        "dB",
        "MB",
        "time",
        "\\ud800",
    ),
]
VALUES = [
    None,
    True,
    -1,
    0,
    2,
    0.5,
    1e308,
    10**400,
    "",
    "x",
    "none",
    "%",
    "a\0",
    [],
    [1, "a"],
    [[]],
    {},
    {"a": {}},
]


def outcomes(attempts):
    """How many attempts give a scenario. The others must raise an InputError of one line."""
    built = 0
    for attempt, case in attempts:
        try:
            attempt(case)
            built += 1
        except InputError as error:
            assert "\n" not in str(error)
    return built


def mutated(rng, content):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        content = content[:start] + rng.choice(PIECES).encode() + content[start + rng.choice((0, 1, 3, 40)) :]
    return content


@pytest.mark.parametrize("number", range(len(SEEDS)))
def test_damaged_text(write, number):
    rng, seed = random.Random(number), SEEDS[number].encode()
    resolve(None, write(seed, ".txt"), [])
    files = (write(mutated(rng, seed), ".txt") for _ in range(60))
    assert outcomes((lambda path: resolve(None, path, []), path) for path in files) < 60


def test_damaged_workbooks(write):
    rng, source = random.Random(0), zipfile.ZipFile(write([["task", "size", "p"], ["a", 1, 1]]))

    def damaged():
        file, victim = io.BytesIO(), rng.choice(source.namelist())
        with zipfile.ZipFile(file, "w") as archive:
            for name in source.namelist():
                archive.writestr(name, mutated(rng, source.read(name)) if name == victim else source.read(name))
        return write(file.getvalue(), ".xlsx")

    with source:
        assert 0 < outcomes((lambda path: resolve(None, path, []), damaged()) for _ in range(25)) < 25


def test_wrong_options(write):
    table = ("path", "sheet", "encoding", "delimiter", "decimal", "extra_fields", "unit")
    trace = (
        "column",
        "time_column",
        "time_format",
        "max_gap",
        "missing",
        "spans",
        "fading",
        "num_states",
        "kind",
    )
    program = ("tasks", "start", "max_tasks", "holdout", "size_rule", "time_format", "columns")
    cases = [
        {section: {"path": str(path), key: value}}
        for section, path, keys in (
            ("channel", write(SEEDS[0]), trace),
            ("candidates", write(SEEDS[4]), ("columns",)),
            ("program", write(SEEDS[7]), program),
            ("program", write(SEEDS[10], ".toml"), ("start", "tasks")),
        )
        for key in (*table, *keys)
        for value in VALUES
    ]
    cases += [{key: value} for key in ("env", "channel", "program", "candidates", "sizes") for value in VALUES]
    cases += [
        {"program": {"tasks": {"a": {"size": 1, "next": "a", key: v}}}} for key in ("size", "next") for v in VALUES
    ]
    assert 0 < outcomes((lambda case: Scenario(**merge(None, case)[1]), case) for case in cases) < len(cases) / 3


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        ("[" * 100_000, ".json", "nested more than 32"),
        ('{"a":' * 40 + "1" + "}" * 40, ".json", "nested more than 32"),
        ("[" + '{"a":' * 40 + "1" + "}" * 40 + "]", ".json", "nested more than 32"),
        ("a = " + "[" * 5000, ".toml", "nested more than 32"),
        ("a." * 100_000 + "a = 1", ".toml", "nested more than 32"),
        (",".join("a" * 3000) + "\n" + (",".join("1" * 3000) + "\n") * 20, ".csv", "2,000 columns"),
        (json.dumps([{str(key): 1} for key in range(3000)]), ".json", "2,000 columns"),
        ("task,size,p\n" + "a,1,0\n" * 10_002, ".csv", "10,000 candidates"),
        ("snr\n" + "\n" * 20_000_001 + "1", ".csv", "20,000,000 lines"),
        ("snr\n1\n" + "," * 2**19, ".csv", "512 KiB"),
        ("[tasks]\na = 0x" + "f" * 9000, ".toml", "hundreds of digits"),
    ],
    ids=range(11),
)
def test_limits(write, content, suffix, message):
    with pytest.raises(InputError, match=message):
        resolve(None, write(content, suffix), [])


def test_large_files_are_refused_unread(write, monkeypatch):
    os.truncate(path := write("snr\n1\n"), text.MAX_FILE_BYTES + 2**20)
    with pytest.raises(InputError, match="513 MiB, past the limit of 512 MiB"):
        trace_channel(path)
    workbook = write([["snr"], *[[1]] * 2000])
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2 * workbook.stat().st_size)
    with pytest.raises(InputError, match="past the limit"):
        trace_channel(workbook)


def test_paths_that_are_not_files(tmp_path):
    for path, message in ((tmp_path, "folder"), (tmp_path / "absent.csv", "Cannot read")):
        with pytest.raises(InputError, match=message):
            trace_channel(path)
