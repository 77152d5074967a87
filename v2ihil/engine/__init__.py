"""The engine, set up from settings."""

from collections.abc import Sequence

from v2ihil.beams import Codebook
from v2ihil.beams.patterns import Patterns
from v2ihil.config import Config
from v2ihil.core._engine import Core, WarningLog
from v2ihil.core.errors import InputError
from v2ihil.engine.setup import UnitSetup
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes, read_lanes


class Engine(Core):
    """Tracks cars, plans their soundings and chooses their beams. One thread uses it at a time.

    `beams` stands in for the codebook that the settings describe, and `lanes` for their map.
    `units` stands in for all that each unit would read or design. In a corridor, the attributes
    `hardware`, `lanes`, `codebook` and `patterns` are the first unit's, and `codes` and `digital`
    are those of the unit of the last input.

    Each warning is logged once for each unit, unless `warning_log` is set to None.
    """

    def __init__(
        self,
        config: Config | None = None,
        beams: Codebook | Patterns | None = None,
        hardware: Hardware | None = None,
        *,
        lanes: Lanes | None = None,
        units: Sequence[UnitSetup] = (),
    ) -> None:
        self.config = config = config or Config()
        # Once for the whole site, so that a lane has one number for all units.
        lanes = lanes or (None if units else read_lanes(config))
        self.units = tuple(units) or tuple(
            _set_up(config, index, beams, hardware, lanes) for index in range(config.unit_count)
        )
        first = self.units[0]
        self.hardware, self.lanes, self.patterns = first.hardware, first.lanes, first.patterns
        self.codebook = first.codebook
        """None if there are only measured patterns."""
        super().__init__([unit.core_settings() for unit in self.units], dict(config.corridor))
        self.warning_log = WarningLog(config.unit_names)


def _set_up(
    site: Config,
    index: int,
    beams: Codebook | Patterns | None,
    hardware: Hardware | None,
    lanes: Lanes | None,
) -> UnitSetup:
    try:
        return UnitSetup.of(site.of_unit(index), beams, hardware, lanes)
    except InputError as error:
        if site.unit_count == 1:
            raise
        raise InputError(f"Unit {site.unit_names[index]!r}: {error}") from None
