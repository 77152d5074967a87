/* Most cars keep to the middle of a lane. That fixes the scale, which an array cannot see, and with
 * it the antenna's height. */
#include "position/fit.h"

enum { MOST_LANES = 8 };

/* The logarithm of a normal density, but for its constant. */
static double log_normal(double miss, double variance) {
    return -0.5 * (square(miss) / variance + log(variance));
}

/* A larger copy of a path spans more places along the road, more speeds and more heights, which a
 * linear update overlooks. Its weight is taken to grow as the fourth power of its range, or the
 * square for a line. */
static double log_size(const v2i_hypothesis *hypothesis, const v2i_road *road) {
    v2i_complex_double point_m = v2i_kalman_point(&hypothesis->filter);
    double z_m = v2i_antenna_height(hypothesis, hypothesis->filter.state, point_m);
    return (road->pose.angles > 1 ? 2 : 1) *
           log(energy(minus(point_m, road->pose.foot_m)) + square(z_m - road->pose.height_m) + 1);
}

/* Takes the car to be on a centre line so far to its left, and not to drift. */
static void settle(const v2i_mixture *mixture, const v2i_observation *seen,
                   v2i_hypothesis *hypothesis, double left_m) {
    v2i_kalman *filter = &hypothesis->filter;
    const v2i_complex_double left = to_the_left(filter->heading);
    const v2i_states across = {left.re, left.im}, drift = {[V2I_DRIFT] = 1};
    v2i_states cross_covariance;
    int is_new = hypothesis->mode != V2I_KEEPING;
    v2i_measure_at_scale(hypothesis, seen, across, left_m, square(LANE_KEEPING_STD_M));
    v2i_kalman_measure(filter, drift, -filter->state[V2I_DRIFT],
                       KEEPING_NOISE * square(DRIFT_STD_MPS), cross_covariance);
    if (is_new) {
        v2i_kalman_scale(filter, V2I_SWERVE, sqrt(KEEPING_NOISE));
        hypothesis->manoeuvre[1].scale = 1;
    }
    hypothesis->mode = V2I_KEEPING;
    v2i_hypothesis_keep_to_road(hypothesis, mixture->model, mixture->road, 0);
}

/* A Markov chain of two modes. A car that keeps its lane begins to change it at a steady rate. One
 * that is changing is anywhere across a lane, and ends the change on a centre line, with no drift.
 */
static void split(v2i_mixture *mixture, const v2i_observation *seen, v2i_hypothesis *parent) {
    v2i_kalman *filter = &parent->filter;
    const int keeps = parent->mode == V2I_KEEPING;
    const double ending = SPLIT_INTERVAL_S / LANE_CHANGE_S,
                 beginning = ending * CHANGING_SHARE / (1 - CHANGING_SHARE);
    const double changing = keeps                          ? beginning
                            : parent->mode == V2I_CHANGING ? 1 - ending
                                                           : CHANGING_SHARE;
    double left_m[MOST_LANES], most_left_m = -INFINITY, most_right_m = -INFINITY;
    int lanes = v2i_map_abreast(&mixture->road->map, v2i_course_of(parent), left_m, MOST_LANES);
    double across_m2 = quadratic(v2i_kalman_spread(filter), pair_of(to_the_left(filter->heading))) +
                       square(LANE_KEEPING_STD_M);
    /* A free clock shows the lane only as the car passes, and lines only once they have its speed.
     * Until then one wide hypothesis serves better. */
    int is_early = seen->clock
                       ? seen->road->timing == V2I_FREE_CLOCK && across_m2 > square(HALF_LANE_M)
                       : seen->road->pose.angles == 1 &&
                             filter->covariance[V2I_SPEED][V2I_SPEED] > square(SPEED_STD_MPS / 5);
    if (parent->mode == V2I_UNDECIDED ? is_early : fabs(filter->state[V2I_SPEED]) < CRAWL_MPS / 2)
        return;
    double drift_variance =
        filter->covariance[V2I_DRIFT][V2I_DRIFT] + KEEPING_NOISE * square(DRIFT_STD_MPS);
    /* The densities are set against those that the parent's mode expects. */
    double log_keeping = log(1 - changing) + log_normal(filter->state[V2I_DRIFT], drift_variance) -
                         (keeps ? log_normal(0, drift_variance) + log_normal(0, across_m2)
                                : log_normal(0, square(2 * HALF_LANE_M / LANE_CHANGE_S)) -
                                      log(2 * HALF_LANE_M / sqrt(V2I_TURN)));
    for (int k = 0; k < lanes; k++) {
        double log_weight = parent->log_weight + log_keeping + log_normal(left_m[k], across_m2);
        v2i_hypothesis *child =
            log_weight > -2 * UNLIKELY_COST ? v2i_mixture_branch(mixture, parent) : NULL;
        most_left_m = larger(most_left_m, left_m[k]);
        most_right_m = larger(most_right_m, -left_m[k]);
        if (child) {
            child->log_weight = log_weight;
            settle(mixture, seen, child, left_m[k]);
            child->log_weight += log_size(child, mixture->road) - log_size(parent, mixture->road);
        }
    }
    /* No change of lane leads off the carriageway. */
    double outside_m = larger(-smaller(most_left_m, most_right_m), 0);
    parent->log_weight +=
        log(changing) - smaller(0.5 * square(outside_m) / across_m2, UNLIKELY_COST / 2);
    parent->mode = V2I_CHANGING;
    if (keeps) {
        /* The change has begun at some time since the last split. */
        const v2i_complex_double left =
            scaled(to_the_left(filter->heading), square(SPLIT_INTERVAL_S) / 6);
        v2i_kalman_widen(
            filter, (const v2i_states){left.re, left.im, [V2I_DRIFT] = SPLIT_INTERVAL_S / 2, 1},
            square(ACCEL_STD_MPS2));
    }
}

/* Replaces the height's prior N(0, p) by a class's N(m, q). Their ratio is as a measurement of
 * m p / (p - q) with the variance p q / (p - q). */
static void take_class(v2i_hypothesis *hypothesis, const v2i_observation *seen, double share,
                       double mean_m, double std_m) {
    const v2i_road *road = seen->road;
    const v2i_states gradient = {[V2I_HEIGHT] = 1};
    double p = square(road->height_std_m) + v2i_mast_variance(road),
           q = square(std_m) + v2i_mast_variance(road);
    double height_m = mean_m * p / (p - q), variance = p * q / (p - q);
    double miss_m = height_m - hypothesis->filter.state[V2I_HEIGHT];
    double before = log_size(hypothesis, road);
    double total = v2i_measure_at_scale(hypothesis, seen, gradient, miss_m, variance);
    hypothesis->log_weight +=
        log(share) + log_normal(miss_m, total) - log_normal(height_m, p + variance);
    hypothesis->log_weight += log_size(hypothesis, road) - before;
    hypothesis->has_class = 1;
}

void v2i_mixture_split(v2i_mixture *mixture, const v2i_observation *seen) {
    const v2i_road *road = mixture->road;
    for (int k = 0, count = mixture->count; k < count && road->has_classes && road->pose.angles > 1;
         k++) {
        v2i_hypothesis *car = mixture->all[k],
                       *tall = car->has_class ? NULL : v2i_mixture_branch(mixture, car);
        if (tall) {
            take_class(car, seen, 1 - TALL_SHARE, 0, CAR_STD_M);
            take_class(tall, seen, TALL_SHARE, TALL_MEAN_M, TALL_STD_M);
        }
    }
    for (int k = 0, count = mixture->count; k < count && road->is_mapped; k++)
        split(mixture, seen, mixture->all[k]);
    v2i_mixture_tidy(mixture);
}
