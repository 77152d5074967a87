import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.cli import common
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.text import printable
from v2ihil.files.writing import refuse_to_overwrite, standard_stream
from v2ihil.traces import replay as traces
from v2ihil.traces.recording import Recording
from v2ihil.traces.replay_recording import changed_settings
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
) -> None:
    """Run a trace through the engine."""
    settings, first = Config.load(config), common.parse_start(start)
    if out:
        refuse_to_overwrite(out, (config, patterns, truth, *traces.input_files(trace, settings)))
    if (truth_offset or truth_vehicle) and not truth:
        raise InputError("--truth-offset and --truth-vehicle describe a log. Give it with --truth.")
    if verify and changed_settings(Recording(trace), settings):
        raise InputError(
            f"{config}: differs from what {trace} was recorded with. Verify without it."
        )
    totals = Totals(truth, truth_offset, truth_vehicle)
    with ExitStack() as stack:
        writer = stack.enter_context(writing_tracks(out)) if out else None
        if verify:
            verify_recording(trace)
        for block in traces.replay(
            trace,
            settings,
            start=first,
            patterns=patterns,
            probes=probes,
            decibels=decibels,
            variable=variable,
            axes=axes,
            datatype=datatype,
            extended=True,
        ):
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


def _lines(summary: dict[str, float]) -> str:
    width = max(15, *(len(name) + 2 for name in summary))
    shown = {name: f"{n:.3g}" if isinstance(n, float) else n for name, n in summary.items()}
    return "\n".join(f"{name.replace('_', ' '):{width}}{text}" for name, text in shown.items())
