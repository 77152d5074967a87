"""The command line: one module a command, each with a function of the same name."""

import sys
from importlib import import_module

import typer

from v2ihil.errors import InputError, RunError

COMMANDS = (
    "demo",
    "serve",
    "radio",
    "replay",
    "report",
    "watch",
    "codebook",
    "evaluate",
    "calibrate",
    "doctor",
    "drive",
    "gnuradio",
    "keygen",
)


def application(arguments: list[str]) -> typer.Typer:
    """Imports only the command that is asked for, so the daemon never loads the simulator."""
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @application.callback()
    def _about() -> None:
        """Real-time beam tracking between a millimetre-wave radio and its phased array."""

    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        application.command(name)(getattr(import_module(f"v2ihil.cli.{name}"), name))
    return application


def main() -> None:
    try:
        application(sys.argv[1:])(prog_name="v2ihil")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
