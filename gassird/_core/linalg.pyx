"""The inverse of a small information matrix."""

from libc.string cimport memcpy

from gassird._core.memory cimport data, floats, matrix
from gassird._core.step cimport dot

# A coordinate whose variance the others inflate by more than this is as good as undetermined.
cdef double MOST_INFLATION = 1e7


def clear_inverse_root(information, metric):
    """Return a triangular root of the inverse, or None unless the matrix clearly has one.

    Curvature that is tiny beside that of `metric` is not clear.
    """
    cdef Py_ssize_t m = len(information), i, j, at
    information, metric = floats(information), floats(metric)
    lower, upper = matrix(m, m), matrix(m, m)
    cdef const double* given = data(information, m * m)
    cdef const double* usual = data(metric, m * m)
    cdef double* factor = data(lower)
    cdef double* root = data(upper)
    cdef double* line
    memcpy(factor, given, m * m * sizeof(double))
    if not cholesky(factor, m):
        return None
    for i in range(m):
        line, at = root + i * m, i * m + i
        for j in range(i, m):
            line[j] = ((i == j) - dot(factor + j * m, line, i, j)) / factor[j * m + j]
        if not max(given[at], 1e-8 * usual[at], 1e-200) * dot(line, line, i, m) < MOST_INFLATION:
            return None
    return upper
