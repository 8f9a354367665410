"""An evaluation's table in LaTeX, Markdown and HTML. Users' names stay text in each."""

import html
import re

from lp_gym.evaluation.reports import tables
from lp_gym.evaluation.results import Scores
from lp_gym.text import printable

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "`": "{}`{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", '"': "''"}


def latex(evaluation: Scores) -> str:
    """A tabular for the booktabs package, with the notes as comments."""
    header, rows = _table(evaluation)

    def line(cells: list[str]) -> str:
        name, *others = (printable(cell) for cell in cells)
        numbers = (re.sub(r"(?<![\w.])-(?=\d)", "$-$", cell.replace("%", r"\%")) for cell in others)
        return " & ".join([name.translate(str.maketrans(_LATEX)).replace("--", "-{}-"), *numbers]) + r" \\"

    comments = [f"% {printable(note)}" for note in (r"Needs \usepackage{booktabs}.", *tables.notes(evaluation))]
    opening = [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule", line(header), r"\midrule"]
    return "\n".join([*comments, *opening, *map(line, rows), r"\bottomrule", r"\end{tabular}", ""])


def markdown(evaluation: Scores) -> str:
    header, rows = _table(evaluation)

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", html.escape(printable(text), quote=False))

    lines = [f"| {' | '.join([escaped(name), *others])} |" for name, *others in (header, *rows)]
    lines.insert(1, "| --- |" + " ---: |" * (len(header) - 1))
    return "\n".join([*lines, "", *(f"- {escaped(note)}" for note in tables.notes(evaluation)), ""])


def html_table(evaluation: Scores) -> str:
    """For a notebook."""
    header, rows = _table(evaluation)

    def escaped(text: str) -> str:
        return html.escape(printable(text)).replace("$", "<span>$</span>")  # Notebooks read $...$ as mathematics.

    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in cells) + "</tr>"

    body, notes = "".join(line("td", row) for row in rows), "<br>".join(map(escaped, tables.notes(evaluation, False)))
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table><p><small>{notes}</small></p>"


def _table(evaluation: Scores) -> tables.Table:
    """With a row for each group of runs."""
    columns = tables.score_columns(evaluation, intervals=False) + tables.detail_columns(evaluation)
    header, rows = tables.table_of(evaluation, columns)
    for group in evaluation.groups:
        cells = [f"{group.name} ({len(group.policies)} runs)", "", "", tables.with_interval(group.mean, group.mean_ci)]
        rows.append(cells + [""] * (len(header) - len(cells)))
    return header, rows
