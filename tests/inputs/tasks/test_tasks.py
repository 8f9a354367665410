"""Candidates, task graphs, edge tables and event logs."""

import json

import pytest

from lp_gym import InputError
from lp_gym.inputs.tables.content import open_table
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tasks.candidates import read_candidates
from lp_gym.inputs.tasks.events import read_events
from lp_gym.inputs.tasks.program import load_program


def one_size(write, header, cell, **options):
    return read_candidates({"path": write(f"task;{header};probability\na;{cell};100%"), **options}).sizes[0]


@pytest.mark.parametrize(
    ("header", "cell", "bits"),
    [
        ("size", "12", 12),
        ("size", "1.5 MB", 12e6),
        ("size", "1,5MB", 12e6),
        ("size", "2 kB", 16e3),
        ("size", "2 MiB", 16 * 2**20),
        ("size", "3 kbit", 3e3),
        ("size", "7 bits", 7),
        ("size", "7 B", 56),
        ("size", "1 234,5", 1234.5),
        ("bytes", "1,234,567", 8 * 1234567),
        ("BYTES", "3", 24),
        ("bytes sent", "3", 24),
        ("Size (KiB)", "2", 16384),
        ("size_mb", "2", 16e6),
        ("sizeMB", "2", 16e6),
        ("input size in Mbit", "2", 2e6),
        ("size (kB)", "2 MB", 16e6),
    ],
)
def test_sizes_become_bits(write, header, cell, bits):
    assert one_size(write, header, cell) == bits


@pytest.mark.parametrize(
    ("header", "cell", "key", "value", "bits"),
    [
        ("size (Mb)", "2", "unit", "Mbit", 2e6),
        ("size", "2 Mb", "unit", "bytes", 16e6),
        ("size", "2 kb", "unit", "bits", 2e3),
        ("size (packets)", "2", "unit", "kB", 16e3),
        ("bytes", "1.500", "decimal", "comma", 12000),
        ("size", "1,500 kB", "decimal", "comma", 12000),
    ],
)
def test_unclear_sizes_ask(write, header, cell, key, value, bits):
    with pytest.raises(InputError, match=rf"line 2.*--set candidates\.{key}="):
        one_size(write, header, cell)
    assert one_size(write, header, cell, **{key: value}) == bits


@pytest.mark.parametrize(
    "content",
    [
        "task,size,probability\na,1 kB,25%\nb,2 kB,75 %",
        "task size probability\na 1 kB 25 %\nb 2 kB 75 %",
        "name,size_kB,p (%)\na,1,25\nb,2,75",
        "task,bytes,probability\na,1000,25\nb,2000,75",
        'task,bytes,probability\na,"1,000",0.25\nb,"2,000",0.75',
        "task;bytes;probability\na;1.000;0,25\nb;2.000;0,75",
        "task,bytes,probability\na,1000,1/4\nb,2000,3/4",
        "task,bytes,count\na,1000,5\nb,2000,15",
        "task,bytes,probability\n,-,-\na,1000,0.25\nb,2000,0.75\nTotal,3000,1",
        "8000,0.25\n16000,0.75",
    ],
)
def test_ways_to_write_candidates(write, content):
    table = read_candidates({"path": write(content)})
    assert (table.sizes, table.probabilities) == ([8000, 16000], [0.25, 0.75])


def test_rounded_probabilities_are_scaled_with_a_warning(write):
    table = read_candidates({"path": write("task,size,p\na,1,33%\nb,1,33%\ntotal,2,33%")})
    assert table.probabilities == pytest.approx([1 / 3] * 3)
    assert "0.99" in table.reading.warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,0.5\nb,1,0.4", "is 0.9, not 1"),
        ("a,1,0.501\nb,1,0.489", "is 0.99, not 1"),
        ("a,1,0.5\nb,-,0.5", "line 3: the size is missing"),
        ("a,1,0.5\nb,0.5", "line 3: it has too few fields"),
        ("a,1,0.5\nb,-1,0.5", "line 3.*not a possible size"),
        ("a,1 MB,0.5\nb,300,0.5", "candidates.unit=bytes"),
        ("a,1,0.5\nb,10³,0.5", "not a number"),
    ],
)
def test_bad_candidates(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_candidates({"path": write(f"task,size,probability\n{rows}")})


def test_nameless_columns_that_may_be_swapped(write):
    path = write("a,0.2,60\nb,0.8,40")
    with pytest.raises(InputError, match=r"columns\.probability=2"):
        read_candidates({"path": path})
    assert read_candidates({"path": path, "columns": {"probability": 2}}).sizes == [60, 40]


def test_names_in_another_code_page(write):
    path = write("task,size,p\nЗадача,1,1".encode("cp1251"))
    assert "candidates.encoding=" in read_candidates({"path": path}).reading.warnings[0]
    assert read_candidates({"path": path, "encoding": "cp1251"}).names == ["Задача"]


TASKS = {
    "b": {"size": "1 kB", "next": "c"},
    "a": {"size": 1, "next": {"b": "25%", "c": 0.75}},
    "c": {"size": 2},
}
TOML = """max_tasks = 3
[tasks]
b = { size = "1 kB", next = "c" }
a = { size = 1, next = { b = "25%", c = 0.75 } }
c = 2
"""


def test_a_graph_is_the_same_in_every_syntax(write, edges_of):
    listed = [{"name": name, **task} for name, task in TASKS.items()]
    for spec in (
        {"tasks": TASKS, "max_tasks": 3},
        {"path": write(TOML, ".toml")},
        {"path": write(TOML.encode("utf-16"), ".txt")},
        {"path": write(json.dumps({"tasks": TASKS, "max_tasks": 7}), ".json"), "max_tasks": 3},
        {"path": write(json.dumps({"tasks": listed, "max_tasks": 3}), ".json")},
    ):
        program = load_program(spec)
        assert edges_of(program.graph) == {
            "b": (8000, {"c": 1}),
            "a": (1, {"b": 0.25, "c": 0.75}),
            "c": (2, {}),
        }
        assert (program.graph.start.tolist(), program.max_periods, program.total_bits) == ([0, 1, 0], 3, 8002)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"tasks": {"a": {"size": 1, "next": "b"}}}, "'b' has no size"),
        ({"tasks": {"a": {"size": 1, "nxt": "a"}}}, "no key 'nxt'.*size, next"),
        ({"tasks": {"a": {"size": 1, "next": {"a": 0.5}}}}, "after task 'a' is 0.5, not 1"),
        ({"tasks": TASKS | {"z": {"size": 1, "next": "c"}}}, "may start at 'a', 'z'"),
        ({"tasks": TASKS, "path": "x"}, "both"),
        ({"holdout": 0.5}, "does not apply to a task graph"),
        ({"file": "x"}, "It takes: path"),
    ],
)
def test_bad_graphs(spec, message):
    with pytest.raises(InputError, match=message):
        load_program(spec)


def test_edges_with_counts_and_other_names(write, edges_of):
    path = write("von,nach,count,bytes\n1,2,30,5\n1,1,10,2\n")
    program = load_program({"path": path, "columns": {"source": "von", "target": "nach"}})
    assert edges_of(program.graph) == {"1": (16, {"2": 0.75, "1": 0.25}), "2": (40, {})}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,p,size\na,b,1,5\nb,b,1,6", "line 3.*6 bits here and 5 above"),
        ("from,to,p,size\na,b,0.5,5\na,b,0.5,5", "line 3.*repeated"),
        ("from,to,p,size\na,b,1,-", "no edge to 'b' gives its size"),
        ("from,to,p\na,b,1", "program.columns.size="),
        ("task,next,p,size\na,b,1,5", "size of the task or of the next"),
        ("run,time,task,size\n1,1,a,5", "program.unit=bytes"),
        ("1,2,0.5,5\n1,3,0.5,6", "columns.source=1.*columns.run=1"),
        ("host,time,task,bytes\n1,1,a,5", "program.columns.run="),
        ("run,start time,end time,task,bytes\n1,1,2,a,5", "program.columns.time=start time"),
        ("run time task bytes\n1 1 a 5\n1 2 5\n", "line 3: it has too few fields"),
        ("run time bytes task\n1 1 5 load map\n1 2 5 load text\n", "program.extra_fields="),
        ("run,time,task,bytes\n1,1,a,5\n1,2,b,NA", "'b' has no size"),
    ],
)
def test_bad_tables_of_tasks(write, content, message):
    with pytest.raises(InputError, match=message):
        load_program({"path": write(content)})


LOG = ["late,50,a,1", "late,51,new,9", "z,1,a,1", "y,2,a,1", "z,3,b,2", "y,3,b,4", "x,4,b,12", "z,99,a,1"]


def log(write, rows=LOG, **options):
    return load_program({"path": write("\n".join(["run,time,task,bits", *rows])), **options})


def test_held_out_runs_are_the_last_to_start_and_share_nothing_but_the_list_of_tasks(write, edges_of):
    program = log(write, holdout=0.25)
    assert edges_of(program.graph) == {
        "a": (1, {"b": 0.666666667, "(end)": 0.333333333}),
        "b": (12, {"(end)": 0.666666667, "a": 0.333333333}),
        "new": (0, {}),
        "(end)": (0, {}),
    }
    assert program.graph.start.tolist() == pytest.approx([2 / 3, 1 / 3, 0, 0])
    held_out = {"a": (1, {"new": 1}), "b": (0, {}), "new": (9, {"(end)": 1}), "(end)": (0, {})}
    assert edges_of(program.held_out) == held_out
    assert program.held_out.names == program.graph.names
    assert log(write).held_out is None
    with pytest.raises(InputError, match="without a run"):
        log(write, holdout=0.01)


@pytest.mark.parametrize(("rule", "bits"), [(None, 12), ("mean", 6), ("median", 4)])
def test_size_rules(write, edges_of, rule, bits):
    assert edges_of(log(write, size_rule=rule).graph)["b"][0] == bits


def test_the_end_of_a_run_is_no_task_of_the_user(write, edges_of):
    graph = log(write, ["1,1,(end),3", "1,2,((end)),4"]).graph
    assert edges_of(graph) == {
        "(end)": (3, {"((end))": 1}),
        "((end))": (4, {"(((end)))": 1}),
        "(((end)))": (0, {}),
    }


def test_ties_follow_the_direction_of_the_file(write, edges_of):
    rows = ["1,1,a,1", "1,2,c,1", "1,2,b,1"]
    for order in (rows, rows[::-1]):
        assert edges_of(log(write, order).graph)["c"] == (1, {"b": 1})


@pytest.mark.parametrize("broken", ["1,2,-,1", "1,,b,1"])
def test_an_event_that_cannot_be_placed_invents_no_transition(write, edges_of, broken):
    program = log(write, ["1,1,a,1", broken, "1,3,c,1", "2,1,a,1", "2,2,b,1", ",3,b,1"])
    assert edges_of(program.graph)["a"] == (1, {"b": 1})
    assert program.origin.reading.dropped == {"no run": 1, "its run has a row without a task or a time": 3}


def test_a_log_with_dates_beside_times_and_no_runs(write, edges_of):
    path = write("date,time,task,bytes\n2024-01-02,00:00:01,b,1\n2024-01-01,23:59:59,a,1\n2024-01-03,00:00:00,c,1")
    graph = load_program({"path": path, "columns": {"run": "none"}}).graph
    assert [edges_of(graph)[name][1] for name in "abc"] == [{"b": 1}, {"c": 1}, {"(end)": 1}]


def runs_of(path, **options):
    found = read_events(open_table(path, TableOptions("program")), options)
    return ["".join(found.names[task] for task in found.tasks[found.runs == run]) for run in range(found.num_runs)]


def test_a_pause_ends_a_run_and_the_pieces_are_numbered_as_they_start(write):
    path = write("run,time,task,bytes\nx,0,a,1\ny,5,b,1\nx,10,c,1\nx,21,d,1\ny,15,e,1\nx,22,f,1\ny,90,g,1")
    assert runs_of(path) == ["acdf", "beg"]
    assert runs_of(path, max_pause=10) == ["ac", "be", "df", "g"]
    with pytest.warns(UserWarning, match="'time' states no unit"):
        load_program({"path": path, "max_pause": 10})
    with pytest.raises(InputError, match="max_pause needs a column of times"):
        runs_of(path, max_pause=10, columns={"time": "none"})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("start", "second"), [(800_000_000, 1), (1_900_000_000_000, 1000)])
def test_a_pause_is_in_seconds_whatever_the_unit_of_unix_times(write, start, second):
    rows = [f"1,{start + second * time},a,1" for time in (0, 50, 200, 210)]
    assert log(write, rows, max_pause=60).origin.runs == (2, 0)


def test_a_log_that_is_one_run_points_to_its_nights(write):
    rows = [f"2030-05-{day:02} 08:0{at}:00,{task},1" for day in (1, 2, 3) for at, task in enumerate("abc")]
    path, as_one = write("\n".join(["time,task,bytes", *rows])), {"columns": {"run": "none"}}
    assert "before lines 5, 8" in load_program({"path": path, **as_one}).origin.reading.warnings[0]
    with pytest.raises(InputError, match=r"program\.max_pause="):
        load_program({"path": path, "holdout": 0.3, **as_one})
    assert runs_of(path, max_pause=600) == runs_of(path, max_pause=600, **as_one) == ["abc"] * 3
    assert runs_of(write(path.read_text().replace("b,1", ",1", 1)), max_pause=600) == ["abc"] * 2


@pytest.mark.parametrize("other", ["map", "Map.", "Ｍap"])
def test_names_that_are_nearly_the_same_are_pointed_out(write, other):
    with pytest.warns(UserWarning, match="differ only in"):
        log(write, ["1,1,Map,1", f"1,2,{other},1"])


def test_where_chooses_events_before_they_are_joined(write):
    path = write("run,time,task,bytes,status\n1,1,a,1,200\n1,2,,1,404\n1,3,c,1,304\n1,4,d,1,200.0\n2,5,e,1,404")
    assert runs_of(path, where={"status": 200}) == ["ad"]
    assert runs_of(path, where={"Status": [200, 304], "task": ["a", "c"]}) == ["ac"]
    assert load_program({"path": path, "where": {"status": 200}}).origin.reading.dropped == {"not chosen by where": 3}
    with pytest.raises(InputError, match=r"program\.where to one of '200', '404', '304'"):
        runs_of(path, where={"status": 500})
