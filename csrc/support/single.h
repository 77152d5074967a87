/* Arithmetic in single precision, unlike support/numeric.h, so that loops over directions and
 * beams vectorise. */
#ifndef V2I_SINGLE_H
#define V2I_SINGLE_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#define PI_F 3.14159265358979323846f
#define TURN_F (2 * PI_F)
#define TINY 1e-9f /* keeps a divisor of order 1 from 0 */

static inline int min_int(int a, int b) {
    return a < b ? a : b;
}

static inline float minf(float a, float b) {
    return a < b ? a : b;
}

static inline float maxf(float a, float b) {
    return a > b ? a : b;
}

/* NaN becomes `low`. */
static inline float clampf(float value, float low, float high) {
    return minf(maxf(value, low), high);
}

static inline float squaref(float value) {
    return value * value;
}

static inline float wrapf(float angle_rad) {
    return fabsf(angle_rad) <= PI_F ? angle_rad : remainderf(angle_rad, TURN_F);
}

/* To within 1e-5, for normal numbers: log m = 2 atanh((m - 1) / (m + 1)) on the mantissa. */
static inline float quick_logf(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    const float exponent = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & 0x7fffffu) | 0x3f800000u;
    memcpy(&value, &bits, sizeof bits);
    const float z = (value - 1.41421356f) / (value + 1.41421356f), square = z * z;
    return 0.69314718f * (exponent + 0.5f) + z * (2 + square * (0.66666667f + 0.4f * square));
}

/* To within 0.1%, for a value of at most 0. It is 2^whole times a polynomial of the rest. */
static inline float quick_expf(float value) {
    const float doublings = maxf(value, -80) * 1.44269504f + 127;
    const int32_t whole = (int32_t)doublings, bits = whole << 23;
    const float rest = doublings - (float)whole;
    memcpy(&value, &bits, sizeof bits);
    return value * (1 + rest * (0.6951f + rest * (0.2276f + rest * 0.0773f)));
}

#endif
