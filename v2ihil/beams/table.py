"""Reads a lab's own beam table: our .npz, or a CSV of phase codes or degrees."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from v2ihil.beams.aperture import realised_weights
from v2ihil.beams.codebook import FORMAT_VERSION, MAX_BEAMS, MAX_LABEL, Codebook, labels_from
from v2ihil.config import Config
from v2ihil.core.arrays import ComplexArray, FloatArray, IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import Column, Row, Table, open_table
from v2ihil.files.units import warn_if_radians
from v2ihil.geometry.hardware import Hardware


def read_table(path: Path, config: Config, hardware: Hardware) -> Codebook:
    suffix = path.suffix.lower()
    if suffix in (".mat", ".h", ".npy", ".xls"):
        raise InputError(f"{path}: [beams] table takes CSV or .npz. Save the table as CSV.")
    if suffix == ".npz":
        return _adopt(Codebook.load(path), path, config, hardware)
    with open_table(path, ["code_1 or deg_1"]) as table:
        return _Reader(table, config, hardware).read()


def _adopt(book: Codebook, path: Path, config: Config, hardware: Hardware) -> Codebook:
    """Keeps the codes, and sets the digital weights for the chain phases of today."""
    stored = (*book.codes.shape[1:], book.phase_bits)
    wired = (*hardware.feeds.shape, hardware.phase_bits)
    for key, theirs, ours in zip(
        ("rf_chains", "antennas", "phase_bits"), stored, wired, strict=True
    ):
        if theirs != ours:
            raise InputError(
                f"{path}: was made for {key} = {theirs}, but [array] {key} = {ours}. "
                f"Set {key} = {theirs}, or design the table again."
            )
    if config.array.hybrid == "ideal":
        return book
    analog = hardware.analog_weights(book.codes)

    def realises(digital: ComplexArray) -> bool:
        error = realised_weights(hardware, analog, digital) - book.weights
        return bool(np.linalg.norm(error, axis=1).max() < 1e-3)

    if realises(book.digital):
        return book
    digital = np.einsum("qmn,qm->qn", np.linalg.pinv(analog, 1e-5), book.weights)
    digital = digital / hardware.chain_gains.conj()
    if not realises(digital):
        raise InputError(
            f"{path}: its codes do not give its weights on this array. Set [array] connection "
            "and hybrid as they were when it was made, or design the table again."
        )
    return replace(book, digital=digital)


class _Reader:
    """One row for each beam, or with a column `chain` one for each beam and chain."""

    def __init__(self, table: Table, config: Config, hardware: Hardware) -> None:
        self._table, self._hardware = table, hardware
        self._first_index = config.beams.first_index
        self._chains, self._antennas = hardware.feeds.shape
        self._beam = table.find("beam") or table.find("index") or table.find("beam_id")
        self._chain, self._bits = table.find("chain"), table.find("phase_bits")
        self._version = table.find("version")
        self._digital: list[Column] = []
        if table.find("digital_re") or table.find("digital_im"):
            self._digital = [table.column("digital_re"), table.column("digital_im")]
            table.column("chain")
        if self._chain and not self._beam:
            table.column("beam")
        self._phases, self._in_degrees = self._phase_columns()
        self._largest_deg: list[float] = []
        self._refuse_other_columns()

    def _phase_columns(self) -> tuple[list[Column], bool]:
        table = self._table
        kinds = [kind for kind in ("code", "deg") if table.find(f"{kind}_1")]
        if len(kinds) != 1:
            raise table.error(
                table.header_line,
                "the header must name one column for each element: either code_0, code_1, ... "
                "for phase codes or deg_0, deg_1, ... for degrees",
            )
        columns = table.numbered(kinds[0])
        if len(columns) != self._antennas:
            raise table.error(
                table.header_line,
                f"has {len(columns)} elements, but [array] antennas = {self._antennas}. "
                f"Set antennas = {len(columns)}",
            )
        return columns, kinds[0] == "deg"

    def _refuse_other_columns(self) -> None:
        """Were an unknown column the lab's index, numbering by row would publish wrong beams."""
        known = {each.position for each in (*self._phases, self._bits, self._version) if each}
        others = [label for at, label in enumerate(self._table.labels) if at not in known]
        if others and not self._beam:
            raise self._table.error(
                self._table.header_line,
                f"has a column {others[0][:40]!r} but none named beam. Name the column of your "
                "indices beam, or keep only the phases to number the beams by row",
            )

    def _whole(self, row: Row, column: Column, most: int, cure: str) -> int:
        value = self._table.number(row, column)
        if not (value.is_integer() and 0 <= value <= most):
            problem = f"{value:g} is not a whole number from 0 to {most}. {cure}"
            raise self._table.error(row.line, problem, column)
        return int(value)

    def _codes(self, row: Row) -> IntArray:
        bits = self._hardware.phase_bits
        values: FloatArray = np.array(self._table.numbers(row, self._phases))
        if self._in_degrees:
            self._largest_deg.append(float(np.abs(values).max()))
            return np.rint(values % 360 * (1 << bits) / 360).astype(np.uint16) % (1 << bits)
        if self._bits and (theirs := self._table.number(row, self._bits)) != bits:
            problem = f"is {theirs:g}, but [array] phase_bits = {bits}. Make them agree"
            raise self._table.error(row.line, problem, self._bits)
        for at in np.flatnonzero((values % 1 != 0) | (values < 0) | (values >= 1 << bits)):
            cure = "Check [array] phase_bits, or head the columns deg_0, deg_1, ... for degrees"
            self._whole(row, self._phases[at], (1 << bits) - 1, cure)
        return values.astype(np.uint16)

    def _rows_by_beam(self) -> dict[int, dict[int, tuple[int, IntArray, complex]]]:
        table = self._table
        beams: dict[int, dict[int, tuple[int, IntArray, complex]]] = {}
        for row in table:
            if self._version and table.number(row, self._version) != FORMAT_VERSION:
                problem = f"is not {FORMAT_VERSION}. Use a newer v2ihil, or delete the column"
                raise table.error(row.line, problem, self._version)
            label, chain = self._first_index + len(beams), 0
            if self._beam:
                label = self._whole(row, self._beam, MAX_LABEL, "Correct it")
            if self._chain:
                chain = self._whole(row, self._chain, self._chains, "Check [array] rf_chains")
            chains = beams.setdefault(label, {})
            if len(beams) > MAX_BEAMS:
                raise table.error(row.line, f"is past the limit of {MAX_BEAMS} beams. Use fewer")
            if chain in chains:
                problem = f"repeats beam {label} of row {chains[chain][0]}. Keep one"
                raise table.error(row.line, problem)
            digital = complex(*table.numbers(row, self._digital)) if self._digital else 1
            chains[chain] = (row.line, self._codes(row), digital)
        return beams

    def read(self) -> Codebook:
        beams, hardware = self._rows_by_beam(), self._hardware
        warn_if_radians(self._table.path, "deg_N", self._largest_deg)
        codes = np.zeros((len(beams), self._chains, self._antennas), np.uint16)
        digital = np.ones(codes.shape[:2], complex)
        first_chain = min(1, *map(min, beams.values()))
        wanted = list(range(first_chain, first_chain + (self._chains if self._chain else 1)))
        lines = [min(line for line, _, _ in chains.values()) for chains in beams.values()]
        for at, (label, chains) in enumerate(beams.items()):
            if sorted(chains) != wanted:
                raise self._table.error(
                    lines[at],
                    f"beam {label} has rows for chains {sorted(chains)}, but [array] rf_chains = "
                    f"{self._chains}. Give each chain a row, or set rf_chains",
                )
            _, codes[at], digital[at] = zip(*(chains[chain] for chain in wanted), strict=True)
        if (
            self._chain
            and (stray := np.flatnonzero((codes * ~hardware.feeds).any(axis=(1, 2)))).size
        ):
            problem = (
                'sets an element that its chain does not feed. Write 0, or set connection = "full"'
            )
            raise self._table.error(lines[stray[0]], f"this beam {problem}")
        codes *= hardware.feeds
        if not self._digital:
            digital = digital / hardware.chain_gains.conj()
        digital /= np.maximum(np.abs(digital).max(axis=1, keepdims=True), 1e-300)
        weights = realised_weights(hardware, hardware.analog_weights(codes), digital)
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        if norms.min() < 1e-4:
            problem = "this beam's chains sum to nothing. Check its digital weights"
            raise self._table.error(lines[int(norms.argmin())], problem)
        labels = np.array(list(beams)) if self._beam else labels_from(self._first_index, len(beams))
        return Codebook(
            codes, digital / norms, weights / norms, labels, hardware.phase_bits, "table"
        )
