/* A Kalman filter of a car's motion, and of whatever else is estimated with it.
 *
 * The first states are the position (x, y), the speed v and acceleration a along a heading h, and
 * the drift d and swerve s, which are the speed and acceleration to the left of it. Those that
 * follow are constant, unless their owner moves them. Vectors of the ground are complex numbers, x
 * + j y. */
#ifndef V2I_KALMAN_H
#define V2I_KALMAN_H

#include "geometry/direction.h"

#include <stddef.h>

enum { V2I_X, V2I_Y, V2I_SPEED, V2I_ACCEL, V2I_DRIFT, V2I_SWERVE, V2I_MOTION_STATES };
enum { V2I_MOST_STATES = 36 };

/* One update may shrink a variance by this factor at most, which rounding cannot turn negative. */
#define V2I_MOST_SHRINK 1e-10

/* A value for each state. Those past the filter's size are 0. */
typedef double v2i_states[V2I_MOST_STATES];

typedef struct {
    int size;
    v2i_complex_double heading; /* cosine and sine */
    v2i_states state;
    v2i_states covariance[V2I_MOST_STATES];
} v2i_kalman;

/* The densities of white noise on a speed, in m^2/s^3, and on its acceleration, in m^2/s^5. */
typedef struct {
    double speed, accel;
} v2i_process_noise;

/* Sets the state and covariance to 0. */
void v2i_kalman_clear(v2i_kalman *filter, int size);
void v2i_kalman_copy(v2i_kalman *to, const v2i_kalman *from);

/* Makes a state 0 with this variance, and independent of the others. index: at most the size, which
 * adds a state. */
void v2i_kalman_renew(v2i_kalman *filter, int index, double variance);

/* Between updates the covariance is kept as a triangle of floats. */
static inline size_t v2i_kalman_packed_bytes(int size) {
    return sizeof(v2i_complex_double) +
           (size_t)size * (sizeof(double) + (size_t)(size + 1) * sizeof(float) / 2);
}
void v2i_kalman_pack(const v2i_kalman *filter, char *packed);
void v2i_kalman_unpack(v2i_kalman *filter, const char *packed, int size);

/* Over a time T, with the process noise along the heading and to its left:
 *   (x, y) += h (v + j d) T + h (a + j s) T^2 / 2,   v += a T,   d += s T,   P = A P A' + Q */
void v2i_kalman_predict(v2i_kalman *filter, double elapsed_s, const v2i_process_noise *noise);

/* P += variance way way' */
void v2i_kalman_widen(v2i_kalman *filter, const double *way, double variance);

/* cross_covariance: out, P g for the gradient g. Returns g' P g. */
double v2i_kalman_project(const v2i_kalman *filter, const double *gradient,
                          double *cross_covariance);

/* Takes a scalar measurement that the state misses by `miss`. With k = P g and S = g'k + variance:
 *   state += k miss / S,   P -= k k' / S
 * cross_covariance: out, k. Returns S. */
double v2i_kalman_measure(v2i_kalman *filter, const double *gradient, double miss, double variance,
                          double *cross_covariance);

/* Adds a multiple of state `from` to state `to`. */
void v2i_kalman_mix(v2i_kalman *filter, int to, int from, double factor);

/* Takes the mean and covariance of a mixture, in which the other filter has this share. */
void v2i_kalman_merge(v2i_kalman *filter, const v2i_kalman *other, double share);

/* Multiplies a state by a factor. */
void v2i_kalman_scale(v2i_kalman *filter, int index, double factor);

/* P = T P T', where T turns states i and j as a vector. The state is left as it is. */
void v2i_kalman_turn(v2i_kalman *filter, int i, int j, v2i_complex_double turn);

/* P = T P T' with T = I + way gradient'. The state is left as it is. */
void v2i_kalman_shear(v2i_kalman *filter, const double *way, const double *gradient);

static inline v2i_complex_double v2i_point_of(const double *state) {
    return (v2i_complex_double){state[V2I_X], state[V2I_Y]};
}

static inline v2i_complex_double v2i_kalman_point(const v2i_kalman *filter) {
    return v2i_point_of(filter->state);
}

static inline void v2i_kalman_shift(v2i_kalman *filter, v2i_complex_double by_m) {
    filter->state[V2I_X] += by_m.re;
    filter->state[V2I_Y] += by_m.im;
}

/* The covariance of x and y. */
static inline v2i_symmetric v2i_kalman_spread(const v2i_kalman *filter) {
    const v2i_states *p = filter->covariance;
    return (v2i_symmetric){{p[V2I_X][V2I_X], p[V2I_Y][V2I_Y]}, p[V2I_X][V2I_Y]};
}

/* Sets the deviations of a decision's x and y, and their correlation. */
void v2i_describe_spread(v2i_symmetric spread, float *x_std_m, float *y_std_m, float *correlation);

#endif
