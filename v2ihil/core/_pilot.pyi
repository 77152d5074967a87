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
    ) -> None: ...
    def measure(
        self, blocks: ArrayLike, shifts: ArrayLike | None = None, block_of: ArrayLike | None = None
    ) -> tuple[ComplexArray, FloatArray]:
        """Chain samples (soundings x chains) and the noise power of each sounding.

        `blocks` is complex, blocks x block_samples x chains, or int16 with a last axis of I and Q.
        Sounding i is cyclic shift `shifts[i]` (default 0) of block `block_of[i]` (default i).
        """
