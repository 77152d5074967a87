import sys
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.cli import common
from v2ihil.cli.logs import leave_out_warnings
from v2ihil.config import Config
from v2ihil.files.text import printable
from v2ihil.files.writing import refuse_to_overwrite, standard_stream


def report(
    trace: common.TraceArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write, as HTML.")],
    config: common.ConfigOption = None,
    start: common.StartOption = None,
    patterns: common.PatternsOption = None,
    probes: common.ProbesOption = None,
    decibels: common.DecibelsOption = None,
    vehicle: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show only this one. May be repeated.")
    ] = None,
    variable: common.VariableOption = None,
    axes: common.AxesOption = None,
    datatype: common.DatatypeOption = None,
    truth: common.TruthOption = None,
    truth_offset: common.TruthOffsetOption = 0,
    truth_vehicle: common.TruthVehicleOption = None,
    encoding: common.EncodingOption = None,
    unit: common.UnitOption = None,
) -> None:
    """Write one self-contained page about a trace."""
    leave_out_warnings()
    from v2ihil.report.page import write_report  # Matplotlib would slow `v2ihil --help`

    refuse_to_overwrite(out, [config])
    write_report(
        trace,
        out,
        Config.load(config),
        start=common.parse_start(start),
        patterns=patterns,
        probes=probes,
        decibels=decibels,
        vehicles=vehicle or (),
        variable=variable,
        axes=axes,
        datatype=datatype,
        truth=truth,
        truth_offset_s=truth_offset,
        truth_vehicle=truth_vehicle,
        unit=unit,
    )
    if not standard_stream(out):
        print(printable(f"Wrote {out}."), file=sys.stderr)
