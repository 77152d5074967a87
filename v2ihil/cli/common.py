"""What the commands share. A command only parses, calls the library and prints."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Settings, as TOML.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
