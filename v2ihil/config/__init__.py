"""Settings: one TOML file, in which every key has a default."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, ValidationInfo, model_validator

from v2ihil.config.base import Section, describe, read_toml, validate
from v2ihil.config.driver import DriverSettings
from v2ihil.config.gnuradio import GnuRadioSettings
from v2ihil.config.pilot import PilotSettings
from v2ihil.config.radio import RadioSettings
from v2ihil.config.scene import SceneSettings
from v2ihil.config.service import AccessSettings, DaemonSettings
from v2ihil.config.site import (
    ArraySettings,
    BeamSettings,
    RoadSettings,
    SoundingSettings,
    TrackerSettings,
)
from v2ihil.config.units import OWN_TABLES, CorridorSettings, UnitSettings
from v2ihil.core.errors import InputError
from v2ihil.core.records import MAX_UNITS

__all__ = ["Config", "named_files"]


class Config(Section):
    """All settings. The defaults are the paper's site."""

    array: ArraySettings = Field(default_factory=ArraySettings)
    road: RoadSettings = Field(default_factory=RoadSettings)
    units: tuple[UnitSettings, ...] = ()
    corridor: CorridorSettings = Field(default_factory=CorridorSettings)
    sounding: SoundingSettings = Field(default_factory=SoundingSettings)
    pilot: PilotSettings = Field(default_factory=PilotSettings)
    tracker: TrackerSettings = Field(default_factory=TrackerSettings)
    beams: BeamSettings = Field(default_factory=BeamSettings)
    daemon: DaemonSettings = Field(default_factory=DaemonSettings)
    access: AccessSettings = Field(default_factory=AccessSettings)
    driver: DriverSettings = Field(default_factory=DriverSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    gnuradio: GnuRadioSettings = Field(default_factory=GnuRadioSettings)
    scene: SceneSettings = Field(default_factory=SceneSettings)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        robust, kind = self.tracker.kind == "robust", self.sounding.kind
        if not robust and (
            self.array.rows > 1
            or self.array.responses
            or self.road.map
            or self.road.motion == "free"
        ):
            raise ValueError(
                f'[tracker] kind = "{self.tracker.kind}" is for an ideal line array beside a '
                'straight lane. With rows, responses, a map or free motion, set kind = "robust"'
            )
        if robust and kind == "combined":
            raise ValueError(
                '[sounding] kind = "combined" needs [tracker] kind = "paper": '
                "the robust tracker compares the chains"
            )
        if not robust and kind == "powers":
            raise ValueError('[sounding] kind = "powers" needs [tracker] kind = "robust"')
        if not robust and self.array.hybrid == "ideal" and kind != "snapshot":
            raise ValueError(
                '[array] hybrid = "ideal" has no phase codes to give a radio. '
                'Set [sounding] kind = "snapshot"'
            )
        if self.pilot.kind != "none" and not (robust and kind == "chains"):
            raise ValueError(
                "[pilot] gives one sample a chain, with no known phase. It needs [sounding] kind = "
                '"chains" and [tracker] kind = "robust"'
            )
        return self

    @model_validator(mode="after")
    def _fit_units(self, info: ValidationInfo) -> Self:
        names = self.unit_names
        if len(names) == 1:
            for table in self.units[0].tables if self.units else ():
                raise ValueError(f"with one unit, put the keys of [units.{table}] in [{table}]")
            return self
        if len(names) > MAX_UNITS:
            raise ValueError(
                f"[[units]] has {len(names)} units, and a daemon serves {MAX_UNITS}. Give "
                f"{names[MAX_UNITS]!r} and those after it to another daemon"
            )
        if self.tracker.kind != "robust" or self.road.motion == "free":
            raise ValueError(
                'several [[units]] need [tracker] kind = "robust" and [road] motion = "road"'
            )
        folded = [name.strip().casefold() for name in names]
        for index, (unit, name) in enumerate(zip(self.units, names, strict=True)):
            if folded[index] in folded[:index]:
                raise ValueError(f"two [[units]] are named {name!r}. Give each its own name")
            if "period_s" in (unit.sounding or ()):
                raise ValueError(f"unit {name!r}: all units share period_s. Set it in [sounding]")
            if not unit.tables:
                continue
            try:
                own = type(self).model_validate(self._unit_tables(index), context=info.context)
            except ValidationError as error:
                cause = describe(type(self), error.errors()[0])
                raise ValueError(f"unit {name!r}: {cause}") from None
            for table, keys in unit.tables.items():  # as checked, with paths from their folder
                keys.update(getattr(own, table).model_dump(include=set(keys)))
        return self

    @property
    def unit_count(self) -> int:
        return len(self.units) or 1

    @property
    def unit_names(self) -> tuple[str, ...]:
        """In a corridor, a unit with no name is known by its index."""
        units = self.units or (UnitSettings(),)
        return tuple(
            unit.name if "name" in unit.model_fields_set or len(units) == 1 else str(index)
            for index, unit in enumerate(units)
        )

    @property
    def level_point_m(self) -> tuple[float, float]:
        """Heights count from the lane that is nearest this point, by default the first unit's."""
        first = self.units[0] if self.units else UnitSettings()
        return self.road.level_point_m or (first.x_m, first.y_m)

    def unit_index(self, unit: int | str) -> int:
        """Of a unit's name in any case, or else of its index."""
        folded = [name.strip().casefold() for name in self.unit_names]
        if isinstance(unit, str) and unit.strip().casefold() in folded:
            return folded.index(unit.strip().casefold())
        if str(unit).strip() in map(str, range(len(folded))):
            return int(unit)
        listed = ", ".join(map(repr, self.unit_names))
        raise InputError(f"There is no unit {str(unit)[:80]!r}. [[units]] has {listed}.")

    def of_unit(self, unit: int | str) -> Self:
        """The settings of one unit of a corridor, as a site of its own."""
        index = self.unit_index(unit)
        if self.unit_count == 1:
            return self
        return validate(type(self), self._unit_tables(index), "settings", Path())

    def _unit_tables(self, index: int) -> dict[str, Any]:
        """A unit expects cars as far off as its nearest neighbour, or as a lone unit would."""
        unit, road = self.units[index], self.road
        data = self.model_dump(exclude_unset=True, exclude={"units"})
        for name, keys in unit.tables.items():
            data[name] = data.get(name, {}) | keys
        pose = unit.model_dump(exclude_unset=True, exclude=set(OWN_TABLES))
        data["units"] = [pose | {"name": self.unit_names[index]}]
        apart_m = sorted(math.hypot(o.x_m - unit.x_m, o.y_m - unit.y_m) for o in self.units)[1]
        reach_m = max(apart_m, min((road.end_m - road.start_m) / 2, RoadSettings().end_m))
        data["road"] = data.get("road", {}) | {
            "start_m": max(unit.x_m - reach_m, -1e4),
            "end_m": min(unit.x_m + reach_m, 1e4),
            "level_point_m": self.level_point_m,
        }
        return data

    @classmethod
    def load(cls, path: str | PathLike[str] | None = None) -> Self:
        """The settings in a TOML file, or the defaults."""
        if path is None:
            return cls()
        file = Path(path)
        return validate(cls, read_toml(file), str(file), file.absolute().parent)

    def updated(self, source: str = "settings", /, **sections: Any) -> Self:
        """A checked copy with some keys changed: `config.updated(array={"antennas": 32})`."""
        data = self.model_dump(exclude_unset=True)
        for name, changes in sections.items():
            is_table = isinstance(changes, Mapping)
            data[name] = {**data.get(name, {}), **changes} if is_table else changes
        return validate(type(self), data, source, Path())


def named_files(config: Config) -> list[Path]:
    """Every path in the settings."""
    values = [
        value for _, section in config if isinstance(section, Section) for _, value in section
    ]
    tables = [table for unit in config.units for table in unit.tables.values()]
    values += [value for table in tables for value in table.values()]
    values += [each for value in values if isinstance(value, tuple) for each in value]
    return [value for value in values if isinstance(value, Path)]
