"""Opens other people's snapshots and channel estimates, in whichever format they are."""

import math
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

from v2ihil.config import Config
from v2ihil.core.errors import InputError
from v2ihil.geometry.hardware import Hardware
from v2ihil.traces.containers import existing, plain_file
from v2ihil.traces.layout import DATA, META, RECORDS
from v2ihil.traces.matrices import open_array
from v2ihil.traces.raw import DATATYPES, open_raw
from v2ihil.traces.sigmf_input import ARCHIVES, COLLECTION, find_pair, open_sigmf
from v2ihil.traces.snapshots import ArrayLayout as ArrayLayout
from v2ihil.traces.snapshots import Block, SnapshotTrace
from v2ihil.traces.variables import hdf5_variables, mat_variables, npy_variable, npz_variables

_SIGMF = (COLLECTION, *ARCHIVES)
_ARRAYS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".he5")
SUFFIXES = (META, DATA, RECORDS, *_SIGMF, *_ARRAYS, *DATATYPES)
_SAME_SPACING = 0.01
_UNSTATED = ArrayLayout()


def resolved(path: Path) -> Path:
    """The file that a name stands for, which may lack its suffix."""
    if pair := find_pair(path):
        return pair[0]
    return next(filter(plain_file, (Path(f"{path}{end}") for end in ("", *_SIGMF, *_ARRAYS))), path)


def open_snapshots(
    path: str | PathLike[str],
    period_s: float,
    channels: int | None = None,
    layout: ArrayLayout = _UNSTATED,
) -> SnapshotTrace:
    """Checks a recording, with its checksum, and makes it ready to be read in blocks.

    `period_s` serves where the file gives no times. `channels`, the number of elements, tells
    which way round a matrix lies; without it the shorter side is the elements.
    """
    path = resolved(Path(path))
    member, name = existing(path), path.name.lower()
    if name.endswith((META, *_SIGMF)):
        if any(layout):
            raise InputError(f"{path}: describes itself. Leave out --variable, --axes, --datatype.")
        return open_sigmf(path, period_s)
    if name.endswith(_ARRAYS):
        if layout.datatype:
            raise InputError(f"{path}: states its own datatype. Leave out --datatype.")
        if name.endswith(".npy"):
            variables = {path.stem: npy_variable(member)}
        elif name.endswith(".mat"):
            variables = mat_variables(path, layout.variable)
        else:
            variables = npz_variables(path) if name.endswith(".npz") else hdf5_variables(path)
        return open_array(str(path), variables, period_s, channels, layout)
    if layout.datatype or path.suffix.lower() in DATATYPES:
        if layout.variable:
            raise InputError(f"{path}: is raw samples, with no variables. Leave out --variable.")
        return open_raw(path, period_s, channels, layout)
    if name.endswith((DATA, RECORDS)):
        raise InputError(f"{path}: has no {path.stem}{META} beside it. Copy all its files.")
    raise InputError(
        f"{path}: is not a known kind of recording. If it is raw samples, give their type, as in "
        f"--datatype cf32_le or ci16_le. Or name a file that ends in "
        f"{', '.join((META, *_SIGMF, *_ARRAYS[:4]))} or .csv."
    )


def _with_geometry(trace: SnapshotTrace, config: Config) -> Config:
    """The file fills in the keys that the settings leave out. Where both speak they must agree."""
    array = config.array
    for key, value in trace.geometry.items():
        ours = getattr(array, key)
        if key in array.model_fields_set and not math.isclose(ours, value, rel_tol=_SAME_SPACING):
            raise InputError(
                f"[array] {key} = {ours}, but the geometry of {trace.name} gives {value}. "
                "Leave the key out, or correct the file."
            )
    keys = {key: each for key, each in trace.geometry.items() if key not in array.model_fields_set}
    return config.updated(f"{trace.name}: by its geometry", array=keys)


def open_fitted(
    path: str | PathLike[str], config: Config, layout: ArrayLayout = _UNSTATED
) -> tuple[SnapshotTrace, Config]:
    """The trace with its channels in wiring order, and the settings under which to track it."""
    antennas = config.array.antennas
    trace = open_snapshots(path, config.sounding.period_s, antennas, layout)
    if "v2ihil:version" in trace.metadata:
        raise InputError(f"{trace.name}: is a recording of the daemon. Unpack it, and name it.")
    if trace.channels != antennas:
        cure = f"Set antennas = {trace.channels}" if trace.channels > 1 else "Give each its channel"
        raise InputError(
            f"[array] antennas = {antennas}, but {trace.name} has {trace.channels} channels. "
            f"{cure}."
        )
    sounding = {"kind": "snapshot", "period_s": trace.period_s}
    config = _with_geometry(trace, config).updated(
        trace.name, sounding=sounding, pilot={"kind": "none"}
    )
    if not (trace.geometry and (config.array.element_order or config.array.reversed)):
        return trace, config
    positions = Hardware.from_settings(config.array).positions

    def wired() -> Iterator[Block]:
        return (
            each._replace(samples=each.samples.take(positions, axis=1)) for each in trace.read()
        )

    return replace(trace, read=wired), config
