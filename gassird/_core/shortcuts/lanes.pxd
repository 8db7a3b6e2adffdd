# Hand an equation and its parameter vectors to the filter of lanes.h.

from libc.stdlib cimport getenv

from gassird._core.kernel cimport FirstOrder, Spec


cdef extern from "shortcuts/lanes.h" nogil:
    enum:
        LANES, ROW_CONST, ROW_AR, ROW_SCORE, ROW_INIT, ROW_DISPERSION, ROW_X

    ctypedef struct LaneData:
        Py_ssize_t n, kx, kz, n_values
        int scaling, dispersed, first_is_init
        const double* y
        const double* offset
        const double* weight
        const double* x
        const double* normalizer
        const double* values
        const double* value_weights

    ctypedef struct LaneSeries:
        const double** y
        const double** offset
        const double** x
        double* first
        bint shares_x

    bint lanes_available()
    void lanes_loglike(const LaneData* data, const double* block, double* out)
    void lanes_across(const LaneData* data, const LaneSeries* own, const double* block, double* out)


cdef inline bint vectors_allowed() noexcept:
    """Whether the processor and the user both allow vector instructions."""
    cdef const char* refusal = getenv("GASSIRD_NO_SIMD")
    return lanes_available() and not (refusal and refusal[0])


cdef inline bint takes_lanes(FirstOrder at) noexcept:
    return at.declared and vectors_allowed()


cdef inline LaneData lane_data(const Spec* spec) noexcept nogil:
    cdef FirstOrder at = spec.first_order
    return LaneData(
        spec.n, at.kx, at.kz, spec.n_values, spec.form.rule.scaling, at.dispersed,
        at.first_is_init, spec.y, spec.offset, spec.weight, spec.x, spec.normalizer,
        spec.values, spec.value_weights)


cdef inline void fill_lane(const Spec* spec, const double* theta, double* column) noexcept nogil:
    """Put a parameter vector into a column of the block."""
    cdef FirstOrder at = spec.first_order
    cdef Py_ssize_t j
    column[ROW_CONST * LANES] = theta[0]
    column[ROW_AR * LANES] = theta[at.at_ar] if at.at_ar >= 0 else 0
    column[ROW_SCORE * LANES] = theta[at.at_score] if at.at_score >= 0 else 0
    column[ROW_INIT * LANES] = theta[at.at_init]
    column[ROW_DISPERSION * LANES] = theta[spec.k - 2]
    for j in range(at.kx):
        column[(ROW_X + j) * LANES] = theta[at.at_x + j]
