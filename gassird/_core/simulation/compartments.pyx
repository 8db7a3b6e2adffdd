"""Move the paths of a SIRD model forward, together with their stocks."""

import numpy as np

from libc.math cimport INFINITY, log

from gassird._core.paths cimport WIDTH, Paths, Source, Step, aim, log_row, parts, send

# Fewer active cases than this are the rounding error of smoothed totals.
ROUNDING = 1e-6


cdef class _Flow:
    """One equation's paths, with its inputs and outputs by step."""

    cdef Paths paths
    cdef const double[:, ::1] x
    cdef const double[:] caps
    cdef double[:, :, :] out

    def __cinit__(self, Paths paths not None, x, caps, out):
        self.paths, self.x, self.caps, self.out = paths, x, caps, out
        paths.require(self.x.shape[1], self.out)
        assert self.x.shape[0] == self.caps.shape[0] == self.out.shape[1]

    cdef const double* take(self, Source source, Py_ssize_t t, const double* active,
                            const double* share, const double* available,
                            double reported) noexcept nogil:
        """Take step t, and return the reported counts. Their offset is the log of the `active`
        cases times any susceptible `share`, and they cannot pass the people `available`."""
        cdef double[WIDTH] exposed, offset, limit
        cdef Step step = Step(0, 0, &offset[0], &self.x[t, 0], 0, log(self.caps[t]), &limit[0],
                              NULL, NULL, NULL, NULL)
        cdef Py_ssize_t part, i
        for part in range(parts(self.out.shape[2])):
            aim(&step, part, self.out.shape[2])
            send(&step, self.out, t)
            for i in range(step.width):
                exposed[i] = active[step.first + i] * reported
                limit[i] = available[step.first + i] * reported
            for i in range(step.width if share else 0):
                exposed[i] *= share[step.first + i]
            log_row(source.stream.vectors, step.width, exposed, offset)
            self.paths.take(source, &step)
        return &self.out[0, t, 0]


def advance(flows, const double[::1] reported, *, double active, double susceptible,
            double population, double recovery_rate, rng):
    """Take a step for each of the `reported` shares of cases and recoveries.

    `flows` has the equations of "beta" and of any "gamma" and "nu". Each is its paths, its columns
    and caps by step, and the `out` of `Paths.advance`. `population` is infinite if everyone counts
    as susceptible. Return the active cases and the susceptible share before each step, by path.
    """
    made = {name: _Flow(*given) for name, given in flows.items()}
    cdef _Flow beta = made["beta"], gamma = made.get("gamma"), nu = made.get("nu"), flow
    cdef Py_ssize_t steps = reported.shape[0], size = beta.out.shape[2], t, i
    cdef double[:, :, ::1] before = np.empty((2, steps, size))
    cdef double[:, ::1] stocks = np.array([[active], [susceptible], [0]]).repeat(size, 1)
    cdef double* left = &stocks[0, 0]  # the active cases, less those that this step has removed
    cdef double* at_risk = &stocks[1, 0]
    cdef const double* recovered = &stocks[2, 0]
    cdef const double* cases
    cdef const double* deaths
    cdef double* stock
    cdef double* share
    cdef double q, new, least = ROUNDING
    cdef Source source
    for flow in made.values():
        assert flow.out.shape[1] == steps and flow.out.shape[2] == size

    with Source(rng, [flow.paths for flow in made.values()]) as source, nogil:
        for t in range(steps):
            q, stock, share = reported[t], &before[0, t, 0], &before[1, t, 0]
            for i in range(size):
                stock[i] = left[i]
                share[i] = at_risk[i] / population if population < INFINITY else 1
            cases = beta.take(source, t, stock, share, at_risk, q)
            if nu is not None:
                deaths = nu.take(source, t, stock, NULL, stock, 1)
                for i in range(size):
                    left[i] -= deaths[i]
            if gamma is not None:
                recovered = gamma.take(source, t, stock, NULL, left, q)
            for i in range(size):
                new = cases[i] / q
                left[i] = left[i] - (recovered[i] / q + recovery_rate * stock[i]) + new
                left[i] = 0 if left[i] < least else left[i]
                at_risk[i] = 0 if at_risk[i] < new else at_risk[i] - new
    return np.asarray(before)
