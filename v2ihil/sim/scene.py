"""A scene: traffic and its channel, and the truth about them at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.core.errors import InputError
from v2ihil.geometry.hardware import Hardware
from v2ihil.sim.channel import Channel, RicianChannel, impair, psi_of_place
from v2ihil.sim.motion import Cars, PaperTraffic, Traffic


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

    def part(self, rows: slice) -> "Truth":
        time_s, *columns = vars(self.cars).values()
        cars = Cars(time_s, *(column[rows] for column in columns))
        return Truth(self.step, cars, self.psi_rad[rows], self.gain[rows], self.channel[rows])


def true_hardware(config: Config) -> Hardware:
    """The array as wired, with the scene's element errors. No calibration file is read."""
    scene, random = config.scene, np.random.default_rng(config.scene.array_seed)
    phase, level = random.standard_normal((2, config.array.antennas))
    gains = np.exp(1j * scene.phase_error_rad * phase) * 10 ** (scene.gain_error_db * level / 20)
    return Hardware.from_settings(config.array, gains)


class Scene:
    """The paper's motion and channel, unless a file gives the traffic or the rays."""

    def __init__(
        self, config: Config, traffic: Path | None = None, rays: Path | None = None
    ) -> None:
        self.config, self.hardware = config, true_hardware(config)
        self.traffic: Traffic = PaperTraffic(config)
        self._rays: Channel | None = None
        self._site = config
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

            self._rays = drive = RayTracedDrive(rays, config)
            self.traffic = drive.traffic
            road = config.road.model_copy(update={"rsu_height_m": drive.height_m})
            self._site = config.model_copy(update={"road": road})

    def unfold(self, random: np.random.Generator) -> Iterator[Truth]:
        """Motion and channel draw on streams of their own, so changing one leaves the other."""
        for_motion, for_channel = random.spawn(2)
        channel = self._rays or RicianChannel(self.config, self.traffic.cars)
        positions = self.hardware.positions.astype(np.float32)
        for step, cars in enumerate(self.traffic.drive(for_motion)):
            paths = impair(channel.paths(cars, for_channel), self.config, cars.time_s)
            phases = paths.psi_rad.astype(np.float32)[..., None] * positions
            waves = np.empty(phases.shape, np.complex64)
            waves.real, waves.imag = np.cos(phases), np.sin(phases)
            arriving = np.einsum("cp,cpm->cm", paths.gain.astype(np.complex64), waves)
            psi_rad = psi_of_place(self._site, cars.x_m, cars.y_m)
            yield Truth(step, cars, psi_rad, paths.gain[:, 0], arriving * self.hardware.gains)
