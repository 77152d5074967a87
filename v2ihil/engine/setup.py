"""One unit's array, map and beams, and its settings as the C library takes them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from v2ihil.beams import Codebook, design_codebook
from v2ihil.beams.aperture import pattern_rows
from v2ihil.beams.patterns import Patterns, read_patterns
from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.core.records import KINDS, TIMINGS
from v2ihil.geometry.hardware import Hardware
from v2ihil.geometry.lanes import Lanes, read_lanes
from v2ihil.geometry.pose import Pose

# In the order of the C header's enums.
_TRACKERS = ("robust", "paper", "array-vector")
_HYBRIDS = ("refined", "omp", "ideal")
_SELECTIONS = ("rate", "gain", "midpoint", "present")
_MOTIONS = ("road", "free")
_USUAL_MIX = -1.0
_SELECTION_OF_DESIGN = {"paper": "gain", "paper-multi": "gain", "dft": "midpoint"}


@dataclass(frozen=True)
class UnitSetup:
    config: Config
    """Of this unit alone."""
    hardware: Hardware
    lanes: Lanes | None
    codebook: Codebook | None
    """None if there are only measured patterns."""
    patterns: Patterns

    @classmethod
    def of(
        cls,
        config: Config,
        beams: Codebook | Patterns | None = None,
        hardware: Hardware | None = None,
        lanes: Lanes | None = None,
    ) -> Self:
        """Reads or designs whatever is not given."""
        hardware = hardware or Hardware.from_settings(config.array)
        lanes = lanes or read_lanes(config)
        codebook = beams if isinstance(beams, Codebook) else None
        if beams is None and config.beams.patterns:
            # Complex samples come from one panel, and give psi alone.
            only_front = config.sounding.kind != "powers"
            beams = read_patterns(config.beams.patterns, config, only_front=only_front)
            if config.beams.table:
                codebook = design_codebook(config, hardware, lanes=lanes)
        elif beams is None:
            beams = codebook = design_codebook(config, hardware, lanes=lanes)
        if codebook and codebook.codes.shape[1:] != hardware.feeds.shape:
            raise InputError(
                "The codebook is for another array. Design it with the same [array] settings."
            )
        if isinstance(beams, Codebook):
            beams = Patterns(beams.gains(hardware), beams.labels, pattern_rows(hardware))
        return cls(config, hardware, lanes, codebook, beams)

    def core_settings(self) -> dict[str, Any]:
        config, hardware, beams = self.config, self.hardware, self.patterns
        probes = config.sounding.probes if config.sounding.kind == "powers" else 0
        if probes > len(beams.labels):
            raise InputError(
                f"[sounding] probes = {probes}, but there are {len(beams.labels)} beams. Lower it."
            )
        if beams.is_circle and not probes:
            raise InputError(
                "The patterns span a circle of panels, which only powers can follow. "
                'Set [sounding] kind = "powers", or give the patterns of one panel.'
            )
        selection: str = config.beams.selection
        if selection == "auto":
            selection = _SELECTION_OF_DESIGN.get(config.beams.design, "rate")
        pose, lanes = Pose.of(config), self.lanes or Lanes((), ())
        antenna_std_m = config.road.antenna_std_m
        return {
            **dict(config.array),
            **dict(config.road),
            **dict(config.sounding),
            **dict(config.tracker),
            **dict(config.beams),
            "sub_connected": config.array.connection == "sub",
            "hybrid": _HYBRIDS.index(config.array.hybrid),
            "tracker": _TRACKERS.index(config.tracker.kind),
            "selection": _SELECTIONS.index(selection),
            "sounding_kind": KINDS.index(config.sounding.kind),
            "probes": probes,
            "unit_x_m": pose.x_m,
            "unit_y_m": pose.y_m,
            "rsu_height_m": pose.height_m,
            "mounting_angle_rad": pose.mounting_angle_rad,
            "tilt_rad": pose.tilt_rad,
            "place_std_m": pose.place_std_m,
            "angle_std_rad": pose.angle_std_rad,
            "antenna_std_m": _USUAL_MIX if antenna_std_m is None else antenna_std_m,
            "level_point_m": config.level_point_m,
            "motion": _MOTIONS.index(config.road.motion),
            "timing": TIMINGS.index(config.sounding.timing),
            "lanes": lanes.lines,
            "lane_heights_m": np.concatenate([[], *lanes.heights_m]),
            "lane_one_way": lanes.one_way,
            "chain_order": config.array.chain_order or range(config.array.rf_chains),
            "responses": hardware.responses,
            "pattern_rows": beams.rows,
            "pattern_circle": beams.is_circle,
            "patterns": beams.gains,
            "labels": beams.labels,
            "positions": hardware.positions,
            "element_gains": hardware.gains,
            "chain_gains": hardware.chain_gains,
        }
