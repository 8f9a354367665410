"""An evaluation's table in LaTeX, Markdown and HTML. Users' names stay text in each."""

import html
import re

from lp_gym.evaluation.reports import tables
from lp_gym.evaluation.results import Scores
from lp_gym.text import printable

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "`": "{}`{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", '"': "''"}


def latex(table: tables.Table, notes: list[str], names: int = 1) -> str:
    """A tabular for the booktabs package, with the notes as comments. The first `names` columns hold users' text."""
    header, rows = table

    def line(cells: list[str]) -> str:
        texts = (printable(cell).translate(str.maketrans(_LATEX)).replace("--", "-{}-") for cell in cells[:names])
        numbers = (re.sub(r"(?<![\w.])-(?=\d)", "$-$", cell.replace("%", r"\%")) for cell in cells[names:])
        return " & ".join([*texts, *numbers]) + r" \\"

    comments = [f"% {printable(note)}" for note in (r"Needs \usepackage{booktabs}.", *notes)]
    opening = [rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(header) - names)}}}", r"\toprule", line(header)]
    return "\n".join([*comments, *opening, r"\midrule", *map(line, rows), r"\bottomrule", r"\end{tabular}", ""])


def markdown(table: tables.Table, notes: list[str], names: int = 1) -> str:
    header, rows = table

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", html.escape(printable(text), quote=False))

    lines = [f"| {' | '.join([*map(escaped, row[:names]), *row[names:]])} |" for row in (header, *rows)]
    lines.insert(1, "|" + " --- |" * names + " ---: |" * (len(header) - names))
    return "\n".join([*lines, "", *(f"- {escaped(note)}" for note in notes), ""])


def html_table(evaluation: Scores) -> str:
    """For a notebook."""
    header, rows = paper_table(evaluation)

    def escaped(text: str) -> str:
        return html.escape(printable(text)).replace("$", "<span>$</span>")  # Notebooks read $...$ as mathematics.

    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in cells) + "</tr>"

    body, notes = "".join(line("td", row) for row in rows), "<br>".join(map(escaped, tables.notes(evaluation, False)))
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table><p><small>{notes}</small></p>"


def paper_table(evaluation: Scores) -> tables.Table:
    """With a row for each group of runs."""
    deadlines = tables.deadline_columns(evaluation)
    columns = tables.score_columns(evaluation, bool(deadlines)) + deadlines + tables.detail_columns(evaluation)
    header, rows = tables.table_of(evaluation, columns)
    return header, rows + tables.group_rows(evaluation, columns)
