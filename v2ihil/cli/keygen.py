from pathlib import Path
from typing import Annotated

import typer

from v2ihil.stream.access import write_keys


def keygen(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair for the daemon or for a client."""
    public, secret = write_keys(name)
    print(f"{public}: the public key, to hand out\n{secret}: the secret key, to keep")
