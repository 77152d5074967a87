"""The settings of the bridge to GNU Radio's ZeroMQ blocks."""

from typing import Literal, Self

from pydantic import Field, model_validator

from v2ihil.config.base import Section
from v2ihil.config.runtime import default_endpoint


class GnuRadioSettings(Section):
    input: Literal["stream", "pdu"] = "stream"
    soundings: str = Field(default_factory=lambda: default_endpoint("gnuradio-soundings"))
    sink: Literal["pub", "push"] = "pub"
    bind_soundings: bool = False

    key: str = Field(default="", max_length=255)
    pass_tags: bool = False
    sample_format: Literal["complex64", "int16"] = "complex64"
    vlen: int | None = Field(default=None, ge=1, le=1 << 24)
    period_samples: int | None = Field(default=None, ge=1, le=1 << 40)
    first_sample: int = Field(default=0, ge=0, le=1 << 40)

    beams: str = Field(default_factory=lambda: default_endpoint("gnuradio-beams"))
    plans: str = Field(default_factory=lambda: default_endpoint("gnuradio-plans"))
    source: Literal["sub", "pull"] = "sub"
    bind_outputs: bool = True

    vehicle: int = Field(default=0, ge=0, lt=1 << 32)
    cyclic_shift: int = Field(default=0, ge=0, le=11)
    lockstep: bool = False

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.key and (self.sink, self.input) != ("pub", "stream"):
            raise ValueError("key is sent only by the ZMQ PUB Sink of a stream. Remove key")
        if self.sample_format == "int16" and (self.vlen or 0) % 2:
            raise ValueError(
                "vlen counts shorts, two to a sample. Make it even here and in the sink"
            )
        return self
