#include "position/kalman.h"

#define MAX_DISTANCE_M 1e6
/* One update may shrink a variance by this factor at most, which rounding cannot turn negative. */
#define MOST_SHRINK 1e-10

void v2i_kalman_start(v2i_kalman *filter, const v2i_report *report) {
    *filter = (v2i_kalman){.state = {report->x_m, report->y_m, report->speed_mps},
                           .heading = polar(1, report->heading_rad)};
    filter->covariance[V2I_X][V2I_X] = square(report->x_std_m);
    filter->covariance[V2I_Y][V2I_Y] = square(report->y_std_m);
    filter->covariance[V2I_SPEED][V2I_SPEED] = square(report->speed_std_mps);
}

/* The first three rows of A times a vector of the states, whose entries lie `step` apart. */
static inline void move(double *t, int step, v2i_number heading, double elapsed_s) {
    double gained_mps = elapsed_s * t[V2I_ACCEL * step];
    v2i_number driven_m = {elapsed_s * (t[V2I_SPEED * step] + 0.5 * gained_mps),
                           elapsed_s * t[V2I_DRIFT * step]};
    driven_m = times(heading, driven_m);
    t[V2I_X * step] += driven_m.re;
    t[V2I_Y * step] += driven_m.im;
    t[V2I_SPEED * step] += gained_mps;
}

static inline void mirror_upper_half(double (*p)[V2I_STATES]) {
    for (int i = 1; i < V2I_STATES; i++)
        for (int j = 0; j < i; j++)
            p[i][j] = p[j][i];
}

void v2i_kalman_predict(v2i_kalman *filter, double elapsed_s) {
    double(*p)[V2I_STATES] = filter->covariance;
    v2i_number heading = filter->heading;
    move(filter->state, 1, heading, elapsed_s);
    for (int j = 0; j < V2I_STATES; j++)
        move((double *)p + j, V2I_STATES, heading, elapsed_s);
    for (int i = V2I_X; i <= V2I_SPEED; i++)
        move(p[i], 1, heading, elapsed_s);
    mirror_upper_half(p);
}

/* With densities q on v and r on a, the distance driven gains the variance q T^3 / 3 + r T^5 / 20,
 * and so on for the other entries. Drift does the same to the left. */
void v2i_kalman_add_noise(v2i_kalman *filter, double elapsed_s, v2i_process_noise noise) {
    double(*p)[V2I_STATES] = filter->covariance;
    double t = elapsed_s, t2 = t * t;
    double by_speed = noise.speed * t, by_accel = noise.accel * t, by_drift = noise.drift * t;
    double driven = t2 * (by_speed * (1 / 3.0) + by_accel * t2 * (1 / 20.0));
    double driven_speed = t * (by_speed * 0.5 + by_accel * t2 * (1 / 8.0));
    double driven_accel = t2 * by_accel * (1 / 6.0), drifted = t2 * by_drift * (1 / 3.0);
    const double along[2] = {filter->heading.re, filter->heading.im};
    const double left[2] = {-filter->heading.im, filter->heading.re};
    for (int i = V2I_X; i <= V2I_Y; i++) {
        p[i][i] += square(along[i]) * driven + square(left[i]) * drifted;
        p[V2I_SPEED][i] = p[i][V2I_SPEED] += along[i] * driven_speed;
        p[V2I_ACCEL][i] = p[i][V2I_ACCEL] += along[i] * driven_accel;
        p[V2I_DRIFT][i] = p[i][V2I_DRIFT] += left[i] * t * by_drift * 0.5;
    }
    p[V2I_Y][V2I_X] = p[V2I_X][V2I_Y] += along[0] * along[1] * (driven - drifted);
    p[V2I_SPEED][V2I_SPEED] += by_speed + by_accel * t2 * (1 / 3.0);
    p[V2I_ACCEL][V2I_SPEED] = p[V2I_SPEED][V2I_ACCEL] += by_accel * t * 0.5;
    p[V2I_ACCEL][V2I_ACCEL] += by_accel;
    p[V2I_DRIFT][V2I_DRIFT] += by_drift;
}

void v2i_kalman_widen(v2i_kalman *filter, const double *way, double variance) {
    for (int i = 0; i < V2I_STATES; i++)
        for (int j = 0; j < V2I_STATES; j++)
            filter->covariance[i][j] += variance * (way[i] * way[j]);
}

/* cross_covariance: out, P g. Returns g' P g. */
static inline double project(const v2i_kalman *filter, const double *gradient,
                             double *cross_covariance) {
    double variance = 0;
    for (int i = 0; i < V2I_STATES; i++) {
        double sum = 0;
        for (int j = 0; j < V2I_STATES; j++)
            sum += filter->covariance[i][j] * gradient[j];
        variance += (cross_covariance[i] = sum) * gradient[i];
    }
    return larger(variance, 0);
}

static inline void correct(v2i_kalman *filter, const double *cross_covariance, double step,
                           double shrink) {
    for (int i = 0; i < V2I_STATES; i++)
        filter->state[i] += cross_covariance[i] * step;
    v2i_kalman_widen(filter, cross_covariance, -shrink);
}

void v2i_kalman_update(v2i_kalman *filter, const double *gradient, double score,
                       double information) {
    double cross_covariance[V2I_STATES], variance = project(filter, gradient, cross_covariance);
    double shrink = 1 / (1 + information * variance * (1 + MOST_SHRINK));
    correct(filter, cross_covariance, score * shrink, information * shrink);
}

double v2i_kalman_measure(v2i_kalman *filter, const double *gradient, double miss, double variance) {
    double cross_covariance[V2I_STATES];
    variance += project(filter, gradient, cross_covariance) * (1 + MOST_SHRINK) + 1e-30;
    correct(filter, cross_covariance, miss / variance, 1 / variance);
    return variance;
}

void v2i_kalman_transform(v2i_kalman *filter, int i, int j, const double *block) {
    double(*p)[V2I_STATES] = filter->covariance;
    v2i_pair first = {{block[0], block[1]}}, second = {{block[2], block[3]}};
    v2i_symmetric own = {{p[i][i], p[j][j]}, p[i][j]};
    for (int k = 0; k < V2I_STATES; k++) {
        v2i_pair column = {{p[i][k], p[j][k]}};
        p[i][k] = p[k][i] = pair_dot(first, column);
        p[j][k] = p[k][j] = pair_dot(second, column);
    }
    p[i][i] = quadratic(own, first);
    p[j][j] = quadratic(own, second);
    p[i][j] = p[j][i] = pair_dot(first, matrix_times(own, second));
}

void v2i_kalman_bound(v2i_kalman *filter, double max_speed_mps, double max_accel_mps2) {
    const double bounds[V2I_STATES] = {MAX_DISTANCE_M, MAX_DISTANCE_M, max_speed_mps,
                                       max_accel_mps2, max_speed_mps};
    for (int i = 0; i < V2I_STATES; i++)
        filter->state[i] = clamp(filter->state[i], -bounds[i], bounds[i]);
}

void v2i_kalman_copy_covariance(const v2i_kalman *filter, double *covariance) {
    for (int i = V2I_X; i <= V2I_ACCEL; i++)
        for (int j = V2I_X; j <= V2I_ACCEL; j++)
            *covariance++ = filter->covariance[i][j];
}

void v2i_describe_spread(v2i_symmetric spread, float *x_std_m, float *y_std_m, float *correlation) {
    *x_std_m = sqrtf((float)clamp(spread.at[0], 0, 1e30));
    *y_std_m = sqrtf((float)clamp(spread.at[1], 0, 1e30));
    *correlation = (float)clamp(spread.cross / (*x_std_m * *y_std_m + 1e-30f), -1, 1);
}
