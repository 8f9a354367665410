"""The `lp-gym` command. Each command imports its heavy libraries only when it runs."""

import importlib
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

import lp_gym
from lp_gym.cli.output import tolerate_any_console, warnings_as_lines
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import import_users_module
from lp_gym.text import printable

__all__ = ["main"]

_COMMANDS = ("train", "benchmark", "solve", "reproduce", "play", "sweep", "challenge", "export", "inspect")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, as `lp-gym` does.

    Args:
        arguments: The words after `lp-gym`. The default is the process's own.

    Raises:
        SystemExit: With status 2 and one line on standard error after a user's mistake.
    """
    tolerate_any_console()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with warnings_as_lines():
            status = application()(words, prog_name="lp-gym", standalone_mode=False)
    except Exception as error:
        # Typer's usage errors come from Click or from its own copy of it, depending on the version.
        if hasattr(error, "format_message"):
            message = f"{error.format_message()} See lp-gym {words[0] + ' ' if words[0] in _COMMANDS else ''}--help."
        elif isinstance(error, InputError | OSError):
            message = str(error)
            if type(error).__name__ == "PolicyError":  # The fault is in the user's code, so they need to see where.
                traceback.print_exception(error.__cause__)
        else:
            raise
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
    if status:
        sys.exit(status)


def application() -> typer.Typer:
    app = typer.Typer(
        help="Live prefetching: train agents, and score any policy against the exact optimum.",
        context_settings={"help_option_names": ["-h", "--help"]},
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in _COMMANDS:
        command = getattr(importlib.import_module(f"lp_gym.cli.{name}"), name)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"lp-gym {lp_gym.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    modules: Annotated[
        list[str] | None,
        typer.Option(
            "--import",
            metavar="MODULE",
            help="Import your own module first: for the kinds that it registers, or that a saved run names.",
        ),
    ] = None,
) -> None:
    for module in modules or []:
        import_users_module(module)
