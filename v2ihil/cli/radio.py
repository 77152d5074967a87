import json
from contextlib import suppress
from typing import Annotated, Any

import typer

from v2ihil.cli.common import ConfigOption, JsonOption, RaysOption, TrafficOption
from v2ihil.config import Config
from v2ihil.sim.live import LiveRadio
from v2ihil.sim.scene import Scene
from v2ihil.stream.client import RadioClient

LockstepOption = Annotated[
    bool, typer.Option("--lockstep", help="Wait for each plan, and not for the wall clock.")
]

_LINES = """\
cars            {cars} ({cars_lost} lost)
soundings       {soundings} ({refused} refused, {unanswered} messages unanswered)
pointing gain   {pointing_gain:.4f} of full
RMSE of x       {rmse_x_m:.3f} m
95% interval    holds the true angle {covered:.1%} of the time
beam switches   {beam_switches}
round trip      p50 {round_trip_p50_us:.0f} us, p99 {round_trip_p99_us:.0f} us"""


def drive_scene(scene: Scene, config: Config, lockstep: bool, timeout_s: float) -> dict[str, Any]:
    with RadioClient(config, timeout_s=timeout_s, lockstep=lockstep) as client:
        live = LiveRadio(scene, client, lockstep)
        with suppress(KeyboardInterrupt):
            live.run()
    return live.summary()


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    print(json.dumps(summary) if as_json else _LINES.format(**summary))


def radio(
    config: ConfigOption = None,
    traffic: TrafficOption = None,
    rays: RaysOption = None,
    lockstep: LockstepOption = False,
    timeout: Annotated[
        float, typer.Option(min=0.1, max=1e6, help="Seconds to wait for a silent daemon.")
    ] = 10,
    as_json: JsonOption = False,
) -> None:
    """Simulate a front end for a running daemon, and say how well it tracked."""
    settings = Config.load(config)
    print_summary(drive_scene(Scene(settings, traffic, rays), settings, lockstep, timeout), as_json)
