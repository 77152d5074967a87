"""Reads and writes a calibration table: what each element does to the signal."""

from pathlib import Path

import numpy as np

from v2ihil.core.arrays import ComplexArray
from v2ihil.core.errors import InputError
from v2ihil.files.tables import read_columns
from v2ihil.files.writing import write_whole

FORMAT_VERSION = 1
MAX_GAIN_DB = 60
DEAD_DB = -100
"""An element at or below this is dead, and counts as exactly 0."""


def read_calibration(path: Path, antennas: int) -> ComplexArray:
    """Complex gains in wiring order. Elements may be numbered from 0 or from 1, in any order."""
    names = ("element", "gain_db", "phase_deg", "version")
    table = read_columns(path, names, optional=["version"], max_rows=4096)
    elements, gain_db, phase_deg = (table.numbers[name] for name in names[:3])
    if len(elements) != antennas:
        raise InputError(
            f"{path}: has {len(elements)} elements, but [array] antennas = {antennas}. "
            "Give one row for each element."
        )
    first = 0 if 0 in elements else 1
    missing = set(range(first, first + antennas))
    for row, element in enumerate(elements):
        if table.numbers.get("version", np.ones(antennas))[row] != FORMAT_VERSION:
            raise table.error(row, "version", f"is not {FORMAT_VERSION}. Use a newer v2ihil")
        if element not in missing:
            problem = f"{element:g} is repeated or out of range. Number them 0 to {antennas - 1}"
            raise table.error(row, "element", problem)
        if gain_db[row] >= MAX_GAIN_DB:
            problem = f"is {MAX_GAIN_DB} dB or more. Give gains relative to a typical element"
            raise table.error(row, "gain_db", problem)
        missing.remove(int(element))
    if np.count_nonzero(gain_db > DEAD_DB) < 2:
        raise InputError(
            f"{path}: fewer than two elements have a gain_db above {DEAD_DB}, which means dead. "
            "Give gains relative to a typical element."
        )
    gains = (gain_db > DEAD_DB) * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return np.asarray(gains[np.argsort(elements)], np.complex64)


def write_calibration(path: Path, gains: ComplexArray) -> None:
    """Two decimals, since a spreadsheet may take three for a group of thousands."""
    gain_db = 20 * np.log10(np.maximum(np.abs(gains).astype(float), 10 ** (DEAD_DB / 20)))
    phase_deg = np.angle(gains, deg=True) * (gains != 0)
    rows = (
        f"{element},{gain_db[element]:z.2f},{phase_deg[element]:z.2f},{FORMAT_VERSION}\n"
        for element in range(len(gains))
    )
    write_whole(path, f"element,gain_db,phase_deg,version\n{''.join(rows)}".encode())
