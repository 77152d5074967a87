"""The lanes of a map as a road network: where a car is, and which lanes it can go on to.

Each lane is two *ways*, one for each direction: way 2 k is lane k as it is listed. All ways lie end
to end on one axis of distance, so that one number, its *station*, says where a car is.
"""

import math
from functools import cache

import numpy as np

from v2ihil.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from v2ihil.geometry.lanes import Lanes

JOINED_M, JOINED_RAD = 1.0, math.radians(60)
"""A lane that begins or ends this near another, and at no greater angle, joins it."""
BESIDE_M, BESIDE_RAD = (2.0, 5.5), math.radians(15)
"""A lane this far to one side, and at no greater angle, is the next lane."""
_CORNER_M = 1.0
"""The heading turns over this distance on either side of a corner."""
_GAP_M = 1.0
"""Between two ways on the axis."""


def _angle_between(first_rad: FloatArray, second_rad: FloatArray | float) -> FloatArray:
    return np.abs(np.angle(np.exp(1j * (first_rad - second_rad))))


class Network:
    """Places are complex numbers, x + j y."""

    def __init__(self, lanes: Lanes) -> None:
        ways, heights = [], []
        for lane, line in enumerate(lanes.lines):
            points = line[:, 0] + 1j * line[:, 1]
            is_new = np.append(True, np.diff(points) != 0)
            z_m = lanes.heights_m[lane][is_new] if lanes.heights_m else np.zeros(is_new.sum())
            ways += [points[is_new], points[is_new][::-1]]
            heights += [z_m, z_m[::-1]]
        self.is_open: BoolArray = np.ones(len(ways), bool)
        """Whether cars may drive each way."""
        self.is_open[1::2] = np.logical_not(lanes.one_way or False)
        self._from = np.concatenate([way[:-1] for way in ways])
        steps = np.concatenate([np.diff(way) for way in ways])
        self._length_m, self._direction = np.abs(steps), steps / np.abs(steps)
        self._way = np.repeat(np.arange(len(ways)), [len(way) - 1 for way in ways])
        self._station_m = self._length_m.cumsum() - self._length_m + _GAP_M * self._way
        self._first = np.searchsorted(self._way, np.arange(len(ways) + 1))
        self.start_m: FloatArray = self._station_m[self._first[:-1]]
        self.end_m: FloatArray = (self._station_m + self._length_m)[self._first[1:] - 1]
        corner_m = np.minimum(_CORNER_M, self._length_m / 2)
        knots_m = np.column_stack([corner_m, self._length_m - corner_m])
        knots_m[self._first[:-1], 0] = 0
        knots_m[self._first[1:] - 1, 1] = self._length_m[self._first[1:] - 1]
        self._knots_m = (self._station_m[:, None] + knots_m).ravel()
        self._headings_rad = np.unwrap(np.angle(self._direction)).repeat(2)
        ends_m = np.column_stack([self._station_m, self._station_m + self._length_m])
        self._profile_m = ends_m.ravel(), np.concatenate([z_m.repeat(2)[1:-1] for z_m in heights])
        self.junctions = cache(self._junctions)

    def locate(self, way: IntArray, station_m: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The place and the heading. Past either end, a way runs straight on."""
        inside_m = np.clip(station_m, self.start_m[way], self.end_m[way])
        segment = np.searchsorted(self._station_m, inside_m, "right") - 1
        along_m = station_m - self._station_m[segment]
        place = self._from[segment] + along_m * self._direction[segment]
        return place, np.interp(inside_m, self._knots_m, self._headings_rad)

    def height_m(self, way: IntArray, station_m: FloatArray) -> FloatArray:
        """Past either end, a way is level."""
        inside_m = np.clip(station_m, self.start_m[way], self.end_m[way])
        return np.asarray(np.interp(inside_m, *self._profile_m))

    def turned_round(self, way: IntArray, station_m: FloatArray) -> tuple[IntArray, FloatArray]:
        return way ^ 1, self.end_m[way ^ 1] - (station_m - self.start_m[way])

    def _feet(self, place: complex, rows: slice = slice(None)) -> tuple[FloatArray, FloatArray]:
        """For each segment, the station that is nearest to a place, and the distance to it."""
        local = (place - self._from[rows]) * self._direction[rows].conj()
        along_m = np.clip(local.real, 0, self._length_m[rows])
        return self._station_m[rows] + along_m, np.abs(local - along_m)

    def nearest(self, place: complex) -> tuple[FloatArray, FloatArray]:
        """For each way, the station that is nearest to a place, and the distance to it."""
        station_m, distance_m = self._feet(place)
        least_m = np.minimum.reduceat(distance_m, self._first[:-1])
        feet = np.flatnonzero(distance_m == least_m[self._way])
        best = feet[np.searchsorted(feet, self._first[:-1])]
        return station_m[best], distance_m[best]

    def lane_at(self, place: complex) -> int:
        """The nearest lane, or -1 off the lanes and where two of them run together."""
        station_m, distance_m = self.nearest(place)
        lanes = distance_m[::2].argsort()[:2]
        feet, _ = self.locate(2 * lanes, station_m[2 * lanes])
        is_shared = len(feet) > 1 and abs(feet[0] - feet[1]) < BESIDE_M[0]
        return -1 if is_shared or distance_m[2 * lanes[0]] > BESIDE_M[0] else int(lanes[0])

    def beside(self, place: complex, heading_rad: float) -> list[tuple[int, float]]:
        """The ways and stations that a car can change lane to."""
        station_m, distance_m = self.nearest(place)
        ways = np.flatnonzero(
            self.is_open & (distance_m >= BESIDE_M[0]) & (distance_m <= BESIDE_M[1])
        )
        there, there_rad = self.locate(ways, station_m[ways])
        is_abreast = np.abs(((there - place) * np.exp(-1j * there_rad)).real) < 0.5
        ways = ways[is_abreast & (_angle_between(there_rad, heading_rad) < BESIDE_RAD)]
        return [(int(way), float(station_m[way])) for way in ways]

    def _junctions(self, way: int) -> list[tuple[float, list[tuple[int, float]]]]:
        """In order along a way: each station where a car has a choice, and the ways and stations
        that it can choose. Before the end, staying is one of them."""
        own = np.array([way])
        rows = slice(self._first[way], self._first[way + 1])
        junctions = []
        starts = self._from[self._first[:-1]]
        reach_m = self.end_m[way] - self.start_m[way]
        for other in np.flatnonzero(np.abs(starts - starts[way]) < reach_m).tolist():
            first = self._first[other]
            station_m, distance_m = self._feet(self._from[first], rows)
            at_m = float(station_m[distance_m.argmin()])
            is_midway = self.start_m[way] + JOINED_M < at_m < self.end_m[way] - JOINED_M
            if distance_m.min() < JOINED_M and is_midway:
                heading_rad = self.locate(own, np.array([at_m]))[1]
                if _angle_between(heading_rad, np.angle(self._direction[first])) < JOINED_RAD:
                    junctions.append((at_m, [(way, at_m), (other, float(self.start_m[other]))]))

        end, end_rad = self.locate(own, self.end_m[own])
        station_m, distance_m = self._feet(end[0])
        onward = (distance_m < JOINED_M) & (station_m < self.end_m[self._way] - JOINED_M)
        onward &= (self._way != way) | (station_m < self.start_m[way] + JOINED_M)
        onward &= _angle_between(np.angle(self._direction), end_rad[0]) < JOINED_RAD
        farthest_first = sorted(np.flatnonzero(onward), key=lambda segment: -distance_m[segment])
        choices = {int(self._way[each]): float(station_m[each]) for each in farthest_first}
        if choices:
            junctions.append((float(self.end_m[way]), list(choices.items())))
        return sorted(junctions)
