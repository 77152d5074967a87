"""Complex samples with no header, as GNU Radio's file sink, UHD and 5G stacks write them."""

import logging
import math
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from v2ihil.core.errors import InputError
from v2ihil.files.unpacking import reading
from v2ihil.traces.matrices import open_array, parse_axes
from v2ihil.traces.metadata import component_of
from v2ihil.traces.snapshots import ArrayLayout, SnapshotTrace
from v2ihil.traces.variables import Array, Variable, read_mapped

DATATYPES = {
    **dict.fromkeys((".cfile", ".cf32", ".fc32", ".c64", ".complex"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".sc16", ".cs16", ".ci16", ".c16"), "ci16_le"),
    **dict.fromkeys((".sc8", ".cs8", ".ci8"), "ci8"),
    ".cu8": "cu8",
}
_LAST_NUMBER = re.compile(r"(.*?)([0-9]{1,6})([^0-9]*)")
_log = logging.getLogger(__name__)


def numbered_like(path: Path) -> dict[int, Path]:
    """The files whose names differ from this one's only in its last number, in that order."""
    match = _LAST_NUMBER.fullmatch(path.stem)
    if not match:
        return {}
    pattern = re.compile(f"{re.escape(match[1])}([0-9]{{1,6}}){re.escape(match[3] + path.suffix)}")
    with reading(path):
        found = {
            int(m[1]): file for file in path.parent.iterdir() if (m := pattern.fullmatch(file.name))
        }
    return dict(sorted(found.items()))


def _channel_files(path: Path, channels: int) -> list[Path]:
    """One for each element, or else this one, which then interleaves them."""
    files = numbered_like(path)
    is_whole = len(files) == channels and max(files) - min(files) == channels - 1
    is_channel = re.search(
        r"(^|[^a-z])(ch|chan|channel|ant|antenna|el|elem|element|rx)[_ -]?[0-9]+$",
        path.stem.lower(),
    )
    if is_whole and (is_channel or len({file.stat().st_size for file in files.values()}) == 1):
        return list(files.values())
    if is_channel:
        raise InputError(
            f"{path}: looks like one channel, and {len(files)} such files are in its folder, but "
            f"[array] antennas = {channels}. Put a file for each element there, numbered without "
            "gaps. If this one interleaves them all, give --axes time,elements."
        )
    return [path]


def open_raw(
    path: Path, period_s: float, channels: int | None, layout: ArrayLayout
) -> SnapshotTrace:
    datatype = layout.datatype or DATATYPES[path.suffix.lower()]
    component = component_of(datatype.lower(), f"{path}: --datatype")
    sides = parse_axes(layout.axes or "time,elements")
    sides |= {"iq": 2} | (
        {"elements": sides["elements"] or channels} if "elements" in sides else {}
    )
    files = [path] if layout.axes or not channels else _channel_files(path, channels)
    if len(files) > 1:
        sides["elements"] = 1
    if unknown := [axis for axis, size in sides.items() if not size and axis != "time"]:
        raise InputError(f"{path}: does not state its shape. In --axes, write {unknown[0]}=LENGTH.")
    sounding_bytes = component.itemsize * math.prod(
        n or 1 for axis, n in sides.items() if axis != "time"
    )
    sizes = [file.stat().st_size for file in files]
    count = min(sizes) // sounding_bytes
    if not count or (len(files) == 1 and sizes[0] % sounding_bytes):
        raise InputError(
            f"{path}: its {sizes[0]:,} bytes are not a whole number of soundings of "
            f"{sounding_bytes:,} bytes in {datatype}. Correct [array] antennas, --datatype or "
            "--axes, or copy it again."
        )
    if len(files) > 1:
        cut = " Their lengths differ, so all are cut to the shortest." * (len(set(sizes)) > 1)
        _log.warning("Taking %s to %s as the elements, in that order.%s", files[0], files[-1], cut)
    shape = tuple(count if axis == "time" else size or 1 for axis, size in sides.items())

    def read(axis: int, rows: slice) -> Array:
        with reading(path):
            return np.hstack([read_mapped(file, component, 0, shape, axis, rows) for file in files])

    whole = Variable(
        (shape[0], shape[1] * len(files), *shape[2:]), component, lambda: nullcontext(read)
    )
    return open_array(str(path), {"": whole}, period_s, channels, ArrayLayout(axes=",".join(sides)))
