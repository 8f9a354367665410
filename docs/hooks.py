"""MkDocs hooks that let the site work from disk, without a network: its equations and its search."""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert

# What the extension pymdownx.arithmatex leaves of $...$ and of $$...$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# The theme searches in a worker. A page that is opened from disk may not start one from a file, but may from a blob.
WORKER_FILE = "search/worker-from-disk.js"
WORKER_SCRIPT = """\
if (location.protocol === "file:") {
  const blob = new Blob([SOURCE], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(blob));
    }
  };
}
"""


def on_config(config):
    config.extra["polyfills"] = [WORKER_FILE]  # In place of the script that the offline plugin fetches from the web.


def on_page_content(content, **_):
    return FORMULA.sub(as_mathml, content)


def as_mathml(formula):
    """Browsers draw MathML themselves."""
    tag, tex = formula.groups()
    return convert(html.unescape(tex), display="block" if tag == "div" else "inline")


def on_post_build(config):
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    source = json.dumps(worker.read_text(encoding="utf-8"))
    (site / WORKER_FILE).write_text(WORKER_SCRIPT.replace("SOURCE", source), encoding="utf-8")
