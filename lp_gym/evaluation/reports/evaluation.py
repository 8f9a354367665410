"""The scores as users get them: with the methods that show and save them."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from lp_gym.evaluation.reports import markup, plots, tables
from lp_gym.evaluation.reports.page import html_report
from lp_gym.evaluation.results import Scores
from lp_gym.files import csv_text, write_atomically
from lp_gym.model.checks import InputError
from lp_gym.text import text_table, wrapped

_WRITERS: dict[str, Callable[[Scores], str | bytes]] = {
    ".json": lambda scores: json.dumps(scores.to_dict(), indent=2) + "\n",
    ".csv": lambda scores: csv_text(scores.rows()).encode(errors="replace"),
    ".html": lambda scores: html_report([scores]),
    ".tex": lambda scores: markup.latex(markup.paper_table(scores), tables.notes(scores)),
    ".md": lambda scores: markup.markdown(markup.paper_table(scores), tables.notes(scores)),
    **{f".{form}": partial(plots.regret_image, form=form) for form in ("pdf", "svg", "png")},
}


class Evaluation(Scores):
    """Policies scored on the same episodes. It acts as a mapping from a policy's name to its `Result`.

    Attributes:
        env: The environment's id, if it had one.
        scenario: Its keywords.
        action_units: "share" or "bits".
        episodes: How many were drawn.
        seed: The seed that drew them.
        versions: Those of lp-gym and of the libraries that a number depends on.
        results: A `Result` for each policy, and last one for the bound.
        groups: A `Group` for each set of runs that differ only in their seed.
        notes: What the figures must be read with, such as files that were skipped.
        predictions: On a replay, how good the predictions were: how often they held the task, and their reliability.

    Example:
        >>> from lp_gym.evaluation import evaluate
        >>> evaluation = evaluate("LivePrefetch/Slow-v0", ["no-prefetch", "optimal"], episodes=100)
        >>> "optimal" in evaluation, evaluation.to_dataframe()["kind"].tolist()
        (True, ['policy', 'policy', 'bound'])
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that its suffix names.

        Args:
            path: Ends in .json or .csv for data, .html for a self-contained report, .tex or .md for a table, or .pdf,
                .svg or .png for a plot.

        Raises:
            InputError: The suffix is another, or the file cannot be written.
        """
        write_atomically(path, _WRITERS[checked_suffix(path)](self))

    def to_dataframe(self) -> Any:
        """The results for pandas.

        Returns:
            A DataFrame with one row for each policy and one for the bound, indexed by name. Its columns are the CSV's.
        """
        import pandas as pd

        return pd.DataFrame(self.rows()[: len(self.results)], index=list(self))

    def __repr__(self) -> str:
        deadlines = tables.deadline_columns(self)
        table = text_table(*tables.table_of(self, tables.score_columns(self, intervals=bool(deadlines))))
        if deadlines:
            table += ["", *text_table(*tables.table_of(self, deadlines, bounds=False))]
        notes = [line for note in tables.notes(self, legend=False) for line in wrapped(note)]
        return "\n".join([self.env or "Custom scenario", *table, *notes])

    def _repr_html_(self) -> str:
        return markup.html_table(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def checked_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"Cannot tell what to write to {path}: end its name in {', '.join(_WRITERS)}.")
    return suffix
