"""What `calibrate` and `doctor` share."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.cli.logs import leave_out_warnings
from v2ihil.core.errors import InputError

SurveyArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[TRACE]", help="A recording, or snapshots. Without it: live."),
]
AngleOption = Annotated[
    float | None,
    typer.Option(metavar="DEGREES", help="The source, from broadside towards the last element."),
]
ElevationOption = Annotated[
    float | None,
    typer.Option(metavar="DEGREES", help="And its elevation, towards the last row. Default: 0."),
]
AtOption = Annotated[
    str | None, typer.Option(metavar="X,Y", help="Or the source's place on the site, in metres.")
]
SoundingsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Live: how many to take. Default: by the array.")
]
TimeoutOption = Annotated[
    float, typer.Option(min=0.1, max=1e6, help="Live: seconds to wait for a silent front end.")
]


def parse_place(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        x_m, y_m = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--at {text[:60]!r} is not two numbers. Write it as --at=5,8.5."
        ) from None
    return x_m, y_m


def show_progress() -> None:
    """The daemon's own warnings come back as findings, so they are not logged as well."""
    if logging.lastResort:
        logging.lastResort.setLevel(logging.INFO)
    logging.getLogger("v2ihil.stream").setLevel(logging.ERROR)
    leave_out_warnings()
    for name in ("v2ihil.bringup", "v2ihil.traces"):
        logging.getLogger(name).setLevel(logging.INFO)
