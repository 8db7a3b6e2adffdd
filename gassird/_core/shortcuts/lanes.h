/* The log-likelihood at LANES parameter vectors at once, on one series or each on its own, for
 * equations that take the shortcuts of first_order.pxd. Each step of a filter waits on one exp, so
 * a vector of filters costs little more than one. The code is compiled for AVX2 alone, and runs
 * only where the processor has it. */
#ifndef GASSIRD_LANES_H
#define GASSIRD_LANES_H

#include <math.h>
#include <stddef.h>

#define LANES 8
#define CHUNK 64

typedef struct {
    ptrdiff_t n, kx, kz, n_values;
    int scaling, dispersed, first_is_init;
    const double *y, *offset, *weight, *x, *normalizer, *values, *value_weights;
} LaneData;

/* A series for each lane, which stands in for the arrays of LaneData. The counts before `first`
 * are ignored. All weights are 1, and there is no normalizer. */
typedef struct {
    const double *y[LANES], *offset[LANES], *x[LANES];
    double first[LANES];
    int shares_x;
} LaneSeries;

/* The rows of the parameter block, which has one column per lane. */
enum { ROW_CONST, ROW_AR, ROW_SCORE, ROW_INIT, ROW_DISPERSION, ROW_X };

#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma")))
#define INLINE static inline __attribute__((always_inline)) AVX2
#define ALL _mm256_set1_pd
#define FMA _mm256_fmadd_pd
#define GROUPS (LANES / 4)
typedef __m256d vec;

static inline int lanes_available(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

/* For |x| <= 700: 2^k times Taylor's series, in Estrin's order for a short chain of waits. */
INLINE vec lanes_exp(vec x) {
    const vec shifter = ALL(0x1.8p52 + 1023);
    vec shifted = FMA(x, ALL(1.4426950408889634), shifter), k = shifted - shifter;
    vec r = FMA(k, ALL(-2.3190468138462996e-17), FMA(k, ALL(-0.6931471805599453), x));
    vec r2 = r * r, r4 = r2 * r2;
    vec a = FMA(FMA(r, ALL(1. / 6), ALL(1. / 2)), r2, r + 1.0);
    vec b = FMA(FMA(r, ALL(1. / 5040), ALL(1. / 720)), r2, FMA(r, ALL(1. / 120), ALL(1. / 24)));
    vec c = FMA(FMA(r, ALL(1. / 39916800), ALL(1. / 3628800)), r2,
                FMA(r, ALL(1. / 362880), ALL(1. / 40320)));
    vec sum = FMA(FMA(r4, ALL(1. / 479001600), c), r4 * r4, FMA(b, r4, a));
    return sum * (vec)_mm256_slli_epi64((__m256i)shifted, 52);
}

/* For normal x > 0: k log 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor sqrt 2 of 1. */
INLINE vec lanes_log(vec x) {
    const __m256i low = _mm256_set1_epi64x(0x3fe6a09e667f3bcd);
    __m256i bits = (__m256i)x + ((__m256i)ALL(1.0) - low);
    vec k = (vec)(_mm256_srli_epi64(bits, 52) | (__m256i)ALL(0x1p52)) - (0x1p52 + 1023);
    vec m = (vec)((bits & _mm256_set1_epi64x(0xfffffffffffff)) + low);
    vec z = (m - 1.0) / (m + 1.0), w = z * z, w2 = w * w, w4 = w2 * w2;
    vec a = FMA(FMA(w, ALL(2. / 7), ALL(2. / 5)), w2, FMA(w, ALL(2. / 3), ALL(2.)));
    vec b = FMA(FMA(w, ALL(2. / 15), ALL(2. / 13)), w2, FMA(w, ALL(2. / 11), ALL(2. / 9)));
    vec sum = FMA(FMA(w, ALL(2. / 19), ALL(2. / 17)), w4 * w4, FMA(b, w4, a));
    return FMA(k, ALL(0.6931471805599453), z * sum);
}

/* For u >= 0. The second term restores what 1 + u rounded away. */
INLINE vec lanes_log1p(vec u) {
    vec sum = 1.0 + u;
    return lanes_log(sum) + (u - (sum - 1.0)) / sum;
}

/* `stirling` of special.pxd. */
INLINE vec lanes_stirling(vec w) {
    vec v = w * w;
    return w * (1. / 12 - v * (1. / 360 - v * (1. / 1260 - v * (1. / 1680 - v * (1. / 1188)))));
}

/* What `lanes_rising` needs of the size, which is 1 / dispersion. */
typedef struct {
    vec large, small, gain, origin, inverse[10];
} Rising;

INLINE void lanes_prepare(Rising *r, vec size) {
    r->large = size + 10.0;
    r->small = 1.0 / r->large;
    r->gain = lanes_log1p(10.0 / size) - 1.0;
    r->origin = lanes_stirling(r->small);
    for (int j = 0; j < 10; j++) r->inverse[j] = 1.0 / (size + (double)j);
}

/* `log_rising` of special.pxd. Ten steps of the gamma function's recurrence bring any size into
 * the range of Stirling's series. */
INLINE vec lanes_rising(const Rising *r, vec y) {
    vec even = ALL(1), odd = ALL(1);
    for (int j = 0; j < 10; j += 2) {
        even *= FMA(y, r->inverse[j], ALL(1));
        odd *= FMA(y, r->inverse[j + 1], ALL(1));
    }
    vec term = FMA(y + r->large - 0.5, lanes_log1p(y * r->small), y * r->gain);
    return term - lanes_log(even * odd) + (lanes_stirling(1.0 / (r->large + y)) - r->origin);
}

/* Entry i of each of four arrays. */
INLINE vec lanes_gather(const double *const *arrays, ptrdiff_t i) {
    return _mm256_setr_pd(arrays[0][i], arrays[1][i], arrays[2][i], arrays[3][i]);
}

/* `scaling` counts as in family.pxd: fisher, sqrt-fisher, unit, log-ratio. If `apart`, each
 * lane runs on its series in `own`, and masks take the place of the branches. */
INLINE void lanes_run(const LaneData *d, const LaneSeries *own, const double *block, double *out,
                      int apart, int scaling, int dispersed, int regressed) {
#define ROW(row) _mm256_loadu_pd(block + (row) * LANES + 4 * g)
#define X(j) (apart && !own->shares_x ? lanes_gather(own->x + 4 * g, t * kx + (j)) : ALL(x[j]))
#define SEEN(value) (apart ? _mm256_and_pd(seen, value) : (value))
    const ptrdiff_t kz = regressed ? d->kz : 0, kx = regressed ? d->kx : 0;
    vec f[GROUPS], s[GROUPS], total[GROUPS], highest[GROUPS], alpha[GROUPS], size[GROUPS];
    vec means[CHUNK][GROUPS], counts[CHUNK][GROUPS];
    Rising rising[GROUPS];
    for (int g = 0; g < GROUPS; g++) {
        f[g] = ROW(ROW_INIT);
        s[g] = highest[g] = ALL(0);
        alpha[g] = _mm256_max_pd(ROW(ROW_DISPERSION), ALL(1e-100));
        size[g] = 1.0 / alpha[g];
        total[g] = ALL(0);
        if (dispersed) lanes_prepare(&rising[g], size[g]);
        for (ptrdiff_t i = 0; dispersed && !apart && i < d->n_values; i++) {
            vec term = lanes_rising(&rising[g], ALL(d->values[i]));
            total[g] = FMA(ALL(d->value_weights[i]), term, total[g]);
        }
    }
    for (ptrdiff_t first = 0; first < d->n; first += CHUNK) {
        const ptrdiff_t stop = first + CHUNK < d->n ? first + CHUNK : d->n;
        for (ptrdiff_t t = first; t < stop; t++) {
            const double count = apart ? 0 : d->y[t], *x = (apart ? own->x[0] : d->x) + t * kx;
#pragma GCC unroll 4
            for (int g = 0; g < GROUPS; g++) {
                vec drift = ROW(ROW_CONST), y = ALL(count), seen = ALL(0), mu;
                vec shift = apart ? lanes_gather(own->offset + 4 * g, t) : ALL(d->offset[t]);
                for (ptrdiff_t j = 0; j < kz; j++) drift = FMA(X(j), ROW(ROW_X + j), drift);
                for (ptrdiff_t j = kz; j < kx; j++) shift = FMA(X(j), ROW(ROW_X + j), shift);
                const vec last = f[g];
                if (apart || t > 0 || !d->first_is_init)
                    f[g] = FMA(ROW(ROW_SCORE), s[g], FMA(ROW(ROW_AR), f[g], drift));
                if (apart) {
                    vec age = (double)t - _mm256_loadu_pd(own->first + 4 * g);
                    f[g] = _mm256_blendv_pd(last, f[g], (vec)(age >= ALL(d->first_is_init != 0)));
                    y = lanes_gather(own->y + 4 * g, t);
                    seen = (vec)((y == y) & (age >= ALL(0)));
                    y = SEEN(y);
                }
                if (count != count) {
                    s[g] = ALL(0);
                    continue;
                }
                vec eta = f[g] + shift, spread = ALL(1);
                highest[g] = _mm256_max_pd(highest[g], SEEN(eta));
                if (apart) highest[g] = _mm256_max_pd(highest[g], SEEN(-eta));
                if (scaling == 0) {
                    vec inverse = lanes_exp(_mm256_min_pd(-shift - f[g], ALL(700)));
                    s[g] = FMA(y, inverse, ALL(-1));
                    mu = 1.0 / inverse;
                } else {
                    mu = lanes_exp(_mm256_max_pd(eta, ALL(-700)));
                }
                if (dispersed) spread += alpha[g] * mu;
                if (scaling == 1) s[g] = (y - mu) / _mm256_sqrt_pd(mu * spread);
                if (scaling == 2) s[g] = (y - mu) / spread;
                if (scaling == 3) s[g] = lanes_log((y + 1) / (mu + 1.0));
                s[g] = SEEN(s[g]);
                vec term = apart ? y * eta : y * eta + d->normalizer[t];
                if (dispersed) means[t - first][g] = SEEN(mu);
                else term -= mu;
                if (dispersed && apart) counts[t - first][g] = y;
                total[g] = FMA(ALL(apart ? 1 : d->weight[t]), SEEN(term), total[g]);
            }
        }
        /* These logs wait for nothing, so they run faster apart from the recursion. */
        for (ptrdiff_t t = first; dispersed && t < stop; t++) {
            if (!apart && d->y[t] != d->y[t]) continue;
#pragma GCC unroll 4
            for (int g = 0; g < GROUPS; g++) {
                vec y = apart ? counts[t - first][g] : ALL(d->y[t]);
                vec term = (y + size[g]) * lanes_log1p(alpha[g] * means[t - first][g]);
                if (apart) term -= _mm256_and_pd((vec)(y > ALL(0)), lanes_rising(&rising[g], y));
                total[g] = FMA(ALL(apart ? -1 : -d->weight[t]), term, total[g]);
            }
        }
    }
    /* Past the range of lanes_exp a lane holds rubbish, which is dropped here. */
    for (int l = 0; l < LANES; l++) {
        double value = total[l / 4][l % 4];
        out[l] = highest[l / 4][l % 4] < 700 && isfinite(value) ? value : -INFINITY;
    }
#undef ROW
#undef X
#undef SEEN
}

/* Constant arguments let the compiler make a loop of its own for each usual case. */
INLINE void lanes_choose(const LaneData *d, const LaneSeries *own, const double *block, double *out,
                         int apart) {
#define RUN(...) lanes_run(d, own, block, out, apart, __VA_ARGS__)
    if (d->scaling == 0 && !d->dispersed && !d->kx) RUN(0, 0, 0);
    else if (d->scaling == 0 && !d->kx) RUN(0, 1, 0);
    else if (d->scaling == 3 && d->dispersed) RUN(3, 1, 1);
    else RUN(d->scaling, d->dispersed, 1);
#undef RUN
}

static inline AVX2 void lanes_loglike(const LaneData *data, const double *block, double *out) {
    lanes_choose(data, NULL, block, out, 0);
}

/* A lane gets -inf also where a mean is below exp(-700). */
static inline AVX2 void lanes_across(const LaneData *data, const LaneSeries *own,
                                     const double *block, double *out) {
    lanes_choose(data, own, block, out, 1);
}

#else
static inline int lanes_available(void) { return 0; }
static inline void lanes_loglike(const LaneData *data, const double *block, double *out) {}
static inline void lanes_across(const LaneData *data, const LaneSeries *own, const double *block,
                                double *out) {}
#endif
#endif
