"""exp and log of a value for each path. Without AVX-512, NumPy takes them one at a time."""

import os

from gassird._core.memory cimport data, empty, floats
from gassird._core.paths cimport exp_row, lanes_available, log_row


cdef apply(void (*function)(bint, Py_ssize_t, const double*, double*) noexcept nogil, values):
    values = floats(values)
    found = empty(values.size)
    cdef bint vectors = lanes_available() and not os.environ.get("GASSIRD_NO_SIMD")
    function(vectors, values.size, data(values), data(found))
    return found.reshape(values.shape)


def exp(values):
    """Return ``np.exp(values)``, up to rounding."""
    return apply(exp_row, values)


def log(values):
    """Return ``np.log(values)``, up to rounding."""
    return apply(log_row, values)
