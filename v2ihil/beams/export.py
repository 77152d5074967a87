"""Writes a site's codebook in the form that an array's own tools take."""

import csv
import io
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from v2ihil.beams.codebook import FORMAT_VERSION, MAX_LABEL, Codebook
from v2ihil.beams.design import design_codebook
from v2ihil.config import Config, named_files
from v2ihil.core.arrays import IntArray
from v2ihil.core.errors import InputError
from v2ihil.files.writing import refuse_to_overwrite, write_whole
from v2ihil.geometry.hardware import Hardware

SUFFIXES = (".npz", ".csv", ".h", ".mat")


def export_codebook(
    config: Config,
    path: str | PathLike[str],
    *,
    degrees: bool = False,
    first_index: int | None = None,
    element_order: str = "wiring",
) -> Codebook:
    """Writes the site's codebook, in the format that the suffix names, and returns it.

    `element_order` orders the columns: "wiring", "space", "reversed", or a list such as "2,0,1".
    """
    path, hardware = Path(path), Hardware.from_settings(config.array)
    _check_request(config, path, degrees)
    elements = _elements(element_order, hardware)
    book = design_codebook(config, hardware)
    if first_index is not None:
        book = _renumbered(book, first_index)
    match path.suffix.lower():
        case ".csv":
            data = _as_csv(book, elements, degrees).encode()
        case ".h":
            data = _as_header(book, elements).encode()
        case ".mat":
            data = _as_mat(book, elements)
        case _:
            data = book.to_bytes(elements)
    write_whole(path, data)
    return book


def _check_request(config: Config, path: Path, degrees: bool) -> None:
    beams = config.beams
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: names no format. End it in one of {', '.join(SUFFIXES)}.")
    if degrees and path.suffix.lower() != ".csv":
        raise InputError(f"{path}: only CSV holds degrees. End it in .csv, or drop --degrees.")
    if beams.patterns and not beams.table:
        raise InputError(
            f"{beams.patterns}: measured patterns hold no weights to export. "
            "Set [beams] table, or unset [beams] patterns."
        )
    refuse_to_overwrite(path, named_files(config))


def _elements(order: str, hardware: Hardware) -> IntArray:
    wiring = np.arange(len(hardware.positions))
    named = {"wiring": wiring, "space": np.argsort(hardware.positions), "reversed": wiring[::-1]}
    if (name := order.strip().lower()) in named:
        return named[name]
    listed = order.replace(",", " ").split()
    if sorted(listed) != sorted(map(str, wiring)):
        raise InputError(
            f"--element-order {order[:40]!r} is not an order. Give wiring, space or reversed, "
            f"or list each of 0 to {wiring[-1]} once, with commas between."
        )
    return np.array([int(each) for each in listed])


def _renumbered(book: Codebook, first_index: int) -> Codebook:
    """A lab's table keeps its gaps."""
    offsets = book.labels.astype(np.int64) - book.labels.min()
    most = MAX_LABEL - int(offsets.max())
    if not 0 <= first_index <= most:
        raise InputError(f"--first-index {first_index} is out of range. Give 0 to {most}.")
    return replace(book, labels=first_index + offsets)


def _as_csv(book: Codebook, elements: IntArray, degrees: bool) -> str:
    """Each column is named for its element, so the table reads back in any order."""
    phases = book.codes[:, :, elements]
    values = (phases * (360 / (1 << book.phase_bits)) if degrees else phases).tolist()
    several = book.codes.shape[1] > 1
    header = ["beam", *["chain", "digital_re", "digital_im"] * several]
    header += [f"{'deg' if degrees else 'code'}_{element}" for element in elements]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "phase_bits", "version"])
    for (beam, chain), weight in np.ndenumerate(book.digital):
        start = [book.labels[beam], *[chain, f"{weight.real:.8f}", f"{weight.imag:.8f}"] * several]
        writer.writerow([*start, *values[beam][chain], book.phase_bits, FORMAT_VERSION])
    return text.getvalue()


def _braced(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _c_array(declaration: str, rows: Iterable[str]) -> str:
    lines = [
        textwrap.fill(f"{row},", 100, initial_indent=" " * 4, subsequent_indent=" " * 5)
        for row in rows
    ]
    return "\n".join([f"static const {declaration} = {{", *lines, "};"])


def _as_header(book: Codebook, elements: IntArray) -> str:
    beams, chains, antennas = book.codes.shape
    labels, order = (", ".join(map(str, values)) for values in (book.labels, elements))
    codes = (_braced(map(_braced, beam)) for beam in book.codes[:, :, elements].tolist())
    digital = (
        _braced(_braced(f"{part:.8e}f" for part in (v.real, v.imag)) for v in beam)
        for beam in book.digital
    )
    rows = "[V2I_CODEBOOK_BEAMS][V2I_CODEBOOK_CHAINS]"
    return f"""\
/* Written by `v2ihil codebook`. Phase code k means exp(+j 2 pi k / 2^V2I_CODEBOOK_PHASE_BITS). */
#ifndef V2I_CODEBOOK_H
#define V2I_CODEBOOK_H

#include <stdint.h>

#define V2I_CODEBOOK_VERSION {FORMAT_VERSION}
#define V2I_CODEBOOK_BEAMS {beams}
#define V2I_CODEBOOK_CHAINS {chains}
#define V2I_CODEBOOK_ELEMENTS {antennas}
#define V2I_CODEBOOK_PHASE_BITS {book.phase_bits}

/* The index of each beam. */
{_c_array("uint16_t v2i_codebook_labels[V2I_CODEBOOK_BEAMS]", [labels])}

/* The element, in wiring order, that each column of the codes sets. */
{_c_array("uint16_t v2i_codebook_elements[V2I_CODEBOOK_ELEMENTS]", [order])}

{_c_array(f"uint16_t v2i_codebook_codes{rows}[V2I_CODEBOOK_ELEMENTS]", codes)}

/* The real and imaginary parts of each chain's weight. */
{_c_array(f"float v2i_codebook_digital{rows}[2]", digital)}

#endif
"""


def _as_mat(book: Codebook, elements: IntArray) -> bytes:
    from scipy.io import savemat  # here, so that the daemon starts without SciPy

    buffer: Any = io.BytesIO()  # SciPy's stubs leave out open files
    savemat(buffer, book.arrays(elements), do_compression=True)
    return bytes(buffer.getvalue())
