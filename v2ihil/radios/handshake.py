"""A front end's connection to the daemon."""

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.stream.client import RadioClient


def connect(config: Config, timeout_s: float, lockstep: bool) -> RadioClient:
    """A client of a daemon that takes the blocks of these settings, at their period."""
    client = RadioClient(config, timeout_s=timeout_s, lockstep=lockstep)
    site, samples, period_s = client.site, config.pilot.block_samples, config.sounding.period_s
    if samples and samples != site.block_samples:
        clash = (
            f"The daemon takes blocks of {site.block_samples} samples, but [pilot] makes {samples}"
        )
    elif period_s != site.period_s:
        clash = f"[sounding] period_s = {period_s:g}, but the daemon has {site.period_s:g}"
    else:
        return client
    client.close()
    raise InputError(f"{clash}. Give both the same settings.")
