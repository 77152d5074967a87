"""Writes a replay's decisions, a row for each sounding, in the format that the name ends in."""

import gzip
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np

from v2ihil.core._rows import csv_lines
from v2ihil.core.errors import InputError
from v2ihil.core.records import Status
from v2ihil.files.tables import safe_cell
from v2ihil.files.writing import output_format, replacing
from v2ihil.geometry.earth import Earth
from v2ihil.positions.geojson import GeoJsonWriter
from v2ihil.traces.replay import Replayed

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".txt", ".dat", ".tsv", ".csv.gz", ".npz", ".mat", ".geojson")
_STATUSES = [status.name.lower() for status in Status]
_MAX_MAT_BYTES = (1 << 31) - 1024
_BLOCK_ROWS = 1 << 14

Array = np.ndarray[Any, Any]


class Column(NamedTuple):
    values: Array
    form: int | list[str]
    """The decimals of a number, or the texts of which the values are indices."""


def _texts(texts: list[str]) -> Column:
    indices = {text: index for index, text in enumerate(dict.fromkeys(texts))}
    return Column(np.array([indices[text] for text in texts], int), list(indices))


def _vehicles(block: Replayed) -> Column:
    numbers = block.decisions["vehicle"]
    if not block.names:
        return Column(numbers, 0)
    present, indices = np.unique(numbers, return_inverse=True)
    return Column(indices, [block.names.get(number, str(number)) for number in present.tolist()])


def columns_of(block: Replayed) -> dict[str, Column]:
    """New columns go at the end, since scripts count them."""
    decisions, engine = block.decisions, block.engine

    def numbers(**decimals: int) -> dict[str, Column]:
        return {name: Column(decisions[name], places) for name, places in decimals.items()}

    columns = numbers(time_s=9)
    columns |= {"vehicle": _vehicles(block), "status": Column(decisions["status"], _STATUSES)}
    columns |= numbers(x_m=6, y_m=6, speed_mps=6, accel_mps2=6, psi_rad=9, psi_std_rad=9, beam=0)
    if block.sweeps:
        columns["probed"] = _texts([" ".join(map(str, beams)) for beams in block.sweeps.probed])
    columns |= numbers(warnings=0, y_std_m=6, psi_row_rad=9, psi_row_std_rad=9, serving_unit=0)
    columns |= numbers(x_std_m=6)
    if engine.lanes:
        lanes, indices = np.unique(decisions["lane"], return_inverse=True)
        names = [engine.lanes.names[lane] if lane >= 0 else "" for lane in lanes.tolist()]
        columns["lane"] = Column(indices, names)
    if earth := Earth.of(engine.config):
        latitude, longitude = earth.to_degrees(decisions["x_m"], decisions["y_m"]).T
        columns |= {"latitude_deg": Column(latitude, 9), "longitude_deg": Column(longitude, 9)}
    if len(engine.units) > 1:
        columns |= numbers(unit=0, handover=0)
    return columns | numbers(speed_std_mps=6)


class TrackWriter(Protocol):
    def write(self, block: Replayed) -> None: ...
    def finish(self) -> None: ...


class _Text:
    def __init__(self, file: BinaryIO | gzip.GzipFile, separator: str) -> None:
        self._file, self._separator, self._has_header = file, separator, False

    def _cell(self, text: str) -> bytes:
        text = safe_cell(text)
        if self._separator in text or '"' in text:
            text = '"' + text.replace('"', '""') + '"'
        return text.encode(errors="replace")

    def write(self, block: Replayed) -> None:
        columns = columns_of(block)
        if not self._has_header:
            self._file.write(f"{self._separator.join(columns)}\n".encode())
            self._has_header = True
        cells = [
            (values, form if isinstance(form, int) else list(map(self._cell, form)))
            for values, form in columns.values()
        ]
        self._file.write(csv_lines(cells, self._separator.encode()))

    def finish(self) -> None:
        pass


class _Spool:
    """One column, kept on disk until its length is known."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.rows = file, 0
        self._dtype: np.dtype[Any] = np.dtype(float)
        self._texts: dict[str, int] = {}

    def add(self, column: Column) -> None:
        values, form = column
        if isinstance(form, list):
            values = np.array([self._texts.setdefault(t, len(self._texts)) for t in form], int)[
                values
            ]
        self._dtype = np.dtype(float if isinstance(form, int) and form else np.int64)
        self._file.write(values.astype(self._dtype).tobytes())
        self.rows += len(values)

    def blocks(self, is_vehicle: bool) -> Iterator[Array]:
        """Vehicles whose names are all numbers are numbers."""
        texts = np.array(list(self._texts), str)
        if is_vehicle and all(t.isdecimal() and len(t) < 16 and str(int(t)) == t for t in texts):
            texts = texts.astype(np.int64)
        self._file.seek(0)
        for _ in range(0, max(self.rows, 1), _BLOCK_ROWS):
            values = np.frombuffer(self._file.read(8 * _BLOCK_ROWS), self._dtype)
            yield texts[values] if len(texts) else values


class _Arrays:
    """A variable for each column, in NumPy's .npz or a MAT-file of version 5."""

    def __init__(self, file: BinaryIO, path: Path, is_mat: bool, stack: ExitStack) -> None:
        self._file, self._path, self._is_mat, self._stack = file, path, is_mat, stack
        self._spools: dict[str, _Spool] = {}

    def write(self, block: Replayed) -> None:
        for name, column in columns_of(block).items():
            if name not in self._spools:
                self._spools[name] = _Spool(self._stack.enter_context(TemporaryFile()))  # noqa: SIM115
            self._spools[name].add(column)

    def finish(self) -> None:
        (self._write_mat if self._is_mat else self._write_npz)()

    def _write_npz(self) -> None:
        with zipfile.ZipFile(self._file, "w") as archive:
            with archive.open("version.npy", "w") as member:
                np.save(member, FORMAT_VERSION)
            for name, spool in self._spools.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    for index, values in enumerate(spool.blocks(name == "vehicle")):
                        if not index:
                            header = np.lib.format.header_data_from_array_1_0(values)
                            header["shape"] = (spool.rows,)
                            np.lib.format.write_array_header_1_0(member, header)
                        member.write(values.tobytes())

    def _write_mat(self) -> None:
        """One column is in memory at a time. Numbers are doubles, as MATLAB's arithmetic wants."""
        from scipy.io import savemat

        file: Any = self._file  # SciPy's stubs leave out open files
        savemat(file, {"version": float(FORMAT_VERSION)})
        for name, spool in self._spools.items():
            values = np.concatenate(list(spool.blocks(name == "vehicle")))
            if values.nbytes > _MAX_MAT_BYTES:
                raise InputError(f"{self._path}: is past a MAT-file's limit. Write .npz or .csv.")
            is_text = values.dtype.kind == "U"  # SciPy drops a column of empty texts
            values = np.where(values == "", " ", values) if is_text else values.astype(float)
            savemat(file, {name: values}, oned_as="column")


class _Map:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer: GeoJsonWriter | None = None

    def write(self, block: Replayed) -> None:
        self._writer = self._writer or GeoJsonWriter(self._file, block.engine.config)
        self._writer.write(block.decisions, block.names)

    def finish(self) -> None:
        if self._writer:
            self._writer.finish()


@contextmanager
def writing_tracks(path: Path) -> Iterator[TrackWriter]:
    """The file appears whole, or not at all."""
    suffix = output_format(path, SUFFIXES)
    with replacing(path) as file, ExitStack() as stack:
        writer: TrackWriter
        if suffix == ".geojson":
            writer = _Map(file)
        elif suffix in (".npz", ".mat"):
            writer = _Arrays(file, path, suffix == ".mat", stack)
        elif suffix == ".csv.gz":
            writer = _Text(stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0)), ",")
        else:
            writer = _Text(file, "\t" if suffix == ".tsv" else ",")
        yield writer
        writer.finish()
