"""What the commands share. A command only parses, calls the library and prints."""

from pathlib import Path
from typing import Annotated

import typer

from v2ihil.core.errors import InputError

ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
RecordOption = Annotated[
    Path | None, typer.Option(metavar="NAME", help="Write NAME.sigmf-meta and NAME.sigmf-data.")
]
TrafficOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Real trajectories: CSV, or SUMO's FCD XML.")
]
RaysOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A ray-traced drive, as CSV.")
]

TraceArgument = Annotated[
    Path, typer.Argument(help="A recording, SigMF, .npy or .mat snapshots, or a CSV of sweeps.")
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
