"""The command line: one module a command, each with a function of the same name."""

import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from v2ihil.cli.signals import on_termination
from v2ihil.core.errors import InputError, RunError
from v2ihil.files.text import log_printably, printable

COMMANDS = (
    "demo",
    "serve",
    "radio",
    "replay",
    "report",
    "watch",
    "reports",
    "codebook",
    "evaluate",
    "calibrate",
    "doctor",
    "drive",
    "gnuradio",
    "keygen",
    "examples",
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(import_module("importlib.metadata").version("v2ihil"))
        raise typer.Exit


def application(arguments: list[str]) -> typer.Typer:
    """Imports only the command that is asked for, so the daemon never loads the simulator."""
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @application.callback()
    def _about(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Print the version.")
        ] = False,
    ) -> None:
        """Real-time beam tracking between a millimetre-wave radio and its phased array."""

    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        application.command(name)(getattr(import_module(f"v2ihil.cli.{name}"), name))
    return application


def _interrupt() -> None:
    raise KeyboardInterrupt


def main() -> None:
    on_termination(_interrupt)
    log_printably()
    try:
        try:
            application(sys.argv[1:])(prog_name="v2ihil")
        finally:
            logging.shutdown()  # the log comes before any last message
            sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, RunError, OSError) as error:
        if not isinstance(error, BrokenPipeError):
            print(printable(str(error)), file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python tries to flush again
        sys.exit(2 if isinstance(error, InputError) else 1)
