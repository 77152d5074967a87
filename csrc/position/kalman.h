/* A Kalman filter of a car's motion. The state is its position (x, y), its speed v and acceleration
 * a along a heading h, and its drift d, the speed to the left of that heading. Vectors of the
 * ground are complex numbers, x + j y. */
#ifndef V2I_KALMAN_H
#define V2I_KALMAN_H

#include "geometry/direction.h"

enum { V2I_X, V2I_Y, V2I_SPEED, V2I_ACCEL, V2I_DRIFT, V2I_STATES };

typedef struct {
    double state[V2I_STATES];
    double covariance[V2I_STATES][V2I_STATES];
    v2i_number heading; /* cosine and sine */
} v2i_kalman;

/* Densities of white noise on v and d, in m^2/s^3, and on a, in m^2/s^5. */
typedef struct {
    double speed, drift, accel;
} v2i_process_noise;

/* With the report's own covariance, and no acceleration or drift. */
void v2i_kalman_start(v2i_kalman *filter, const v2i_report *report);

/* Predicts with no process noise. Over a time T:
 *   (x, y) += h (v T + a T^2 / 2) + j h d T,   v += a T,   P = A P A' */
void v2i_kalman_predict(v2i_kalman *filter, double elapsed_s);

/* P += Q, the process noise integrated over that time. */
void v2i_kalman_add_noise(v2i_kalman *filter, double elapsed_s, v2i_process_noise noise);

/* P += variance way way'. way: V2I_STATES. */
void v2i_kalman_widen(v2i_kalman *filter, const double *way, double variance);

/* A scalar update in information form. `score` and `information` are the slope and the negative
 * curvature of the log-likelihood at the present state. With g its gradient and k = P g:
 *   state += k score / (1 + information g'k),   P -= k k' information / (1 + information g'k) */
void v2i_kalman_update(v2i_kalman *filter, const double *gradient, double score,
                       double information);

/* The same for a measurement that the state misses by `miss`. Returns the variance of that miss. */
double v2i_kalman_measure(v2i_kalman *filter, const double *gradient, double miss, double variance);

/* P = T P T', where T is the identity but for the 2 x 2 block of states i and j. block: row by row.
 */
void v2i_kalman_transform(v2i_kalman *filter, int i, int j, const double *block);

/* Bounds the state, so that no input can make it overflow. */
void v2i_kalman_bound(v2i_kalman *filter, double max_speed_mps, double max_accel_mps2);

static inline v2i_number v2i_kalman_point(const v2i_kalman *filter) {
    return (v2i_number){filter->state[V2I_X], filter->state[V2I_Y]};
}

static inline void v2i_kalman_shift(v2i_kalman *filter, v2i_number by_m) {
    filter->state[V2I_X] += by_m.re;
    filter->state[V2I_Y] += by_m.im;
}

static inline v2i_number v2i_kalman_velocity(const v2i_kalman *filter) {
    return times(filter->heading, (v2i_number){filter->state[V2I_SPEED], filter->state[V2I_DRIFT]});
}

/* The covariance of x and y. */
static inline v2i_symmetric v2i_kalman_spread(const v2i_kalman *filter) {
    const double(*p)[V2I_STATES] = filter->covariance;
    return (v2i_symmetric){{p[V2I_X][V2I_X], p[V2I_Y][V2I_Y]}, p[V2I_X][V2I_Y]};
}

/* The block of x, y, speed and acceleration. covariance: out, 4 x 4. */
void v2i_kalman_copy_covariance(const v2i_kalman *filter, double *covariance);

/* Sets the deviations of a decision's x and y, and their correlation. */
void v2i_describe_spread(v2i_symmetric spread, float *x_std_m, float *y_std_m, float *correlation);

#endif
