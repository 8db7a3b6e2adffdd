# What the rest of the core knows of a family: a table of functions of one observation.

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t

from gassird._core.families.jet cimport Jet
from gassird._core.families.special cimport Curve


cdef extern from "families/stream.h" nogil:
    ctypedef struct Stream:
        uint64_t high, low, step_high, step_low
        bint vectors


# In the order of SCALINGS and of the links' codes in gassird.families.
cdef enum:
    FISHER, SQRT_FISHER, UNIT, LOG_RATIO


cdef enum:
    LOG, IDENTITY, LOGIT


cdef enum:
    # exp of more than this is an overflow; anything lower than its negative is as good as 0.
    MAX_LOG = 700


# One count with its distribution. The predictor is the sum of the components, without the offset.
# `natural` is the log of the mean or, where there are trials, the logit of `success`.
cdef struct Point:
    double y, trials, predictor, natural, mean, success, failure, dispersion, shape


# How an equation uses its family. With `varying`, derivatives are in the log of the dispersion.
# With `complete`, the density includes the family's `count_terms`.
cdef struct Rule:
    int link, scaling
    bint conjugate, varying, complete


# Derivatives in the predictor and in the dispersion. The second counts only where that varies.
cdef struct Slopes:
    double e, a


# A surprise, and for the conjugate update its derivatives in the gain.
cdef struct Surprise:
    Jet size, by_gain
    double by_gain_twice


# Derivatives here are in the predictor, whatever the link.
cdef struct Family:
    double (*density)(const Rule*, const Point*) noexcept nogil
    Slopes (*density_slopes)(const Rule*, const Point*) noexcept nogil
    Jet (*density_jet)(const Rule*, const Point*) noexcept nogil
    double (*surprise)(const Rule*, const Point*, double) noexcept nogil
    Slopes (*surprise_slopes)(const Rule*, const Point*, double) noexcept nogil
    Surprise (*surprise_jet)(const Rule*, const Point*, double) noexcept nogil
    double (*dispersion_score)(const Rule*, const Point*) noexcept nogil
    Jet (*dispersion_score_jet)(const Rule*, const Point*) noexcept nogil
    Slopes (*metric)(const Rule*, const Point*) noexcept nogil
    double (*count_terms)(const double*, const double*, Py_ssize_t, double) noexcept nogil
    Jet (*count_terms_jet)(const double*, const double*, Py_ssize_t, double) noexcept nogil
    double (*normalizer)(double, double) noexcept nogil
    double (*expected)(const Point*) noexcept nogil
    double (*draw)(bitgen_t*, const Point*) noexcept nogil
    # An optional shortcut, for a family whose `adjusted` changes nothing: the counts that `draw`
    # would give for a row of means, their logs and dispersions, from the copy of PCG64.
    void (*draws)(Stream*, Py_ssize_t, const double*, const double*, const double*,
                  double*) noexcept nogil


cdef inline bint place(Point* at, int link, double predictor, double offset) noexcept nogil:
    """Give a point its mean. Return whether that is in range."""
    cdef double odds
    at.predictor = predictor
    if link == IDENTITY:
        at.mean = predictor * exp(offset)
        at.natural = log(at.mean)
        return predictor > 0 and at.natural < MAX_LOG
    at.natural = predictor + offset
    if link == LOG:
        at.mean = exp(-MAX_LOG if -INFINITY < at.natural < -MAX_LOG else at.natural)
        return -INFINITY < at.natural < MAX_LOG
    odds = exp(MAX_LOG if at.natural > MAX_LOG else at.natural)
    at.failure = 1 / (1 + odds)
    at.success = odds * at.failure
    at.mean = at.trials * at.success
    return -MAX_LOG < at.natural < MAX_LOG


cdef inline void place_at_mean(Point* at, int link, double mean) noexcept nogil:
    """Move a point to another mean. Its predictor stays as it is."""
    at.mean, at.natural = mean, log(mean)
    if link == LOGIT:
        at.success = mean / at.trials
        at.failure = 1 - at.success
        at.natural = log(at.success / at.failure)
