"""A scene: traffic and its channel, and the truth about them at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes
from v2ihil.sim.channel import Channel, RicianChannel, impair, with_ground_reflection
from v2ihil.sim.lane_traffic import LaneTraffic, true_lanes
from v2ihil.sim.motion import Cars, PaperTraffic, Traffic
from v2ihil.sim.unit import Unit, true_hardware


@dataclass(frozen=True)
class Truth:
    """One row for each car on the road."""

    step: int
    cars: Cars
    psi_rad: FloatArray
    """Of the car itself."""
    gain: ComplexArray
    """Of the line of sight, in root milliwatts."""
    channel: ComplexArray
    """Cars x elements, in root milliwatts, with the elements' own errors."""
    psi_row_rad: FloatArray

    def part(self, rows: slice | BoolArray) -> "Truth":
        step, cars, *columns = vars(self).values()
        return Truth(step, cars.part(rows), *(column[rows] for column in columns))


class Scene:
    """The paper's motion and channel, unless there are lanes, or a file of traffic or of rays.

    `lanes` stands in for the map that the settings name, and `hardware` for the true array.
    """

    def __init__(
        self,
        config: Config,
        traffic: Path | None = None,
        rays: Path | None = None,
        *,
        lanes: Lanes | None = None,
        hardware: Hardware | None = None,
    ) -> None:
        self.config, self.hardware = config, hardware or true_hardware(config)
        self.unit = Unit(config, self.hardware)
        self.traffic: Traffic = PaperTraffic(config)
        self.lanes: Lanes | None = None
        """Those that the cars follow."""
        self._rays: Channel | None = None
        if traffic and rays:
            raise InputError(
                "A ray-traced drive has its own car. Give --traffic or --rays, not both."
            )
        # These two bring in SciPy, which takes longer to import than the paper's scene to run.
        if traffic:
            from v2ihil.sim.traffic import RecordedTraffic

            self.traffic = RecordedTraffic.read(traffic, config)
        elif rays:
            from v2ihil.sim.rays import RayTracedDrive

            self._rays = drive = RayTracedDrive(rays, config, self.unit)
            self.traffic = drive.traffic
        elif lanes := lanes or true_lanes(config):
            self.lanes, self.traffic = lanes, LaneTraffic(config, lanes)
        elif config.scene.lane_changes_per_s:
            raise InputError(
                "[scene] lane_changes_per_s needs several lanes. Set [scene] lanes_y_m or "
                "[road] map."
            )

    def unfold(self, random: np.random.Generator) -> Iterator[Truth]:
        """Motion and channel draw on streams of their own, so changing one leaves the other."""
        for_motion, for_channel = random.spawn(2)
        config, unit = self.config, self.unit
        channel = self._rays or RicianChannel(config, unit, self.traffic.cars)
        for step, cars in enumerate(self.traffic.drive(for_motion)):
            direct = unit.bearing(cars.x_m, cars.y_m)
            paths = impair(channel.paths(cars, direct, for_channel), config, cars.time_s)
            if config.scene.ground_reflection:
                paths = with_ground_reflection(paths, config, unit, cars)
            gains, arriving = unit.receive(paths)
            psi_rad, psi_row_rad = unit.psi_rad(*direct[:2]), unit.psi_row_rad(*direct[:2])
            yield Truth(step, cars, psi_rad, gains[:, 0], arriving, psi_row_rad)
