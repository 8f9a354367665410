"""The `lp-gym` command. Each command imports its heavy libraries only when it runs."""

import importlib
import sys
from collections.abc import Sequence

import typer

from lp_gym.cli.output import printable
from lp_gym.model.checks import InputError

__all__ = ["main"]

_COMMANDS = ("train", "benchmark", "solve", "reproduce", "play", "sweep", "export", "inspect")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake exits with status 2 and one line on standard error."""
    app = typer.Typer(
        help="Live prefetching: train agents, and score any policy against the exact optimum.",
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in _COMMANDS:
        command = getattr(importlib.import_module(f"lp_gym.cli.{name}"), name)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = app(words, prog_name="lp-gym", standalone_mode=False)
    except Exception as error:
        # Typer's usage errors come from Click or from its own copy of it, depending on the version.
        if hasattr(error, "format_message"):
            message = f"{error.format_message()} See lp-gym {words[0] + ' ' if words[0] in _COMMANDS else ''}--help."
        elif isinstance(error, InputError | OSError):
            message = str(error)
        else:
            raise
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
    if status:
        sys.exit(status)
