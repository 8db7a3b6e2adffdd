/* Weighted sums of outer products, which are most of the work in a Hessian. They are plain C, and
 * are compiled a second time for AVX2, which runs only where the processor has it. */
#ifndef GASSIRD_PRODUCTS_H
#define GASSIRD_PRODUCTS_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#define BODY static inline __attribute__((always_inline))
#define DISPATCHED(name, parameters, arguments)                                              \
    __attribute__((target("avx2,fma"))) static inline void name##_avx2 parameters {          \
        name##_body arguments;                                                               \
    }                                                                                        \
    static inline void name parameters {                                                     \
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))                 \
            name##_avx2 arguments;                                                           \
        else                                                                                 \
            name##_body arguments;                                                           \
    }
#else
#define BODY static inline
#define DISPATCHED(name, parameters, arguments) \
    static inline void name parameters { name##_body arguments; }
#endif

/* Taking this many rows at once saves passes over the matrix. */
#define OUTER_ROWS 8

/* Add weights[r] * rows[r] rows[r]' to the lower triangle of the m by m matrix `sum`. */
BODY void add_outer_body(double *sum, const double *rows, const double *weights, ptrdiff_t m) {
    for (ptrdiff_t i = 0; i < m; i++) {
        double c[OUTER_ROWS], *__restrict line = sum + i * m;
        for (int r = 0; r < OUTER_ROWS; r++) c[r] = weights[r] * rows[r * m + i];
        for (ptrdiff_t j = 0; j <= i; j++) {
            const double *v = rows + j;
            line[j] += (c[0] * v[0] + c[1] * v[m] + c[2] * v[2 * m] + c[3] * v[3 * m]) +
                       (c[4] * v[4 * m] + c[5] * v[5 * m] + c[6] * v[6 * m] + c[7] * v[7 * m]);
        }
    }
}
DISPATCHED(add_outer, (double *sum, const double *rows, const double *weights, ptrdiff_t m),
           (sum, rows, weights, m))

/* What a date of a first-order filter adds to its derivatives. `df` is the gradient of the state in
 * const, ar.L1, score.L1 and init, and the next date's is `carry` times it, plus `push`. */
typedef struct {
    double push[4], carry, weights[4], bend, information;
} DateTerms;

/* Move `df` over n dates. Add weights[i] * df to row i of `sums`, and df df' times the bend and
 * the information to its next four rows each. */
BODY void add_dates_body(double *sums, double *df, const DateTerms *dates, ptrdiff_t n) {
#if defined(__GNUC__)
    typedef double row __attribute__((vector_size(32), aligned(8)));
    row total[12], now = *(row *)df;
    for (int i = 0; i < 12; i++) total[i] = ((row *)sums)[i];
    for (const DateTerms *d = dates; d < dates + n; d++) {
        const row bent = d->bend * now, informed = d->information * now;
        for (int i = 0; i < 4; i++) {
            total[i] += d->weights[i] * now;
            total[4 + i] += now[i] * bent;
            total[8 + i] += now[i] * informed;
        }
        now = d->carry * now + *(const row *)d->push;
    }
    for (int i = 0; i < 12; i++) ((row *)sums)[i] = total[i];
    *(row *)df = now;
#else
    for (const DateTerms *d = dates; d < dates + n; d++) {
        for (int i = 0; i < 16; i++) {
            sums[i] += d->weights[i / 4] * df[i % 4];
            sums[16 + i] += d->bend * df[i / 4] * df[i % 4];
            sums[32 + i] += d->information * df[i / 4] * df[i % 4];
        }
        for (int i = 0; i < 4; i++) df[i] = d->carry * df[i] + d->push[i];
    }
#endif
    /* The start's influence fades into subnormal numbers, on which processors crawl. */
    if (fabs(df[3]) < 1e-60) df[3] = 0;
}
DISPATCHED(add_dates, (double *sums, double *df, const DateTerms *dates, ptrdiff_t n),
           (sums, df, dates, n))

#endif
