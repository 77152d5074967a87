"""The settings of single units of a site: the one that --unit names, or each in turn."""

from v2ihil.config import Config
from v2ihil.core.errors import InputError

Unit = int | str | None
"""A name or an index. None will do where there is only one."""


def chosen_unit(config: Config, unit: Unit, holder: str = "The site") -> int:
    if unit is None and config.unit_count > 1:
        raise InputError(
            f"{holder} has {config.unit_count} units, and this is for one. Choose it with --unit: "
            f"{', '.join(map(repr, config.unit_names))}."
        )
    return 0 if unit is None else config.unit_index(unit)


def unit_settings(config: Config, unit: Unit) -> Config:
    """As a site of its own. A client of them is that unit."""
    return config.of_unit(chosen_unit(config, unit))


def each_unit(config: Config) -> list[Config]:
    return [config.of_unit(unit) for unit in range(config.unit_count)]
