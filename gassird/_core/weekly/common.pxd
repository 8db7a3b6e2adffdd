# What the readings of days and of weeks share.

cdef extern from *:
    """
    #define IMPLAUSIBLE 10.0 /* Zeros are a pause if more was expected in their first seven days. */
    #define STEP_DOWN 0.1    /* of the report before: a count above this is no stray */
    #define TAPER (2. / 3)   /* of a usual day */
    """
    const double IMPLAUSIBLE, STEP_DOWN, TAPER


cdef inline double total(const double* counts, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    """Add up the counts from `first` to before `stop`. There are none before position 0."""
    cdef double found = 0
    cdef Py_ssize_t t
    for t in range(max(first, 0), stop):
        found += counts[t]
    return found
