import shutil
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.core.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def examples_folder() -> Path:
    in_wheel, in_checkout = _PACKAGE / "examples", _PACKAGE.parent / "examples"
    return in_wheel if in_wheel.is_dir() else in_checkout


def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("examples"),
) -> None:
    """Copy out the campaigns, settings and programs that the manual runs."""
    source = examples_folder()
    if folder.resolve().is_relative_to(source.resolve()):
        print(f"They are already in {source}.")
        return
    try:
        shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    except FileExistsError:
        raise InputError(
            f"{folder}: exists, and is never overwritten. Name a new folder."
        ) from None
    except OSError as error:
        cause = error.strerror or "a file could not be copied"
        raise InputError(f"{folder}: cannot be written: {cause}. Name another folder.") from None
    print(f"They are now in {folder}.")
