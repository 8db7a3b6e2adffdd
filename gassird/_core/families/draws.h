/* Rows of Poisson and negative binomial counts, from the copy of PCG64.
 *
 * They equal NumPy's, given the same random bits. A negative binomial count is a Poisson count whose
 * mean has a gamma factor. The usual cases of NumPy's normal and gamma samplers are inlined here,
 * and the others are left to it. */
#ifndef GASSIRD_DRAWS_H
#define GASSIRD_DRAWS_H

#include "families/poisson.h"
#include "rows.h"

/* Do as `by_product` for a row, if all its means are small. A branch on the end of each count would
 * be mispredicted, which costs more than a small count itself, so masks take its place. */
INLINED int by_products(Stream *s, ptrdiff_t n, const double *mean, double *y) {
    const Bits one = {1};
    Bits product = one;
    double zero[WIDTH];
    int counts[WIDTH], count = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        if (!(mean[i] > 0 && mean[i] < LEAST_PTRS)) return 0;
        y[i] = -mean[i];
    }
    exp_row(s->vectors, n, y, zero);
    for (ptrdiff_t i = 0; i < n;) {
        const Bits least = {zero[i]};
        product.number *= next_uniform(s);
        const int64_t goes_on = -(int64_t)(product.bits > least.bits);
        counts[i] = count;
        count = (count + 1) & (int)goes_on;
        product.bits = one.bits ^ ((product.bits ^ one.bits) & goes_on);
        i += 1 + goes_on;
    }
    for (ptrdiff_t i = 0; i < n; i++) y[i] = counts[i];
    return 1;
}

/* Draw a count for each of up to WIDTH means. */
static inline void poisson_draws(Stream *stream, ptrdiff_t n, const double *mean,
                                 const double *log_mean, const double *dispersion, double *y) {
    double left[WIDTH], u[WIDTH];
    Stream s = *stream;
    s.other = NULL;
    if (!by_products(&s, n, mean, y)) {
        for (ptrdiff_t i = 0; i < n; i++) {
            left[i] = mean[i];
            y[i] = begin_draw(&s, left + i, log_mean[i], u + i);
        }
        for (ptrdiff_t i = 0; i < n; i++) y[i] += rest_of_draw(left[i], u[i]);
    }
    *stream = s;
}

#define LAYERS 256

/* NumPy's normal sampler is a ziggurat. Of 64 bits, 8 pick a layer, one the sign, and 52 a whole
 * number. If that is below `inside`, the draw is that number times `unit`. */
static struct {
    double unit;
    int64_t inside;
} layers[LAYERS];

static inline uint64_t given_bits(void *bits) { return *(uint64_t *)bits; }
static inline double no_uniform(void *bits) { return 0; }

/* NumPy does not export its table, so ask it for the draw of the number 1 in each layer. */
static inline void learn_layers(void) {
    for (int i = 0; i < LAYERS; i++) {
        uint64_t given = 1 << 9 | i;
        bitgen_t bits = {&given, given_bits, NULL, no_uniform, given_bits};
        layers[i].unit = random_standard_normal(&bits);
    }
    /* A layer is inside the density as far as the one above it reaches. Layer 1 is the top. */
    for (int i = 0; i < LAYERS; i++) {
        const double share = i == 1 ? 0 : layers[(i + LAYERS - 1) % LAYERS].unit / layers[i].unit;
        layers[i].inside = (int64_t)ldexp(share * (1 - 1e-6), 52);
    }
}

static inline double numpy_normal(bitgen_t *bits, double unused) {
    return random_standard_normal(bits);
}

INLINED double next_normal(Stream *s) {
    const Stream before = *s;
    const uint64_t bits = pcg_next(s);
    const int64_t number = (int64_t)(bits >> 9 & 0xfffffffffffff), minus = -(int64_t)(bits >> 8 & 1);
    if (number < layers[bits % LAYERS].inside)
        return (double)((number ^ minus) - minus) * layers[bits % LAYERS].unit;
    *s = before;
    return by_numpy(s, numpy_normal, 0);
}

/* Marsaglia and Tsang's method, for a shape above 1, with d = shape - 1/3 and c = 1 / sqrt(9 d). */
INLINED double next_gamma(Stream *s, double d, double c) {
    for (;;) {
        const double x = next_normal(s), t = c * x, root = 1 + t, v = root * root * root;
        if (root <= 0) continue;
        const double u = next_uniform(s);
        /* The log of the chance to be kept is at least -3/4 d t^4 / (1 - |t|), by the series of
         * log(1 + t). That spares nearly all logarithms. The small term allows for rounding. */
        if ((1 - u) * (1 - fabs(t)) > d * (0.75 * (t * t) * (t * t) + 1e-13) ||
            u < 1 - 0.0331 * (x * x) * (x * x) || log(u) < 0.5 * x * x + d * (1 - v + log(v)))
            return d * v;
    }
}

/* Draw a count for each of up to WIDTH means and dispersions. */
static inline void negbin_draws(Stream *stream, ptrdiff_t n, const double *mean,
                                const double *log_mean, const double *dispersion, double *y) {
    double d[WIDTH], c[WIDTH], mixed[WIDTH], u[WIDTH];
    Stream s = *stream;
    s.other = NULL;
    for (ptrdiff_t i = 0; i < n; i++) {
        d[i] = 1 / dispersion[i] - 1. / 3;
        c[i] = 1 / sqrt(9 * d[i]);
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        const double alpha = dispersion[i];
        mixed[i] = mean[i];
        if (mean[i] > 0 && alpha > 1e-30)
            mixed[i] *= alpha * (alpha < 1 ? next_gamma(&s, d[i], c[i])
                                           : by_numpy(&s, random_standard_gamma, 1 / alpha));
        y[i] = begin_draw(&s, mixed + i, NAN, u + i);
    }
    for (ptrdiff_t i = 0; i < n; i++) y[i] += rest_of_draw(mixed[i], u[i]);
    *stream = s;
}

#endif
