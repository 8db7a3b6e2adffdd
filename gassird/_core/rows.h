/* exp and log of a row of numbers, four at a time where `vectors` allows the code of lanes.h.
 * That rounds the last digit differently from the C library. Input and output must not overlap. */
#ifndef GASSIRD_ROWS_H
#define GASSIRD_ROWS_H

#include "families/stream.h"
#include "shortcuts/lanes.h"

#define WIDTH 256 /* paths that take a step together. Their states fit in the processor's cache */

/* These two return how many numbers they have done. They stop at any that is out of their range. */
#ifdef AVX2
static inline AVX2 ptrdiff_t exp_fours(ptrdiff_t n, const double *x, double *out) {
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4) {
        const vec four = _mm256_loadu_pd(x + i);
        if (_mm256_movemask_pd((vec)((four >= -700.0) & (four <= 700.0))) != 15) break;
        _mm256_storeu_pd(out + i, lanes_exp(four));
    }
    return i;
}

static inline AVX2 ptrdiff_t log_fours(ptrdiff_t n, const double *x, double *out) {
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4) {
        const vec four = _mm256_loadu_pd(x + i);
        if (_mm256_movemask_pd((vec)((four >= 1e-300) & (four <= 1e300))) != 15) break;
        _mm256_storeu_pd(out + i, lanes_log(four));
    }
    return i;
}
#else
#define exp_fours(n, x, out) 0
#define log_fours(n, x, out) 0
#endif

static inline void exp_row(int vectors, ptrdiff_t n, const double *x, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        if (vectors) i += exp_fours(n - i, x + i, out + i);
        if (i < n) out[i] = exp(x[i]);
    }
}

static inline void log_row(int vectors, ptrdiff_t n, const double *x, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        if (vectors) i += log_fours(n - i, x + i, out + i);
        if (i < n) out[i] = log(x[i]);
    }
}

/* Return a number below 0 if `value` is NaN, at most `low`, or above `high`. Compilers can gather
 * such sign bits with vector instructions, which they will not do for comparisons. */
static inline int64_t outside(double value, double low, double high) {
    const Bits under = {low - value}, room = {high - value};
    return ~under.bits | room.bits;
}

#endif
