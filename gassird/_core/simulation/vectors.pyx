"""A value for each path: exp, log and normal draws, which NumPy makes one call at a time."""

from gassird._core.families.family cimport Stream
from gassird._core.memory cimport data, empty, floats
from gassird._core.paths cimport Source, exp_row, log_row
from gassird._core.shortcuts.lanes cimport vectors_allowed


cdef extern from "families/draws.h" nogil:
    void learn_layers()
    double next_normal(Stream* stream)


learn_layers()


cdef apply(void (*function)(bint, Py_ssize_t, const double*, double*) noexcept nogil, values):
    values = floats(values)
    found = empty(values.size)
    function(vectors_allowed(), values.size, data(values), data(found))
    return found.reshape(values.shape)


def exp(values):
    """Return ``np.exp(values)``, up to rounding."""
    return apply(exp_row, values)


def log(values):
    """Return ``np.log(values)``, up to rounding."""
    return apply(log_row, values)


def normal(rng, Py_ssize_t size):
    """Return ``rng.standard_normal(size)``."""
    cdef Source source = Source(rng, [])
    if not source.copied:
        return rng.standard_normal(size)
    found = empty(size)
    cdef double* out = data(found)
    cdef Stream stream
    cdef Py_ssize_t i
    with source:
        stream = source.stream
        for i in range(size):
            out[i] = next_normal(&stream)
        source.stream = stream
    return found
