/* A Kalman filter of a car's motion. The state is its position (x, y), its speed v and acceleration
 * a along a heading h, and its drift d, the speed to the left of that heading. It is generic: see
 * support/real.h. */
#ifndef V2I_KALMAN_H
#define V2I_KALMAN_H

#include "geometry/road.h"

enum { V2I_X, V2I_Y, V2I_SPEED, V2I_ACCEL, V2I_DRIFT, V2I_STATES };

typedef struct {
    v2i_real state[V2I_STATES];
    v2i_real covariance[V2I_STATES][V2I_STATES];
    v2i_number heading; /* cosine and sine */
    v2i_real heading_rad;
    v2i_real speed_noise; /* the latest process noise density on v, in m^2/s^3, for forecasts */
} v2i_kalman;

/* Densities of white noise on v and d, in m^2/s^3, and on a, in m^2/s^5. */
typedef struct {
    v2i_real speed, drift, accel;
} v2i_process_noise;

/* Predicts with no process noise. Over a time T:
 *   (x, y) += h (v T + a T^2 / 2) + j h d T,   v += a T,   P = A P A' */
V2I_GENERIC void v2i_kalman_predict(v2i_kalman *filter, v2i_real elapsed_s);

/* P += Q, the process noise integrated over that time. */
V2I_GENERIC void v2i_kalman_add_noise(v2i_kalman *filter, v2i_real elapsed_s,
                                      v2i_process_noise noise);

/* Adds the doubt that the position is off by a multiple of `way`, of that variance. */
V2I_GENERIC void v2i_kalman_widen(v2i_kalman *filter, v2i_number way, v2i_real variance);

/* Measurement updates in information form. `score` and `information` are the slope and the negative
 * curvature of the log-likelihood at the present state. With G the measurement's gradient and
 * B = G P G':
 *   state += P G' (I + information B)^-1 score
 *   P     -= P G' (I + information B)^-1 information G P
 * The first is for any scalar (gradient: V2I_STATES), and the second for a direction of so many
 * angles. */
V2I_GENERIC void v2i_kalman_update(v2i_kalman *filter, const v2i_real *gradient, v2i_real score,
                                   v2i_real information);
V2I_GENERIC void v2i_kalman_update_direction(v2i_kalman *filter, const v2i_bearing *at, int angles,
                                             v2i_pair score, v2i_symmetric information);

/* P = T P T', where T is the identity but for the 2 x 2 block of states i and j. block: row by row.
 */
V2I_GENERIC void v2i_kalman_transform_where(v2i_truth where, v2i_kalman *filter, int i, int j,
                                            const v2i_real *block);

static inline void v2i_kalman_transform(v2i_kalman *filter, int i, int j, const v2i_real *block) {
    v2i_kalman_transform_where(for_all_cars(1), filter, i, j, block);
}

/* Bounds the state, so that no input can make it overflow. */
V2I_GENERIC void v2i_kalman_bound(v2i_kalman *filter, double max_speed_mps, double max_accel_mps2);

V2I_GENERIC v2i_belief v2i_kalman_forecast(const v2i_kalman *filter, const v2i_road *road,
                                           v2i_real ahead_s);

/* The deviations that a decision states. Those in metres are rounded to single precision. */
typedef struct {
    v2i_real x_std_m, y_std_m, xy_correlation;
    v2i_pair psi_std_rad;
} v2i_doubt;

/* The filter's own, with the covariances of errors of direction and of position that it does not
 * know of. */
V2I_GENERIC v2i_doubt v2i_kalman_doubt(const v2i_kalman *filter, const v2i_bearing *at,
                                       v2i_symmetric floor, v2i_symmetric position_floor);

/* Whether the drift is over this share of the speed, and over so many deviations. */
static inline v2i_truth v2i_kalman_is_drifting(const v2i_kalman *filter, double share,
                                               double stds) {
    const v2i_real *t = filter->state;
    return (fabs(t[V2I_DRIFT]) > share * fabs(t[V2I_SPEED])) &
           (square(t[V2I_DRIFT]) > square(stds) * filter->covariance[V2I_DRIFT][V2I_DRIFT]);
}

static inline v2i_number v2i_kalman_point(const v2i_kalman *filter) {
    return (v2i_number){filter->state[V2I_X], filter->state[V2I_Y]};
}

static inline v2i_number v2i_kalman_velocity(const v2i_kalman *filter) {
    return times(filter->heading, (v2i_number){filter->state[V2I_SPEED], filter->state[V2I_DRIFT]});
}

/* The covariance of x and y. */
static inline v2i_symmetric v2i_kalman_spread(const v2i_kalman *filter) {
    const v2i_real(*p)[V2I_STATES] = filter->covariance;
    return (v2i_symmetric){{p[V2I_X][V2I_X], p[V2I_Y][V2I_Y]}, p[V2I_X][V2I_Y]};
}

/* G S G', for a covariance S of x and y. */
static inline v2i_belief v2i_belief_at(const v2i_bearing *at, v2i_symmetric spread) {
    v2i_pair first = {{at->by_x.at[0], at->by_y.at[0]}}, linked = matrix_times(spread, first);
    v2i_belief belief = {at->psi_rad, {{larger(pair_dot(first, linked), 1e-18), real(0)}, real(0)}};
    v2i_pair second = {{at->by_x.at[1], at->by_y.at[1]}};
    v2i_truth has_second = (second.at[0] != 0) | (second.at[1] != 0);
    if (any(has_second)) {
        set_where(has_second, belief.covariance.at[1], larger(quadratic(spread, second), 1e-18));
        set_where(has_second, belief.covariance.cross, pair_dot(second, linked));
    }
    return belief;
}

/* The direction's rate of change, in rad/s. */
static inline v2i_belief v2i_kalman_rate(const v2i_kalman *filter, const v2i_bearing *at) {
    v2i_pair along = v2i_slope_along(at, filter->heading);
    v2i_pair left = v2i_slope_along(at, to_the_left(filter->heading));
    v2i_symmetric covariance =
        matrix_scaled(outer(along, along), filter->covariance[V2I_SPEED][V2I_SPEED]);
    return (v2i_belief){
        v2i_slope_along(at, v2i_kalman_velocity(filter)),
        matrix_plus(covariance, filter->covariance[V2I_DRIFT][V2I_DRIFT], outer(left, left))};
}

#endif
