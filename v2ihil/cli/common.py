"""What the commands share. A command only parses, calls the library and prints."""

import os
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.core.errors import InputError
from v2ihil.files.text import ENCODING_VARIABLE


def _name_encoding(context: typer.Context, name: str | None) -> None:
    """In the environment, where every reader and a child process find it."""
    if name:
        before = os.environ.get(ENCODING_VARIABLE, "")
        os.environ[ENCODING_VARIABLE] = name
        context.call_on_close(lambda: os.environ.update({ENCODING_VARIABLE: before}))


EncodingOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", callback=_name_encoding, help="Of text files that are not UTF-8, as gbk."
    ),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML.")
]
UnitOption = Annotated[
    str | None,
    typer.Option("--unit", metavar="NAME_OR_INDEX", help="In a corridor: which of the [[units]]."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
RecordOption = Annotated[
    Path | None, typer.Option(metavar="NAME", help="Write NAME.sigmf-meta, -data and -records.")
]
TrafficOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Real trajectories: a table, or SUMO's output.")
]
RaysOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A ray-traced drive, as CSV.")
]

TraceArgument = Annotated[
    Path, typer.Argument(help="A recording, snapshots or channel estimates, or a table of sweeps.")
]
StartOption = Annotated[
    str | None,
    typer.Option(metavar="X,Y,V", help="The car at the first snapshot, in metres and m/s."),
]
PatternsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="For sweeps: the beams' measured patterns.")
]
ProbesOption = Annotated[
    int | None, typer.Option(metavar="K", help="For sweeps: the beams to read of each row.")
]
DecibelsOption = Annotated[
    bool | None, typer.Option("--db/--linear", help="For sweeps: the unit, if no header has it.")
]
VariableOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="For .mat, .h5 and .npz: the array to read.")
]
AxesOption = Annotated[
    str | None, typer.Option(metavar="NAMES", help="Of that array, as time,elements,subcarriers.")
]
DatatypeOption = Annotated[
    str | None, typer.Option(metavar="TYPE", help="For raw samples: cf32_le, ci16_le and so on.")
]
TruthOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Where the cars really were: CSV, NMEA or GPX.")
]
TruthOffsetOption = Annotated[
    float, typer.Option(metavar="S", help="Seconds to add to the truth's times.")
]
TruthVehicleOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The vehicle whose log the truth is.")
]


def parse_start(text: str | None) -> tuple[float, float, float] | None:
    if text is None:
        return None
    try:
        x_m, y_m, speed_mps = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--start {text[:60]!r} is not three numbers in metres and m/s. "
            "Write it as --start=-50,8.5,19.4."
        ) from None
    if not (abs(x_m) <= 1e5 and abs(y_m) <= 1e5 and abs(speed_mps) <= 1e3):
        raise InputError(
            f"--start {text[:60]!r} is not within 100 km and 1,000 m/s. "
            "Give metres from the array, and m/s."
        )
    return x_m, y_m, speed_mps
