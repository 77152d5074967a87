import logging
import math
import re
import threading
from contextlib import ExitStack, closing
from typing import Annotated

import typer

from v2ihil.cli.common import ConfigOption
from v2ihil.cli.logs import leave_out_warnings
from v2ihil.cli.signals import on_stop
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.positions.cam import CamSource
from v2ihil.positions.feed import Feed
from v2ihil.positions.gpsd import GpsdSource
from v2ihil.positions.source import Counts, Source

_GPSD_PORT = "2947"
_MAX_NUMBER = 0xFFFFFFFF


def _station(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,10})(?:=([0-9]{1,10}))?", text.replace(" ", ""))
    if not match or max(int(match[1]), int(match[2] or 0)) > _MAX_NUMBER:
        raise InputError(f"--station {text[:40]!r} is not two 32-bit numbers. Write it as 4711=0.")
    return int(match[1]), int(match[2] or match[1])


def reports(
    config: ConfigOption = None,
    gpsd: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help=f"Read gpsd. Without --cam: {_GPSD_PORT}."),
    ] = None,
    vehicle: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=_MAX_NUMBER, help="The radio's number of gpsd's car."),
    ] = 0,
    cam: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Listen for ETSI CAMs on UDP.")
    ] = None,
    station: Annotated[
        list[str] | None,
        typer.Option(metavar="ID=N", help="Take only this station, as vehicle N. May be repeated."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="End after this long.")
    ] = None,
) -> None:
    """Feed a running daemon with cars' own positions, from gpsd or from ETSI CAMs."""
    settings, stop, counts = Config.load(config), threading.Event(), Counts(sent=0)
    if not settings.road.origin_deg or settings.road.motion == "free":
        raise InputError(
            f"{config or 'The default site'}: has no road on the Earth. Set [road] origin_deg to "
            'the latitude and longitude of x = y = 0, and leave motion = "road".'
        )
    if (station and not cam) or (vehicle and cam and not gpsd):
        raise InputError("--vehicle goes with --gpsd, and --station ID=N with --cam.")
    stations = dict(map(_station, station or ()))
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("v2ihil").setLevel(logging.INFO)
    leave_out_warnings()  # they are about the radio, and the daemon logs them
    on_stop(stop.set)
    with ExitStack() as stack:
        sources: list[Source] = []
        if gpsd or not cam:
            sources.append(GpsdSource(gpsd or _GPSD_PORT, vehicle, counts))
            stack.enter_context(closing(sources[-1]))
        if cam:
            sources.append(CamSource(cam, stations, settings.access, counts))
            stack.enter_context(closing(sources[-1]))
        Feed(settings, sources, counts).run(stop, math.inf if seconds is None else seconds)
    print("\n".join(f"{kind:15}{number}" for kind, number in counts.items()))
