import json
import logging
import math
from contextlib import ExitStack, suppress
from typing import Annotated, Any

import typer

from v2ihil.cli.common import ConfigOption, JsonOption, RaysOption, TrafficOption, UnitOption
from v2ihil.cli.logs import leave_out_warnings, log_as_json
from v2ihil.config import Config
from v2ihil.config.chosen import chosen_unit, each_unit
from v2ihil.core.errors import InputError
from v2ihil.radios import front_end
from v2ihil.radios.tone_search import find_tone
from v2ihil.sim.live import LiveRadio
from v2ihil.sim.scene import Scene
from v2ihil.sim.summary import describe
from v2ihil.stream.client import RadioClient

LockstepOption = Annotated[
    bool, typer.Option("--lockstep", help="Wait for each plan, and not for the wall clock.")
]

_TONE = """\
The source is at {source_hz:,.0f} Hz. Set:
[radio] frequency_hz = {frequency_hz:.0f}
[array] spacing_wavelengths = {spacing_wavelengths:.4f}"""


def drive_scene(
    scene: Scene, config: Config, lockstep: bool, timeout_s: float, unit: str | None = None
) -> dict[str, Any]:
    """Plays one unit, or all."""
    units = range(config.unit_count) if unit is None else [config.unit_index(unit)]
    leave_out_warnings()
    with ExitStack() as stack:
        clients = {
            each: stack.enter_context(
                RadioClient(config, timeout_s=timeout_s, lockstep=lockstep, unit=each)
            )
            for each in units
        }
        live = LiveRadio(scene, clients, lockstep)
        with suppress(KeyboardInterrupt):
            live.run()
    return live.summary()


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    print(json.dumps(summary) if as_json else describe(summary))


def radio(
    config: ConfigOption = None,
    traffic: TrafficOption = None,
    rays: RaysOption = None,
    lockstep: LockstepOption = False,
    timeout: Annotated[
        float, typer.Option(min=0.1, max=1e6, help="Seconds to wait for a silent daemon.")
    ] = 10,
    as_json: JsonOption = False,
    duration: Annotated[
        float | None, typer.Option(min=0.01, help="Stop after this many seconds.")
    ] = None,
    search: Annotated[
        bool,
        typer.Option(
            "--find-tone", help="Only find the CN0566 kit's source, and print the settings for it."
        ),
    ] = False,
    unit: UnitOption = None,
) -> None:
    """Be the front end of a running daemon: the radio of [radio], or a simulated one."""
    settings = Config.load(config)
    kinds = {each.radio.kind for each in each_unit(settings)}
    plays_all = unit is None and kinds == {"simulated"} and not search
    own = settings.of_unit(0 if plays_all else chosen_unit(settings, unit))
    if search:
        tone = find_tone(own)
        print(json.dumps(tone._asdict()) if as_json else _TONE.format(**tone._asdict()))
        return
    if own.radio.kind == "simulated":
        if duration:
            settings = settings.updated("--duration", scene={"duration_s": duration})
        scene = Scene(settings, traffic, rays)
        print_summary(drive_scene(scene, settings, lockstep, timeout, unit), as_json)
        return
    if traffic or rays:
        raise InputError(
            f'{config}: [radio] kind = "{own.radio.kind}" is a real radio, and --traffic and '
            "--rays are for the simulated one. Leave them out."
        )
    log_as_json(logging.INFO)
    with front_end.FrontEnd(own, timeout, lockstep) as loop:
        try:
            with suppress(KeyboardInterrupt):
                loop.run(duration or math.inf)
        finally:
            print(json.dumps(loop.summary()) if as_json else front_end.describe(loop.summary()))
