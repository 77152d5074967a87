"""`v2ihil codebook`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.beams import export_codebook
from v2ihil.cli.common import ConfigOption, UnitOption
from v2ihil.config import Config, named_files
from v2ihil.config.chosen import unit_settings
from v2ihil.files.writing import refuse_to_overwrite


def codebook(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .npz, .csv, .h or .mat.")],
    config: ConfigOption = None,
    degrees: Annotated[bool, typer.Option("--degrees", help="CSV of degrees, not codes.")] = False,
    first_index: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the first beam. Default: what the daemon publishes."),
    ] = None,
    element_order: Annotated[
        str, typer.Option(metavar="ORDER", help="wiring, space, reversed, or a list: 2,0,1.")
    ] = "wiring",
    unit: UnitOption = None,
) -> None:
    """Design the site's codebook and export it."""
    site = Config.load(config)
    settings = unit_settings(site, unit)
    refuse_to_overwrite(out, (config, *named_files(site)))
    book = export_codebook(
        settings, out, degrees=degrees, first_index=first_index, element_order=element_order
    )
    (beams, chains, antennas), rows = book.codes.shape, settings.array.rows
    print(
        f"{out}: {beams} beams, numbered {book.labels.min()} to {book.labels.max()}, for "
        f"antennas = {antennas}, {f'rows = {rows}, ' * (rows > 1)}rf_chains = {chains}, "
        f"phase_bits = {book.phase_bits}."
    )
    table = settings.beams.table
    if first_index is not None and (table or first_index != settings.beams.first_index):
        setting = "table to a file that holds them" if table else f"first_index = {first_index}"
        beams_table = "[units.beams]" if site.unit_count > 1 else "[beams]"
        print(
            f"For the daemon to publish these indices, set {beams_table} {setting}.",
            file=sys.stderr,
        )
