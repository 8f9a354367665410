"""Every kind of table, in every form that people save, gives the values written down here."""

import csv
import io
import json

import numpy as np
import pytest

from lp_gym.inputs.scenarios.request import candidate_names, merge, understand
from lp_gym.inputs.tasks.program import load_program

TABLES = {
    "trace": [
        ["time", "snr"],
        *([time, snr] for time, snr in enumerate([1.5, -2.25, 12.125, None, -7, 0, 3.5])),
        [20, 9.5],
        [21, 4.75],
    ],
    "candidates": [["task", "size", "probability"], ["é", 12.5, 0.25], ["b", 3000, 0.125], ["c", 2, 0.625]],
    "edges": [
        ["from", "to", "probability", "size"],
        ["a", "é", 0.25, 12.5],
        ["a", "c", 0.75, 2],
        ["é", "c", 1, None],
        ["c", "end", 1, 0],
    ],
    "log": [
        ["run", "time", "task", "bytes"],
        [1, 0.5, "a", 10],
        [2, 1.5, "a", 10],
        [1, 3, "c", 250],
        [1, 2.25, "é", 4],
        [2, 4, "c", None],
        [2, 5, "c", 0],
    ],
}
UNITS = {"time": "s", "snr": "dB", "size": "bits"}


def text(rows, mark=",", missing="-", decimal=".", end="\n", **style):
    file = io.StringIO()
    cells = [[missing if cell is None else str(cell).replace(".", decimal) for cell in row] for row in rows]
    csv.writer(file, delimiter=mark, **style).writerows(cells)
    return file.getvalue().replace("\r\n", end)


def renamed(rows, rename):
    return [[rename(name) for name in rows[0]], *rows[1:]]


def with_units(rows, form):
    return renamed(rows, lambda name: form.format(name, UNITS[name]) if name in UNITS else name)


def records(rows, convert=lambda cell: cell):
    return [{k: convert(v) for k, v in zip(rows[0], row, strict=True) if v is not None} for row in rows[1:]]


FORMS = {
    "comma": text,
    "semicolon": lambda rows: text(rows, ";"),
    "tab": lambda rows: text(rows, "\t"),
    "bar": lambda rows: text(rows, "|"),
    "space": lambda rows: text(rows, " "),
    "aligned": lambda rows: "  " + text(rows, " ").replace(" ", "  \t ").replace("\n", " \n  "),
    "space after comma": lambda rows: text(rows).replace(",", ", "),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "trailing separator": lambda rows: text(rows, end=",\n"),
    "decimal comma, semicolon": lambda rows: text(rows, ";", decimal=","),
    "decimal comma, tab": lambda rows: text(rows, "\t", decimal=","),
    "decimal comma, space": lambda rows: text(rows, " ", decimal=","),
    "decimal comma, quoted": lambda rows: text(rows, decimal=","),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows code page": lambda rows: ("Mesuré à 20°\n" + text(rows, ";", end="\r\n")).encode("cp1252"),
    "two encodings": lambda rows: text(rows).encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": lambda rows: text(rows).replace("é", "e\u0301", 1),
    "old mac line ends": lambda rows: text(rows, end="\r"),
    "upper case": lambda rows: text(renamed(rows, str.upper)),
    "title case": lambda rows: text(renamed(rows, str.title)),
    "units in brackets": lambda rows: text(with_units(rows, "{} ({})")),
    "units as suffixes": lambda rows: text(with_units(rows, "{}_{}")),
    "units after spaces": lambda rows: text(with_units(rows, "{} [{}]"), " ").replace('"', ""),
    "row of units": lambda rows: text([rows[0], [UNITS.get(name, "") for name in rows[0]], *rows[1:]]),
    "title": lambda rows: "SNR and task sizes, by time; run 2\n\n" + text(rows),
    "title over spaces": lambda rows: "Time and size\n" + text(rows, " "),
    "export details": lambda rows: "Exported,2024-01-31\nRows,9\nDevice,phone\n" + text(rows),
    "separator line": lambda rows: "sep=;\n" + text(rows, ";"),
    "commented header": lambda rows: "# made by a script\n# " + text(rows, " ") + "# done\n",
    "no header": lambda rows: text(rows[1:]),
    "no header, spaces": lambda rows: text(rows[1:], " "),
    "no header, decimal comma": lambda rows: text(rows[1:], ";", decimal=","),
    "no header, title": lambda rows: "Monday\n" + text(rows[1:]),
    "blank rows": lambda rows: "\n" + text(rows, end="\n\n") + " \n,,\n",
    "NA": lambda rows: text(rows, missing="NA"),
    "empty cell": lambda rows: text(rows, missing=""),
    "empty cell, tab": lambda rows: text(rows, "\t", missing=""),
    "columns reversed": lambda rows: text([row[::-1] for row in rows]),
    "unknown column": lambda rows: text([[*row, "it's; 1 2, ok" if i else "note"] for i, row in enumerate(rows)]),
    "index column": lambda rows: text([[i - 1 if i else "", *row] for i, row in enumerate(rows)]),
    "more fields than names": lambda rows: text([rows[0], *([*row, 0.5, 7] for row in rows[1:])], " "),
    "xlsx": lambda rows: rows,
    "xlsx, title and margin": lambda rows: [["Results"], [], *([None, *row] for row in rows)],
    "xlsx, numbers as text": lambda rows: [[c and str(c).replace(".", ",") for c in row] for row in rows],
    "json records": lambda rows: json.dumps(records(rows)),
    "json strings": lambda rows: json.dumps(records(rows, str)),
    "json lines": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "json wrapped": lambda rows: json.dumps({"device": "x", "data": records(rows)}),
    "json columns": lambda rows: json.dumps({name: cells for name, *cells in zip(*rows, strict=True)}),
    "json rows": lambda rows: json.dumps(rows),
}


@pytest.fixture(params=FORMS)
def saved(request, write):
    """The path of a table in one form, and the keywords that its content alone leads to."""

    def save(kind):
        path = write(FORMS[request.param](TABLES[kind]), ".txt")
        return path, understand(None, path, []).keywords

    return save


def test_trace(saved, measured):
    path, keywords = saved("trace")
    assert keywords == {"channel": {"kind": "trace", "path": str(path)}}
    (found,) = measured(path).links
    np.testing.assert_allclose(10 * np.log10(found.gains), [1.5, -2.25, 12.125, -7, 0, 3.5, 9.5, 4.75])
    assert np.flatnonzero(found.after_gap).tolist() == [3, 6]


def test_candidates(saved):
    path, keywords = saved("candidates")
    assert keywords == merge(None, {"sizes": [12.5, 3000, 2], "probabilities": [0.25, 0.125, 0.625]})[1]
    assert candidate_names(path) == ["é", "b", "c"]


def test_edges(saved, edges_of):
    graph = load_program(saved("edges")[1]["program"]).graph
    assert edges_of(graph) == {
        "a": (0, {"é": 0.25, "c": 0.75}),
        "é": (12.5, {"c": 1}),
        "c": (2, {"end": 1}),
        "end": (0, {}),
    }
    assert graph.start[graph.names.index("a")] == 1


def test_event_log(saved, edges_of):
    assert edges_of(load_program(saved("log")[1]["program"]).graph) == {
        "a": (80, {"é": 0.5, "c": 0.5}),
        "é": (32, {"c": 1}),
        "c": (2000, {"(end)": 0.666666667, "c": 0.333333333}),
        "(end)": (0, {}),
    }
