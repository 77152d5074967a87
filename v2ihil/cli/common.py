"""What the commands share. A command only parses, calls the library and prints."""

from pathlib import Path
from typing import Annotated

import typer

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
RaysOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A ray-traced drive, as CSV.")]
