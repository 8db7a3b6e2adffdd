"""Move many paths of one equation forward: on observed, expected or simulated counts."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, exp, floor, log
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_poisson, random_standard_gamma, random_standard_uniform)

from gassird._core.family cimport MAX_LOG, Family, scaled_score
from gassird._core.kernel cimport Kernel, Spec, family_at


cdef inline double _draw(bitgen_t* bits, Family family, double mu) noexcept nogil:
    if family.inflation > 0 and random_standard_uniform(bits) < family.inflation:
        return 0
    if family.dispersion > 1e-30:
        mu *= family.dispersion * random_standard_gamma(bits, 1 / family.dispersion)
    return <double>random_poisson(bits, min(mu, 1e18))


cdef class Paths:
    """The state of one path for each row of `thetas`, from before the first date."""

    cdef Kernel kernel
    cdef readonly const double[:, :] thetas
    # The latest value comes first.
    cdef double[:, ::1] f, s
    cdef bint at_first
    # Whether each path has met a cap on its mean, and a limit on its count.
    cdef readonly unsigned char[::1] capped, limited

    def __cinit__(self, Kernel kernel not None, thetas):
        assert thetas.shape[1] == kernel.spec.k and thetas.strides[1] == sizeof(double)
        self.kernel, self.thetas, self.at_first = kernel, thetas, kernel.spec.first_is_init
        self.f = np.repeat(thetas[:, [kernel.spec.at_init]], kernel.spec.depth, axis=1)
        self.s = np.zeros_like(self.f)
        self.capped, self.limited = np.zeros((2, len(thetas)), np.uint8)

    def repeated(self, rows, thetas):
        """Return paths that go on from these `rows`, with parameters `thetas`."""
        cdef Paths other = Paths(self.kernel, thetas)
        assert len(rows) == len(thetas)
        other.f, other.s = np.asarray(self.f)[rows], np.asarray(self.s)[rows]
        other.at_first = self.at_first
        return other

    def advance(self, const double[:, :] offset, const double[:, :, :] x, *,
                const double[::1] observed=None, rng=None, const double[:] cap=None,
                const double[:] limit=None, double[:, :, :] out=None):
        """Take a step for each row of `offset`, which has one column, or one for each path.

        The counts are `observed`, or drawn from `rng`, or else the expected ones, whose score is
        0. `cap` bounds the mean at each step and `limit` the count of each path. `out` takes the
        counts, the log rates and the means, each by step and path.
        """
        cdef const Spec* spec = &self.kernel.spec
        cdef Py_ssize_t steps = offset.shape[0], count = self.f.shape[0], t, path, i
        cdef Py_ssize_t own_offset = offset.shape[1] > 1, own_x = x.shape[1] > 1
        cdef bint given = observed is not None, bounded = limit is not None, kept = out is not None
        cdef bitgen_t* bits = NULL
        cdef const double* theta
        cdef double* f
        cdef double* s
        cdef double now, level, shift, part, log_cap, mu, y, score
        cdef Family family
        if cap is None:
            cap = np.broadcast_to(np.inf, steps)
        assert offset.shape[1] in (1, count) and x.shape[1] in (1, count)
        assert x.shape[0] == cap.shape[0] == steps and x.shape[2] == spec.kx
        assert not given or observed.shape[0] == steps
        assert not bounded or limit.shape[0] == count
        assert not kept or (out.shape[0], out.shape[1], out.shape[2]) == (3, steps, count)
        if rng is not None:
            bits = <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")

        with nogil:
            for t in range(steps):
                log_cap = min(log(cap[t]), <double>MAX_LOG)
                for path in range(count):
                    theta, f, s = &self.thetas[path, 0], &self.f[path, 0], &self.s[path, 0]
                    family = family_at(spec, theta)
                    now, level, shift = theta[0], 0, offset[t, path * own_offset]
                    for i in range(spec.p):
                        now += theta[1 + i] * f[spec.ar_lags[i] - 1]
                    for i in range(spec.q):
                        now += theta[1 + spec.p + i] * s[spec.score_lags[i] - 1]
                    for i in range(spec.kx):
                        part = theta[spec.at_x + i] * x[t, path * own_x, i]
                        if i < spec.kz:
                            now += part
                        else:
                            shift += part
                            level += part if i < spec.k_level else 0
                    if self.at_first:
                        now = theta[spec.at_init]
                    if not -1e300 < now < 1e300:
                        now = -1e300 if now < 0 else 1e300
                    if now + shift > log_cap:
                        now = log_cap - shift
                        self.capped[path] = True

                    if not shift > -INFINITY:
                        # Nobody is exposed, or the offset is not known: nothing to learn from.
                        mu = y = 0 if shift == shift else NAN
                        score = 0
                    else:
                        mu = exp(max(now + shift, <double>-MAX_LOG))
                        if given:
                            y = observed[t]
                        elif bits:
                            y = _draw(bits, family, mu)
                        else:
                            y = (1 - family.inflation) * mu
                        if bounded and y > limit[path]:
                            y = floor(limit[path]) if bits else limit[path]
                            self.limited[path] = True
                        score = scaled_score(family, y, mu) if (given or bits) and y == y else 0
                    for i in range(spec.depth - 1, 0, -1):
                        f[i], s[i] = f[i - 1], s[i - 1]
                    f[0], s[0] = now, score
                    if kept:
                        out[0, t, path], out[1, t, path], out[2, t, path] = y, now + level, mu
                self.at_first = False
