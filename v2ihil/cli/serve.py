import json
import logging
import os
import sys
import threading
from typing import Annotated

import typer

from v2ihil.cli.common import ConfigOption, RecordOption
from v2ihil.cli.logs import log_as_json
from v2ihil.cli.signals import on_stop
from v2ihil.config import Config
from v2ihil.core.errors import InputError, RunError
from v2ihil.stream.daemon import Daemon

_log = logging.getLogger(__name__)


def _stop_event(for_parent: bool) -> threading.Event:
    stop = threading.Event()
    on_stop(lambda: threading.Thread(target=stop.set).start())

    def watch_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    if for_parent:
        threading.Thread(target=watch_parent, daemon=True).start()
    return stop


def serve(
    config: ConfigOption = None,
    record: RecordOption = None,
    for_parent: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run the daemon. Once it listens, it prints its endpoints as one line of JSON."""
    log_as_json(logging.WARNING if for_parent else logging.INFO)
    settings = Config().updated(**json.loads(input())) if for_parent else Config.load(config)
    stop = _stop_event(for_parent)
    try:
        daemon = Daemon(settings, record)
    except (InputError, RunError) as error:
        if not for_parent:
            raise
        print(json.dumps({"error": str(error), "bad_input": isinstance(error, InputError)}))
        raise typer.Exit(1) from None

    with daemon:
        print(json.dumps(daemon.endpoints), flush=True)
        while daemon.is_serving and not stop.wait(0.5):
            pass
    totals = daemon.counters()
    drops = {cause: count for cause, count in totals.drops.items() if count}
    _log.info("stopped", extra={"fields": {"inputs": sum(totals.inputs.values()), **drops}})
    if daemon.failure:
        raise RunError(str(daemon.failure))
