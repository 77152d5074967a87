"""The paper's codebooks: the road one and its multi-resolution form."""

from collections.abc import Callable

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.beams.lane import Lane
from v2ihil.beams.synthesis import design_aperture, shape
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray
from v2ihil.geometry.hardware import Hardware


class _Side:
    """The road on one side of a point, in distance and in psi from that point."""

    def __init__(self, lane: Lane, origin_m: float, sign: int) -> None:
        x_m = np.append(origin_m, lane.x_m[sign * (lane.x_m - origin_m) > 0][::sign])
        swept_rad = np.interp(x_m, lane.x_m, lane.swept_rad)
        self._distance_m, self._swept_rad = np.abs(x_m - origin_m), np.abs(swept_rad - swept_rad[0])
        self._whole_m, self._whole_rad = lane.x_m[-1] - lane.x_m[0], lane.swept_rad[-1]

    def march(self, pieces: float) -> tuple[list[float], float]:
        """Each region is the longer of 1/pieces of the road and 1/pieces of its range of psi.

        Returns where the regions begin, and their count, in which the last may be a fraction.
        """
        distance_m, swept_rad = self._distance_m, self._swept_rad
        step_m, step_rad = self._whole_m / pieces, self._whole_rad / pieces
        starts_m = [0.0]
        while True:
            at_m = starts_m[-1]
            at_rad = float(np.interp(at_m, distance_m, swept_rad))
            left = min((distance_m[-1] - at_m) / step_m, (swept_rad[-1] - at_rad) / step_rad)
            if left <= 1:
                return starts_m, len(starts_m) - 1 + left
            by_psi_m = float(np.interp(at_rad + step_rad, swept_rad, distance_m))
            starts_m.append(max(at_m + step_m, by_psi_m))

    def divide(self, regions: int) -> FloatArray:
        """The far edge of each region."""
        if not regions:
            return np.empty(0)
        starts_m, _ = self.march(_solve(lambda pieces: self.march(pieces)[1], regions))
        # Rounding can leave one more start, at the very end.
        return np.append(starts_m[1:regions], self._distance_m[-1])


def _solve(count: Callable[[float], float], wanted: int) -> float:
    """The real number of pieces whose count of regions comes up to `wanted`, by bisection."""
    low, high = 0.5, 1.0
    while count(high) < wanted:
        low, high = high, 2 * high
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if count(middle) <= wanted else (low, middle)
    return low


def region_edges_m(lane: Lane, regions: int) -> FloatArray:
    """The paper's division, outwards from the point of the road nearest the unit."""
    origin_m = float(np.clip(0, lane.x_m[0], lane.x_m[-1]))
    before, after = _Side(lane, origin_m, -1), _Side(lane, origin_m, 1)
    pieces = _solve(lambda pieces: before.march(pieces)[1] + after.march(pieces)[1], regions)
    count_before = round(before.march(pieces)[1])
    parts = (-before.divide(count_before)[::-1], [0], after.divide(regions - count_before))
    edges_m: FloatArray = origin_m + np.concatenate(parts)
    edges_m[[0, -1]] = lane.x_m[[0, -1]]
    return edges_m


def ideal_patterns(aperture: Aperture, lane: Lane, edges_m: FloatArray) -> FloatArray:
    """Regions x points: 2 pi / M times the density of psi for a car in the region, capped at 1."""
    shares = lane.dwell(aperture, edges_m[:-1], edges_m[1:])
    capped: FloatArray = np.minimum(shares * (aperture.points / aperture.antennas), 1)
    return capped


def _closeness(gains: FloatArray, ideal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Minus the squared error of the amplitudes, less the terms that unit norm keeps constant."""
    return np.sum(np.sqrt(gains * ideal), axis=1), np.sqrt(ideal / (gains + 1e-12))


def road_beams(config: Config, hardware: Hardware, sizes: tuple[int, ...]) -> ComplexArray:
    """One book for each size, merged in order along the road.

    The fit is of amplitudes, not powers. The capped pattern of a region narrower than a beam
    holds less energy than a codeword must radiate, so the codeword nearest to it in power throws
    the rest away in sidelobes.
    """
    aperture, lane = design_aperture(hardware), Lane(config)
    divisions = [region_edges_m(lane, size) for size in sizes]
    ideal = np.concatenate([ideal_patterns(aperture, lane, edges_m) for edges_m in divisions])
    centres_m = np.concatenate([edges_m[1:] + edges_m[:-1] for edges_m in divisions]) / 2
    steps = 80 if aperture.antennas <= 256 else 20
    weights = shape(aperture, ideal, _closeness, (0.3, 1.0), steps)
    return weights[np.argsort(centres_m, kind="stable")]
