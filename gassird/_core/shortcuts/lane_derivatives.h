/* The log-likelihood with its gradient and Hessian at CLIMBS parameter vectors at once, for a
 * first-order equation without regressors. It gives what first_order.pxd gives, but carries the
 * second derivatives of the state forwards, so that one pass does it all and keeps nothing. */
#ifndef GASSIRD_LANE_DERIVATIVES_H
#define GASSIRD_LANE_DERIVATIVES_H

#include <string.h>

#include "lanes.h"

#define CLIMBS 4

/* The slots of such an equation. The state depends on the first four. */
enum { AT_CONST, AT_AR, AT_SCORE, AT_INIT, AT_DISPERSION, AT_SHAPE, SLOTS };

/* The family's count terms are left out. `growth` is the sum of log |df[t+1] / df[t]|. Where a
 * number left the range of the lanes, `value` is NaN. */
typedef struct {
    double value, growth, gradient[SLOTS], hessian[SLOTS * SLOTS], metric[SLOTS * SLOTS];
} LaneDerivatives;

#ifdef AVX2
#define EACH(i) _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)
#define PAIRS(i, j) EACH(i) EACH(j) if (j <= i)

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

/* `scaling` counts as in lanes.h. With a dispersion it must be fisher or log-ratio. */
INLINE void lanes_derive(const LaneData *d, const double *const *thetas, LaneDerivatives *out,
                         int scaling, int dispersed) {
    const vec drift = lanes_gather(thetas, AT_CONST), ar = lanes_gather(thetas, AT_AR);
    const vec gain = lanes_gather(thetas, AT_SCORE), alpha = lanes_gather(thetas, AT_DISPERSION);
    vec f = lanes_gather(thetas, AT_INIT), df[4] = {{0}}, ddf[4][4] = {{{0}}};
    vec total = ALL(0), gradient[5] = {{0}}, hessian[5][5] = {{{0}}}, metric[5][5] = {{{0}}};
    vec growth = ALL(0), size = ALL(1), in_range = (vec)(size == size);
    df[AT_INIT] = ALL(1);
    if (!d->first_is_init) {
        df[AT_CONST] = ddf[AT_INIT][AT_AR] = ALL(1), df[AT_AR] = f, df[AT_INIT] = ar;
        f = drift + ar * f;
    }
    for (ptrdiff_t t = 0; t < d->n; t++) {
        const double y = d->y[t], w = d->weight[t];
        const vec last = f, eta = f + d->offset[t];
        /* The score and its derivatives in f, and those of the weighted log-density. */
        vec s = ALL(0), slope = s, bend = s, e = s, ee = s, information = s, mu;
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
            vec loss = mu;
            e = w * (y - mu), ee = -w * mu, information = 0.5 * (mu + y);
            if (dispersed) {
                const vec v = 1.0 / (1.0 + alpha * mu), m = mu * v, spread = 1.0 + alpha * y;
                vec ratio[3];
                lanes_log1p_ratio(alpha * mu, v, ratio);
                loss = spread * mu * ratio[0], e *= v, ee *= v * v * spread;
                information /= 1.0 + alpha * information;
                gradient[4] -= w * (y * m + mu * (mu * ratio[1]));
                hessian[4][4] += w * (y * m * m - mu * (mu * (mu * ratio[2])));
                metric[4][4] += 0.5 * w * information * information;
                EACH(i) hessian[4][i] -= e * m * df[i];
            }
            total += w * (d->normalizer[t] + (y * eta - loss));
            information *= w;
        }
        const vec carry = ar + gain * slope, curve = gain * bend;
        PAIRS(i, j) {
            const vec outer = df[i] * df[j];
            vec next = curve * outer;
            hessian[i][j] = FMA(ee, outer, FMA(e, ddf[i][j], hessian[i][j]));
            metric[i][j] += information * outer;
            if (i == AT_AR) next += df[j];
            if (j == AT_AR) next += df[i];
            if (i == AT_SCORE) next += slope * df[j];
            if (j == AT_SCORE) next += slope * df[i];
            ddf[i][j] = carry * ddf[i][j] + next;
        }
        const vec push[4] = {ALL(1), last, s, ALL(0)};
        EACH(i) gradient[i] += e * df[i], df[i] = carry * df[i] + push[i];
        size *= carry;
        if (t % 16 == 15 || t == d->n - 1) {
            size = lanes_abs(size);
            in_range = _mm256_and_pd(in_range, (vec)((size > ALL(1e-300)) & (size < ALL(1e300))));
            growth += lanes_log(size), size = ALL(1);
            /* The start's influence fades into subnormal numbers, on which processors crawl. */
            const vec felt = (vec)(lanes_abs(df[AT_INIT]) > ALL(1e-60));
            df[AT_INIT] = _mm256_and_pd(felt, df[AT_INIT]);
            EACH(j) ddf[AT_INIT][j] = _mm256_and_pd(felt, ddf[AT_INIT][j]);
        }
    }
    memset(out, 0, CLIMBS * sizeof *out);
    for (int l = 0; l < CLIMBS; l++, out++) {
        out->value = _mm256_movemask_pd(in_range) >> l & 1 ? total[l] : NAN;
        out->growth = growth[l];
        for (int i = 0; i < 5; i++) {
            out->gradient[i] = gradient[i][l];
            for (int j = 0; j <= i; j++) {
                out->hessian[i * SLOTS + j] = out->hessian[j * SLOTS + i] = hessian[i][j][l];
                out->metric[i * SLOTS + j] = out->metric[j * SLOTS + i] = metric[i][j][l];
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
