"""From blocks of IQ samples to soundings."""

from v2ihil.config import Config
from v2ihil.core._pilot import Pilot

__all__ = ["Pilot", "pilot_stage"]


def pilot_stage(config: Config) -> Pilot | None:
    """The stage that `[pilot]` describes, or None if it is off."""
    if config.pilot.kind == "none":
        return None
    sounding, chains = config.sounding, config.array.rf_chains
    return Pilot(
        config.pilot, chains, sounding.swap_iq, sounding.conjugate, config.tracker.max_vehicles
    )
