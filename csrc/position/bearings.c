/* Fits a hypothesis to bearings, by an iterated extended Kalman update. */
#include "position/hypothesis.h"

enum { MOST_ITERATIONS = 8 };
#define SETTLED_RANGES 0.02 /* a smaller move leaves the slopes as they are */
#define SLOPE_STEP_S 1e-3   /* of a finite difference */

/* The evidence of measurements: their squared deviations, and the logarithm of their variances. */
typedef struct {
    double squares, log_volume;
} evidence;

/* gradient: at the state `about`, which misses the measurement by `miss`. */
static void measure(v2i_kalman *filter, const v2i_kalman *about, const double *gradient, double miss,
                    double variance, evidence *sum) {
    for (int i = 0; i < V2I_STATES; i++)
        miss -= gradient[i] * (filter->state[i] - about->state[i]);
    double total = v2i_kalman_measure(filter, gradient, miss, variance);
    sum->squares += square(miss) / total;
    sum->log_volume += quick_log(total / variance);
}

/* Finds the way in which a car could lie to the left unseen, as the array sees the same angle from
 * a larger copy of its path. Where the road points at the array, no slide along it can make up for
 * that. Returns the variance that this leaves in the angle. */
static double find_unseen_way(v2i_hypothesis *hypothesis, const v2i_pose *pose,
                              const v2i_bearing *at) {
    v2i_number heading = hypothesis->filter.heading;
    double along = v2i_slope_along(at, heading).at[0];
    double left = v2i_slope_along(at, to_the_left(heading)).at[0];
    double most = 2 * ALONG_RANGES * at->range_m / sqrt(hypothesis->unseen_m2 + 1e-9);
    double left_m = conj_times(heading, minus(v2i_kalman_point(&hypothesis->filter), pose->foot_m)).im;
    hypothesis->slide = clamp(-left * along / (square(along) + 1e-18), -most, most);
    hypothesis->growth = left_m / (square(left_m) + square(pose->height_m) + 1);
    return square(left + along * hypothesis->slide) * hypothesis->unseen_m2;
}

/* Takes the mean of a unit's soundings, which is of a moment ago. */
static evidence take_mean(v2i_hypothesis *hypothesis, const v2i_kalman *about,
                          const v2i_observation *seen, double interval_s, double *range_m) {
    const v2i_pose *pose = &seen->road->pose;
    double age_s = seen->age_s, repeats = 1 + LASTING_S / interval_s;
    v2i_number moved_m = times(about->heading,
                               (v2i_number){about->state[V2I_SPEED] - 0.5 * age_s * about->state[V2I_ACCEL],
                                            about->state[V2I_DRIFT]});
    v2i_bearing at = v2i_bearing_of(pose, minus(v2i_kalman_point(about), scaled(moved_m, age_s)));
    v2i_pair along = v2i_slope_along(&at, about->heading);
    v2i_pair left = v2i_slope_along(&at, to_the_left(about->heading));
    double unseen = hypothesis->unseen_m2 ? find_unseen_way(hypothesis, pose, &at) : 0;
    evidence sum = {0, 0};
    *range_m = smaller(*range_m, at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        double gradient[V2I_STATES] = {at.by_x.at[k], at.by_y.at[k], -age_s * along.at[k],
                                       0.5 * square(age_s) * along.at[k], -age_s * left.at[k]};
        double wobble = square(WOBBLE_M) * (square(along.at[k]) + square(left.at[k]));
        measure(&hypothesis->filter, about, gradient, wrap(seen->psi_rad.at[k] - at.psi_rad.at[k]),
                seen->variance.at[k] + repeats * (seen->lasting.at[k] + unseen) + wobble, &sum);
    }
    return sum;
}

/* Moves `about` towards the filter's state, by at most a share of the range. Returns whether it was
 * there already. */
static int approach(v2i_kalman *about, const v2i_kalman *filter, double range_m) {
    double ranges = distance_m(v2i_kalman_point(about), v2i_kalman_point(filter)) / range_m;
    double share = smaller(ALONG_RANGES / (ranges + 1e-9), 1);
    for (int i = 0; i < V2I_STATES && ranges > SETTLED_RANGES; i++)
        about->state[i] += share * (filter->state[i] - about->state[i]);
    return !(ranges > SETTLED_RANGES);
}

/* An observation is gated against the hypothesis as those before it have left it. One that is
 * rejected counts as if it lay on the gate. */
static double take_means(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                         const v2i_observation *observations, int count, unsigned *used) {
    const v2i_kalman prior = hypothesis->filter;
    v2i_kalman about = prior;
    for (int iteration = 1;; iteration++) {
        double log_likelihood = 0, range_m = INFINITY;
        *used = 0;
        for (int n = 0; n < count; n++) {
            v2i_kalman before = n ? hypothesis->filter : prior;
            evidence own = take_mean(hypothesis, &about, observations + n, model->period_s, &range_m);
            double most = square(model->gate) + observations[n].road->pose.angles - 1;
            if (own.squares < most)
                *used |= 1u << n;
            else
                hypothesis->filter = before;
            log_likelihood -= 0.5 * smaller(own.squares + own.log_volume, 1.5 * most);
            log_likelihood -= 0.25 * most * (own.squares >= most && own.squares + own.log_volume < 1.5 * most);
        }
        if (approach(&about, &hypothesis->filter, range_m) || iteration == MOST_ITERATIONS)
            return log_likelihood;
        hypothesis->filter = prior;
    }
}

/* A path that the beam tracker has followed all along has not jumped to another source. If nothing
 * fits, the car has moved more abruptly than the model allows. */
static void widen_to(v2i_hypothesis *hypothesis, const v2i_observation *seen, int is_blind) {
    v2i_kalman *filter = &hypothesis->filter;
    v2i_bearing at = v2i_bearing_of(&seen->road->pose, v2i_kalman_point(filter));
    v2i_pair miss_rad = pair_apart(seen->direction.psi_rad, at.psi_rad);
    for (int k = 0; k < 2 - is_blind; k++) {
        v2i_number way = k ? to_the_left(filter->heading) : filter->heading;
        v2i_pair slope = v2i_slope_along(&at, way);
        double miss_m2 = smaller(pair_dot(miss_rad, miss_rad) / (pair_dot(slope, slope) + 1e-18),
                                 square(ALONG_RANGES * at.range_m));
        v2i_kalman_widen(filter, (const double[V2I_STATES]){way.re, way.im}, miss_m2);
        int rate = k ? V2I_DRIFT : V2I_SPEED;
        filter->covariance[rate][rate] += smaller(miss_m2 / square(LASTING_S), square(SPEED_STD_MPS));
        hypothesis->manoeuvre[k].scale =
            smaller(UNSEEN_MANOEUVRE_SCALE * hypothesis->manoeuvre[k].scale, MOST_MANOEUVRE_SCALE);
    }
}

double v2i_hypothesis_observe(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                              const v2i_observation *observations, int count, int is_blind,
                              unsigned *used) {
    if (!is_blind)
        v2i_hypothesis_unfold(hypothesis);
    const v2i_kalman predicted = hypothesis->filter;
    double log_likelihood = take_means(hypothesis, model, observations, count, used);
    if (*used) {
        v2i_hypothesis_adapt(hypothesis, model, &predicted);
        return log_likelihood;
    }
    for (int n = 0; n < count && !*used; n++)
        if (observations[n].is_continuous) {
            widen_to(hypothesis, observations + n, is_blind);
            take_means(hypothesis, model, observations + n, 1, used);
            *used <<= n;
        }
    return log_likelihood;
}

/* Takes a unit's filtered direction and its rate. The rate is the slope along the velocity, and
 * changes with the place as that slope does along the velocity. */
static void take_track(v2i_hypothesis *hypothesis, const v2i_kalman *about,
                       const v2i_observation *seen, double *range_m, evidence *sum) {
    const v2i_pose *pose = &seen->road->pose;
    v2i_number point_m = v2i_kalman_point(about), velocity = v2i_kalman_velocity(about);
    v2i_bearing at = v2i_bearing_of(pose, point_m);
    v2i_bearing next = v2i_bearing_of(pose, plus(point_m, scaled(velocity, SLOPE_STEP_S)));
    v2i_pair along = v2i_slope_along(&at, about->heading);
    v2i_pair left = v2i_slope_along(&at, to_the_left(about->heading));
    double unseen = hypothesis->unseen_m2 ? find_unseen_way(hypothesis, pose, &at) : 0;
    *range_m = smaller(*range_m, at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        measure(&hypothesis->filter, about, (const double[V2I_STATES]){at.by_x.at[k], at.by_y.at[k]},
                wrap(seen->direction.psi_rad.at[k] - at.psi_rad.at[k]),
                seen->direction.covariance.at[k] + unseen, sum);
        double gradient[V2I_STATES] = {(next.by_x.at[k] - at.by_x.at[k]) / SLOPE_STEP_S,
                                       (next.by_y.at[k] - at.by_y.at[k]) / SLOPE_STEP_S,
                                       along.at[k], 0, left.at[k]};
        measure(&hypothesis->filter, about, gradient,
                seen->rate.psi_rad.at[k] - v2i_slope_along(&at, velocity).at[k],
                seen->rate.covariance.at[k], sum);
    }
}

double v2i_hypothesis_start(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                            const v2i_observation *observations, int count) {
    const v2i_road *road = observations->road;
    int is_blind = count == 1 && road->pose.angles == 1;
    v2i_number point_m = stretch ? widened(stretch->point_m)
                                 : v2i_ground_point(&road->pose, observations->direction.psi_rad,
                                                    2 * road->radius_m);
    double along_m = ALONG_RANGES * v2i_bearing_of(&road->pose, point_m).range_m;
    /* With no map, two angles may show a car some lanes away from the configured one. */
    double across_m = !stretch ? along_m : stretch->across_std_m * (road->is_mapped || is_blind ? 1 : 3);
    double drift_mps = !stretch ? SPEED_STD_MPS : is_blind ? 0 : DRIFT_STD_MPS * (road->is_mapped ? 1 : 3);
    v2i_kalman prior = {.state = {point_m.re, point_m.im, stretch ? stretch->speed_mps : 0},
                        .heading = stretch ? widened(stretch->heading) : (v2i_number){1, 0}};
    v2i_number left = to_the_left(prior.heading);
    v2i_kalman_widen(&prior, (const double[V2I_STATES]){prior.heading.re, prior.heading.im},
                     square(along_m));
    v2i_kalman_widen(&prior, (const double[V2I_STATES]){left.re, left.im},
                     !is_blind * square(across_m));
    prior.covariance[V2I_SPEED][V2I_SPEED] = square(SPEED_STD_MPS);
    prior.covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    prior.covariance[V2I_DRIFT][V2I_DRIFT] = square(drift_mps);
    *hypothesis = (v2i_hypothesis){.unseen_m2 = is_blind * square(across_m),
                                   .manoeuvre = {{1, 0}, {1, 0}}};
    v2i_kalman about = prior;
    evidence sum;
    /* The first round finds the velocity, on which the slopes of the rates depend. */
    for (int iteration = 0, is_settled = 0; !is_settled && iteration < MOST_ITERATIONS; iteration++) {
        double range_m = INFINITY;
        hypothesis->filter = prior;
        sum = (evidence){0, 0};
        for (int n = 0; n < count; n++)
            take_track(hypothesis, &about, observations + n, &range_m, &sum);
        is_settled = approach(&about, &hypothesis->filter, range_m) && iteration;
        memcpy(about.state + V2I_SPEED, hypothesis->filter.state + V2I_SPEED, 3 * sizeof(double));
    }
    /* The prior along the road is flat in truth, so its width is given back. */
    int is_expected = stretch && stretch < road->stretches + road->expected_count;
    hypothesis->log_weight =
        log(along_m) - 0.5 * (sum.squares + sum.log_volume) - UNEXPECTED_COST * !is_expected;
    return sum.squares;
}
