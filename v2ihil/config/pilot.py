"""The settings of the pilot stage, which turns blocks of IQ samples into soundings."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from v2ihil.config.base import Section

MAX_BLOCK_SAMPLES = 32768
MAX_OFFSET_CYCLES = 8
_FREE_RUNNING_HZ = 5e-6 * 28e9
_EARLY_SAMPLES = 8


class PilotSettings(Section):
    kind: Literal["none", "zadoff-chu", "srs", "tone"] = "none"
    sample_rate_hz: float = Field(default=122.88e6, gt=0)
    length: int | None = Field(default=None, ge=31, le=MAX_BLOCK_SAMPLES)
    max_delay_samples: int | None = Field(default=None, ge=0, le=MAX_BLOCK_SAMPLES)
    max_offset_hz: float = Field(default=1e4, ge=0)
    free_running: bool = True

    root: int = Field(default=25, ge=1, le=MAX_BLOCK_SAMPLES)

    fft_size: Literal[128, 256, 512, 1024, 2048, 4096, 8192] = 1024
    comb: Literal[2, 4] = 2
    first_subcarrier: int | None = Field(default=None, ge=-4096, le=4096)
    group: int = Field(default=0, ge=0, le=29)
    sequence: int = Field(default=0, ge=0, le=1)
    max_early_samples: int | None = Field(default=None, ge=0, le=MAX_BLOCK_SAMPLES)

    spurs_hz: tuple[float, ...] = Field(default=(), max_length=4)

    @property
    def cyclic_shifts(self) -> int:
        """How many cars one block can tell apart."""
        return {2: 8, 4: 12}[self.comb] if self.kind == "srs" else 1

    @property
    def sequence_length(self) -> int:
        """`length`, or its default: an SRS fills three quarters of the band."""
        defaults = {"srs": self.fft_size * 3 // 4 // self.comb, "tone": 1024}
        return self.length or defaults.get(self.kind, 839)

    @property
    def delay_span(self) -> int:
        """`max_delay_samples`, or its default: for an SRS, half way to the next cyclic shift."""
        if self.max_delay_samples is not None:
            return self.max_delay_samples
        return self._shift_samples // 2 if self.kind == "srs" else 64

    @property
    def early_span(self) -> int:
        """`max_early_samples`, or its default: 8, if the next cyclic shift leaves room."""
        if self.max_early_samples is not None:
            return self.max_early_samples
        return max(0, min(_EARLY_SAMPLES, self._free_samples))

    @property
    def offset_span_hz(self) -> float:
        """How far the carrier is searched for, either way."""
        if not self.free_running or self.kind == "srs":
            return self.max_offset_hz
        if self.kind == "tone":
            return self.sample_rate_hz / 2
        searchable_hz = math.floor(MAX_OFFSET_CYCLES * self.sample_rate_hz / self.sequence_length)
        return min(max(_FREE_RUNNING_HZ, self.max_offset_hz), searchable_hz)

    @property
    def lowest_subcarrier(self) -> int:
        """`first_subcarrier`, or its default, which centres the SRS on the carrier."""
        centred = -(self.sequence_length // 2) * self.comb
        return centred if self.first_subcarrier is None else self.first_subcarrier

    @property
    def block_samples(self) -> int:
        """Of each chain; 0 with no pilot."""
        length = self.sequence_length
        sizes = {"srs": self.fft_size, "zadoff-chu": length + self.delay_span, "tone": length}
        return sizes.get(self.kind, 0)

    def keeps_its_delay(self, period_samples: float) -> bool:
        """Whether blocks that start so many samples apart find a parked car's pilot at one delay.

        A burst is sent once a period. A pilot that repeats without pause must fit into the period.
        """
        repeats = self.kind == "zadoff-chu" and self.delay_span >= self.sequence_length - 1
        return abs(math.remainder(period_samples, self.sequence_length if repeats else 1)) < 1e-3

    @property
    def _shift_samples(self) -> int:
        return self.fft_size // (self.comb * self.cyclic_shifts)

    @property
    def _free_samples(self) -> int:
        """Between the latest delay of one cyclic shift and the next shift, less a guard."""
        return self._shift_samples - 2 - self.delay_span

    @model_validator(mode="before")
    @classmethod
    def _obey_a_given_offset(cls, keys: Any) -> Any:
        is_given = isinstance(keys, dict) and "max_offset_hz" in keys
        return {"free_running": False} | keys if is_given else keys

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.kind == "srs":
            self._check_srs()
        elif self.kind == "zadoff-chu":
            self._check_zadoff_chu()
        elif self.kind == "tone" and any(abs(hz) > self.sample_rate_hz / 2 for hz in self.spurs_hz):
            raise ValueError(
                "spurs_hz counts from the receiver's frequency, so each must lie within half of "
                f"sample_rate_hz = {self.sample_rate_hz:g}"
            )
        return self

    def _check_offset(self, cycles: float, samples: int) -> None:
        if self.offset_span_hz * samples > cycles * self.sample_rate_hz:
            raise ValueError(
                f"max_offset_hz = {self.max_offset_hz:g} is more than this pilot can search at "
                f"sample_rate_hz = {self.sample_rate_hz:g}. Lower it to "
                f"{math.floor(cycles * self.sample_rate_hz / samples)}, or shorten the pilot"
            )

    def _check_zadoff_chu(self) -> None:
        length = self.sequence_length
        if self.root >= length or math.gcd(self.root, length) > 1:
            raise ValueError(
                f"root = {self.root} must be less than length = {length} and share no factor "
                "with it. Set the root that the car sends"
            )
        if self.block_samples > MAX_BLOCK_SAMPLES:
            raise ValueError(f"length plus max_delay_samples must not exceed {MAX_BLOCK_SAMPLES}")
        self._check_offset(MAX_OFFSET_CYCLES, length)

    def _check_srs(self) -> None:
        length, first, edge = self.sequence_length, self.lowest_subcarrier, self.fft_size // 2
        if length < 36 * (1 + self.sequence):
            raise ValueError(
                f"length = {length} is too short: an SRS needs 36 subcarriers, and 72 with "
                "sequence = 1"
            )
        last = first + (length - 1) * self.comb
        if first < -edge or last >= edge:
            raise ValueError(
                f"the SRS covers subcarriers {first} to {last}, but fft_size = {self.fft_size} "
                f"holds {-edge} to {edge - 1}. Change length or first_subcarrier"
            )
        if self._free_samples < 0:
            raise ValueError(
                f"max_delay_samples = {self.delay_span} reaches the next cyclic shift. "
                f"Lower it to {self._shift_samples - 2}"
            )
        if self.early_span > self._free_samples:
            raise ValueError(
                f"max_early_samples = {self.early_span} reaches the next cyclic shift. "
                f"Lower it to {self._free_samples}, or lower max_delay_samples"
            )
        self._check_offset(0.5, self.fft_size)
