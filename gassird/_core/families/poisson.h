/* Poisson draws that equal NumPy's, given the same random bits, and take less time.
 *
 * Means from 10 up use Hoermann's transformed rejection (PTRS). It turns a uniform number u into a
 * count, and keeps that count if a second one, v, lies below a ratio of densities. The ratio takes
 * logarithms, but changes little with u and the mean, so a table of its bounds settles most cases. */
#ifndef GASSIRD_POISSON_H
#define GASSIRD_POISSON_H

#include <math.h>

#include "families/stream.h"
#include "numpy/random/distributions.h"

#define FACTORIALS 1024
#define LEAST_PTRS 10
#define MOST_PTRS 1e7 /* above this, rounding settles some cases, so NumPy's own code takes over */
#define OCTAVES 21    /* of the mean, from 8 on */
#define STRIPS 128    /* of u */
#define NEAR 0.9844   /* just under exp(-1 / 64) */

/* log(k!) for k of 10 or more, by Stirling's series. */
static inline double stirling_factorial(double k) {
    const double w = 1 / k, v = w * w;
    return (k + 0.5) * log(k) - k + 0.9189385332046728 +
           w * (1. / 12 - v * (1. / 360 - v * (1. / 1260 - v * (1. / 1680 - v / 1188))));
}

static inline double tabled_factorial(int64_t k) {
    /* Threads may fill an entry at the same time, but with the same number. */
    static double table[FACTORIALS];
    if (k >= FACTORIALS) return stirling_factorial((double)k);
    if (k > 1 && table[k] == 0) {
        double product = 1;
        for (int64_t j = 2; j <= k && k < 20; j++) product *= (double)j;
        table[k] = k < 20 ? log(product) : stirling_factorial((double)k);
    }
    return table[k];
}

/* What u, from -1/2 to 1/2, proposes. The count is the whole part of `point`. */
typedef struct {
    double b, edge, spread, point;
} Proposal;

INLINED Proposal propose(double mean, double u) {
    const double b = 0.931 + 2.53 * sqrt(mean), edge = 0.5 - fabs(u);
    const double spread = (-0.059 + 0.02483 * b) / edge;
    const Proposal proposal = {b, edge, spread, (2 * spread + b) * u + mean + 0.43};
    return proposal;
}

/* The proposal's density, scaled to lie above the probabilities, times v. */
INLINED double hat(Proposal p, double v) {
    return v * (1.1239 * (p.b - 3.4) + 1.1328) * p.edge / ((p.b - 3.4) * (p.spread + p.b * p.edge));
}

/* The method's own squeeze: away from the edges, it keeps any count whose v is below this. */
INLINED double squeeze(Proposal p) { return 0.9277 - 3.6224 / (p.b - 2); }

/* A count is kept if v < keep, and dropped if v > 1 - drop. Zeros settle nothing, so a cell can be
 * filled when it is first needed, by any thread. */
typedef struct {
    double keep, drop;
} Cell;

/* Bound the ratio on a grid over the cell, and over the fraction that the count may lose. */
RARE void fill_cell(Cell *cell, int octave, int strip) {
    const double margin = 0.004, least = fmax(ldexp(8, octave), LEAST_PTRS);
    double low = 1, high = 0;
    for (int i = 0; i < 27; i++) {
        const double mean = least + (ldexp(16, octave) - least) * (i % 3) / 2;
        const double u = fmin(fmax((strip + (i / 3 % 3) / 2.) / STRIPS, 1e-4), 1 - 1e-4) - 0.5;
        const Proposal p = propose(mean, u);
        const double k = fmax(p.point - (i / 9) / 2., 0);
        const double ratio = exp(k * log(mean) - mean - lgamma(k + 1)) / hat(p, 1);
        low = k > 0 && p.edge >= 0.013 ? fmin(low, ratio) : 0;
        high = fmax(high, p.edge >= 0.06 ? fmax(ratio, squeeze(p)) : ratio);
    }
    cell->keep = low - margin;
    cell->drop = 1 - high - margin;
}

/* The method's own test. `log_mean` may be NaN, if the caller does not have it. */
RARE int is_kept(double mean, double log_mean, double u, double v) {
    const Proposal p = propose(mean, u);
    if (p.edge >= 0.07 && v <= squeeze(p)) return 1;
    if (!(p.point >= 0 && p.point < 1e18) || (p.edge < 0.013 && v > p.edge)) return 0;
    const int64_t k = (int64_t)p.point;
    if (log_mean != log_mean) log_mean = log(mean);
    return log(hat(p, v)) <= (double)k * log_mean - mean - tabled_factorial(k);
}

/* Return the first u that is kept. */
INLINED double by_rejection(Stream *s, double mean, double log_mean) {
    static Cell cells[OCTAVES][STRIPS];
    const Bits own = {mean};
    const int octave = (int)(own.bits >> 52) - (1023 + 3);
    for (;;) {
        const double first = next_uniform(s), u = first - 0.5, v = next_uniform(s);
        const int strip = (int)(first * STRIPS) & (STRIPS - 1);
        Cell *cell = &cells[octave][strip];
        if (v < cell->keep) return u;
        if (1 - v < cell->drop) continue;
        if (cell->keep == 0) fill_cell(cell, octave, strip);
        if (is_kept(mean, log_mean, u, v)) return u;
    }
}

/* A bound above the probability of 0, for a mean below 10. NEAR times it lies below. */
INLINED double zero_bound(double mean) {
    static double table[64 * LEAST_PTRS];
    const int place = (int)(64 * mean);
    if (table[place] == 0) table[place] = exp(-place / 64.) * (1 + 1e-9);
    return table[place];
}

/* Count the uniform numbers whose product stays above the probability of 0. */
INLINED double by_product(Stream *s, double mean) {
    const double bound = zero_bound(mean);
    for (double count = 0, product = 1;; count++) {
        product *= next_uniform(s);
        if (product <= bound && (product < NEAR * bound || product <= exp(-mean))) return count;
    }
}

static inline double numpy_poisson(bitgen_t *bits, double mean) {
    return (double)random_poisson(bits, mean > 1e18 ? 1e18 : mean);
}

/* A draw has two halves, so that the second can be done for many draws at once. The first returns
 * the count, or else 0 with the `mean` and the `u` that give it. A mean of 0 or NaN is returned. */
INLINED double begin_draw(Stream *s, double *mean, double log_mean, double *u) {
    const double own = *mean;
    if (own >= LEAST_PTRS && own < MOST_PTRS) {
        *u = by_rejection(s, own, log_mean);
        return 0;
    }
    *mean = *u = 0;
    if (!(own > 0)) return own;
    return own < LEAST_PTRS ? by_product(s, own) : by_numpy(s, numpy_poisson, own);
}

INLINED double rest_of_draw(double mean, double u) { return (int32_t)propose(mean, u).point; }

static inline double poisson_draw(bitgen_t *bits, double mean, double log_mean) {
    Stream s = stream_of(bits);
    double u;
    const double count = begin_draw(&s, &mean, log_mean, &u);
    return mean ? rest_of_draw(mean, u) : count;
}

#endif
