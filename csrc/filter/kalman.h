/* A Kalman filter of a car that drives along a fixed heading. */
#ifndef V2I_MOTION_H
#define V2I_MOTION_H

#include "geometry/road.h"

enum { V2I_X, V2I_Y, V2I_SPEED, V2I_ACCEL, V2I_STATES };

typedef struct {
    double state[V2I_STATES];
    double covariance[V2I_STATES][V2I_STATES];
    v2i_number heading; /* cosine and sine */
    double wander;      /* density of the white noise on speed, in m^2/s^3, for forecasts */
} v2i_motion;

/* What is believed of psi. */
typedef struct {
    double psi_rad, variance;
} v2i_belief;

/* A report's place, speed and heading, with independent errors and no acceleration. */
void v2i_motion_start(v2i_motion *motion, const v2i_report *report);

/* t <- A t and Q <- A Q A^T. Adds no noise. */
void v2i_motion_advance(v2i_motion *motion, double elapsed_s);

/* Adds what white noise on speed (`wander`) and on acceleration (`jerk`) does in that time. */
void v2i_motion_disturb(v2i_motion *motion, double elapsed_s, double jerk);

/* Takes evidence about the scalar gradient . t, as the slope (`score`) and curvature
 * (`information`) of its log-likelihood at the present state. gradient: V2I_STATES. */
void v2i_motion_correct(v2i_motion *motion, const double *gradient, double score,
                        double information);

/* Bounds the state, so that no input can make it overflow. */
void v2i_motion_bound(v2i_motion *motion, double max_speed_mps, double max_accel_mps2);

v2i_belief v2i_motion_forecast(const v2i_motion *motion, const v2i_road *road, double ahead_s);

static inline v2i_bearing v2i_motion_bearing(const v2i_motion *motion, const v2i_road *road) {
    return v2i_road_bearing(road, motion->state[V2I_X], motion->state[V2I_Y]);
}

static inline v2i_belief v2i_motion_belief(const v2i_motion *motion, v2i_bearing at) {
    const double (*p)[V2I_STATES] = motion->covariance;
    double variance = at.by_x * (at.by_x * p[V2I_X][V2I_X] + 2 * at.by_y * p[V2I_X][V2I_Y]) +
                      square(at.by_y) * p[V2I_Y][V2I_Y];
    return (v2i_belief){at.psi_rad, larger(variance, 1e-18)};
}

#endif
