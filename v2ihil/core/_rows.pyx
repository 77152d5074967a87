# cython: boundscheck=False, wraparound=False, cdivision=True
"""Decisions as lines of CSV. Python would take longer to print them than the engine to track."""

cimport numpy as cnp
from libc.math cimport fabs, floor, llrint
from libc.stdint cimport uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy

import numpy as np

from v2ihil.core._engine cimport v2i_decision

from v2ihil.core.records import DECISION, Status

cnp.import_array()

cdef enum:
    MAX_NUMBER_BYTES = 28

cdef tuple STATUS_NAMES = tuple([f"{status.name.lower()},".encode() for status in Status])


cdef char *put_digits(char *at, uint64_t value, int least) noexcept:
    cdef char[20] backwards
    cdef int count = 0
    while value or count < least:
        backwards[count] = c"0" + value % 10
        value //= 10
        count += 1
    while count:
        count -= 1
        at[0] = backwards[count]
        at += 1
    return at


cdef char *put_number(char *at, double value, int places) noexcept:
    """With `places` decimals, less trailing zeros, and a comma."""
    if not fabs(value) < 1e15:
        return at + snprintf(at, MAX_NUMBER_BYTES, "%.9g,", value)
    cdef uint64_t scale = 1_000_000_000 if places == 9 else 1_000_000
    cdef uint64_t whole = <uint64_t>fabs(value)
    cdef uint64_t part = llrint((fabs(value) - floor(fabs(value))) * scale)
    if part == scale:
        whole, part = whole + 1, 0
    if value < 0 and (whole or part):
        at[0] = c"-"
        at += 1
    at = put_digits(at, whole, 1)
    at[0] = c"."
    at = put_digits(at + 1, part, places)
    while (at - 1)[0] == c"0" and (at - 2)[0] != c".":
        at -= 1
    at[0] = c","
    return at + 1


def decision_lines(decisions):
    """time_s, vehicle, status, x_m, y_m, speed_mps, accel_mps2, psi_rad, psi_std_rad, beam"""
    cdef cnp.ndarray records = np.require(decisions, DECISION, "CA")
    cdef Py_ssize_t row, count = len(decisions)
    if not count:
        return b""
    cdef bytearray text = bytearray(count * 10 * MAX_NUMBER_BYTES)
    cdef char *start = text
    cdef char *at = start
    cdef const v2i_decision *decision
    cdef bytes status
    for row in range(count):
        decision = <const v2i_decision *>cnp.PyArray_DATA(records) + row
        # A double as large as a Unix time holds only six decimals.
        at = put_number(at, decision.time_s, 9 if fabs(decision.time_s) < 1e6 else 6)
        at = put_digits(at, decision.vehicle, 1)
        at[0] = c","
        status = STATUS_NAMES[decision.status & 3]
        memcpy(at + 1, <char *>status, len(status))
        at = put_number(at + 1 + len(status), decision.x_m, 6)
        at = put_number(at, decision.y_m, 6)
        at = put_number(at, decision.speed_mps, 6)
        at = put_number(at, decision.accel_mps2, 6)
        at = put_number(at, decision.psi_rad, 9)
        at = put_number(at, decision.psi_std_rad, 9)
        at = put_digits(at, decision.beam, 1)
        at[0] = c"\n"
        at += 1
    return start[:at - start]
