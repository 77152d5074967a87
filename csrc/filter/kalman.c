#include "filter/kalman.h"

static const double MAX_DISTANCE_M = 1e6;

void v2i_motion_start(v2i_motion *motion, const v2i_report *report) {
    *motion = (v2i_motion){.state = {report->x_m, report->y_m, report->speed_mps},
                           .heading = polar(1, report->heading_rad)};
    motion->covariance[V2I_X][V2I_X] = square(report->x_std_m);
    motion->covariance[V2I_Y][V2I_Y] = square(report->y_std_m);
    motion->covariance[V2I_SPEED][V2I_SPEED] = square(report->speed_std_mps);
}

static inline void advance(double *t, v2i_number heading, double elapsed_s) {
    double driven_m = elapsed_s * (t[V2I_SPEED] + 0.5 * elapsed_s * t[V2I_ACCEL]);
    t[V2I_X] += heading.re * driven_m;
    t[V2I_Y] += heading.im * driven_m;
    t[V2I_SPEED] += elapsed_s * t[V2I_ACCEL];
}

void v2i_motion_advance(v2i_motion *motion, double elapsed_s) {
    double (*p)[V2I_STATES] = motion->covariance;
    v2i_number heading = motion->heading;
    advance(motion->state, heading, elapsed_s);
    double turned[V2I_STATES][V2I_STATES];
    for (int i = 0; i < V2I_STATES; i++) {
        double row[V2I_STATES] = {p[i][0], p[i][1], p[i][2], p[i][3]};
        advance(row, heading, elapsed_s);
        for (int j = 0; j < V2I_STATES; j++)
            turned[j][i] = row[j];
    }
    for (int i = 0; i < V2I_STATES; i++) {
        advance(turned[i], heading, elapsed_s);
        for (int j = 0; j <= i; j++)
            p[i][j] = p[j][i] = turned[i][j];
    }
}

void v2i_motion_disturb(v2i_motion *motion, double elapsed_s, double jerk) {
    double (*p)[V2I_STATES] = motion->covariance;
    double t = elapsed_s, t2 = t * t, by_speed = motion->wander * t, by_accel = jerk * t;
    double driven = t2 * (by_speed * (1 / 3.0) + by_accel * t2 * (1 / 20.0));
    double driven_speed = t * (by_speed * 0.5 + by_accel * t2 * (1 / 8.0));
    double driven_accel = t2 * by_accel * (1 / 6.0);
    double share[2] = {motion->heading.re, motion->heading.im};
    for (int i = V2I_X; i <= V2I_Y; i++) {
        p[i][i] += square(share[i]) * driven;
        p[V2I_SPEED][i] = p[i][V2I_SPEED] += share[i] * driven_speed;
        p[V2I_ACCEL][i] = p[i][V2I_ACCEL] += share[i] * driven_accel;
    }
    p[V2I_Y][V2I_X] = p[V2I_X][V2I_Y] += share[0] * share[1] * driven;
    p[V2I_SPEED][V2I_SPEED] += by_speed + by_accel * t2 * (1 / 3.0);
    p[V2I_ACCEL][V2I_SPEED] = p[V2I_SPEED][V2I_ACCEL] += by_accel * t * 0.5;
    p[V2I_ACCEL][V2I_ACCEL] += by_accel;
}

void v2i_motion_correct(v2i_motion *motion, const double *gradient, double score,
                        double information) {
    double (*p)[V2I_STATES] = motion->covariance;
    double link[V2I_STATES], variance = 0;
    for (int i = 0; i < V2I_STATES; i++) {
        link[i] = p[i][0] * gradient[0] + p[i][1] * gradient[1] + p[i][2] * gradient[2] +
                  p[i][3] * gradient[3];
        variance += link[i] * gradient[i];
    }
    /* One update may shrink a variance by 10^10 at most, which rounding cannot turn negative. */
    double ratio = information * larger(variance, 0);
    double shrink = 1 / (1 + ratio * (1 + 1e-10));
    score *= shrink;
    information *= shrink;
    for (int i = 0; i < V2I_STATES; i++) {
        motion->state[i] += link[i] * score;
        for (int j = 0; j < V2I_STATES; j++)
            p[i][j] -= link[i] * link[j] * information;
    }
}

void v2i_motion_bound(v2i_motion *motion, double max_speed_mps, double max_accel_mps2) {
    double bounds[V2I_STATES] = {MAX_DISTANCE_M, MAX_DISTANCE_M, max_speed_mps, max_accel_mps2};
    for (int i = 0; i < V2I_STATES; i++)
        motion->state[i] = clamp(motion->state[i], -bounds[i], bounds[i]);
}

v2i_belief v2i_motion_forecast(const v2i_motion *motion, const v2i_road *road, double ahead_s) {
    const double (*p)[V2I_STATES] = motion->covariance;
    double t[V2I_STATES] = {motion->state[0], motion->state[1], motion->state[2], motion->state[3]};
    advance(t, motion->heading, ahead_s);
    v2i_bearing at = v2i_road_bearing(road, t[V2I_X], t[V2I_Y]);
    double by_speed = (at.by_x * motion->heading.re + at.by_y * motion->heading.im) * ahead_s;
    double gradient[V2I_STATES] = {at.by_x, at.by_y, by_speed, by_speed * 0.5 * ahead_s};
    double variance = square(by_speed) * motion->wander * ahead_s * (1 / 3.0);
    for (int i = 0; i < V2I_STATES; i++)
        variance += gradient[i] * ((p[i][0] * gradient[0] + p[i][1] * gradient[1]) +
                                   (p[i][2] * gradient[2] + p[i][3] * gradient[3]));
    return (v2i_belief){at.psi_rad, larger(variance, 1e-18)};
}
