/* A direction at the array, as the phase steps from column to column (psi) and from row to row
 * (psi_row), and the little algebra that goes with it.
 *
 * An array of one row lacks the second angle. Its entries are then 0 in every pair and matrix, and
 * each function here passes over them, so callers are the same for one angle as for two. */
#ifndef V2I_DIRECTION_H
#define V2I_DIRECTION_H

#include "support/numeric.h"

enum { V2I_ANGLES = 2 };

#define V2I_UNKNOWN_STD_RAD 1.8137993642342178 /* pi / sqrt(3): any direction */

/* One value for each angle. */
typedef struct {
    v2i_real at[V2I_ANGLES];
} v2i_pair;

/* The same in a struct that all cars share. */
#ifdef V2I_CARS
typedef struct {
    double at[V2I_ANGLES];
} v2i_shared_pair;
#else
typedef v2i_pair v2i_shared_pair;
#endif

/* A symmetric matrix over the angles: its diagonal, and the entry between them. */
typedef struct {
    v2i_real at[V2I_ANGLES], cross;
} v2i_symmetric;

/* A normal distribution of the direction. */
typedef struct {
    v2i_pair psi_rad;
    v2i_symmetric covariance;
} v2i_belief;

static inline v2i_pair pair_for_all(v2i_shared_pair a) {
    return (v2i_pair){{real(a.at[0]), real(a.at[1])}};
}

static inline v2i_pair pair_of(v2i_number vector) {
    return (v2i_pair){{vector.re, vector.im}};
}

static inline v2i_pair pair_scaled(v2i_pair a, v2i_real factor) {
    return (v2i_pair){{a.at[0] * factor, a.at[1] * factor}};
}

/* a + factor b */
static inline v2i_pair pair_plus(v2i_pair a, v2i_real factor, v2i_pair b) {
    return (v2i_pair){{a.at[0] + factor * b.at[0], a.at[1] + factor * b.at[1]}};
}

static inline v2i_real pair_dot(v2i_pair a, v2i_pair b) {
    return a.at[0] * b.at[0] + a.at[1] * b.at[1];
}

/* (a b' + b a') / 2 */
static inline v2i_symmetric outer(v2i_pair a, v2i_pair b) {
    return (v2i_symmetric){{a.at[0] * b.at[0], a.at[1] * b.at[1]},
                           0.5 * (a.at[0] * b.at[1] + a.at[1] * b.at[0])};
}

static inline v2i_symmetric matrix_scaled(v2i_symmetric m, v2i_real factor) {
    return (v2i_symmetric){{m.at[0] * factor, m.at[1] * factor}, m.cross * factor};
}

/* a + factor b */
static inline v2i_symmetric matrix_plus(v2i_symmetric a, v2i_real factor, v2i_symmetric b) {
    return (v2i_symmetric){{a.at[0] + factor * b.at[0], a.at[1] + factor * b.at[1]},
                           a.cross + factor * b.cross};
}

static inline v2i_symmetric matrix_pick(v2i_truth where, v2i_symmetric yes, v2i_symmetric no) {
    return (v2i_symmetric){{pick(where, yes.at[0], no.at[0]), pick(where, yes.at[1], no.at[1])},
                           pick(where, yes.cross, no.cross)};
}

/* m a */
static inline v2i_pair matrix_times(v2i_symmetric m, v2i_pair a) {
    return (v2i_pair){
        {m.at[0] * a.at[0] + m.cross * a.at[1], m.cross * a.at[0] + m.at[1] * a.at[1]}};
}

/* a' m a */
static inline v2i_real quadratic(v2i_symmetric m, v2i_pair a) {
    return pair_dot(a, matrix_times(m, a));
}

/* a b a */
static inline v2i_symmetric sandwich(v2i_symmetric a, v2i_symmetric b) {
    v2i_pair first = {{a.at[0], a.cross}}, second = {{a.cross, a.at[1]}};
    return (v2i_symmetric){{quadratic(b, first), quadratic(b, second)},
                           pair_dot(first, matrix_times(b, second))};
}

/* The trace of a b. */
static inline v2i_real trace_of(v2i_symmetric a, v2i_symmetric b) {
    return a.at[0] * b.at[0] + a.at[1] * b.at[1] + 2 * a.cross * b.cross;
}

/* Of a positive semi-definite matrix. It is kept above what rounding could turn negative. */
static inline v2i_real determinant(v2i_symmetric m) {
    v2i_real product = m.at[0] * m.at[1];
    return pick(m.at[1] == 0, m.at[0], larger(product - square(m.cross), 1e-12 * product)) + 1e-150;
}

static inline v2i_symmetric inverse(v2i_symmetric m) {
    v2i_real scale = 1 / determinant(m);
    return matrix_pick(m.at[1] == 0, (v2i_symmetric){{scale, real(0)}, real(0)},
                       (v2i_symmetric){{m.at[1] * scale, m.at[0] * scale}, -m.cross * scale});
}

#ifndef V2I_CARS /* ---- For one car only ---- */

static inline v2i_pair pair_wrapped(v2i_pair a) {
    return (v2i_pair){{wrap(a.at[0]), wrap(a.at[1])}};
}

/* a - b, the short way round. */
static inline v2i_pair pair_apart(v2i_pair a, v2i_pair b) {
    return pair_wrapped(pair_plus(a, -1, b));
}

#endif
#endif
