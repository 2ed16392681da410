"""The command line. Each command is the function `command` of the module of its name."""

import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from zoo.core.errors import ConvergenceWarning, DataError
from zoo.core.version import __version__

COMMANDS = ["fish", "mixture", "demo", "list", "compare", "report", "predict"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 done, 2 bad input or usage, 3 written but not converged."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_zoo)
    # Only the command that is wanted is imported.
    for name in arguments[:1] if arguments[:1] and arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(import_module(f"zoo.cli.{name}").command)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it is among the result's warnings
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="zoo")
        except (DataError, MemoryError) as error:
            print(f"Error: {error or 'there is not enough memory.'}", file=sys.stderr)
            sys.exit(2)


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"zoo {__version__}")
        raise typer.Exit


def _zoo(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian models for biomedical classification. Try `zoo demo`."""
