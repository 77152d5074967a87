import json
import logging
from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from v2ihil.cli.common import ConfigOption, RecordOption, UnitOption
from v2ihil.cli.logs import leave_out_warnings, log_as_json
from v2ihil.config import Config
from v2ihil.config.chosen import chosen_unit
from v2ihil.core.errors import InputError, RunError
from v2ihil.radios.gnuradio import GnuRadioBridge
from v2ihil.stream.daemon import Daemon


def gnuradio(
    config: ConfigOption = None,
    serve: Annotated[bool, typer.Option("--serve", help="Run the daemon here too.")] = False,
    record: RecordOption = None,
    unit: UnitOption = None,
) -> None:
    """Join GNU Radio's ZeroMQ blocks to the daemon. Prints its endpoints, and last its counts."""
    settings = Config.load(config)
    index = chosen_unit(settings, unit)
    if record and not serve:
        raise InputError("The daemon records. Add --serve, or give --record to `v2ihil serve`.")
    log_as_json(logging.INFO)
    if serve:
        leave_out_warnings()  # the daemon logs them
    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(settings, record)) if serve else None
        own = (daemon.config if daemon else settings).of_unit(index)
        bridge = stack.enter_context(GnuRadioBridge(own))
        with suppress(KeyboardInterrupt):
            print(json.dumps(bridge.endpoints), flush=True)
            while daemon is None or daemon.is_serving:
                bridge.poll(0.1)
    print(json.dumps(+bridge.counts))
    if daemon and daemon.failure:
        raise RunError(str(daemon.failure))
