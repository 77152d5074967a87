"""Cars that follow lanes, choose at random where lanes fork, and change lane."""

from collections.abc import Iterator

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.geometry.pose import unit_places
from v2ihil.sim.motion import Cars, PaperTraffic
from v2ihil.sim.network import Network

ROAD_WIDTH_M = 12.0
"""Cars start on the lanes that come this near to being the nearest to the unit."""
_CLOSING_M = 5.0
"""Where two lanes do not quite meet, a car closes the gap over about this distance."""
_STRAIGHT_M = 1e4


def true_lanes(config: Config) -> Lanes | None:
    """The scene's own lanes, or else those of the tracker's map."""
    scene = config.scene
    if scene.lanes_y_m:
        lines = (np.array([[-_STRAIGHT_M, y_m], [_STRAIGHT_M, y_m]]) for y_m in scene.lanes_y_m)
        return Lanes(tuple(map(str, scene.lanes_y_m)), tuple(lines))
    road = config.road.model_copy(update={"map": scene.map or config.road.map})
    return read_lanes(config.model_copy(update={"road": road}))


class _Drivers:
    """Each car's way and station, and how far to the left of that it still is after a change."""

    def __init__(
        self, network: Network, way: IntArray, station_m: FloatArray, random: np.random.Generator
    ) -> None:
        self._network, self._random = network, random
        self.way, self.station_m = way, station_m
        self.earlier_way, self.left_m = way.copy(), np.zeros(len(way))
        self._step_m = np.zeros(len(way))
        self.progress = np.ones(len(way))
        """Of the present lane change, from 0 to 1."""
        self._junction_m = np.full(len(way), np.nan)
        self.gap_m = np.zeros(len(way), complex)
        """What is left of the gaps between the lanes at the junctions behind."""

    def locate(self, cars: slice = slice(None)) -> tuple[ComplexArray, FloatArray]:
        """A lane change is half a cosine, so it begins and ends with no sideways speed."""
        place, heading_rad = self._network.locate(self.way[cars], self.station_m[cars])
        left_m = self.left_m[cars] * (1 + np.cos(np.pi * self.progress[cars])) / 2
        return place + 1j * np.exp(1j * heading_rad) * left_m + self.gap_m[cars], heading_rad

    def above_m(self) -> FloatArray:
        """What is left of the difference in height from the lane before."""
        return np.asarray(self._step_m * (1 + np.cos(np.pi * self.progress)) / 2)

    def advance(self, distance_m: FloatArray, backwards: bool = False) -> None:
        """`backwards` retraces a drive, and so goes against the ways that cars may take."""
        is_open = self._network.is_open
        self.gap_m *= np.exp(-distance_m / _CLOSING_M)
        for car in np.flatnonzero(~(self.station_m + distance_m < self._junction_m)):
            left_m = distance_m[car]
            while True:
                junctions = self._network.junctions(int(self.way[car]))
                ahead = (
                    (at_m, [each for each in choices if is_open[each[0] ^ backwards]])
                    for at_m, choices in junctions
                    if at_m > self.station_m[car]
                )
                at_m, choices = next((each for each in ahead if each[1]), (np.inf, []))
                if self.station_m[car] + left_m < at_m:
                    break
                left_m -= at_m - self.station_m[car]
                self.station_m[car] = at_m
                (before,), _ = self.locate(slice(car, car + 1))
                self.way[car], self.station_m[car] = choices[self._random.integers(len(choices))]
                (after,), _ = self.locate(slice(car, car + 1))
                self.gap_m[car] += before - after
            self.station_m[car] += left_m - distance_m[car]
            self._junction_m[car] = at_m
        self.station_m += distance_m
        if backwards:
            self._junction_m[:] = np.nan

    def turn_round(self, cars: IntArray) -> None:
        self.way[cars], self.station_m[cars] = self._network.turned_round(
            self.way[cars], self.station_m[cars]
        )
        self._junction_m[cars] = np.nan

    def change_lane(self, car: int) -> None:
        rows = slice(car, car + 1)
        (place,), (heading_rad,) = self._network.locate(self.way[rows], self.station_m[rows])
        if choices := self._network.beside(place, heading_rad):
            (before_m,) = self._network.height_m(self.way[rows], self.station_m[rows])
            self.earlier_way[car], self._junction_m[car] = self.way[car], np.nan
            self.way[car], self.station_m[car] = choices[self._random.integers(len(choices))]
            (there,), (there_rad,) = self._network.locate(self.way[rows], self.station_m[rows])
            self.left_m[car] = ((place - there) * np.exp(-1j * there_rad)).imag
            self._step_m[rows] = before_m - self._network.height_m(
                self.way[rows], self.station_m[rows]
            )
            self.progress[car] = 0


class LaneTraffic(PaperTraffic):
    """The paper's speeds, along the lanes. A car that has slowed to a halt does not reverse."""

    def __init__(self, config: Config, lanes: Lanes) -> None:
        super().__init__(config)
        self._network = Network(lanes)
        scene = config.scene
        self._is_mapped = not scene.lanes_y_m and scene.map in (None, config.road.map)

    def _start(self, random: np.random.Generator) -> _Drivers:
        """`start_x_m` counts along each car's lane, from where that is nearest to the unit.

        In a corridor the lanes are those at the first unit, and it counts from the site's origin.
        """
        scene, places, count = self._config.scene, unit_places(self._config), self.cars
        station_m, distance_m = self._network.nearest(places[0])
        if len(places) > 1:
            station_m, _ = self._network.nearest(0j)
        distance_m = distance_m[::2]
        near = np.flatnonzero(distance_m <= distance_m.min() + ROAD_WIDTH_M)
        if scene.lanes_y_m:
            near = np.arange(len(distance_m))
        if scene.start_y_m is not None:
            y_m = self._network.locate(2 * near, station_m[2 * near])[0].imag
            near = near[[np.abs(y_m - scene.start_y_m).argmin()]]
        way = 2 * random.choice(near, count) + scene.both_directions * (np.arange(count) % 2)
        way &= np.where(self._network.is_open[way], -1, ~1)
        drivers = _Drivers(self._network, way, station_m[way], random)
        along_m = scene.start_x_m + scene.start_spread_m * random.random(count)
        drivers.turn_round(np.flatnonzero(along_m < 0))
        drivers.advance(np.maximum(-along_m, 0), backwards=True)
        drivers.turn_round(np.flatnonzero(along_m < 0))
        drivers.advance(np.maximum(along_m, 0))
        if scene.speed_mps < 0:
            drivers.turn_round(np.flatnonzero(self._network.is_open[drivers.way ^ 1]))
        drivers.gap_m[:] = 0
        return drivers

    def drive(self, random: np.random.Generator) -> Iterator[Cars]:
        scene, period_s, count = self._config.scene, self._config.sounding.period_s, self.cars
        for_speeds, for_routes = random.spawn(2)
        network, drivers, index = self._network, self._start(for_routes), np.arange(count)
        speed = np.full(count, abs(scene.speed_mps))
        accel = scene.accel_std_per_s * speed * for_speeds.standard_normal(count)
        noise_mps = scene.speed_noise_mps * np.sqrt(period_s / 0.01)
        for step in range(self.steps + 1):
            way, station_m = drivers.way, drivers.station_m
            place, heading = drivers.locate()
            lane = np.where(drivers.progress < 0.5, drivers.earlier_way, way) // 2
            lane[(station_m < network.start_m[way]) | (station_m > network.end_m[way])] = -1
            leftward_mps = -np.pi / 2 * drivers.left_m * np.sin(np.pi * drivers.progress)
            heading += np.arctan2(leftward_mps / scene.lane_change_s, np.maximum(speed, 1))
            yield Cars(
                *(step * period_s, index, place.real, place.imag, speed, accel * (speed > 0)),
                heading_rad=np.angle(np.exp(1j * heading)),
                lane=lane if self._is_mapped else None,
                z_m=network.height_m(way, station_m) + drivers.above_m(),
            )
            noise = noise_mps * for_speeds.standard_normal((2, count))
            drivers.advance(period_s * np.maximum(speed + 0.5 * period_s * accel + noise[0], 0))
            speed = np.maximum(speed + period_s * accel + noise[1], 0)
            drivers.progress = np.minimum(drivers.progress + period_s / scene.lane_change_s, 1)
            wants = for_routes.random(count) < scene.lane_changes_per_s * period_s
            for car in np.flatnonzero(wants & (drivers.progress == 1) & (speed > 1)):
                drivers.change_lane(int(car))
