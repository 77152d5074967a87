import sys
from contextlib import suppress
from typing import Annotated

import typer

from v2ihil.cli.common import ConfigOption, UnitOption
from v2ihil.cli.logs import leave_out_warnings
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.report import live


def watch(
    config: ConfigOption = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="End after this long. Or press q.")
    ] = None,
    unit: UnitOption = None,
) -> None:
    """Show a running daemon's road, cars, beams, warnings, SNR and latency."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds {seconds:g} is not a length of time. Give more than 0.")
    leave_out_warnings()
    with suppress(KeyboardInterrupt):
        live.watch(Config.load(config), sys.stdout, seconds or float("inf"), unit)
