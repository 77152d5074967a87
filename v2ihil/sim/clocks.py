"""The delays that one unit measures: each path's length, plus what the two clocks add."""

import numpy as np

from v2ihil.config import Config
from v2ihil.core.arrays import FloatArray, IntArray
from v2ihil.sim.unit import LIGHT_SPEED_MPS


class Clocks:
    """Each car's clock against the unit's, of the kind that `[sounding] timing` states.

    A round trip has only a bias. A locked clock adds an offset. A free crystal's offset also
    drifts, at a rate that takes a random walk.
    """

    def __init__(self, config: Config, cars: int, random: np.random.Generator) -> None:
        scene, timing = config.scene, config.sounding.timing
        self._scene, (self._for_wander, self._for_noise) = scene, random.spawn(2)
        bias, offset, drift = random.standard_normal((3, cars))
        self._offset_s = scene.delay_bias_m / LIGHT_SPEED_MPS * bias
        self._offset_s += (timing != "round-trip") * scene.clock_offset_std_s * offset
        self._drift = (timing == "free") * scene.clock_drift_std * drift
        self._wander, self._time_s = (timing == "free") * scene.clock_wander, 0.0

    def _advance(self, time_s: float) -> None:
        """Exact for any step: the walk's integral has a mean of half its end, and a twelfth of its
        variance about that."""
        span_s, self._time_s = max(time_s - self._time_s, 0), max(time_s, self._time_s)
        if not span_s:
            return
        walks = self._for_wander.standard_normal((2, len(self._drift)))
        end, rest = self._wander * span_s**0.5 * walks
        self._offset_s += span_s * (self._drift + end / 2 + rest / 12**0.5)
        self._drift += end

    def arrivals_s(self, time_s: float, cars: IntArray, length_m: FloatArray) -> FloatArray:
        """One-way, by the unit's clock, and with no noise."""
        self._advance(time_s)
        steps = self._scene.delay_steps
        stepped_m = sum(step.step_m for step in steps if step.start_s <= time_s + 1e-9)
        return np.asarray((length_m + stepped_m) / LIGHT_SPEED_MPS + self._offset_s[cars])

    def measure_s(self, time_s: float, cars: IntArray, length_m: FloatArray) -> FloatArray:
        noise_m = self._scene.delay_noise_m * self._for_noise.standard_normal(len(cars))
        return self.arrivals_s(time_s, cars, length_m + noise_m)
