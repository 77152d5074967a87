"""The settings of the array, for `v2ihil drive` and `v2ihil radio`. The daemon never reads them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from v2ihil.config.base import FilePath, Section


def is_iio_address(uri: str) -> bool:
    """Given no address, pyadi-iio and libiio take the first board that they find."""
    scheme, _, address = uri.partition(":")
    return uri == "local:" or bool(scheme and address.strip())


class DriverSettings(Section):
    kind: Literal["library", "cn0566"] = "library"
    library: FilePath | None = None
    uri: str = ""
    vehicle: int | None = Field(default=None, ge=0, lt=1 << 32)
    table_size: int | None = Field(default=None, ge=0, le=4096)
    retry_s: float = Field(default=1.0, gt=0, le=3600)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.kind != "library" and self.library:
            raise ValueError(f'kind = "{self.kind}" takes no library. Remove one of the two')
        if self.kind == "cn0566" and not is_iio_address(self.uri):
            raise ValueError(
                'kind = "cn0566" needs the address of the board. Set uri = "ip:ADDRESS", '
                'or uri = "local:" on its Raspberry Pi'
            )
        return self
