"""The HTML report and its plots."""

import base64
import dataclasses
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import gymnasium
import pytest
from matplotlib.figure import Figure
from support import FAST, SLOW, TRACE

from lp_gym import InputError
from lp_gym.evaluation import evaluate
from lp_gym.evaluation.reports import plots, tables
from lp_gym.evaluation.reports.page import html_report


class Page(HTMLParser):
    """A page's tags, its text, the addresses that it names, and the texts of each plot by title."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.addresses, self.plots = set(), [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.add(tag)
        self.addresses += [found[key] for key in ("src", "href") if key in found]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(found["src"].partition(",")[2]))
            self.plots[found["alt"]] = ["".join(text.itertext()) for text in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def fast():
    policies = {"no-prefetch": "no-prefetch", "optimal": "optimal", "paper": ["aggressive", "conservative"]}
    return evaluate(FAST, policies, episodes=100, seed=7)


def test_the_page_holds_the_results_and_how_to_repeat_them(fast, tmp_path):
    fast.save(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Page(html)
    cells = {cell for row in tables.result_table(fast)[1] for cell in row if cell}
    assert cells | {*tables.notes(fast), FAST, "7", '{"kind": "gamma", "shape": 2}'} <= set(page.texts)
    assert f"numpy {fast.versions['numpy']}" in html
    assert list(page.plots) == ["Regret", "Regret by cause", "Regret by slot", "Bits against gain"]
    assert "the optimum" in page.plots["Bits against gain"]
    assert all(address.startswith("data:") for address in page.addresses)
    assert html == html_report([fast])


def test_the_regret_plot_shows_every_score_and_interval(fast):
    axes = Figure().subplots()
    plots.regret_plot(axes, fast)
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["no-prefetch", "paper (2 runs)", "optimal", "non-causal (bound)"]
    drawn = {(tuple(line.get_xdata()), line.get_ydata()[0]) for line in axes.lines}
    group, bound = fast.groups[0], fast["non-causal"]
    runs = tuple(fast[name].regret for name in group.policies)
    assert {(fast["no-prefetch"].regret_ci, 0), (group.mean_ci, 1), (runs, 1), ((bound.regret,), 3)} <= drawn
    assert axes.get_xlim()[0] < bound.regret_ci[0] < 0 < fast["no-prefetch"].regret_ci[1] < axes.get_xlim()[1]


def test_a_groups_slots_add_up_to_its_regret(fast):
    axes = Figure().subplots()
    plots.slot_plot(axes, fast)
    assert axes.get_legend().get_texts()[1].get_text() == "paper (2 runs)"
    assert sum(axes.lines[1].get_ydata()) == pytest.approx(fast.groups[0].mean)


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    names = ["<script>alert(1)</script>", r"$\frac{a$ and $b$", "_hidden", "{{ 7 * 7 }}", "予測"]
    evaluation = evaluate(SLOW, dict.fromkeys([*names, "bell\a\udcff"], "random"), episodes=10)
    evaluation = dataclasses.replace(evaluation, scenario=evaluation.scenario | {"note": "<iframe>"})
    page = Page(html_report([evaluation], ["<b>title</b>"]).encode().decode())
    assert not page.tags & {"script", "b", "iframe"}
    assert {*names, "<b>title</b>"} <= set(page.texts)
    assert len(page.plots) == 4
    for texts in page.plots.values():
        assert set(names) <= set(texts)


def test_a_trace_claims_no_regret_and_no_optimum():
    page = Page(html_report([evaluate(TRACE, ["no-prefetch", "conservative"], episodes=50)]))
    assert list(page.plots) == ["Energy above the bound", "Energy by slot", "Bits against gain"]
    assert "clairvoyant (bound)" in page.plots["Energy above the bound"]
    assert not any(re.search("regret|optimum", text) for texts in page.plots.values() for text in texts)


def test_a_scenario_with_no_decision_has_no_plot_of_bits():
    evaluation = evaluate(gymnasium.make(FAST, num_slots=1, prefetch_slots=0), "optimal", episodes=10)
    assert list(Page(html_report([evaluation])).plots) == ["Regret", "Regret by slot"]


def test_each_evaluation_needs_a_title(fast):
    with pytest.raises(InputError, match="give one each"):
        html_report([fast], ["one", "two"])
