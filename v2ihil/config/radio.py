"""The settings of `v2ihil radio`. The daemon never reads them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from v2ihil.config.base import Section
from v2ihil.config.driver import is_iio_address


class RadioSettings(Section):
    kind: Literal["simulated", "cn0566", "soapy"] = "simulated"
    uri: str = ""
    frequency_hz: float | None = Field(default=None, gt=0, le=1e12)
    lo_hz: float | None = Field(default=None, gt=0, le=1e12)
    gain_db: float = Field(default=20.0, ge=-100, le=200)
    channels: tuple[Annotated[int, Field(ge=0, le=1023)], ...] = ()
    settle_s: float = Field(default=1e-4, ge=0, le=10)
    timeout_s: float = Field(default=0.5, ge=1e-3, le=60)
    vehicle: int = Field(default=0, ge=0, lt=1 << 32)
    cyclic_shift: int = Field(default=0, ge=0, le=11)

    antenna: str = ""
    clock_source: str = ""
    time_source: str = ""
    timed_reads: bool = True
    start_s: float = Field(default=0.0, ge=0, le=10)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.kind == "simulated" and self.uri:
            raise ValueError('the simulated radio has no uri. Set kind = "cn0566" or "soapy"')
        if self.kind == "cn0566" and not is_iio_address(self.uri):
            raise ValueError(
                'kind = "cn0566" needs the address of its Pluto. Set uri = "ip:ADDRESS"'
            )
        # Given no driver, SoapySDR asks every module to search, and some search the network.
        pairs = (pair.partition("=") for pair in self.uri.split(","))
        if self.kind == "soapy" and not any(
            k.strip() == "driver" and v.strip() for k, _, v in pairs
        ):
            raise ValueError(
                'kind = "soapy" never searches for a device. Name it, as in uri = '
                '"driver=uhd,serial=31C9261"'
            )
        if self.kind != "simulated" and not self.frequency_hz:
            raise ValueError(
                "the signal's frequency is missing. Set frequency_hz, such as 10.525e9"
            )
        for key in ("frequency_hz", "lo_hz"):
            if (value := getattr(self, key)) and value < 1e6:
                raise ValueError(f"{key} = {value:g} is under 1 MHz. Give hertz, such as 10.525e9")
        if self.lo_hz and self.lo_hz == self.frequency_hz:
            raise ValueError(
                "lo_hz is the oscillator of a mixer in front of the receiver, so it must differ "
                "from frequency_hz. With no such mixer, remove it"
            )
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names a channel twice. Name each once")
        return self
