/* Small arithmetic that every part uses. */
#ifndef V2I_NUMERIC_H
#define V2I_NUMERIC_H

#include "support/inlining.h"
#include "support/real.h"

#include <string.h>

#define V2I_PI 3.14159265358979323846
#define V2I_TURN (2 * V2I_PI)

/* Not C's complex type, whose product calls into the library to handle infinities. */
typedef struct {
    v2i_real re, im;
} v2i_complex_double;

static inline v2i_real energy(v2i_complex_double z) {
    return z.re * z.re + z.im * z.im;
}

static inline v2i_complex_double plus(v2i_complex_double a, v2i_complex_double b) {
    return (v2i_complex_double){a.re + b.re, a.im + b.im};
}

static inline v2i_complex_double minus(v2i_complex_double a, v2i_complex_double b) {
    return (v2i_complex_double){a.re - b.re, a.im - b.im};
}

static inline v2i_complex_double scaled(v2i_complex_double z, v2i_real factor) {
    return (v2i_complex_double){z.re * factor, z.im * factor};
}

static inline v2i_complex_double times(v2i_complex_double a, v2i_complex_double b) {
    return (v2i_complex_double){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* conj(a) b */
static inline v2i_complex_double conj_times(v2i_complex_double a, v2i_complex_double b) {
    return (v2i_complex_double){a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
}

/* j z: as a vector of the ground, z turned left by a right angle. */
static inline v2i_complex_double to_the_left(v2i_complex_double z) {
    return (v2i_complex_double){-z.im, z.re};
}

/* a^H b */
static inline v2i_complex_double inner(const v2i_complex_double *a, const v2i_complex_double *b,
                                       int count) {
    v2i_complex_double sum = {0};
    for (int n = 0; n < count; n++)
        sum = plus(sum, conj_times(a[n], b[n]));
    return sum;
}

/* a^H a */
static inline v2i_real energy_of(const v2i_complex_double *a, int count) {
    v2i_real sum = real(0);
    for (int n = 0; n < count; n++)
        sum += energy(a[n]);
    return sum;
}

/* a += factor b */
static inline void add_multiple(v2i_complex_double *a, v2i_complex_double factor,
                                const v2i_complex_double *b, int count) {
    for (int n = 0; n < count; n++)
        a[n] = plus(a[n], times(factor, b[n]));
}

/* The natural logarithm of a positive number, to within 0.001, which is enough for scores. It
 * rounds alike for one car and for a vector of them. The polynomial is that of the mantissa. */
static inline v2i_real quick_log(v2i_real value) {
    v2i_real exponent = from_bits(to_bits(value) >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    v2i_real m = from_bits((to_bits(value) & 0xfffffffffffff) | 0x3ff0000000000000) - 1;
    return 0.693147 * exponent + m * (0.98662 + m * (-0.40767 + m * 0.114197));
}

#ifdef V2I_CARS

static inline v2i_complex_double widened(v2i_complex_float z) {
    v2i_float re = (v2i_float) __builtin_convertvector(z, v2i_half);
    v2i_float im = (v2i_float) __builtin_convertvector(z >> 32, v2i_half);
    return (v2i_complex_double){__builtin_convertvector(re, v2i_real),
                                __builtin_convertvector(im, v2i_real)};
}

static inline v2i_complex_float narrowed(v2i_complex_double z) {
    v2i_half re = (v2i_half) __builtin_convertvector(z.re, v2i_float);
    v2i_half im = (v2i_half) __builtin_convertvector(z.im, v2i_float);
    return (__builtin_convertvector(re, v2i_whole) & UINT32_MAX) |
           __builtin_convertvector(im, v2i_whole) << 32;
}

#else /* ---- For one car only ---- */

/* For a few samples, where a call to memcpy costs more than the copy. from: need not be aligned. */
static inline void v2i_copy_samples(v2i_complex *to, const void *from, int count) {
    enum { BLOCK = 4 };
    if (count == BLOCK)
        memcpy(to, from, BLOCK * sizeof *to);
    else
        memcpy(to, from, (size_t)count * sizeof *to);
}

static inline double wrap(double angle_rad) {
    return angle_rad - V2I_TURN * (double)llrint(angle_rad * (1 / V2I_TURN));
}

/* Between two points of the ground. */
static inline double distance_m(v2i_complex_double a, v2i_complex_double b) {
    return sqrt(energy(minus(a, b)));
}

/* An angle in 2^-32 of a turn, so that phases add and wrap as integers. */
static inline uint32_t to_phase(double angle_rad) {
    return (uint32_t)llrint(angle_rad * (4294967296.0 / V2I_TURN));
}

/* An angle in 2^-16 of a turn. */
static inline uint16_t to_short_phase(double angle_rad) {
    return (uint16_t)llrint(angle_rad * (65536 / V2I_TURN));
}

static inline v2i_complex_double widened(v2i_complex z) {
    return (v2i_complex_double){z.re, z.im};
}

static inline v2i_complex narrowed(v2i_complex_double z) {
    return (v2i_complex){(float)z.re, (float)z.im};
}

static inline v2i_complex_double polar(double modulus, double angle_rad) {
    return (v2i_complex_double){modulus * cos(angle_rad), modulus * sin(angle_rad)};
}

/* From -1/2 to 1/2, and evenly spread over any run of counts: multiples of the golden ratio. */
static inline double scatter(uint32_t count) {
    return (int32_t)(count * 0x9e3779b9u) * 0x1p-32;
}

/* The same from sqrt(2), so that with `scatter` it fills a square evenly. */
static inline double scatter_across(uint32_t count) {
    return (int32_t)(count * 0x6a09e667u) * 0x1p-32;
}

/* Bits that look random. */
static inline uint32_t scrambled(uint32_t value) {
    for (int round = 0; round < 3; round++)
        value = (value ^ value >> 15) * 0x9e3779b1u + 1;
    return value;
}

#endif
#endif
