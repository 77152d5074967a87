/* Fits a hypothesis to bearings, by an iterated extended Kalman update. */
#include "position/hypothesis.h"

enum { MOST_ITERATIONS = 10 };
#define SETTLED_RANGES 0.02 /* a smaller move leaves the slopes as they are */
#define SLOPE_STEP_S 1e-3   /* of a finite difference */

/* A fit in progress. */
typedef struct {
    v2i_hypothesis *hypothesis;
    v2i_states about;           /* the state at which the measurements are linearised */
    double range_m;             /* to the nearest unit */
    double squares, log_volume; /* the sums of squared deviations, and of log(S / R) */
} fit;

/* gradient: at the fit's state `about`, which misses the measurement by `miss`. gain: out, or NULL.
 */
static void measure(fit *fit, const double *gradient, double miss, double variance,
                    v2i_gain *gain) {
    v2i_kalman *filter = &fit->hypothesis->filter;
    v2i_states cross_covariance;
    for (int i = 0; i < filter->size; i++)
        miss -= gradient[i] * (filter->state[i] - fit->about[i]);
    double total = v2i_kalman_measure(filter, gradient, miss, variance, cross_covariance);
    fit->squares += square(miss) / total;
    fit->log_volume += quick_log(total / variance);
    if (gain) {
        gain->cross_covariance = narrowed(v2i_point_of(cross_covariance));
        gain->variance = (float)(total - variance);
    }
}

/* A point as a unit sees it from its estimated pose. */
typedef struct {
    v2i_bearing at;
    v2i_pair by_yaw;
} sight;

static sight sight_of(const v2i_observation *seen, const double *state, v2i_number point_m) {
    const v2i_pose *pose = &seen->road->pose;
    const double *error = state + seen->pose;
    if (!seen->pose)
        return (sight){.at = v2i_bearing_of(pose, point_m)};
    point_m = minus(point_m, v2i_point_of(error));
    sight sight = {.at = v2i_bearing_of(pose, point_m)};
    sight.by_yaw = v2i_slope_along(&sight.at, to_the_left(minus(pose->foot_m, point_m)));
    sight.at.psi_rad = pair_plus(sight.at.psi_rad, error[V2I_POSE_YAW], sight.by_yaw);
    return sight;
}

/* Angle k less its prediction: the short way round, unless that leads far past end-fire. */
static double miss_of(const v2i_pose *pose, int k, v2i_pair psi_rad, const v2i_bearing *at) {
    double miss_rad = wrap(psi_rad.at[k] - at->psi_rad.at[k]),
           aim_rad = at->psi_rad.at[k] + miss_rad;
    if (fabs(miss_rad) > 1 && !pose->is_circle &&
        fabs(aim_rad) > larger(pose->reach_rad.at[k], V2I_PI) + 0.1)
        miss_rad -= copysign(V2I_TURN, aim_rad);
    return miss_rad;
}

/* Adds the slopes of angle k by the point and the pose, times a factor. */
static void add_slopes(double *gradient, const v2i_observation *seen, const sight *sight, int k,
                       double factor) {
    double by_x = factor * sight->at.by_x.at[k], by_y = factor * sight->at.by_y.at[k];
    gradient[V2I_X] += by_x;
    gradient[V2I_Y] += by_y;
    if (seen->pose) {
        gradient[seen->pose + V2I_POSE_X] -= by_x;
        gradient[seen->pose + V2I_POSE_Y] -= by_y;
        gradient[seen->pose + V2I_POSE_YAW] += factor * sight->by_yaw.at[k];
    }
}

v2i_pair v2i_pose_offset(const v2i_hypothesis *hypothesis, const v2i_observation *seen) {
    v2i_number point_m = v2i_kalman_point(&hypothesis->filter);
    if (!seen->pose)
        return (v2i_pair){{0, 0}};
    return pair_apart(sight_of(seen, hypothesis->filter.state, point_m).at.psi_rad,
                      v2i_bearing_of(&seen->road->pose, point_m).psi_rad);
}

/* The share by which a copy of a car's path is larger, for each metre that it lies to the left. */
static double growth_at(const v2i_pose *pose, v2i_number point_m, v2i_number heading) {
    double left_m = conj_times(heading, minus(point_m, pose->foot_m)).im;
    return left_m / (square(left_m) + square(pose->height_m) + 1);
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
    hypothesis->slide = (float)clamp(-left * along / (square(along) + 1e-18), -most, most);
    hypothesis->growth = (float)growth_at(pose, v2i_kalman_point(&hypothesis->filter), heading);
    return square(left + along * hypothesis->slide) * hypothesis->unseen_m2;
}

/* Takes the mean of a unit's soundings, which is of a moment ago. gains: out, or NULL. */
static void take_mean(fit *fit, const v2i_observation *seen, double interval_s, v2i_gain *gains) {
    v2i_hypothesis *hypothesis = fit->hypothesis;
    const v2i_pose *pose = &seen->road->pose;
    const v2i_number heading = hypothesis->filter.heading;
    const double *t = fit->about;
    double age_s = seen->age_s, half_s2 = 0.5 * square(age_s), repeats = LASTING_S / interval_s;
    double swerve_mps2 = t[V2I_SWERVE] + hypothesis->turn_per_m * square(t[V2I_SPEED]);
    v2i_number moved_m = {age_s * t[V2I_SPEED] - half_s2 * t[V2I_ACCEL],
                          age_s * t[V2I_DRIFT] - half_s2 * swerve_mps2};
    sight sight = sight_of(seen, t, minus(v2i_point_of(t), times(heading, moved_m)));
    v2i_pair along = v2i_slope_along(&sight.at, heading);
    v2i_pair left = v2i_slope_along(&sight.at, to_the_left(heading));
    double unseen = find_unseen_way(hypothesis, pose, &sight.at);
    hypothesis->slide += hypothesis->growth * (float)moved_m.re;
    fit->range_m = smaller(fit->range_m, sight.at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        v2i_states gradient = {[V2I_SPEED] = -age_s * along.at[k],
                               half_s2 * along.at[k],
                               -age_s * left.at[k],
                               half_s2 * left.at[k]};
        add_slopes(gradient, seen, &sight, k, 1);
        double lasting = repeats * (seen->lasting.at[k] + unseen) +
                         square(WOBBLE_M) * (square(along.at[k]) + square(left.at[k]));
        v2i_gain gain;
        double squares = fit->squares, noise = seen->variance.at[k] + lasting;
        measure(fit, gradient, miss_of(pose, k, seen->psi_rad, &sight.at), noise, &gain);
        double total = gain.variance + noise;
        hypothesis->is_astray =
            unseen && seen->is_continuous &&
            (fit->squares - squares) * total >
                square(EDGE_STDS) * unseen + square(2 * EDGE_STDS) * (total - repeats * unseen);
        gain.lasting = (float)lasting;
        if (gains)
            gains[k] = gain;
    }
}

/* Moves `about` towards the filter's state, by at most a share of the range. Returns whether it was
 * there already. */
static int approach(fit *fit) {
    const v2i_kalman *filter = &fit->hypothesis->filter;
    double ranges = distance_m(v2i_point_of(fit->about), v2i_kalman_point(filter)) / fit->range_m;
    if (!(ranges > SETTLED_RANGES))
        return 1;
    for (int i = 0; i < filter->size; i++)
        fit->about[i] += smaller(ALONG_RANGES / ranges, 1) * (filter->state[i] - fit->about[i]);
    return 0;
}

/* An array sees the same angle from any larger copy of a car's path. An update moves the path, and
 * the covariance along that family of copies must move with it. Otherwise the next update would
 * seem to tell the scale. */
static void keep_scale_unseen(v2i_kalman *filter, const double *before, const double *after,
                              const v2i_pose *pose) {
    if (pose->angles > 1)
        return;
    v2i_number heading = filter->heading, left = to_the_left(heading);
    v2i_states way = {0};
    for (int k = 0; k < 2; k++) {
        const double *t = k ? after : before;
        double growth = (k ? 1 : -1) * growth_at(pose, v2i_point_of(t), heading);
        double along_m = conj_times(heading, minus(v2i_point_of(t), pose->foot_m)).re;
        way[V2I_X] += growth * along_m * heading.re;
        way[V2I_Y] += growth * along_m * heading.im;
        way[V2I_SPEED] += growth * t[V2I_SPEED];
        way[V2I_ACCEL] += growth * t[V2I_ACCEL];
    }
    v2i_kalman_shear(filter, way, (const v2i_states){left.re, left.im});
}

/* An observation is gated against the hypothesis as those before it have left it. One that is
 * rejected counts as if it lay somewhat beyond the gate. */
static double take_means(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                         const v2i_kalman *prior, const v2i_observation *observations, int count) {
    fit fit;
    v2i_kalman before;
    fit.hypothesis = hypothesis;
    memcpy(fit.about, prior->state, sizeof fit.about);
    for (int iteration = 1;; iteration++) {
        double log_likelihood = 0;
        fit.range_m = INFINITY;
        hypothesis->used = 0;
        for (int n = 0; n < count; n++) {
            double most = square(model->gate) + observations[n].road->pose.angles - 1;
            if (n)
                v2i_kalman_copy(&before, &hypothesis->filter);
            fit.squares = fit.log_volume = 0;
            take_mean(&fit, observations + n, model->period_s, n ? NULL : hypothesis->gains);
            int fits = fit.squares < most;
            hypothesis->used |= (uint8_t)(fits << n);
            if (!fits)
                v2i_kalman_copy(&hypothesis->filter, n ? &before : prior);
            log_likelihood -=
                0.5 * smaller(fits ? fit.squares + fit.log_volume : INFINITY, 1.5 * most);
        }
        v2i_kalman *filter = &hypothesis->filter;
        if (approach(&fit)) {
            keep_scale_unseen(filter, fit.about, filter->state, &observations->road->pose);
            return log_likelihood;
        }
        v2i_kalman_copy(filter, prior);
        if (iteration == MOST_ITERATIONS) {
            hypothesis->used = 0;
            return -0.75 * count * square(model->gate);
        }
        keep_scale_unseen(filter, prior->state, fit.about, &observations->road->pose);
    }
}

/* A path that the beam tracker has followed all along has not jumped to another source. If it does
 * not fit, the car has moved more abruptly than the model allows. */
static void widen_to(v2i_hypothesis *hypothesis, v2i_kalman *filter, const v2i_observation *seen,
                     int is_blind) {
    v2i_bearing at = sight_of(seen, filter->state, v2i_kalman_point(filter)).at;
    v2i_pair miss_rad = pair_apart(seen->direction.psi_rad, at.psi_rad);
    for (int k = 0; k < 2 - is_blind; k++) {
        v2i_number way = k ? to_the_left(filter->heading) : filter->heading;
        v2i_pair slope = v2i_slope_along(&at, way);
        double miss_m2 = smaller(pair_dot(miss_rad, miss_rad) / (pair_dot(slope, slope) + 1e-18),
                                 square(ALONG_RANGES * at.range_m));
        v2i_kalman_widen(filter, (const v2i_states){way.re, way.im}, miss_m2);
        int rate = k ? V2I_DRIFT : V2I_SPEED;
        filter->covariance[rate][rate] +=
            smaller(miss_m2 / square(SEARCH_INTERVAL_S), square(SPEED_STD_MPS));
        hypothesis->manoeuvre[k].scale = (float)smaller(
            UNSEEN_MANOEUVRE_SCALE * hypothesis->manoeuvre[k].scale, MOST_MANOEUVRE_SCALE);
    }
}

double v2i_hypothesis_observe(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                              const v2i_observation *observations, int count, int is_blind) {
    v2i_kalman prior;
    if (!is_blind)
        v2i_hypothesis_unfold(hypothesis);
    v2i_kalman_copy(&prior, &hypothesis->filter);
    double log_likelihood = take_means(hypothesis, model, &prior, observations, count);
    int is_abrupt = 0;
    for (int n = 0; n < count && !is_abrupt; n++)
        if ((is_abrupt = observations[n].is_continuous && !(hypothesis->used >> n & 1))) {
            widen_to(hypothesis, &prior, observations + n, is_blind);
            v2i_kalman_copy(&hypothesis->filter, &prior);
            take_means(hypothesis, model, &prior, observations, count);
            hypothesis->is_astray |= is_blind && !hypothesis->used;
        }
    if (hypothesis->used && !is_abrupt)
        v2i_hypothesis_adapt(hypothesis, model, &prior);
    if (!(hypothesis->used & 1))
        memset(hypothesis->gains, 0, sizeof hypothesis->gains);
    return log_likelihood;
}

/* Takes a unit's filtered direction and its rate. The rate is the slope along the velocity, and
 * changes with the place as that slope does along the velocity. */
static void take_track(fit *fit, const v2i_observation *seen) {
    const v2i_pose *pose = &seen->road->pose;
    const double *t = fit->about;
    v2i_number heading = fit->hypothesis->filter.heading;
    v2i_number velocity = times(heading, (v2i_number){t[V2I_SPEED], t[V2I_DRIFT]});
    sight now = sight_of(seen, t, v2i_point_of(t));
    sight next = sight_of(seen, t, plus(v2i_point_of(t), scaled(velocity, SLOPE_STEP_S)));
    v2i_pair along = v2i_slope_along(&now.at, heading);
    v2i_pair left = v2i_slope_along(&now.at, to_the_left(heading));
    v2i_pair moved_rad = pair_apart(next.at.psi_rad, now.at.psi_rad);
    double unseen = find_unseen_way(fit->hypothesis, pose, &now.at);
    fit->range_m = smaller(fit->range_m, now.at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        v2i_states of_angle = {0}, of_rate = {[V2I_SPEED] = along.at[k], [V2I_DRIFT] = left.at[k]};
        add_slopes(of_angle, seen, &now, k, 1);
        measure(fit, of_angle, miss_of(pose, k, seen->direction.psi_rad, &now.at),
                seen->direction.covariance.at[k] + unseen, NULL);
        add_slopes(of_rate, seen, &next, k, 1 / SLOPE_STEP_S);
        add_slopes(of_rate, seen, &now, k, -1 / SLOPE_STEP_S);
        measure(fit, of_rate, seen->rate.psi_rad.at[k] - moved_rad.at[k] / SLOPE_STEP_S,
                seen->rate.covariance.at[k], NULL);
    }
}

/* With no map, two angles may show a car some lanes away from the configured one, and on a road
 * that bends. Returns the standard deviation along the road. */
static double set_prior(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                        const v2i_observation *seen, int is_blind) {
    const v2i_road *road = seen->road;
    v2i_kalman *filter = &hypothesis->filter;
    v2i_number point_m =
        stretch ? widened(stretch->point_m) : v2i_road_stand_in(road, seen->direction.psi_rad);
    double along_m = ALONG_RANGES * v2i_bearing_of(&road->pose, point_m).range_m;
    double slack = road->is_mapped || is_blind ? 1 : UNMAPPED_FACTOR;
    double across_m = stretch ? slack * stretch->across_std_m : along_m;
    double drift_mps = !stretch ? SPEED_STD_MPS : is_blind ? 0 : slack * DRIFT_STD_MPS;
    v2i_number heading = filter->heading = stretch ? widened(stretch->heading) : (v2i_number){1, 0};
    v2i_kalman_shift(filter, point_m);
    filter->state[V2I_SPEED] = stretch ? stretch->speed_mps : 0;
    v2i_kalman_widen(filter, (const v2i_states){heading.re, heading.im}, square(along_m));
    if (is_blind)
        hypothesis->unseen_m2 = (float)square(across_m);
    else
        v2i_kalman_widen(filter, (const v2i_states){-heading.im, heading.re}, square(across_m));
    filter->covariance[V2I_SPEED][V2I_SPEED] = square(SPEED_STD_MPS);
    filter->covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    filter->covariance[V2I_DRIFT][V2I_DRIFT] = square(drift_mps);
    filter->covariance[V2I_SWERVE][V2I_SWERVE] = square(drift_mps / SWERVE_MEMORY_S);
    return along_m;
}

double v2i_hypothesis_start(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                            const v2i_observation *observations, int count, int is_blind) {
    const v2i_road *road = observations->road;
    v2i_kalman prior, *filter = &hypothesis->filter;
    double along_m = set_prior(hypothesis, stretch, observations, is_blind);
    v2i_kalman_copy(&prior, filter);
    fit fit = {.hypothesis = hypothesis};
    memcpy(fit.about, prior.state, sizeof fit.about);
    /* The first round finds the velocity, on which the slopes of the rates depend. */
    for (int iteration = 0;; iteration++) {
        fit.range_m = INFINITY;
        fit.squares = fit.log_volume = 0;
        for (int n = 0; n < count; n++)
            take_track(&fit, observations + n);
        if ((approach(&fit) && iteration) || iteration == MOST_ITERATIONS)
            break;
        memcpy(fit.about + V2I_SPEED, filter->state + V2I_SPEED, 4 * sizeof(double));
        /* The prior along a straight road is flat in truth, and only damps the steps. */
        v2i_number moved_m = minus(v2i_point_of(fit.about), v2i_kalman_point(&prior));
        if (!road->is_mapped && !is_blind)
            v2i_kalman_shift(&prior, scaled(prior.heading, conj_times(prior.heading, moved_m).re));
        v2i_kalman_copy(filter, &prior);
    }
    int is_expected = stretch && stretch < road->stretches + road->expected_count;
    hypothesis->log_weight =
        log(along_m) - 0.5 * (fit.squares + fit.log_volume) - UNEXPECTED_COST * !is_expected;
    return fit.squares;
}
