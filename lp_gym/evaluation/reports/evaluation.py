"""The scores as users get them: with the methods that show and save them."""

import json
import os
from pathlib import Path

from lp_gym.evaluation.reports.page import html_report
from lp_gym.evaluation.results import Scores
from lp_gym.files import csv_text, write_atomically
from lp_gym.model.checks import InputError

SUFFIXES = (".json", ".csv", ".html")


class Evaluation(Scores):
    """Policies scored on the same episodes. Index it by a policy's name."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, CSV or a self-contained HTML report, by the file's suffix."""
        suffix = checked_suffix(path)
        if suffix == ".html":
            write_atomically(path, html_report([self]))
        elif suffix == ".csv":
            write_atomically(path, csv_text(self.rows()))
        else:
            write_atomically(path, json.dumps(self.to_dict(), indent=2) + "\n")


def checked_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell what to write to {path}: end its name in {', '.join(SUFFIXES)}.")
    return suffix
