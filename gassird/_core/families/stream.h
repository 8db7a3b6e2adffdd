/* Random bits, from any of NumPy's bit generators or from a copy of its default one, PCG64.
 *
 * The copy gives the same bits as the original. It is faster only because it can be inlined. */
#ifndef GASSIRD_STREAM_H
#define GASSIRD_STREAM_H

#include <stddef.h>
#include <stdint.h>

#include "numpy/random/bitgen.h"

#ifdef _MSC_VER
#define INLINED static __forceinline
#define RARE static __declspec(noinline)
#else
#define INLINED static inline __attribute__((always_inline))
#define RARE static __attribute__((noinline, unused))
#endif

/* Positive numbers are in the same order as their bits. */
typedef union {
    double number;
    int64_t bits;
} Bits;

/* The halves of PCG64's state and of its increment, which count only if `other` is NULL. */
typedef struct {
    uint64_t high, low, step_high, step_low;
    bitgen_t *other;
    int vectors; /* whether the samplers may use the vector instructions of rows.h */
} Stream;

INLINED Stream stream_of(bitgen_t *other) {
    const Stream stream = {0, 0, 0, 0, other, 0};
    return stream;
}

/* A step of O'Neill's PCG XSL RR 128/64: a linear congruence, whose halves are then mixed. */
INLINED uint64_t pcg_next(Stream *s) {
    const uint64_t by_high = 0x2360ed051fc65da4, by_low = 0x4385df649fccf645;
#ifdef __SIZEOF_INT128__
    const __uint128_t product = (__uint128_t)s->low * by_low;
    const uint64_t low = (uint64_t)product, high = (uint64_t)(product >> 64);
#else
    const uint64_t a = s->low >> 32, b = (uint32_t)s->low, c = by_low >> 32, d = (uint32_t)by_low;
    const uint64_t one = a * d + (b * d >> 32), two = b * c + (uint32_t)one;
    const uint64_t low = s->low * by_low, high = a * c + (one >> 32) + (two >> 32);
#endif
    s->high = s->high * by_low + (s->low * by_high + s->step_high) + high;
    s->low = low + s->step_low;
    s->high += s->low < low;
    const uint64_t mixed = s->high ^ s->low, turn = s->high >> 58;
    return mixed >> turn | mixed << ((64 - turn) & 63);
}

INLINED double next_uniform(Stream *s) {
    if (s->other) return s->other->next_double(s->other->state);
    return (double)(int64_t)(pcg_next(s) >> 11) * (1.0 / 9007199254740992.0);
}

static inline uint64_t lent_bits(void *stream) { return pcg_next((Stream *)stream); }
static inline double lent_uniform(void *stream) { return next_uniform((Stream *)stream); }

/* Return what one of NumPy's own samplers draws from the stream. It must not ask for 32 bits. It
 * gets a copy, so that the compiler can keep the stream itself in the processor's registers. */
INLINED double by_numpy(Stream *s, double (*sampler)(bitgen_t *, double), double parameter) {
    if (s->other) return sampler(s->other, parameter);
    Stream copy = *s;
    bitgen_t bits = {&copy, lent_bits, NULL, lent_uniform, lent_bits};
    const double drawn = sampler(&bits, parameter);
    s->high = copy.high, s->low = copy.low;
    return drawn;
}

#endif
