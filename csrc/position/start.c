/* Starts a hypothesis from the direction and rate that beam trackers have. */
#include "position/fit.h"

#define SLOPE_STEP_S 1e-3 /* of a finite difference */

/* Takes a unit's filtered direction and its rate. The rate is the slope along the velocity, and
 * changes with the place as that slope does along the velocity. */
static void take_track(v2i_fit *fit, const v2i_observation *seen) {
    const v2i_pose *pose = &seen->road->pose;
    const double *t = fit->about;
    v2i_complex_double heading = fit->hypothesis->filter.heading;
    v2i_complex_double velocity = times(heading, (v2i_complex_double){t[V2I_SPEED], t[V2I_DRIFT]});
    v2i_sight now = v2i_sight_of(fit->hypothesis, t, seen, v2i_point_of(t));
    v2i_sight next = v2i_sight_of(fit->hypothesis, t, seen,
                                  plus(v2i_point_of(t), scaled(velocity, SLOPE_STEP_S)));
    v2i_pair along = pair_plus(v2i_slope_along(&now.at, heading), conj_times(heading, now.slope).re,
                               now.at.by_z);
    v2i_pair left = v2i_slope_along(&now.at, to_the_left(heading));
    v2i_pair moved_rad = pair_apart(next.at.psi_rad, now.at.psi_rad);
    double unseen = v2i_find_unseen_way(fit->hypothesis, &now);
    fit->range_m = smaller(fit->range_m, now.at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        v2i_states of_angle = {0}, of_rate = {[V2I_SPEED] = along.at[k], [V2I_DRIFT] = left.at[k]};
        v2i_add_slopes(of_angle, seen, &now, k, 1);
        v2i_measure(fit, of_angle, v2i_miss_of(pose, k, seen->direction.psi_rad, &now.at),
                    seen->direction.covariance.at[k] + unseen, NULL);
        v2i_add_slopes(of_rate, seen, &next, k, 1 / SLOPE_STEP_S);
        v2i_add_slopes(of_rate, seen, &now, k, -1 / SLOPE_STEP_S);
        v2i_measure(fit, of_rate, seen->rate.psi_rad.at[k] - moved_rad.at[k] / SLOPE_STEP_S,
                    seen->rate.covariance.at[k], NULL);
    }
}

/* With no map, two angles may show a car some lanes away from the configured one, and on a road
 * that bends. Returns the standard deviation along the road. */
static double set_prior(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                        const v2i_observation *seen, int is_blind) {
    const v2i_road *road = seen->road;
    v2i_kalman *filter = &hypothesis->filter;
    v2i_complex_double point_m =
        stretch ? widened(stretch->point_m) : v2i_road_stand_in(road, seen->direction.psi_rad);
    double along_m = ALONG_RANGES * v2i_bearing_of(&road->pose, point_m).range_m;
    double slack = road->is_mapped || is_blind ? 1 : 2;
    double across_m = stretch ? slack * stretch->across_std_m : along_m;
    double drift_mps = !stretch ? SPEED_STD_MPS : is_blind ? 0 : square(slack) * DRIFT_STD_MPS;
    v2i_complex_double heading = filter->heading =
        stretch ? widened(stretch->heading) : (v2i_complex_double){1, 0};
    v2i_kalman_shift(filter, point_m);
    if (stretch) {
        v2i_hypothesis_set_road(hypothesis, stretch->z_m, stretch->grade);
        hypothesis->way = (int8_t)stretch->is_one_way;
    }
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
    v2i_fit fit = {.hypothesis = hypothesis};
    memcpy(fit.about, prior.state, sizeof fit.about);
    /* The first round finds the velocity, on which the slopes of the rates depend. */
    for (int iteration = 0;; iteration++) {
        fit.range_m = INFINITY;
        fit.squares = fit.log_volume = 0;
        for (int n = 0; n < count; n++)
            take_track(&fit, observations + n);
        if ((v2i_approach(&fit) && iteration) || iteration == V2I_MOST_ITERATIONS)
            break;
        memcpy(fit.about + V2I_SPEED, filter->state + V2I_SPEED, 4 * sizeof(double));
        /* The prior along a straight road is flat in truth, and only damps the steps. */
        v2i_complex_double moved_m = minus(v2i_point_of(fit.about), v2i_kalman_point(&prior));
        if (!road->is_mapped && !is_blind)
            v2i_kalman_shift(&prior, scaled(prior.heading, conj_times(prior.heading, moved_m).re));
        v2i_kalman_copy(filter, &prior);
    }
    hypothesis->log_weight = log(along_m) - 0.5 * (fit.squares + fit.log_volume) -
                             UNLIKELY_COST * (stretch ? stretch->is_unlikely : 1);
    return fit.squares;
}
