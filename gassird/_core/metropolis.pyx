"""One chain of adaptive random-walk Metropolis on one equation.

Most proposals are rejected, so the next several are evaluated together as if all would be, and
those after the first acceptance are made again from the new point. The chain is the same as if
they had been evaluated in turn.
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_chisquare, random_standard_exponential, random_standard_normal)

from gassird._core.batch cimport Batch
from gassird._core.chart cimport Chart
from gassird._core.kernel cimport dot
from gassird._core.linalg cimport cholesky

PRIOR_KINDS = ("flat", "normal", "t", "gamma", "beta", "lognormal", "invgamma", "laplace")

cdef enum:
    FLAT, NORMAL, STUDENT, GAMMA, BETA, LOGNORMAL, INVGAMMA, LAPLACE

cdef enum:
    BLOCK = 100  # iterations between changes of the proposal
    DEGREES = 15

cdef double TARGET = 0.234
cdef double EPSILON = 1e-10


cdef inline double _log_prior(const double* prior, double value) noexcept nogil:
    """`prior` holds the kind, location, scale and two shapes. The chart checks the support."""
    cdef int kind = <int>prior[0]
    if kind == FLAT:
        return 0
    cdef double z = (value - prior[1]) / prior[2], a = prior[3]
    if kind == NORMAL:
        return -0.5 * z * z
    if kind == STUDENT:
        return -0.5 * (a + 1) * log1p(z * z / a)
    if kind == LAPLACE:
        return -fabs(z)
    if z <= 0 or kind == BETA and z >= 1:
        return -INFINITY
    if kind == GAMMA:
        return (a - 1) * log(z) - z
    if kind == BETA:
        return (a - 1) * log(z) + (prior[4] - 1) * log1p(-z)
    if kind == LOGNORMAL:
        return -log(z) - 0.5 * (log(z) / a) ** 2
    return -(a + 1) * log(z) - 1 / z


cdef class Chain:
    """Starts near `mode`, with proposals shaped by `covariance`. `priors` has a row per theta."""

    cdef Chart chart
    cdef Batch batch
    cdef object rng
    cdef bitgen_t* bits
    cdef Py_ssize_t m, k
    cdef double height, log_tau, seen
    cdef const double[:, ::1] priors
    cdef double[::1] u, mean, unit, rings, thresholds, values, extras
    cdef double[:, ::1] scatter, factor, trial_factor, moves, points, thetas
    cdef Py_ssize_t[::1] turns

    def __cinit__(self, Chart chart not None, priors, mode, covariance, rng):
        self.chart, self.batch, self.priors = chart, Batch(chart.kernel), priors
        self.m, self.k = chart.size, chart.spec.k
        assert priors.shape == (self.k, 5) and covariance.shape == (self.m, self.m)
        self.rng = rng
        self.bits = <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
        self.u, self.mean = np.array([mode, mode], dtype=float)
        self.unit = np.diag(covariance).copy()
        self.seen = 10 * self.m
        self.scatter = self.seen * covariance
        self.log_tau = log(2.38**2 / self.m)
        self.factor, self.trial_factor = np.zeros((2, self.m, self.m))
        self.moves, self.thresholds = np.empty((BLOCK, self.m)), np.empty(BLOCK)
        self.points = np.empty((self.batch.width, self.m))
        self.thetas = np.empty((self.batch.width, self.k))
        self.values, self.extras = np.empty((2, self.batch.width))
        self.turns = np.empty(self.batch.width, np.intp)
        self.rings = np.empty(2 * chart.spec.ring)

    cdef bint prepare(self, Py_ssize_t lane, const double* move, double scale) noexcept nogil:
        """Put u + scale * move into a lane, with its prior; false if that rules it out."""
        cdef Py_ssize_t i
        cdef double* theta = &self.thetas[lane, 0]
        for i in range(self.m):
            self.points[lane, i] = self.u[i] + scale * move[i]
        self.chart.to_theta(&self.points[lane, 0], theta)
        if not self.chart.allows(theta, &self.rings[0]):
            return False
        self.extras[lane] = self.chart.log_jacobian(theta)
        for i in range(self.k):
            self.extras[lane] += _log_prior(&self.priors[i, 0], theta[i])
        return self.extras[lane] > -INFINITY

    cdef void refresh(self) noexcept nogil:
        """Draw a block of moves from Student's t, with scale matrix tau * S + epsilon * I."""
        cdef Py_ssize_t m = self.m, turn, i, j
        cdef double scale = exp(self.log_tau) / self.seen
        cdef double* move
        for i in range(m):
            for j in range(i + 1):
                self.trial_factor[i, j] = scale * self.scatter[i, j]
            self.trial_factor[i, i] += EPSILON * self.unit[i]
        if cholesky(&self.trial_factor[0, 0], m):
            memcpy(&self.factor[0, 0], &self.trial_factor[0, 0], m * m * sizeof(double))
        for turn in range(BLOCK):
            move = &self.moves[turn, 0]
            scale = sqrt(DEGREES / random_chisquare(self.bits, DEGREES))
            for i in range(m):
                move[i] = scale * random_standard_normal(self.bits)
            for i in range(m - 1, -1, -1):
                move[i] = dot(&self.factor[i, 0], move, 0, i + 1)
            self.thresholds[turn] = -random_standard_exponential(self.bits)

    cdef bint disperse(self) noexcept nogil:
        """Start about twice as far from the mode as the posterior reaches, where it is not 0."""
        cdef Py_ssize_t turn
        cdef double scale = 2 * exp(-0.5 * self.log_tau), top = -INFINITY
        self.refresh()
        if self.prepare(0, &self.moves[0, 0], 0):
            self.batch.evaluate(&self.thetas[0, 0], 1, &top)
            top += self.extras[0]
        for turn in range(BLOCK):
            if self.prepare(0, &self.moves[turn, 0], scale):
                self.batch.evaluate(&self.thetas[0, 0], 1, &self.height)
                self.height += self.extras[0]
                if self.height > top - 5 * self.m:
                    memcpy(&self.u[0], &self.points[0, 0], self.m * sizeof(double))
                    return True
            scale *= 0.93
        self.height = top
        return top > -INFINITY

    cdef void observe(self) noexcept nogil:
        """Add the current point to the running mean and scatter."""
        cdef Py_ssize_t i, j
        cdef double share = 1 / (self.seen + 1), weighted
        for i in range(self.m):
            weighted = (1 - share) * (self.u[i] - self.mean[i])
            for j in range(i + 1):
                self.scatter[i, j] += weighted * (self.u[j] - self.mean[j])
        for i in range(self.m):
            self.mean[i] += share * (self.u[i] - self.mean[i])
        self.seen += 1

    cdef void forget(self) noexcept nogil:
        """Let the draws so far count as only a few."""
        cdef Py_ssize_t i, j
        for i in range(self.m):
            self.mean[i] = self.u[i]
            for j in range(i + 1):
                self.scatter[i, j] *= 10 * self.m / self.seen
        self.seen = 10 * self.m

    cdef Py_ssize_t sweep(self, double[:, ::1] out, Py_ssize_t done,
                          Py_ssize_t thin) noexcept nogil:
        """Run one block, `done` iterations after warm-up. Return how many were accepted."""
        cdef Py_ssize_t turn = 0, accepted = 0, ahead, lanes, lane, chosen, row
        self.refresh()
        while turn < BLOCK:
            ahead, lanes, chosen = turn, 0, -1
            while ahead < BLOCK and lanes < self.batch.width:
                if self.prepare(lanes, &self.moves[ahead, 0], 1):
                    self.turns[lanes] = ahead
                    lanes += 1
                ahead += 1
            if lanes:
                self.batch.evaluate(&self.thetas[0, 0], lanes, &self.values[0])
            for lane in range(lanes):
                self.values[lane] += self.extras[lane]
                if self.values[lane] - self.height > self.thresholds[self.turns[lane]]:
                    chosen, ahead = lane, self.turns[lane] + 1
                    break
            while turn < ahead:
                turn += 1
                if turn == ahead and chosen >= 0:
                    memcpy(&self.u[0], &self.points[chosen, 0], self.m * sizeof(double))
                    self.height = self.values[chosen]
                    accepted += 1
                self.observe()
                row = (done + turn) // thin - 1
                if done >= 0 and (done + turn) % thin == 0 and row < out.shape[0]:
                    self.chart.to_theta(&self.u[0], &out[row, 0])
        return accepted

    def run(self, double[:, ::1] out, Py_ssize_t warmup, Py_ssize_t thin, int64_t[::1] signals):
        """Fill `out` with draws of theta, and return the acceptance rate, or NaN without a start.

        signals[0] counts the iterations, and a nonzero signals[1] stops the run.
        """
        cdef Py_ssize_t early = (warmup + BLOCK - 1) // BLOCK
        cdef Py_ssize_t late = (out.shape[0] * thin + BLOCK - 1) // BLOCK
        cdef Py_ssize_t block, accepted, total = 0
        cdef bint started
        assert out.shape[1] == self.k and signals.shape[0] == 2
        with nogil:
            started = self.disperse()
            for block in range(early + late if started else 0):
                if signals[1]:
                    break
                accepted = self.sweep(out, (block - early) * BLOCK, thin)
                signals[0] += BLOCK
                if block >= early:
                    total += accepted
                    continue
                self.log_tau += 5 / sqrt(block + 1.0) * (<double>accepted / BLOCK - TARGET)
                if block == early // 5:
                    self.forget()
        return <double>total / (late * BLOCK) if started else np.nan
