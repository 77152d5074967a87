from numpy.typing import ArrayLike

from v2ihil.config.pilot import PilotSettings
from v2ihil.core.arrays import ComplexArray, FloatArray

class Pilot:
    block_samples: int
    rf_chains: int
    def __init__(
        self,
        settings: PilotSettings,
        rf_chains: int,
        swap_iq: bool = False,
        conjugate: bool = False,
        max_vehicles: int = 4096,
    ) -> None: ...
    def offset_hz(self, vehicle: int) -> float:
        """How far the car's carrier lies above the receiver's. NaN if unknown or ambiguous."""

    def delay_s(self, vehicle: int) -> tuple[float, float]:
        """When a followed car's pilot arrived in its last block, and the deviation of that.

        Both are NaN unless it was detected where its earlier delays had predicted it.
        """

    def measure(
        self,
        blocks: ArrayLike,
        shifts: ArrayLike | None = None,
        block_of: ArrayLike | None = None,
        vehicles: ArrayLike | None = None,
    ) -> tuple[ComplexArray, FloatArray]:
        """Chain samples (soundings x chains) and the noise power of each sounding.

        `blocks` is complex, blocks x block_samples x chains, or int16 with a last axis of I and Q.
        Sounding i is cyclic shift `shifts[i]` (default 0) of block `block_of[i]` (default i).
        With `vehicles`, each car's delay and offset are followed from block to block.
        """
