"""`v2ihil drive`."""

import logging
import threading

from v2ihil.cli.common import ConfigOption, UnitOption
from v2ihil.cli.signals import on_stop
from v2ihil.config import Config
from v2ihil.config.chosen import unit_settings
from v2ihil.radios.drive import drive_array


def drive(config: ConfigOption = None, unit: UnitOption = None) -> None:
    """Steer the array of [driver] by the daemon's decisions."""
    settings, stop = unit_settings(Config.load(config), unit), threading.Event()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    on_stop(stop.set)
    drive_array(settings, stop)
