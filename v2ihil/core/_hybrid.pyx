# cython: boundscheck=False, wraparound=False
"""The binding of v2i_hybrid_fit."""

cimport numpy as cnp
from libc.stdint cimport uint16_t

import numpy as np

from v2ihil.core.errors import InputError

cnp.import_array()

cdef extern from "v2ihil.h" nogil:
    ctypedef struct v2i_complex:
        pass
    enum:
        V2I_HYBRID_REFINED, V2I_HYBRID_OMP, V2I_MAX_CHAINS, V2I_NO_MEMORY, V2I_BAD_VALUE
    const char *v2i_explain(int result)
    int v2i_hybrid_fit(const v2i_complex *target, int antennas, int rf_chains, int phase_bits,
                       int sub_connected, int hybrid, uint16_t *codes, v2i_complex *digital)


def hybrid_fit(targets, int rf_chains, int phase_bits, bint sub_connected=False, bint omp=False):
    rows = np.require(targets, np.complex64, "CA")
    count, antennas = rows.shape
    if antennas < 1 or not 1 <= rf_chains <= V2I_MAX_CHAINS:
        raise InputError(f"A fit needs at least one element and 1 to {V2I_MAX_CHAINS} chains.")
    codes = np.empty((count, rf_chains, antennas), np.uint16)
    digital = np.empty((count, rf_chains), np.complex64)
    cdef int result, elements = antennas, method = V2I_HYBRID_OMP if omp else V2I_HYBRID_REFINED
    cdef Py_ssize_t row
    cdef const v2i_complex *target = <const v2i_complex *>cnp.PyArray_DATA(rows)
    cdef uint16_t *code = <uint16_t *>cnp.PyArray_DATA(codes)
    cdef v2i_complex *weight = <v2i_complex *>cnp.PyArray_DATA(digital)
    for row in range(count):
        with nogil:
            result = v2i_hybrid_fit(
                target + row * elements, elements, rf_chains, phase_bits, sub_connected, method,
                code + row * rf_chains * elements, weight + row * rf_chains)
        if result == V2I_NO_MEMORY:
            raise MemoryError
        if result == V2I_BAD_VALUE:
            raise InputError(f"Target {row} is zero or not finite. Give it finite weights.")
        if result:
            raise InputError(v2i_explain(result).decode())
    return codes, digital
