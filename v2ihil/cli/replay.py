import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.cells import cell_len

from v2ihil.cli import common
from v2ihil.cli.logs import leave_out_warnings
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.text import printable
from v2ihil.files.writing import refuse_to_overwrite, standard_stream
from v2ihil.traces import replay as traces
from v2ihil.traces.recording import Recording, Survivors
from v2ihil.traces.replay_recording import Rerun
from v2ihil.traces.replay_recording import verify as verify_recording
from v2ihil.traces.results import Totals
from v2ihil.traces.tracks import writing_tracks


def replay(
    trace: common.TraceArgument,
    config: common.ConfigOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the tracks, as .csv, .npz, .mat or .geojson."),
    ] = None,
    start: common.StartOption = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Fail unless the recorded decisions come out again.")
    ] = False,
    patterns: common.PatternsOption = None,
    probes: common.ProbesOption = None,
    decibels: common.DecibelsOption = None,
    as_json: common.JsonOption = False,
    variable: common.VariableOption = None,
    axes: common.AxesOption = None,
    datatype: common.DatatypeOption = None,
    encoding: common.EncodingOption = None,
    truth: common.TruthOption = None,
    truth_offset: common.TruthOffsetOption = 0,
    truth_vehicle: common.TruthVehicleOption = None,
    unit: common.UnitOption = None,
) -> None:
    """Run a trace through the engine."""
    settings, first = Config.load(config), common.parse_start(start)
    if out:
        refuse_to_overwrite(out, (config, patterns, truth, *traces.input_files(trace, settings)))
    if (truth_offset or truth_vehicle) and not truth:
        raise InputError("--truth-offset and --truth-vehicle describe a log. Give it with --truth.")
    if verify and not Rerun(Recording(trace), settings, unit).is_as_recorded:
        if unit is not None and Recording(trace).config.unit_count > 1:
            raise InputError(f"{trace}: its units decided together. Verify without --unit.")
        raise InputError(
            f"{config}: differs from what {trace} was recorded with. Verify without it."
        )
    leave_out_warnings()
    totals = Totals(truth, truth_offset, truth_vehicle)
    with ExitStack() as stack:
        writer = stack.enter_context(writing_tracks(out)) if out else None
        if verify:
            verify_recording(trace)
        blocks = traces.replay(
            trace,
            settings,
            start=first,
            patterns=patterns,
            probes=probes,
            decibels=decibels,
            variable=variable,
            axes=axes,
            datatype=datatype,
            unit=unit,
        )
        for block in (survivors := Survivors(blocks)):
            totals.add(block)
            if writer:
                writer.write(block)
        summary = totals.summary()
        if totals.refusal and summary["refused"] == summary["soundings"]:
            raise InputError(f"{trace}: every sounding was refused. {totals.refusal}")
    if verify:
        summary["verified"] = summary["soundings"]
    for remark in totals.remarks():
        print(printable(f"{trace}: {remark}"), file=sys.stderr)
    stream = sys.stderr if out and standard_stream(out) == 1 else sys.stdout
    print(json.dumps(summary) if as_json else _lines(summary), file=stream)
    if survivors.loss:
        raise survivors.loss


def _unit_lines(units: dict[str, Any]) -> list[str]:
    rows: list[tuple[str, ...]] = [
        ("unit", "soundings", "polls", "served", "handovers to", "warnings")
    ]
    for name, unit in units.items():
        counts = (
            unit["soundings"],
            unit["polls"],
            f"{unit['served_share']:.1%}",
            unit["handovers_to"],
        )
        warnings = ", ".join(unit["warnings"]).replace("_", " ")
        rows.append((printable(name), *map(str, counts), warnings))
    width = max(cell_len(row[0]) for row in rows)
    line = "{}{}  {:>10}  {:>10}  {:>6}  {:>12}  {}"
    return [
        line.format(name, " " * (width - cell_len(name)), *rest).rstrip() for name, *rest in rows
    ]


def _lines(summary: dict[str, Any]) -> str:
    units = summary.pop("units", None)
    width = max(15, *(len(name) + 2 for name in summary))
    shown = {name: f"{n:.3g}" if isinstance(n, float) else n for name, n in summary.items()}
    lines = [f"{name.replace('_', ' '):{width}}{text}" for name, text in shown.items()]
    return "\n".join([*lines, "", *_unit_lines(units)] if units else lines)
