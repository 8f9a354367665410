"""The manual's snippets run, and its links lead somewhere."""

import re
import runpy
import shlex

import pytest
from support import ROOT

from lp_gym.cli import main

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def snippets(page):
    """Python on every page. In a tutorial, the commands too."""
    blocks = re.findall(r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [(kind, code) for kind, code in blocks if kind == "python" or page.parent.name == "tutorials"]


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, code in snippets(page):
        for extra, sign in (("minari", "minari"), ("moviepy", "RecordVideo")):
            if sign in code:
                pytest.importorskip(extra)
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", "").splitlines() if kind == "sh" else ():
            main(shlex.split(line, comments=True)[1:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_references_are_what_the_code_gives():
    pytest.importorskip("griffe")
    for path, write in runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"].items():
        assert path.read_text(encoding="utf-8") == write(), "Run python docs/generate.py."
