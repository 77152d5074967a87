import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from v2ihil.cli import common
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite, replacing, standard_stream
from v2ihil.traces import replay as traces
from v2ihil.traces.recording import Recording
from v2ihil.traces.replay_recording import changed_settings
from v2ihil.traces.replay_recording import verify as verify_recording
from v2ihil.traces.results import DecisionWriter, Totals


def replay(
    trace: common.TraceArgument,
    config: common.ConfigOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row of CSV for each sounding.")
    ] = None,
    start: common.StartOption = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Fail unless the recorded decisions come out again.")
    ] = False,
    patterns: common.PatternsOption = None,
    probes: common.ProbesOption = None,
    decibels: common.DecibelsOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Run a trace through the engine."""
    settings, first = Config.load(config), common.parse_start(start)
    if out:
        refuse_to_overwrite(out, (config, patterns, *traces.input_files(trace, settings)))
    if verify and changed_settings(Recording(trace), settings):
        raise InputError(
            f"{config}: differs from what {trace} was recorded with. Verify without it."
        )
    verified = {"verified": verify_recording(trace)} if verify else {}
    totals = Totals()
    with ExitStack() as stack:
        writer = DecisionWriter(stack.enter_context(replacing(out))) if out else None
        for block in traces.replay(
            trace, settings, start=first, patterns=patterns, probes=probes, decibels=decibels
        ):
            totals.add(block)
            if writer:
                writer.write(block)
        summary = totals.summary() | verified
        if totals.refusal and summary["refused"] == summary["soundings"]:
            raise InputError(f"{trace}: every sounding was refused. {totals.refusal}")
        if writer:
            writer.finish()
    if totals.refusal:
        print(f"{trace}: {summary['refused']} refused. {totals.refusal}", file=sys.stderr)
    lines = (f"{name.replace('_', ' '):15}{round(value, 3)}" for name, value in summary.items())
    stream = sys.stderr if out and standard_stream(out) == 1 else sys.stdout
    print(json.dumps(summary) if as_json else "\n".join(lines), file=stream)
