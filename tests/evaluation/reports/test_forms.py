"""Tables and plots for a paper, and the short forms."""

import dataclasses
from xml.etree import ElementTree

import pytest
from support import RADIO, SLOW

from lp_gym.evaluation import Evaluation, evaluate
from lp_gym.text import text_table

NAME = r"a_b & 50% $x$ |\input{y}| <i>"


@pytest.fixture(scope="module")
def evaluation():
    return evaluate(SLOW, {NAME: "most-likely", "runs": ["random", "optimal"]}, episodes=20)


def saved(evaluation, path):
    evaluation.save(path)
    return path.read_text(encoding="utf-8")


def test_latex_and_markdown_escape_names(evaluation, tmp_path):
    rows = [line for line in saved(evaluation, tmp_path / "t.tex").splitlines() if line.endswith(r"\\")]
    name = r"a\_b \& 50\% \$x\$ \textbar{}\textbackslash{}input\{y\}\textbar{} \textless{}i\textgreater{}"
    assert name in [row.split(" & ")[0] for row in rows]
    assert {row.count(" & ") for row in rows} == {6} and all("%" not in row.replace(r"\%", "") for row in rows)
    rows = [line for line in saved(evaluation, tmp_path / "t.md").splitlines() if line.startswith("|")]
    assert any(row.startswith(r"| a\_b &amp; 50% \$x\$ \|\\input{y}\| &lt;i&gt; |") for row in rows)
    assert {row.replace(r"\|", "").count("|") for row in rows} == {8}


def test_plots_keep_names_as_text(evaluation, tmp_path):
    assert NAME in ElementTree.fromstring(saved(evaluation, tmp_path / "p.svg")).itertext()
    evaluation.save(tmp_path / "p.pdf")
    assert (content := (tmp_path / "p.pdf").read_bytes()).startswith(b"%PDF") and b"/Type3" not in content


def test_a_frame_has_a_row_for_each_policy(evaluation):
    frame = evaluation.to_dataframe()
    assert list(frame["policy"]) == list(evaluation) == [NAME, "runs #1", "runs #2", "non-causal"]
    assert frame.loc[NAME, "regret_choice"] == evaluation[NAME].regret_by_cause["choice"]
    assert NAME in evaluation and "ppo" not in evaluation


def test_it_prints_briefly(evaluation):
    assert len(repr(evaluation)) < 900 and max(map(len, repr(evaluation).splitlines())) <= 80
    assert "&lt;i&gt;" in evaluation._repr_html_() and "<i>" not in evaluation._repr_html_()


def test_a_radio_shows_millijoules_and_stores_joules():
    found = evaluate(RADIO, "no-prefetch", episodes=20)
    assert "cost (mJ)" in repr(found) and f"{1000 * found['no-prefetch'].energy:.3f}" in repr(found)
    found = dataclasses.replace(found, notes=["A note."])
    assert Evaluation.from_dict(found.to_dict()) == found


def test_a_table_fits_and_loses_nothing():
    header, row = ["name", *(f"column{number}" for number in range(20))], ["n" * 70, *range(100, 120)]
    lines = text_table(header, [row])
    assert max(map(len, lines)) <= 80
    assert set(" ".join(lines).split()) >= {*header, *map(str, row)}
