"""The manual's code runs, what it names exists, and its numbers are right."""

import ast
import html
import itertools
import re
import runpy
import shlex
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import typer
from markdown_it import MarkdownIt
from support import ROOT

from lp_gym.baselines.policies import POLICIES
from lp_gym.cli import application, main

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A snippet that holds the text needs the library.
EXTRAS = {"RecordVideo": "moviepy"} | {name: name for name in ("gymnax", "minari", "sklearn", "torchrl")}


def each_page(pages=PAGES):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def snippets(page):
    """Python on every page. In the README and the tutorials, the commands too."""
    blocks = re.findall(r"```(python|sh)\n(.*?)```", read(page), re.DOTALL)
    has_commands = page.name == "README.md" or page.parent.name == "tutorials"
    return [(kind, code) for kind, code in blocks if kind == "python" or has_commands]


def run_command(words, monkeypatch):
    if words == ["make", "run"]:  # Its recipe, in this Python and with a short budget.
        (script,) = re.findall(r"^run:.*\n\t.venv/bin/python (\S+)\n", read("Makefile"), re.MULTILINE)
        monkeypatch.setattr(sys, "argv", [script, "--timesteps", "2000", "--episodes", "20"])
        runpy.run_path(str(ROOT / script), run_name="__main__")
    elif words != ["make", "test"]:  # That is what runs this.
        assert words[0] == "lp-gym"
        main(words[1:])


def save_classes(page):
    """Do as a tutorial says: save its classes in a file, which its commands then name."""
    for name in re.findall(r"save the classes in a file\s+such as\s+`(\w+\.py)`", read(page)):
        statements = ast.parse("\n".join(code for kind, code in snippets(page) if kind == "python")).body
        kept = [each for each in statements if isinstance(each, ast.Import | ast.ClassDef)]
        Path(name).write_text("\n".join(map(ast.unparse, kept)), encoding="utf-8")


@each_page([page for page in PAGES if snippets(page)])
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_classes(page)
    names = {"__name__": "__main__"}
    for kind, code in snippets(page):
        for sign, extra in EXTRAS.items():
            if sign in code:
                pytest.importorskip(extra)
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.replace("\\\n", "").splitlines():
                run_command(shlex.split(line, comments=True), monkeypatch)
    if page.name == "engineer.md":
        assert re.search(r"```text\n(.*?)```", read(page), re.DOTALL)[1] in capsys.readouterr().out


def test_the_commands_that_are_shown_have_those_options():
    commands = typer.main.get_command(application()).commands
    for page in PAGES:
        for name, rest in re.findall(r"(?:^|`)lp-gym ([a-z]+)( [^`#\n]*--[^`#\n]*)", read(page), re.MULTILINE):
            options = {option for each in commands[name].params for option in (*each.opts, *each.secondary_opts)}
            assert set(re.findall(r" (--[a-z0-9-]+)", rest)) <= options, page


@each_page()
def test_the_files_that_are_named_exist(page):
    folders = "agents|baselines|benchmarks|docs|examples|lp_gym|tests"
    paths = re.findall(rf"(?<![\w/.])(?:{folders})/[\w/]+\.(?:py|toml|md|yml)\b", read(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_tours_of_the_code_name_what_is_there():
    stops = re.findall(r"^\| \d+ \| `(\S+)` \| (.+?) \|", read("CONTRIBUTING.md"), re.MULTILINE)
    assert stops
    for path, names in stops:
        assert set(re.findall(r"\w+", names)) <= set(re.findall(r"(?:def|class) (\w+)", read(path)))


def test_the_readmes_figures_are_those_of_their_pages():
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"^\|(?:[^|\n]*\|){6}$", read("README.md"), re.M))
    assert rows
    for link, *cells in rows:
        for policy, cell in zip(header[1:], cells, strict=True):
            page = "docs/results/one-phone.md" if "rewards alone" in policy else re.search(r"docs/\S+\.md", link)[0]
            assert cell.strip(" *") in re.findall(r"−?[\d.]+%", read(page)), (link, policy)


def test_every_baseline_has_a_row():
    table = read("docs/reference/baselines.md").split("\n## ")[0]
    assert set(re.findall(r"^\| `(\S+)`", table, re.MULTILINE)) == {*POLICIES, "replan"}


@pytest.mark.parametrize("name", ["Slow", "Fast", "Correlated", "Trace", "Program", "Radio", "Replay", "Cell", "Edge"])
def test_an_environments_page_gives_its_spaces(name):
    env = gymnasium.make(f"LivePrefetch/{name}-v0")
    sizes = f"an observation is {env.observation_space.shape[0]} numbers and an action {env.action_space.shape[0]}"
    assert sizes in read(f"docs/environments/{name.lower()}.md")


def test_the_worked_episode(capsys):
    """The page's figures, from lp-gym and from a search over a grid of actions."""
    page, names = read("docs/problem.md"), {}
    ((_, code),) = snippets(ROOT / "docs/problem.md")
    exec(code, names)
    rows = re.findall(r"^\| (\d) \| [\d.]+ \| .+? \| ([\d.]+) \| ([\d.]+) and ([\d.]+) \| ([\d.]+) \|", page, re.M)
    table = np.array(rows, dtype=float)
    printed = np.array(re.findall(r"slot (\d): energy (\S+), waste (\S+)", capsys.readouterr().out), dtype=float)
    assert printed == pytest.approx(table[:, [0, 1, 4]], abs=2e-3)

    chances = {2: 2 / 3, 0.5: 1 / 3}
    inverse, shares = sum(chance / gain for gain, chance in chances.items()), np.linspace(0, 1, 301)
    # Two demand slots cost this times the square of the bits.
    factors = {gain: min(shares**2 / gain + inverse * (1 - shares) ** 2) for gain in chances}
    factor = sum(chance * factors[gain] for gain, chance in chances.items())

    def first_slot(small, large, gain):
        return (small + large) ** 2 / gain + factor * (0.75 * (7 - small) ** 2 + 0.25 * (21 - large) ** 2)

    grid = np.meshgrid(np.linspace(0, 7, 701), np.linspace(0, 7, 701))
    best = {gain: first_slot(*grid, gain).min() for gain in chances}
    best_split = first_slot(7 * shares, 7 - 7 * shares, 2).min()
    expected = [[first_slot(7, 0, 2), best[2]], [10.5**2 * (2 + inverse), factors[0.5] * 21**2], [10.5**2 / 2] * 2]
    assert table[:, 2:4] == pytest.approx(np.array(expected))

    optimum = sum(chance * best[gain] for gain, chance in chances.items())
    spent = sum(
        chances[first] * chances[second] * chances[third] * (7**2 / first + 0.25 * 10.5**2 * (1 / second + 1 / third))
        for first, second, third in itertools.product(chances, repeat=3)
    )
    causes = [best_split - best[2], first_slot(7, 0, 2) - best_split, table[1, 2] - table[1, 3]]
    in_bold = [float(number) for number in re.findall(r"\*\*([\d.]+)%?\*\*", page)]
    assert in_bold == pytest.approx([optimum, *causes, spent - optimum, 100 * (spent / optimum - 1)], rel=5e-4)
    assert names["result"].regret == pytest.approx(spent / optimum - 1, rel=0.05)


@each_page()
def test_equations_survive_markdown(page):
    """GitHub reads Markdown first, which eats some backslashes, stars and underscores. It then wants `$` set apart."""
    prose = re.sub(r"```.*?```|`[^`]*`", "", read(page), flags=re.DOTALL)
    rendered = html.unescape(MarkdownIt().enable("table").render(prose))
    for formula in re.finditer(r"\$\$.+?\$\$|\$.+?\$", prose, re.DOTALL):
        assert rendered.count(formula[0]) == prose.count(formula[0]), formula[0]
        assert prose[formula.start() - 1] in " \n(" and not prose[formula.end()].isalnum(), formula[0]
        assert formula[0].startswith("$$") or "\n" not in formula[0]


def test_the_site_turns_every_equation_into_mathml():
    markdown = pytest.importorskip("markdown")
    pytest.importorskip("latex2mathml")
    on_page_content = runpy.run_path(str(ROOT / "docs/hooks.py"))["on_page_content"]
    extensions = ["tables", "pymdownx.superfences", "pymdownx.arithmatex"]
    for page in (page for page in PAGES if "$" in read(page)):
        content = markdown.markdown(
            read(page), extensions=extensions, extension_configs={extensions[2]: {"generic": True}}
        )
        prose = re.sub(r"<code.*?</code>", "", on_page_content(content), flags=re.DOTALL)
        # A dollar sign may be left only before the name of a shell variable.
        assert re.findall(r"\$(?![A-Z_]{4}).*|\\\w+|arithmatex", prose) == [], page


@each_page()
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_references_are_what_the_code_gives():
    pytest.importorskip("griffe")
    for path, write in runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"].items():
        assert path.read_text(encoding="utf-8") == write(), "Run python docs/generate.py."
