"""Chooses one unit of a corridor, in the settings or in a recording."""

from os import PathLike

from v2ihil.config import Config
from v2ihil.config.chosen import Unit, chosen_unit, unit_settings
from v2ihil.traces.recording import Recording, is_recording


def recorded_unit(recording: Recording, given: Config, unit: Unit) -> tuple[int, Config]:
    """The unit's index in the recording, and what `given` says of it."""
    recorded = recording.config
    if recorded.unit_count == 1:
        if unit is None and recorded.unit_names[0] in given.unit_names:
            unit = recorded.unit_names[0]
        chosen_unit(given if given.units else recorded, unit)
        return 0, unit_settings(given, unit if given.units else None)
    index = chosen_unit(recorded, unit, f"{recording.name}:")
    is_named = given.unit_count > 1 or any("name" in each.model_fields_set for each in given.units)
    return index, given.of_unit(recorded.unit_names[index]) if is_named else given


def subject(trace: str | PathLike[str] | None, given: Config, unit: Unit) -> str | None:
    """The unit's name, if the settings or the recording are a corridor's."""
    if unit is None:
        return None
    recorded = [Recording(trace).config] if trace is not None and is_recording(trace) else []
    sites = [site for site in (*recorded, given) if site.unit_count > 1]
    return sites[0].unit_names[sites[0].unit_index(unit)] if sites else None
