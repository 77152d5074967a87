# cython: boundscheck=False, wraparound=False, cdivision=True
"""Columns as lines of CSV. Python would take longer to print them than the engine to track."""

cimport numpy as cnp
from libc.math cimport fabs, isnan, llrint
from libc.stdint cimport uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy

import numpy as np

cnp.import_array()

cdef enum:
    MAX_NUMBER_BYTES = 28
    MAX_PLACES = 9
    TEXT = -1

cdef uint64_t[MAX_PLACES + 1] SCALES = [10**places for places in range(MAX_PLACES + 1)]


cdef inline char *put_digits(char *at, uint64_t value, int least) noexcept:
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
    """With `places` decimals, less trailing zeros. NaN is an empty cell."""
    if isnan(value):
        return at
    if not fabs(value) < 1e15:
        return at + snprintf(at, MAX_NUMBER_BYTES, "%.9g", value)
    if places > 6 and fabs(value) >= 1e6:  # a double as large as a Unix time holds no more
        places = 6
    cdef uint64_t whole = <uint64_t>fabs(value)
    cdef uint64_t part = llrint((fabs(value) - whole) * SCALES[places]) if places else 0
    if part == SCALES[places]:
        whole, part = whole + 1, 0
    if value < 0 and (whole or part):
        at[0] = c"-"
        at += 1
    at = put_digits(at, whole, 1)
    if not places:
        return at
    at[0] = c"."
    at = put_digits(at + 1, part, places if part else 1)
    while (at - 1)[0] == c"0" and (at - 2)[0] != c".":
        at -= 1
    return at


def csv_lines(columns, bytes separator):
    """Each column is numbers and their decimals, or indices and the texts that they stand for."""
    cdef list forms = [form for _, form in columns]
    # Pointers, since memory views would double the time that this module takes to compile.
    table = np.array([each for each, _ in columns], float, ndmin=2, order="C")
    decimals = np.array(
        [TEXT if isinstance(form, list) else min(max(form, 0), MAX_PLACES) for form in forms], "i"
    )
    cdef const double *values = <const double *>cnp.PyArray_DATA(table)
    cdef const int *places = <const int *>cnp.PyArray_DATA(decimals)
    cdef Py_ssize_t row, column, rows, width, room = 0
    width, rows = table.shape
    for indices, form in columns:
        if not isinstance(form, list):
            room += len(indices) * (MAX_NUMBER_BYTES + 1)
        elif len(indices):
            if not 0 <= indices.min() <= indices.max() < len(form):
                raise IndexError("an index has no text")
            room += np.array([len(each) + 1 for each in form])[indices].sum()
    text = np.empty(room + 1, np.uint8)
    cdef char *start = <char *>cnp.PyArray_DATA(text)
    cdef char *at = start
    cdef char between = separator[0]
    cdef bytes word
    for row in range(rows):
        for column in range(width):
            if places[column] == TEXT:
                word = (<list>forms[column])[<Py_ssize_t>values[column * rows + row]]
                memcpy(at, <char *>word, len(word))
                at += len(word)
            else:
                at = put_number(at, values[column * rows + row], places[column])
            at[0] = between
            at += 1
        (at - 1)[0] = c"\n"
    return start[:at - start]
