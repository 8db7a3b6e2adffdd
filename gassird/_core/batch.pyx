"""The log-likelihood at several parameter vectors: in vector lanes if possible, else one by one."""

from libc.math cimport INFINITY
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from gassird._core.kernel cimport Spec, new_trace, run_filter
from gassird._core.memory cimport data, empty, floats, matrix, zeros
from gassird._core.shortcuts.lanes cimport (
    LANES, ROW_X, LaneData, fill_lane, lane_data, lanes_loglike, takes_lanes)
from gassird._core.transforms cimport Chart


cdef class Batch:
    """Evaluates up to `width` vectors for the price of about one. Not for sharing by threads."""

    def __cinit__(self, Kernel kernel not None):
        self.kernel = kernel
        block = zeros((ROW_X + kernel.spec.form.columns) * LANES)
        self.owners, self.block = (block, new_trace(&kernel.spec, &self.trace, False)), data(block)
        self.width = LANES if takes_lanes(kernel.spec.first_order) else 1

    cdef void evaluate(self, const double* thetas, Py_ssize_t count, double* out) noexcept nogil:
        """Evaluate from 1 to `width` vectors, each with a valid dispersion."""
        cdef const Spec* spec = &self.kernel.spec
        cdef double[LANES] values
        cdef Py_ssize_t lane
        if self.width == 1:
            out[0] = run_filter(spec, thetas, &self.trace)
            return
        cdef LaneData series = lane_data(spec)
        for lane in range(LANES):
            fill_lane(spec, thetas + min(lane, count - 1) * spec.k, self.block + lane)
        lanes_loglike(&series, self.block, values)
        for lane in range(count):
            out[lane] = values[lane]

    def loglike(self, thetas):
        """Return the weighted log-likelihood at each row."""
        cdef Py_ssize_t done = 0, count = len(thetas), k = self.kernel.spec.k
        thetas, heights = floats(thetas), empty(count)
        cdef const double* rows = data(thetas, count * k)
        cdef double* out = data(heights)
        with nogil:
            while done < count:
                self.evaluate(rows + done * k, min(self.width, count - done), out + done)
                done += self.width
        return heights


cdef struct Entry:
    double rank, depth, number  # in the order in which they sort


cdef int _compare(const void* first, const void* second) noexcept nogil:
    cdef const double* a = <const double*>first
    cdef const double* b = <const double*>second
    cdef int i = 0 if a[0] != b[0] else 1 if a[1] != b[1] else 2
    return (a[i] > b[i]) - (a[i] < b[i])


def screen(Chart chart not None, grid):
    """Return the coordinates of a grid's feasible thetas, or of its first if none is feasible.

    The grid is by group and member. Each group's best point comes first, highest first, and then
    each one's second best.
    """
    cdef Py_ssize_t size = grid.shape[1], count = len(grid) * size, k = chart.spec.k, m = chart.size
    cdef Py_ssize_t i, j, kept = 0
    thetas, memory = floats(grid.copy()).reshape(count, k), empty(3 * count)
    cdef double* theta = data(thetas)
    for i in range(count):
        for j in range(k):
            theta[i * k + j] = min(max(theta[i * k + j], chart.lower[j]), chart.upper[j])
    points = chart.points(thetas)
    found = Batch(chart.kernel).loglike(chart.thetas(points))
    cdef const double* heights = data(found)
    cdef Entry* entries = <Entry*>data(memory)
    for i in range(count):
        if heights[i] > -INFINITY:
            entries[kept] = Entry(0, -heights[i], i)
            for j in range(i - i % size, i - i % size + size):
                entries[kept].rank += heights[j] > heights[i] or heights[j] == heights[i] and j < i
            kept += 1
    if not kept:
        return points[:1]
    qsort(entries, kept, sizeof(Entry), _compare)
    ranked = matrix(kept, m)
    cdef double* out = data(ranked)
    cdef const double* u = data(points)
    for i in range(kept):
        memcpy(out + i * m, u + <Py_ssize_t>entries[i].number * m, m * sizeof(double))
    return ranked
