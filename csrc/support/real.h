/* Reals for generic code, which is written once and compiled both for one car and for a vector of
 * V2I_CARS cars. Each car of a vector meets the same operations in the same order as it would
 * alone, so the results agree to the last bit.
 *
 * Generic code cannot branch on a car's own values. It chooses with `pick` and `set_where`, joins
 * tests with & and |, and skips work that no car needs with `any`. A `double` or an `int` is the
 * same for all cars, and `real` makes a v2i_real of it. A struct that holds only the types below is
 * a row of 8-byte words for one car, and the same row of vectors for several. */
#ifndef V2I_REAL_H
#define V2I_REAL_H

#include "v2ihil.h"

#include <math.h>
#include <string.h>

/* Told of fused products, as by -march=native, GCC 12's vectoriser uses them for complex numbers in
 * spite of -ffp-contract=off. One car would then round otherwise than a vector of them. */
#if defined(__FMA__) && !defined(__clang__) && __GNUC__ < 13 && !defined(V2I_CARS)
#pragma GCC optimize("no-tree-vectorize")
#endif

#ifdef V2I_CARS
#include "support/real_vector.h"
#else

typedef double v2i_real;
typedef int64_t v2i_whole;
typedef v2i_complex v2i_complex_float;
typedef int v2i_truth; /* the result of a comparison, which is not for storing */

#define real(value) ((double)(value))
#define pick(where, yes, no) ((where) ? (yes) : (no))
#define any(where) (where)
#define for_all_cars(condition) ((condition) != 0)

static inline int64_t to_bits(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double from_bits(int64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline double square(double value) {
    return value * value;
}

static inline double smaller(double a, double b) {
    return a < b ? a : b;
}

static inline double larger(double a, double b) {
    return a > b ? a : b;
}

/* NaN becomes `low`. */
static inline double clamp(double value, double low, double high) {
    return smaller(larger(value, low), high);
}

/* False for NaN. */
static inline int within(double value, double low, double high) {
    return value >= low && value <= high;
}

#endif

/* Before a struct's first member: one car's then fills whole cache lines, and a vector's has room
 * for the same words. */
enum { V2I_LINE_WORDS = 8 };
#define V2I_ON_A_LINE _Alignas(V2I_LINE_WORDS * sizeof(v2i_real))

#define negated(where) ((where) == 0)
#define set_where(where, variable, value) ((variable) = pick(where, value, variable))

#endif
