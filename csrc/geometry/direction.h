/* A direction at the array, as the phase steps from column to column (psi) and from row to row
 * (psi_row), and the little algebra that goes with it.
 *
 * An array of one row lacks the second angle. Its entries are then 0 in every pair and matrix, and
 * each function here passes over them, so callers are the same for one angle as for two. */
#ifndef V2I_DIRECTION_H
#define V2I_DIRECTION_H

#include "geometry/response.h"

#define V2I_UNKNOWN_STD_RAD 1.8137993642342178 /* pi / sqrt(3): any direction */

/* One value for each angle. */
typedef struct {
    double at[V2I_ANGLES];
} v2i_pair;

/* A symmetric matrix over the angles: its diagonal, and the entry between them. */
typedef struct {
    double at[V2I_ANGLES], cross;
} v2i_symmetric;

/* A normal distribution of the direction. */
typedef struct {
    v2i_pair psi_rad;
    v2i_symmetric covariance;
} v2i_belief;

static inline v2i_pair pair_of(v2i_complex_double vector) {
    return (v2i_pair){{vector.re, vector.im}};
}

static inline v2i_pair pair_scaled(v2i_pair a, double factor) {
    return (v2i_pair){{a.at[0] * factor, a.at[1] * factor}};
}

/* a + factor b */
static inline v2i_pair pair_plus(v2i_pair a, double factor, v2i_pair b) {
    return (v2i_pair){{a.at[0] + factor * b.at[0], a.at[1] + factor * b.at[1]}};
}

static inline double pair_dot(v2i_pair a, v2i_pair b) {
    return a.at[0] * b.at[0] + a.at[1] * b.at[1];
}

/* (a b' + b a') / 2 */
static inline v2i_symmetric outer(v2i_pair a, v2i_pair b) {
    return (v2i_symmetric){{a.at[0] * b.at[0], a.at[1] * b.at[1]},
                           0.5 * (a.at[0] * b.at[1] + a.at[1] * b.at[0])};
}

static inline v2i_symmetric matrix_scaled(v2i_symmetric m, double factor) {
    return (v2i_symmetric){{m.at[0] * factor, m.at[1] * factor}, m.cross * factor};
}

/* a + factor b */
static inline v2i_symmetric matrix_plus(v2i_symmetric a, double factor, v2i_symmetric b) {
    return (v2i_symmetric){{a.at[0] + factor * b.at[0], a.at[1] + factor * b.at[1]},
                           a.cross + factor * b.cross};
}

/* m a */
static inline v2i_pair matrix_times(v2i_symmetric m, v2i_pair a) {
    return (v2i_pair){
        {m.at[0] * a.at[0] + m.cross * a.at[1], m.cross * a.at[0] + m.at[1] * a.at[1]}};
}

/* a' m a */
static inline double quadratic(v2i_symmetric m, v2i_pair a) {
    return pair_dot(a, matrix_times(m, a));
}

/* Of a positive semi-definite matrix. It is kept above what rounding could turn negative. */
static inline double determinant(v2i_symmetric m) {
    double product = m.at[0] * m.at[1];
    return (m.at[1] ? larger(product - square(m.cross), 1e-12 * product) : m.at[0]) + 1e-150;
}

static inline v2i_symmetric inverse(v2i_symmetric m) {
    double scale = 1 / determinant(m);
    if (!m.at[1])
        return (v2i_symmetric){{scale, 0}, 0};
    return (v2i_symmetric){{m.at[1] * scale, m.at[0] * scale}, -m.cross * scale};
}

static inline v2i_pair pair_wrapped(v2i_pair a) {
    return (v2i_pair){{wrap(a.at[0]), wrap(a.at[1])}};
}

/* a - b, the short way round. */
static inline v2i_pair pair_apart(v2i_pair a, v2i_pair b) {
    return pair_wrapped(pair_plus(a, -1, b));
}

#endif
