"""`v2ihil evaluate`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from v2ihil import campaign as campaigns
from v2ihil.campaign.plan import as_text
from v2ihil.cli.common import JsonOption

_SHOWN = ("rmse_x_m", "lost", "covered", "gain", "rate_bps_hz", "outage", "los_rate_bps_hz")
_SHOWN_OF_SERVICE = ("position_error_m", "lost", "rate_bps_hz", "loss_db", "handovers", "air_time")
_SHOWN_IF_ANY = ("right_lane", "warned", "misled")


def evaluate(
    campaign: Annotated[Path, typer.Argument(help="The campaign, as TOML.")],
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write all metrics to a .csv or .json. May be repeated."),
    ] = None,
    drives: Annotated[
        int | None, typer.Option(metavar="N", help="At each point, in place of the file's number.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a seeded Monte-Carlo campaign, or resume an interrupted one."""
    # Dask logs tracebacks for a lost scheduler, which is reported here in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        results = campaigns.evaluate(
            campaign,
            out=out or (),
            drives=drives,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        raise
    text, encoding = results.to_json() if as_json else _table(results), sys.stdout.encoding
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="")


def _table(results: campaigns.Results) -> str:
    shown = [*_SHOWN, *(name for name in _SHOWN_IF_ANY if (results[name] >= 0.001).any())]
    if any(row["covered_row"] is not None for row in results.rows):
        shown.insert(1, "rmse_y_m")
    if "handovers" in results.rows[0]:
        shown = [*_SHOWN_OF_SERVICE, *(name for name in shown if name in _SHOWN_IF_ANY)]
    lines = [[*results.labels, *shown]]
    for row in results.rows:
        labels = [repr(as_text(row[label]))[1:-1] for label in results.labels]
        figures = [_figure(row[name], row[f"{name}_low"], row[f"{name}_high"]) for name in shown]
        lines.append(labels + figures)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def _figure(value: float | None, low: float | None, high: float | None) -> str:
    """With the distance to the farther end of its interval."""
    if value is None:
        return "-"
    if low is None or high is None:
        return f"{value:.4g}"
    return f"{value:.4g} +-{max(high - value, value - low):.2g}"
