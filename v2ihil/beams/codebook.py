"""A table of downlink beams, and its file."""

import io
import zipfile
import zlib
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.beams.aperture import Aperture
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.writing import write_whole
from v2ihil.geometry.hardware import Hardware

FORMAT_VERSION = 1
MAX_BEAMS = 4096
MAX_LABEL = 65535
MAX_BYTES = 200 << 20
_CURE = "Write one with `v2ihil codebook --out FILE.npz`."


def labels_from(first_index: int, count: int) -> IntArray:
    """Consecutive labels, for beams that have none of their own."""
    if first_index + count - 1 > MAX_LABEL:
        raise InputError(
            f"[beams] first_index = {first_index} would number the last of {count} beams over "
            f"{MAX_LABEL}. Set it to {MAX_LABEL + 1 - count} or less."
        )
    return first_index + np.arange(count)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Q beams for N chains and M elements. Elements are in wiring order. Arrays are read-only."""

    codes: IntArray
    """Q x N x M phase codes; 0 where a chain does not feed an element."""
    digital: ComplexArray
    """Q x N weights of the chains."""
    weights: ComplexArray
    """Q x M, of unit norm, as the hardware realises them."""
    labels: IntArray
    """The index by which each beam is known outside."""
    phase_bits: int
    design: str

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise InputError(problem)
        kinds = {"codes": "u2", "labels": "u2", "digital": "c8", "weights": "c8"}
        for name, kind in kinds.items():
            array = np.array(getattr(self, name), kind, order="C")
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def _problem(self) -> str:
        codes, labels = self.codes, self.labels
        if codes.ndim != 3 or not codes.size or len(codes) > MAX_BEAMS:
            return f"codes must be beams x chains x elements, with 1 to {MAX_BEAMS} beams"
        shapes = (self.digital.shape, self.weights.shape, labels.shape)
        if shapes != (codes.shape[:2], codes.shape[::2], codes.shape[:1]):
            return "codes, digital, weights and labels disagree in shape"
        if codes.dtype.kind not in "iu" or labels.dtype.kind not in "iu":
            return "codes and labels must be integers"
        if not 1 <= self.phase_bits <= 12 or codes.min() < 0 or int(codes.max()) >> self.phase_bits:
            return f"codes do not fit phase_bits = {self.phase_bits}"
        if labels.min() < 0 or labels.max() > MAX_LABEL or len(set(labels.tolist())) < len(labels):
            return f"labels must differ and lie between 0 and {MAX_LABEL}"
        norms = np.linalg.norm(self.weights, axis=1)
        if not (np.isfinite(self.digital).all() and np.allclose(norms, 1, atol=1e-3)):
            return "weights must be finite and of unit norm"
        return ""

    def __len__(self) -> int:
        return len(self.codes)

    def gains(self, hardware: Hardware) -> FloatArray:
        """|h^H c|^2 / M as points x Q float32. Row k is psi = -pi + 2 pi k / points.

        A line array has 8M points. A planar array stacks `pattern_rows` such tables, for psi_row
        from -pi in equal steps.
        """
        return np.ascontiguousarray(Aperture(hardware).gains(self.weights).T, np.float32)

    def arrays(self, elements: IntArray | None = None) -> dict[str, Any]:
        """What the files hold, by name. Column k is element `elements[k]` of the wiring order."""
        order = np.arange(self.codes.shape[2]) if elements is None else elements
        columns = {"codes": self.codes.take(order, 2), "weights": self.weights.take(order, 1)}
        return {"version": FORMAT_VERSION, **vars(self), **columns, "elements": order.astype("u2")}

    def to_bytes(self, elements: IntArray | None = None) -> bytes:
        """An .npz file. Equal books give equal bytes."""
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **self.arrays(elements))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes, source: str = "codebook") -> "Codebook":
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise InputError(f"it unpacks to more than {MAX_BYTES >> 20} MB")
                version = int(_member(archive, "version"))
                if version != FORMAT_VERSION:
                    raise InputError(f"its version is {version}, not {FORMAT_VERSION}")
                stored = cls(
                    codes=_member(archive, "codes"),
                    digital=_member(archive, "digital"),
                    weights=_member(archive, "weights"),
                    labels=_member(archive, "labels"),
                    phase_bits=int(_member(archive, "phase_bits")),
                    design=str(_member(archive, "design")),
                )
                return stored._in_wiring_order(_member(archive, "elements"))
        except InputError as error:
            raise InputError(f"{source}: is not a usable codebook: {error}. {_CURE}") from None
        except _DAMAGE:
            raise InputError(f"{source}: is damaged, or is not a codebook. {_CURE}") from None

    def _in_wiring_order(self, elements: IntArray) -> "Codebook":
        if not np.array_equal(np.sort(elements), np.arange(self.codes.shape[2])):
            raise InputError("elements must name each element once")
        columns = np.argsort(elements)
        return replace(self, codes=self.codes[:, :, columns], weights=self.weights[:, columns])

    def save(self, path: str | PathLike[str]) -> None:
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Codebook":
        try:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
        return cls.from_bytes(data, str(path))


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    EOFError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"it has no array {name}")
    # Reading to the end makes zipfile check the CRC before anything is parsed.
    return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
