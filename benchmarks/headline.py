"""Draw the README's table as its plot: python benchmarks/headline.py

It measures nothing. Each row of the table links to the page that has its figures and their commands.
"""

import re
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
GREY, BLUE = "#8c959f", "#0072b2"
BETTER = {"regret": "less", "excess": "less", "saving": "more"}


def table():
    """The names of the policies; and for each row its setting, its kind of score and its cells."""
    lines = re.search(r"^\| Setting .*?\n\n", (ROOT / "README.md").read_text(encoding="utf-8"), re.M | re.S)[0]
    header, _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines.strip().splitlines())
    return header[2:], [(re.match(r"\[(.*)\]", link)[1], score, cells) for link, score, *cells in rows]


def draw():
    policies, rows = table()
    colours = [BLUE if "PPO" in name else GREY for name in policies]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, (setting, score, cells) in zip(figure.subplots(2, 3, sharey=True).flat, rows, strict=True):
        values = [float(cell.strip("%").replace("−", "-") or 0) for cell in cells]
        axes.barh(policies, values, 0.7, color=colours)
        for place, (value, cell) in enumerate(zip(values, cells, strict=True)):
            axes.text(max(value, 0), place, f" {cell or 'not run'}", va="center", color="black" if cell else GREY)
        axes.axvline(0, color="black", linewidth=0.8)
        # The two savings share a scale, so that a small one looks small.
        limits = (-8, 90) if score == "saving" else (0, 1.3 * max(values))
        axes.set(xlim=limits, ylim=(len(policies) - 0.5, -0.5), xticks=[], frame_on=False)
        axes.tick_params(length=0)
        axes.set_title(f"{setting}\n{score}: {BETTER[score]} is better", loc="left", fontsize=10, fontweight="bold")
    figure.savefig(ROOT / "docs/images/headline.png", dpi=120)


if __name__ == "__main__":
    draw()
