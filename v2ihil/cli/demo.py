import sys
from typing import Annotated

import typer

from v2ihil.cli.common import (
    ConfigOption,
    EncodingOption,
    JsonOption,
    RaysOption,
    RecordOption,
    TrafficOption,
)
from v2ihil.cli.examples import examples_folder
from v2ihil.cli.radio import LockstepOption, drive_scene, print_summary
from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.sim.scene import Scene
from v2ihil.sim.traced_site import with_traced_site
from v2ihil.stream.process import DaemonProcess, private_endpoints
from v2ihil.traces.recorder import files_of


def demo(
    config: ConfigOption = None,
    traffic: TrafficOption = None,
    rays: RaysOption = None,
    lockstep: LockstepOption = False,
    record: RecordOption = None,
    as_json: JsonOption = False,
    encoding: EncodingOption = None,
    corridor: Annotated[
        bool, typer.Option("--corridor", help="Three units, three lanes and a blockage.")
    ] = False,
) -> None:
    """Track a simulated car, with the daemon and the radio as two processes."""
    if corridor and (config or rays):
        raise InputError(
            f"--corridor is a site of its own, and so is {config or rays}. Leave out --corridor: "
            "any site with several units runs as a corridor."
        )
    settings = Config.load(examples_folder() / "corridor" / "site.toml" if corridor else config)
    if not traffic:
        settings = with_traced_site(settings, rays or settings.scene.rays)
    scene = Scene(settings, traffic, rays)
    names = getattr(scene.traffic, "named", {}) | settings.daemon.vehicle_names
    with private_endpoints() as endpoints:
        keys = endpoints | settings.daemon.model_dump(exclude_unset=True) | {"vehicle_names": names}
        with DaemonProcess(settings.updated(daemon=keys), record) as daemon:
            summary = drive_scene(scene, daemon.config, lockstep, timeout_s=10)
    print_summary(summary, as_json)
    if (status := daemon.close()) < 0:
        raise RunError(f"The daemon was killed by signal {-status}.")
    if status:
        raise RunError("The daemon failed. Its log above gives the cause.")
    if record:
        print(f"Wrote {', '.join(map(str, files_of(record)))}.", file=sys.stderr)
