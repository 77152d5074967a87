/* Complex arithmetic on vectors of eight floats, inlined into each variant of kernels.c. */
#ifndef V2I_PILOT_VECTOR_H
#define V2I_PILOT_VECTOR_H

#include <string.h>

#include "pilot/kernels.h"

#define TURN_RAD 6.28318530717958647693
#define INLINE static inline __attribute__((always_inline))

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef float half_lanes __attribute__((vector_size(16)));
typedef uint64_t pair_lanes __attribute__((vector_size(32)));
typedef uint32_t word_lanes __attribute__((vector_size(32)));
typedef int32_t lane_mask __attribute__((vector_size(32), aligned(4)));

typedef struct {
    lanes re, im;
} octet;

INLINE octet load(pilot_signal x, int at) {
    return (octet){*(const lanes *)(x.re + at), *(const lanes *)(x.im + at)};
}

INLINE void store(pilot_signal x, int at, octet value) {
    *(lanes *)(x.re + at) = value.re;
    *(lanes *)(x.im + at) = value.im;
}

INLINE octet plus(octet a, octet b) {
    return (octet){a.re + b.re, a.im + b.im};
}

INLINE octet minus(octet a, octet b) {
    return (octet){a.re - b.re, a.im - b.im};
}

INLINE octet scaled(octet a, float re, float im) {
    return (octet){a.re * re - a.im * im, a.re * im + a.im * re};
}

INLINE octet times_conjugate(octet a, octet b) {
    return (octet){a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

INLINE v2i_complex total(octet a) {
    half_lanes re[2], im[2];
    memcpy(re, &a.re, sizeof re);
    memcpy(im, &a.im, sizeof im);
    const half_lanes x = re[0] + re[1], y = im[0] + im[1];
    return (v2i_complex){(x[0] + x[2]) + (x[1] + x[3]), (y[0] + y[2]) + (y[1] + y[3])};
}

INLINE void mix(pilot_signal a, pilot_signal b, int count, pilot_signal out) {
    for (int at = 0; at < count; at += PILOT_LANES)
        store(out, at, times_conjugate(load(a, at), load(b, at)));
}

#endif
