"""A scene: traffic and its channel to each unit, and the truth about them at each step."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil import scoring
from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Records
from v2ihil.core.errors import InputError
from v2ihil.core.records import MAX_UNITS
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.sim.channel import Channel, Impairments, RicianChannel, with_ground_reflection
from v2ihil.sim.drives import Drives
from v2ihil.sim.lane_traffic import LaneTraffic, true_lanes
from v2ihil.sim.motion import Cars, PaperTraffic, Traffic
from v2ihil.sim.unit import Unit, true_hardware


@dataclass(frozen=True)
class Truth:
    """What one unit faces at one step, with a row for each car."""

    step: int
    cars: Cars
    psi_rad: FloatArray
    """Of the car itself."""
    gain: ComplexArray
    """Of the line of sight, in root milliwatts."""
    channel: ComplexArray
    """Cars x elements, in root milliwatts, with the elements' own errors."""
    psi_row_rad: FloatArray
    is_poll: BoolArray
    """Whether the unit only asked about the car, with no samples and so no air time."""
    unit: int = 0
    all_units: Sequence["Truth"] = field(default=(), repr=False)
    """From `simulate` in a corridor: each unit's truth at this step, for all cars on the road."""
    bearing: FloatArray = field(default_factory=lambda: np.zeros((0, 3)), repr=False)
    """Cars x (azimuth, elevation, range), as the unit's stated pose would have to see them."""
    length_m: FloatArray = field(default_factory=lambda: np.zeros(0), repr=False)
    """Of the strongest path, fading aside. NaN where that is not known."""
    paths_rad: FloatArray = field(default_factory=lambda: np.zeros((0, 0, 2)), repr=False)
    """Cars x paths x (psi, psi_row), of the paths within 12 dB of the strongest, and else NaN."""

    def part(self, rows: slice | BoolArray) -> "Truth":
        cut: dict[str, Any] = {
            name: value[rows]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and len(value)
        }
        return replace(self, cars=self.cars.part(rows), **cut)

    def followed_rad(self, decisions: Records, shape: tuple[int, int]) -> FloatArray:
        """Psi and psi_row of the path that each decision follows, for an array of this shape."""
        direct_rad = np.array([self.psi_rad, self.psi_row_rad])
        return scoring.followed_rad(decisions, direct_rad, self.paths_rad, shape)

    def soundings_and_polls(self) -> list[tuple[slice | BoolArray, "Truth"]]:
        """The rows and the part of each of the two that there is, since they go in two batches."""
        if self.is_poll.all() or not self.is_poll.any():
            return [(slice(None), self)]
        return [(rows, self.part(rows)) for rows in (~self.is_poll, self.is_poll)]


def _true_units(config: Config, hardware: Hardware | Sequence[Hardware] | None) -> list[Unit]:
    try:
        faults = [(config.unit_index(fault.unit), fault) for fault in config.scene.unit_faults]
    except InputError as error:
        raise InputError(f"[scene] unit_faults: {error}") from None
    given = [hardware] * config.unit_count if isinstance(hardware, Hardware) else hardware
    units = []
    for index in range(config.unit_count):
        own = config.of_unit(index)
        if config.unit_count > 1:  # each array has errors of its own
            own = own.updated(scene={"array_seed": config.scene.array_seed * MAX_UNITS + index})
        array = given[index] if given else true_hardware(own)
        units.append(Unit(own, array, [fault for at, fault in faults if at == index]))
    return units


class Scene:
    """The paper's motion and channel, unless there are lanes, or a file of traffic or of rays.

    `lanes` stands in for the map that the settings name, and `hardware` for the true array, or
    for each unit's. The attributes `unit` and `hardware` are the first unit's.
    """

    def __init__(
        self,
        config: Config,
        traffic: Path | None = None,
        rays: Path | None = None,
        *,
        lanes: Lanes | None = None,
        hardware: Hardware | Sequence[Hardware] | None = None,
    ) -> None:
        self.config, self.units = config, _true_units(config, hardware)
        self.unit, self.hardware = self.units[0], self.units[0].hardware
        Impairments(config, 0)  # refuses an unknown unit now, and not at the first step
        self.traffic: Traffic = PaperTraffic(config)
        self.lanes: Lanes | None = None
        """Those that the cars follow."""
        self._rays: Sequence[Channel] = ()
        if not (traffic or rays):
            traffic, rays = config.scene.traffic, config.scene.rays
        self.file = traffic or rays
        if traffic and rays:
            raise InputError(
                "A ray-traced drive has its own car. Give --traffic or --rays, not both."
            )
        if self.file:
            self.traffic = self._read(self.file, are_rays=bool(rays))
        elif lanes := lanes or true_lanes(config):
            self.lanes, self.traffic = lanes, LaneTraffic(config, lanes)
        elif config.scene.lane_changes_per_s:
            raise InputError(
                "[scene] lane_changes_per_s needs several lanes. Set [scene] lanes_y_m or "
                "[road] map."
            )

    def _read(self, path: Path, are_rays: bool) -> Traffic:
        # These two bring in SciPy, which takes longer to import than the paper's scene to run.
        from v2ihil.sim.rays import read_rays
        from v2ihil.sim.traffic import RecordedTraffic

        if are_rays:
            traffic, self._rays = read_rays(path, self.config, self.units)
        else:
            traffic = RecordedTraffic.read(path, self.config)
        if len(self.units) > 1:
            traffic.lanes = read_lanes(self.config)
        return traffic

    def for_units(self, random: np.random.Generator) -> list[np.random.Generator]:
        """A stream for each unit, which is the same whichever of them a process plays."""
        return random.spawn(len(self.units)) if len(self.units) > 1 else [random]

    def unfold(self, random: np.random.Generator) -> Iterator[Truth]:
        """At each step, the truth of each unit in turn."""
        for truths in self.steps(random):
            yield from truths

    def steps(
        self,
        random: np.random.Generator,
        serving: IntArray | None = None,
        units: Sequence[int] = (),
        is_missed: Callable[[int, Cars], bool] | None = None,
    ) -> Iterator[list[Truth]]:
        """At each step, the truths of `units`, or of all.

        The caller keeps each car's serving unit in `serving`, for the blockages that follow it.
        A step that `is_missed` only moves the cars, and is left out.
        Motion and channel draw on streams of their own, so changing one leaves the other.
        """
        for_motion, for_channel, for_drives = random.spawn(3)
        streams, count = self.for_units(for_channel), self.traffic.cars
        drives = Drives(self.config, count, for_drives)
        serving = np.full(count, -1) if serving is None else serving
        links: list[tuple[int, Channel, Impairments]] = [
            (
                index,
                self._rays[index] if self._rays else RicianChannel(self.config, unit, count),
                Impairments(self.config, index),
            )
            for index, unit in enumerate(self.units)
            if index in units or not units
        ]
        for step, cars in enumerate(self.traffic.drive(for_motion)):
            if is_missed and is_missed(step, cars):
                continue
            cars, truths = drives.equip(cars), []
            for index, channel, impairments in links:
                unit = self.units[index]
                sight = drives.sight(unit, index, cars)
                direct = sight(cars.x_m, cars.y_m, cars.z_m)
                paths = channel.paths(cars, direct, sight, streams[index])
                paths = impairments.apply(paths, cars, serving)
                if self.config.scene.ground_reflection:
                    paths = with_ground_reflection(paths, self.config, sight, cars)
                gains, arriving = unit.receive(paths)
                psi_rad, psi_row_rad = unit.psi_rad(*direct[:2]), unit.psi_row_rad(*direct[:2])
                is_poll = np.zeros(len(psi_rad), bool)
                truths.append(
                    Truth(
                        *(step, cars, psi_rad, gains[:, 0], arriving, psi_row_rad, is_poll, index),
                        bearing=np.transpose(direct),
                        length_m=paths.strongest_length_m(),
                        paths_rad=unit.strong_paths_rad(paths, gains),
                    )
                )
            yield truths
