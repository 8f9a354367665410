"""What the commands print: results on standard output, progress on standard error."""

import codecs
import contextlib
import io
import json
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from lp_gym.text import printable, text_table, wrapped

_SPELLINGS = {"Γ": "Gamma", "−": "-", "≥": ">=", "≤": "<=", "≈": "~", "√": "sqrt", "…": "...", "×": "x", "÷": "/"}


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def width() -> int:
    """That of the terminal; 80 columns for a file or a pipe."""
    return max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else 80


def print_lines(lines: Iterable[str], wrap: bool = True) -> None:
    for line in lines:
        print(*(wrapped(line, width()) if wrap else [printable(line)]), sep="\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], numeric: bool = True) -> None:
    print(*text_table(header, rows, numeric, width()), sep="\n")


def tolerate_any_console() -> None:
    """Spell out the letters that a console's code page lacks, where Python would stop."""

    def spelled(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        letters = error.object[error.start : error.end]
        return "".join(_SPELLINGS.get(letter, ascii(letter)[1:-1]) for letter in letters), error.end

    codecs.register_error("lp-gym", spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="lp-gym")


@contextlib.contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each warning that is meant for users once, without its source."""
    usual, seen = warnings.showwarning, set[str]()

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if category is not UserWarning:
            usual(message, category, *details, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {printable(message)}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `report(done, total)`, which draws a bar on standard error."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    bar = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)

    def report(done: int, total: int) -> None:
        bar.start()  # Not before the work begins, so that an error in the arguments stays one line.
        bar.update(task, completed=done, total=total)

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
