from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from gassird._core.families.family cimport Point, Stream
from gassird._core.kernel cimport Kernel
from gassird._core.step cimport Block


cdef extern from "rows.h" nogil:
    enum:
        WIDTH
    void exp_row(bint vectors, Py_ssize_t n, const double* x, double* out)
    void log_row(bint vectors, Py_ssize_t n, const double* x, double* out)
    int64_t outside(double value, double low, double high)


# One step of `width` paths, at most WIDTH, from the path `first` on. The arrays start at that path.
cdef struct Step:
    Py_ssize_t first, width
    const double* offset
    const double* x
    Py_ssize_t x_pitch  # 0 if the paths share their regressors
    double log_cap  # on the mean
    const double* limit  # on each count, or NULL
    const double* observed  # the one count of all paths, or NULL
    double* counts
    double* rates  # or NULL
    double* means


cdef class Source:
    cdef object generator, state
    cdef bitgen_t* bits  # NULL where nothing is drawn
    cdef Stream stream
    cdef bint copied  # whether draws must come from `stream`, rather than from `bits`


cdef class Paths:
    cdef Kernel kernel
    cdef readonly const double[:, :] thetas
    cdef public const double[:] dispersions
    cdef double[:, ::1] registers
    cdef Py_ssize_t clock
    # Whether each path has met a cap on its mean, a floor under it, and a limit on its count.
    cdef unsigned char[:, ::1] flags
    cdef readonly bint met_any  # whether any has

    cdef require(self, Py_ssize_t columns, double[:, :, :] out)
    cdef bint draws_rows(self) noexcept nogil
    cdef Block block(self, Py_ssize_t first, Py_ssize_t width) noexcept nogil
    cdef void keep_in_range(self, const Block* block, const Step* step,
                            Py_ssize_t i) noexcept nogil
    cdef void keep_in_limit(self, const Step* step, Py_ssize_t i, bint whole) noexcept nogil
    cdef void one_by_one(self, Source source, const Block* block, const Step* step) noexcept nogil
    cdef void by_row(self, Source source, const Block* block, const Step* step) noexcept nogil
    cdef void take(self, Source source, const Step* step) noexcept nogil


cdef inline Py_ssize_t parts(Py_ssize_t size) noexcept nogil:
    return (size + WIDTH - 1) // WIDTH


cdef inline void aim(Step* step, Py_ssize_t part, Py_ssize_t size) noexcept nogil:
    """Let a step be that of one of the `parts` of `size` paths."""
    step.first = part * WIDTH
    step.width = min(<Py_ssize_t>WIDTH, size - step.first)


cdef inline void send(Step* step, double[:, :, :] out, Py_ssize_t t) noexcept nogil:
    """Send a step's counts, rates and means to `out`, which has them by step and path."""
    step.counts, step.rates = &out[0, t, step.first], &out[1, t, step.first]
    step.means = &out[2, t, step.first]
