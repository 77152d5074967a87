"""The settings of `v2ihil radio`. The daemon never reads them."""

from typing import Literal

from v2ihil.config.base import Section


class RadioSettings(Section):
    kind: Literal["simulated"] = "simulated"
