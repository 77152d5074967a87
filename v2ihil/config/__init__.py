"""Settings: one TOML file, in which every key has a default."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from v2ihil.config.base import Section, read_toml, validate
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
    UnitSettings,
)

__all__ = ["Config", "named_files"]


class Config(Section):
    """All settings. The defaults are the paper's site."""

    array: ArraySettings = Field(default_factory=ArraySettings)
    road: RoadSettings = Field(default_factory=RoadSettings)
    units: tuple[UnitSettings, ...] = ()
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
        if len(self.units) > 1:
            raise ValueError("[[units]] may hold one unit. Run a daemon for each")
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
    values += [each for value in values if isinstance(value, tuple) for each in value]
    return [value for value in values if isinstance(value, Path)]
