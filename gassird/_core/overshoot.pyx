"""Scan a filter's pass for counts past which it throws its mean."""

from libc.math cimport exp, fabs, log

from gassird._core.memory cimport data, floats

cdef double SMALL_MOVE = 0.2  # of the predictor, which is never an overshoot


cdef double _greatest(const double* counts, Py_ssize_t n) noexcept:
    cdef double top = 0
    cdef Py_ssize_t t
    for t in range(n):
        top = counts[t] if counts[t] > top else top
    return top


def scan(counts, means, scores, levels, trials, *, double gain, double constant, double decay,
         double factor, earlier, bint by_slope):
    """Return the position of each count that is overshot, with the mean that it leads to.

    A surprise moves the level by `gain` times its score, and without one the level would move by
    `constant` plus `decay` times itself. An overshoot passes the count by `factor`. `trials` is
    None in a family without them, and `earlier` has any counts before. If the move is `by_slope`,
    it is meant to run ahead, within reason.
    """
    cdef Py_ssize_t n = len(counts), t
    arrays = [floats(values) for values in (counts, means, scores, levels)]
    trials = None if trials is None else floats(trials)
    cdef const double* y = data(arrays[0])
    cdef const double* mu = data(arrays[1], n)
    cdef const double* score = data(arrays[2], n)
    cdef const double* level = data(arrays[3], n)
    cdef const double* size = NULL if trials is None else data(trials, n)
    cdef double move, before, seen, calm, after, excess, mean, surprise, momentum
    cdef bint far
    found, earlier = [], floats(earlier)
    cdef double record = max(_greatest(y, n), _greatest(data(earlier), len(earlier)))
    for t in range(n):
        move = gain * score[t]
        if not fabs(move) > SMALL_MOVE:
            continue
        if size:
            before = log(mu[t] / (size[t] - mu[t]))
            seen = log((y[t] + 0.5) / (size[t] - y[t] + 0.5))
        else:
            before, seen = log(mu[t]), log(y[t])
        calm = before + (constant + decay * level[t])
        after = calm + move
        excess = max(after - max(before, seen, calm), min(before, seen, calm) - after)
        if not excess > 0:
            continue
        mean = size[t] / (1 + exp(-after)) if size else exp(min(after, 700.))
        far = excess > log(factor) and fabs(mean - y[t]) > 2
        if by_slope:
            far = far and mean > factor * record
        elif not size:
            # Past every count so far, less is too much. A gain of up to 2 is taken as momentum.
            surprise = y[t] / mu[t] - 1
            momentum = y[t] - mu[t] if surprise < move < 2 * surprise else 0
            far = far or mean > record + momentum
        if far:
            found.append((t, mean))
    return found
