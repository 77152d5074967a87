# cython: boundscheck=False, wraparound=False
"""The binding of v2i_hybrid_fit."""

from libc.stdint cimport uint16_t

import numpy as np

from v2ihil.errors import InputError

cdef extern from "v2ihil.h" nogil:
    ctypedef struct v2i_complex:
        pass
    enum:
        V2I_HYBRID_REFINED, V2I_HYBRID_OMP, V2I_MAX_CHAINS, V2I_NO_MEMORY, V2I_BAD_VALUE
    const char *v2i_explain(int result)
    int v2i_hybrid_fit(const v2i_complex *target, int antennas, int rf_chains, int phase_bits,
                       int sub_connected, int hybrid, uint16_t *codes, v2i_complex *digital)


def hybrid_fit(targets, int rf_chains, int phase_bits, bint sub_connected=False, bint omp=False):
    cdef const float complex[:, ::1] rows = np.ascontiguousarray(targets, np.complex64)
    if rows.shape[1] < 1 or not 1 <= rf_chains <= V2I_MAX_CHAINS:
        raise InputError(f"A fit needs at least one element and 1 to {V2I_MAX_CHAINS} chains.")
    codes = np.empty((rows.shape[0], rf_chains, rows.shape[1]), np.uint16)
    digital = np.empty((rows.shape[0], rf_chains), np.complex64)
    cdef uint16_t[:, :, ::1] codes_out = codes
    cdef float complex[:, ::1] digital_out = digital
    cdef int result, method = V2I_HYBRID_OMP if omp else V2I_HYBRID_REFINED
    cdef Py_ssize_t row
    for row in range(rows.shape[0]):
        with nogil:
            result = v2i_hybrid_fit(
                <const v2i_complex *>&rows[row, 0], <int>rows.shape[1], rf_chains, phase_bits,
                sub_connected, method, &codes_out[row, 0, 0], <v2i_complex *>&digital_out[row, 0])
        if result == V2I_NO_MEMORY:
            raise MemoryError
        if result == V2I_BAD_VALUE:
            raise InputError(f"Target {row} is zero or not finite. Give it finite weights.")
        if result:
            raise InputError(v2i_explain(result).decode())
    return codes, digital
