"""Patterns of several panels that serve a circle: how they are told from one panel's, and their
table over azimuth. Azimuths are in degrees, from -180 up to 180."""

import numpy as np

from v2ihil.core.arrays import BoolArray, FloatArray

FRONT_DEG = 90.001
"""The largest azimuth in front of the array, with room for rounding."""
MIN_ANGLES = 4
_BACK_LOBE = 0.1
"""Power over the table's peak, up to which a lobe behind the array serves no car."""


def signed_deg(azimuths_deg: FloatArray) -> FloatArray:
    return (azimuths_deg + 180) % 360 - 180


def serves_behind(azimuths_deg: FloatArray, powers: FloatArray) -> bool:
    """Whether beams point behind the array. `powers` is directions x beams.

    One panel's lobes there are weak, or are mirror images and so no stronger than its lobes in
    front. A beam of another panel is strong there, and under half as strong anywhere in front.
    """
    is_behind = np.abs(azimuths_deg) > FRONT_DEG
    # A table of one side alone may as well be one panel's, with angles from its axis.
    sides = np.sign(azimuths_deg[azimuths_deg > -180])
    if is_behind.all() or not (1 in sides and -1 in sides):
        return False
    beam, power = powers[is_behind].argmax(axis=1), powers[is_behind].max(axis=1)
    in_front = powers[~is_behind].max(axis=0)[beam]
    is_served = (power > 2 * in_front) & (power > _BACK_LOBE * powers.max())
    return len(np.unique(azimuths_deg[is_behind][is_served])) >= MIN_ANGLES


def angles_across_a_beam(powers: FloatArray) -> float:
    """How many of a cut's angles the usual strong beam has above half power."""
    gains = powers - powers.min(axis=0)
    peaks = gains.max(axis=0)
    return float(np.median((gains > peaks / 2).sum(axis=0)[peaks >= 0.3 * peaks.max()]))


class Circle:
    """The measured azimuths, rising, and the arcs between them that were left out.

    An arc is left out if it is longer than two usual steps and than a beam is wide, since a whole
    lobe could hide in it.
    """

    def __init__(self, azimuths_deg: FloatArray, powers: FloatArray) -> None:
        self._azimuths_deg = azimuths_deg
        steps_deg = np.diff(azimuths_deg, append=azimuths_deg[0] + 360)
        self.step_deg = float(np.median(steps_deg))
        longest_deg = max(2.001, angles_across_a_beam(powers)) * self.step_deg
        self._is_gap = steps_deg > longest_deg
        self.edges = np.flatnonzero(self._is_gap | np.roll(self._is_gap, 1))
        """The indices of the azimuths at which the measurement stops."""

    def is_left_out(self, azimuths_deg: FloatArray) -> BoolArray:
        before = self._azimuths_deg.searchsorted(azimuths_deg, "right") - 1
        return np.asarray(self._is_gap[before] & (azimuths_deg != self._azimuths_deg[before]))

    def table(self, powers: FloatArray, points: int) -> FloatArray:
        """Points x beams, from -180 degrees. In an arc left out, a beam is at its weakest."""
        grid_deg = np.linspace(-180, 180, points, endpoint=False)
        beams = [np.interp(grid_deg, self._azimuths_deg, beam, period=360) for beam in powers.T]
        return np.where(self.is_left_out(grid_deg), powers.min(axis=0)[:, None], beams).T
