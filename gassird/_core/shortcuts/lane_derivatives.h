/* The log-likelihood with its gradient and Hessian at CLIMBS parameter vectors at once, for a
 * first-order equation without regressors. It gives what first_order.pxd gives, but carries the
 * second derivatives of the state forwards, so that one pass does it all and keeps nothing. */
#ifndef GASSIRD_LANE_DERIVATIVES_H
#define GASSIRD_LANE_DERIVATIVES_H

#include <string.h>

#include "lanes.h"

#define CLIMBS 4
#define STRETCH 16

/* The slots of such an equation. The state depends on the first four. */
enum { AT_CONST, AT_AR, AT_SCORE, AT_INIT, AT_DISPERSION, AT_SHAPE, SLOTS };

/* The family's count terms are left out. `growth` is the sum of log |df[t+1] / df[t]|. Where a
 * number left the range of the lanes, `value` is NaN. */
typedef struct {
    double value, growth, gradient[SLOTS], hessian[SLOTS * SLOTS], metric[SLOTS * SLOTS];
} LaneDerivatives;

#ifdef AVX2
#define EACH(i) _Pragma("GCC unroll 4") for (int i = 0; i < slots; i++)
#define PAIRS(i, j) EACH(i) EACH(j) if (j <= i)

/* One date: the state, its score with two derivatives in f, and those of the weighted log-density
 * in f and the dispersion. */
typedef struct {
    vec f, mu, s, slope, bend, e, ee, ea, information;
} LaneDate;

/* The state's derivatives, and the sums over the dates so far. */
typedef struct {
    vec df[4], ddf[4][4], gradient[5], hessian[5][5], metric[5][5];
} LaneSums;

INLINE vec lanes_abs(vec x) { return _mm256_andnot_pd(ALL(-0.0), x); }

/* `log1p_ratio` of special.pxd with its first two derivatives, given w = 1 / (1 + u). */
INLINE void lanes_log1p_ratio(vec u, vec w, vec *c) {
    const vec small = (vec)(u < ALL(0.01)), inverse = 1.0 / u;
    c[0] = (lanes_log(1.0 + u) + (u - ((1.0 + u) - 1.0)) * w) * inverse;
    c[1] = (w - c[0]) * inverse;
    c[2] = (-w * w - 2.0 * c[1]) * inverse;
    if (!_mm256_movemask_pd(small)) return;
    vec series[3] = {ALL(0), ALL(0), ALL(0)};
#pragma GCC unroll 8
    for (int n = 7; n >= 0; n--) {
        const double term = (n % 2 ? -1. : 1.) / (n + 1);
        series[0] = series[0] * u + term;
        if (n > 0) series[1] = series[1] * u + n * term;
        if (n > 1) series[2] = series[2] * u + n * (n - 1) * term;
    }
    for (int i = 0; i < 3; i++) c[i] = _mm256_blendv_pd(c[i], series[i], small);
}

/* Add some dates to the sums, in the first `slots`. Return the product of df[t+1] / df[t]. */
INLINE vec lanes_add(LaneSums *sums, const LaneDate *dates, ptrdiff_t count, vec ar, vec gain,
                     int dispersed, int slots) {
    vec *df = sums->df, size = ALL(1);
    for (const LaneDate *at = dates; at < dates + count; at++) {
        const vec carry = ar + gain * at->slope, curve = gain * at->bend;
        if (dispersed) EACH(i) sums->hessian[4][i] += at->ea * df[i];
        PAIRS(i, j) {
            const vec outer = df[i] * df[j], ddf = sums->ddf[i][j];
            vec next = curve * outer;
            sums->hessian[i][j] = FMA(at->ee, outer, FMA(at->e, ddf, sums->hessian[i][j]));
            sums->metric[i][j] += at->information * outer;
            if (i == AT_AR) next += df[j];
            if (j == AT_AR) next += df[i];
            if (i == AT_SCORE) next += at->slope * df[j];
            if (j == AT_SCORE) next += at->slope * df[i];
            sums->ddf[i][j] = carry * ddf + next;
        }
        const vec push[4] = {ALL(1), at->f, at->s, ALL(0)};
        EACH(i) sums->gradient[i] += at->e * df[i], df[i] = carry * df[i] + push[i];
        size *= carry;
    }
    return size;
}

/* `scaling` counts as in lanes.h. With a dispersion it must be fisher or log-ratio. */
INLINE void lanes_derive(const LaneData *d, const double *const *thetas, LaneDerivatives *out,
                         int scaling, int dispersed) {
    const vec drift = lanes_gather(thetas, AT_CONST), ar = lanes_gather(thetas, AT_AR);
    const vec gain = lanes_gather(thetas, AT_SCORE), alpha = lanes_gather(thetas, AT_DISPERSION);
    vec f = lanes_gather(thetas, AT_INIT), total = ALL(0), growth = ALL(0);
    vec in_range = (vec)(growth == growth), felt = in_range;
    LaneSums sums = {.df[AT_INIT] = ALL(1)};
    LaneDate dates[STRETCH];
    if (!d->first_is_init) {
        sums.df[AT_CONST] = sums.ddf[AT_INIT][AT_AR] = ALL(1);
        sums.df[AT_AR] = f, sums.df[AT_INIT] = ar;
        f = drift + ar * f;
    }
    /* Three short loops take turns on a stretch of dates. In one long loop, the processor could
     * not look far enough ahead to work while it waits for exp, log and the divisions. */
    for (ptrdiff_t first = 0; first < d->n; first += STRETCH) {
        const ptrdiff_t count = d->n - first < STRETCH ? d->n - first : STRETCH;
        for (ptrdiff_t t = first; t < first + count; t++) {
            LaneDate *at = dates + (t - first);
            const double y = d->y[t];
            const vec eta = f + d->offset[t];
            vec s = ALL(0), slope = s, bend = s, mu = s;
            at->f = f;
            f = drift + ar * f;
            if (y == y) {
                in_range = _mm256_and_pd(in_range, (vec)(lanes_abs(eta) < ALL(600)));
                if (scaling == 0) {
                    const vec inverse = lanes_exp(-eta);
                    f = (f - gain) + (gain * y) * inverse;
                    mu = 1.0 / inverse, bend = y * inverse, slope = -bend, s = bend - 1.0;
                } else {
                    mu = lanes_exp(eta);
                    if (scaling == 1) {
                        const vec scale = 1.0 / _mm256_sqrt_pd(mu);
                        s = (y - mu) * scale, slope = -0.5 * s - mu * scale, bend = 0.25 * s;
                    } else if (scaling == 2) {
                        s = y - mu, slope = bend = -mu;
                    } else {
                        const vec share = 1.0 / (mu + 1.0);
                        s = lanes_log((y + 1) * share), slope = -mu * share, bend = slope * share;
                    }
                    f += gain * s;
                }
            }
            at->mu = mu, at->s = s, at->slope = slope, at->bend = bend;
        }
        for (ptrdiff_t t = first; t < first + count; t++) {
            LaneDate *at = dates + (t - first);
            const double y = d->y[t], w = d->weight[t];
            if (y != y) {
                at->e = at->ee = at->ea = at->information = ALL(0);
                continue;
            }
            const vec mu = at->mu;
            vec loss = mu, e = w * (y - mu), ee = -w * mu, information = 0.5 * (mu + y);
            if (dispersed) {
                const vec v = 1.0 / (1.0 + alpha * mu), m = mu * v, spread = 1.0 + alpha * y;
                vec ratio[3];
                lanes_log1p_ratio(alpha * mu, v, ratio);
                loss = spread * mu * ratio[0], e *= v, ee *= v * v * spread;
                information /= 1.0 + alpha * information;
                sums.gradient[4] -= w * (y * m + mu * (mu * ratio[1]));
                sums.hessian[4][4] += w * (y * m * m - mu * (mu * (mu * ratio[2])));
                sums.metric[4][4] += 0.5 * w * information * information;
                at->ea = -e * m;
            }
            total += w * (d->normalizer[t] + (y * (at->f + d->offset[t]) - loss));
            at->e = e, at->ee = ee, at->information = w * information;
        }
        vec size;
        if (_mm256_movemask_pd(felt)) size = lanes_add(&sums, dates, count, ar, gain, dispersed, 4);
        else size = lanes_add(&sums, dates, count, ar, gain, dispersed, 3);
        size = lanes_abs(size);
        in_range = _mm256_and_pd(in_range, (vec)((size > ALL(1e-300)) & (size < ALL(1e300))));
        growth += lanes_log(size);
        /* Once the start's influence has faded, it is left out. */
        felt = (vec)(lanes_abs(sums.df[AT_INIT]) > ALL(1e-25));
        sums.df[AT_INIT] = _mm256_and_pd(felt, sums.df[AT_INIT]);
        for (int j = 0; j < 4; j++)
            sums.ddf[AT_INIT][j] = _mm256_and_pd(felt, sums.ddf[AT_INIT][j]);
    }
    memset(out, 0, CLIMBS * sizeof *out);
    for (int l = 0; l < CLIMBS; l++, out++) {
        out->value = _mm256_movemask_pd(in_range) >> l & 1 ? total[l] : NAN;
        out->growth = growth[l];
        for (int i = 0; i < 5; i++) {
            out->gradient[i] = sums.gradient[i][l];
            for (int j = 0; j <= i; j++) {
                out->hessian[i * SLOTS + j] = out->hessian[j * SLOTS + i] = sums.hessian[i][j][l];
                out->metric[i * SLOTS + j] = out->metric[j * SLOTS + i] = sums.metric[i][j][l];
            }
        }
    }
}

/* Constant arguments let the compiler make a loop of its own for each usual case. */
static inline AVX2 void lanes_differentiate(const LaneData *d, const double *const *thetas,
                                            LaneDerivatives *out) {
    if (d->scaling == 0 && !d->dispersed) lanes_derive(d, thetas, out, 0, 0);
    else lanes_derive(d, thetas, out, d->scaling, d->dispersed);
}

#else
static inline void lanes_differentiate(const LaneData *d, const double *const *thetas,
                                       LaneDerivatives *out) {}
#endif
#endif
