"""Order statistics of simulated counts. Counting whole numbers is faster than sorting them."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset


cdef enum:
    SPREAD = 4  # Counting pays while the values span at most this many times their number.


cdef bint by_counting(const double[::1] values, double least, Py_ssize_t span,
                      const Py_ssize_t[::1] ranks, int32_t* tally, double[::1] out) noexcept nogil:
    """Fill `out`, unless some value is not `least` plus a whole number."""
    cdef Py_ssize_t i, place, passed = 0
    memset(tally, 0, span * sizeof(int32_t))
    for i in range(values.shape[0]):
        place = <Py_ssize_t>(values[i] - least)
        if least + place != values[i]:
            return False
        tally[place] += 1
    place = -1
    for i in range(ranks.shape[0]):
        while passed <= ranks[i]:
            place += 1
            passed += tally[place]
        out[i] = least + place
    return True


cdef bint narrowed(const double[::1] values, float[::1] out) noexcept nogil:
    """Copy to single precision, which sorts faster. Return whether that lost nothing."""
    cdef Py_ssize_t i, lost = 0
    for i in range(values.shape[0]):
        out[i] = <float>values[i]
        lost += out[i] != values[i]
    return not lost


def at_ranks(values, ranks):
    """Return ``np.sort(values)[..., ranks]``, for ranks from 0 on."""
    table = np.ascontiguousarray(values, dtype=float).reshape(-1, values.shape[values.ndim - 1])
    distinct, back = np.unique(np.asarray(ranks, np.intp), return_inverse=True)
    found, unsettled = np.empty((len(table), len(distinct))), np.ones(len(table), bool)
    cdef const double[:, ::1] rows = table
    cdef const double[::1] least = table.min(axis=1), most = table.max(axis=1)
    cdef const Py_ssize_t[::1] wanted = distinct
    cdef double[:, ::1] out = found
    cdef unsigned char[::1] left = unsettled
    cdef int32_t[::1] tally = np.empty(SPREAD * rows.shape[1] + 1, np.int32)
    short = np.empty(rows.shape[1], np.float32)
    cdef float[::1] room = short
    cdef Py_ssize_t i
    assert rows.shape[1] < 2**31 and (
        not len(distinct) or 0 <= wanted[0] and wanted[wanted.shape[0] - 1] < rows.shape[1])
    with nogil:
        for i in range(rows.shape[0]):
            if most[i] - least[i] <= SPREAD * rows.shape[1]:  # which NaN and infinity are not
                left[i] = not by_counting(rows[i], least[i], <Py_ssize_t>(most[i] - least[i]) + 1,
                                          wanted, &tally[0], out[i])
    for i in range(rows.shape[0]):
        if left[i]:
            rest = short if narrowed(rows[i], room) else table[i].copy()
            rest.sort()
            found[i] = rest[distinct]
    return found[:, back].reshape(*values.shape[:values.ndim - 1], len(back))
