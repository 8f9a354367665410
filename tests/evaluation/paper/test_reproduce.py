"""`lp-gym reproduce`: its files, its numbers against closed forms, and that each check can fail."""

import csv
import dataclasses
import json
import math

import pytest
from PIL import Image

from lp_gym.evaluation.paper import curves as paper_curves
from lp_gym.evaluation.paper.claims import check_claims

NAMES = ["4a", "4b", "4c", "4d", "5a", "5b", "5c", "5d", "6"]


@pytest.fixture(scope="module")
def computed():
    reports = []
    return paper_curves.compute_curves(100, 5, lambda *report: reports.append(report)), reports


@pytest.fixture
def figures(computed):
    return computed[0]


def test_progress_runs_from_nothing_to_everything(computed):
    shares = [done / total for done, total in computed[1]]
    assert (shares[0], shares[-1]) == (0, 1)
    assert shares == sorted(set(shares))


def test_the_points_have_the_captions_parameters(figures):
    defaults = {"total_bits": 20, "num_candidates": 4, "num_slots": 5, "prefetch_slots": 4, "monomial_order": 2}
    assert list(figures) == NAMES
    for name, curves in figures.items():
        for value, point in curves.points.items():
            scenario = point.evaluation.scenario | point.evaluation.scenario["channel"]
            expected = defaults | ({"gain": 1} if name[0] == "4" else {"shape": 2})
            expected |= ({"num_slots": 10} if name[-1] == "d" else {}) | {curves.parameter: value}
            assert expected.items() <= scenario.items()


def test_one_candidate_on_a_slow_channel_has_a_closed_form(figures):
    point = figures["4b"].points[1]  # 20 bits go in five slots, or in one.
    assert point.energy_db().value == pytest.approx(10 * math.log10(20**2 / 5))
    assert point.energy_db("no-prefetch").value == pytest.approx(10 * math.log10(20**2))
    assert [point.gain_db().value, point.mean_gain_db.value] == pytest.approx([10 * math.log10(5)] * 2)


def test_the_command_writes_every_figure_and_prints_every_claim(figures, cli, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(paper_curves, "compute_curves", lambda *given: asked.append(given[:2]) or figures)
    status, printed, _ = cli("reproduce", "--out", tmp_path, "--instances", 100, "--seed", 5)
    assert (status, asked) == (0, [(100, 5)])
    for name in NAMES:
        with Image.open(tmp_path / f"figure{name}.png") as image:
            image.verify()
        with (tmp_path / f"figure{name}.csv").open(newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["policy"] == "optimal"]
        for row, (value, point) in zip(rows, figures[name].points.items(), strict=False):
            assert (int(row[figures[name].parameter]), row["seed"], row["episodes"]) == (value, "5", "100")
            assert tuple(float(row[f"gain_db{end}"]) for end in ("", "_low", "_high")) == point.gain_db()
            assert row["numpy_version"] == point.evaluation.versions["numpy"]
        assert len(rows) == len(figures[name].points) + (name == "6")
    stored = json.loads((tmp_path / "claims.json").read_text())
    assert stored["claims"] == [claim._asdict() for claim in check_claims(figures)]
    assert all(text in " ".join(printed.split()) for claim in stored["claims"] for text in claim.values())

    monkeypatch.setattr("lp_gym.evaluation.paper.figures.figure_png", lambda name, curves: b"")
    assert json.loads(cli("reproduce", "--out", tmp_path, "--instances", 100, "--seed", 5, "--json")[1]) == stored


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(cli, tmp_path):
    (tmp_path / "file").touch()
    status, _, error = cli("reproduce", "--out", tmp_path / "file")
    assert (status, error.count("\n")) == (2, 1)
    assert "another --out" in error


def verdict(figures, figure, words):
    (found,) = (claim for claim in check_claims(figures) if claim.figure == figure and words in claim.claim)
    return found.verdict


def altered(figures, name, value, policy, field, number, margin):
    """The figures with one number, and its interval, replaced."""
    curves = figures[name]
    point, changes = curves.points[value], {field: number, f"{field}_ci": (number - margin, number + margin)}
    results = [
        dataclasses.replace(result, **changes) if result.policy == policy else result
        for result in point.evaluation.results
    ]
    point = point._replace(evaluation=dataclasses.replace(point.evaluation, results=results))
    return figures | {name: dataclasses.replace(curves, points=curves.points | {value: point})}


@pytest.mark.parametrize(
    ("figure", "words", "place", "number", "margin", "expected"),
    [
        ("4", "always saves", ("4d", 1, "optimal", "gain_db"), 0.1, 0.01, "holds"),
        ("4", "always saves", ("4d", 1, "optimal", "gain_db"), 0.1, 0.2, "undecided"),
        ("4", "always saves", ("4d", 1, "optimal", "gain_db"), -0.1, 0.01, "fails"),
        ("5a", "monomial", ("5b", 1, "optimal", "energy"), 7, 0, "holds"),
        ("5a", "monomial", ("5a", 10, "optimal", "energy"), 7, 0, "fails"),
        ("4a", "about 2.3", ("4a", 20, "optimal", "gain_db"), 2.5, 0.01, "holds"),
        ("4a", "about 2.3", ("4a", 20, "optimal", "gain_db"), 2.0, 0.01, "fails"),
        ("4b", "L = 2", ("4b", 2, "optimal", "gain_db"), 5.1, 0.01, "holds"),
        ("4b", "L = 2", ("4b", 2, "optimal", "gain_db"), 4.9, 0.01, "fails"),
        ("4c", "falls", ("4c", 10, "optimal", "gain_db"), 0.1, 0.01, "holds"),
        ("4c", "falls", ("4c", 8, "optimal", "gain_db"), 1.9, 0.01, "fails"),
        ("4d", "rises", ("4d", 9, "optimal", "gain_db"), 9, 0.01, "holds"),
        ("4d", "rises", ("4d", 9, "optimal", "gain_db"), 9, 10, "undecided"),
        ("5a-c", "conservative", ("5c", 7, "conservative", "regret"), 0.055, 0.001, "holds"),
        ("5a-c", "conservative", ("5c", 7, "conservative", "regret"), 0.065, 0.001, "fails"),
        ("5d", "aggressive when", ("5d", 9, "aggressive", "regret"), 0.5, 0.01, "holds"),
        ("5d", "aggressive when", ("5d", 9, "aggressive", "regret"), 0.001, 0, "fails"),
        ("6", "settles", ("6", 100, "optimal", "gain_db"), 3.0, 0.01, "fails"),
    ],
)
def test_a_verdict_follows_the_numbers(figures, figure, words, place, number, margin, expected):
    assert verdict(altered(figures, *place, number, margin), figure, words) == expected


def test_a_scenario_replaces_the_fixed_parameters(cli, tmp_path):
    status, printed, _ = cli(
        "reproduce", "--out", tmp_path, "--instances", 100, "--set", "monomial_order=3", "--set", "prefetch_slots=2"
    )
    assert status == 0
    assert "not the paper's" in printed
    rows = [
        row
        for row in csv.DictReader((tmp_path / "figure4b.csv").read_text().splitlines())
        if row["policy"] == "optimal"
    ]
    assert float(rows[0]["energy"]) == pytest.approx(5 * 4**3)  # One task of 20 bits, spread over five slots.
    assert cli("reproduce", "--out", tmp_path, "--env", "Correlated-v0")[0] == 2
