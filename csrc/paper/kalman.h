/* The Kalman filter of the paper's tracker. Its state is the position (x, y), and the speed v and
 * acceleration a along a fixed heading h. */
#ifndef V2I_PAPER_KALMAN_H
#define V2I_PAPER_KALMAN_H

#include "position/kalman.h"

enum { V2I_STATES = V2I_ACCEL + 1 };

typedef struct {
    double state[V2I_STATES];
    double covariance[V2I_STATES][V2I_STATES];
    v2i_complex_double heading; /* cosine and sine */
} v2i_paper_filter;

/* A times a vector of the states, whose entries lie `step` apart. */
static inline void v2i_paper_move(double *t, int step, v2i_complex_double heading,
                                  double elapsed_s) {
    double gained_mps = elapsed_s * t[V2I_ACCEL * step];
    double driven_m = elapsed_s * (t[V2I_SPEED * step] + 0.5 * gained_mps);
    t[V2I_X * step] += heading.re * driven_m;
    t[V2I_Y * step] += heading.im * driven_m;
    t[V2I_SPEED * step] += gained_mps;
}

/* Over a time T, with no process noise:   (x, y) += h (v T + a T^2 / 2),   v += a T,   P = A P A'
 */
static inline void v2i_paper_advance(v2i_paper_filter *filter, double elapsed_s) {
    double (*p)[V2I_STATES] = filter->covariance;
    v2i_paper_move(filter->state, 1, filter->heading, elapsed_s);
    for (int j = 0; j < V2I_STATES; j++)
        v2i_paper_move((double *)p + j, V2I_STATES, filter->heading, elapsed_s);
    for (int i = 0; i < V2I_STATES; i++) {
        v2i_paper_move(p[i], 1, filter->heading, elapsed_s);
        for (int j = 0; j < i; j++)
            p[i][j] = p[j][i];
    }
}

/* A scalar update in information form. `score` and `information` are the slope and the negative
 * curvature of the log-likelihood at the present state. With g its gradient and k = P g:
 *   state += k score / (1 + information g'k),   P -= k k' information / (1 + information g'k) */
static inline void v2i_paper_correct(v2i_paper_filter *filter, const double *gradient, double score,
                                     double information) {
    double cross_covariance[V2I_STATES] = {0}, variance = 0;
    for (int i = 0; i < V2I_STATES; i++) {
        for (int j = 0; j < V2I_STATES; j++)
            cross_covariance[i] += filter->covariance[i][j] * gradient[j];
        variance += cross_covariance[i] * gradient[i];
    }
    double shrink = 1 / (1 + information * larger(variance, 0) * (1 + V2I_MOST_SHRINK));
    for (int i = 0; i < V2I_STATES; i++) {
        filter->state[i] += cross_covariance[i] * (score * shrink);
        for (int j = 0; j < V2I_STATES; j++)
            filter->covariance[i][j] -=
                information * shrink * (cross_covariance[i] * cross_covariance[j]);
    }
}

/* So that no input can make the state overflow. */
static inline void v2i_paper_bound(v2i_paper_filter *filter, double most) {
    for (int i = 0; i < V2I_STATES; i++)
        filter->state[i] = clamp(filter->state[i], -most, most);
}

static inline v2i_complex_double v2i_paper_point(const v2i_paper_filter *filter) {
    return (v2i_complex_double){filter->state[V2I_X], filter->state[V2I_Y]};
}

/* The covariance of x and y. */
static inline v2i_symmetric v2i_paper_spread(const v2i_paper_filter *filter) {
    const double (*p)[V2I_STATES] = filter->covariance;
    return (v2i_symmetric){{p[V2I_X][V2I_X], p[V2I_Y][V2I_Y]}, p[V2I_X][V2I_Y]};
}

#endif
