#include "position/fit.h"

#define SETTLED_RANGES 0.02 /* a smaller move leaves the slopes as they are */

static double pose_error(const v2i_observation *seen, const double *state, int which) {
    return seen->pose && which < seen->road->pose_states ? state[seen->pose + which] : 0;
}

/* The antenna from the array. rise_m: out. */
static v2i_complex_double place_of(const v2i_hypothesis *hypothesis, const double *state,
                                   const v2i_observation *seen, v2i_complex_double point_m,
                                   double *rise_m) {
    const v2i_pose *pose = &seen->road->pose;
    v2i_complex_double error_m = {pose_error(seen, state, V2I_POSE_X),
                                  pose_error(seen, state, V2I_POSE_Y)};
    *rise_m = v2i_antenna_height(hypothesis, state, point_m) - pose->height_m -
              pose_error(seen, state, V2I_POSE_Z);
    return minus(point_m, plus(pose->foot_m, error_m));
}

v2i_sight v2i_sight_of(const v2i_hypothesis *hypothesis, const double *state,
                       const v2i_observation *seen, v2i_complex_double point_m) {
    const v2i_pose turned =
                       v2i_pose_turned(&seen->road->pose, pose_error(seen, state, V2I_POSE_YAW),
                                       pose_error(seen, state, V2I_POSE_TILT)),
                   *pose = &turned;
    v2i_sight sight;
    sight.apart_m = place_of(hypothesis, state, seen, point_m, &sight.rise_m);
    sight.at =
        v2i_bearing_at(pose, plus(pose->foot_m, sight.apart_m), pose->height_m + sight.rise_m);
    sight.by_yaw = pair_scaled(v2i_slope_along(&sight.at, to_the_left(sight.apart_m)), -1);
    sight.by_tilt = (v2i_pair){{0, v2i_row_by_tilt(pose, &sight.at)}};
    sight.slope = v2i_antenna_slope(hypothesis, state);
    sight.climb_m = v2i_climb_m(hypothesis, point_m);
    return sight;
}

v2i_sight v2i_sight_before(const v2i_hypothesis *hypothesis, const double *t,
                           const v2i_observation *seen, double age_s) {
    double swerve_mps2 = t[V2I_SWERVE] + hypothesis->turn_per_m * square(t[V2I_SPEED]);
    v2i_complex_double moved_m = {age_s * (t[V2I_SPEED] - 0.5 * age_s * t[V2I_ACCEL]),
                                  age_s * (t[V2I_DRIFT] - 0.5 * age_s * swerve_mps2)};
    return v2i_sight_of(hypothesis, t, seen,
                        minus(v2i_point_of(t), times(hypothesis->filter.heading, moved_m)));
}

void v2i_add_place_slopes(double *gradient, const v2i_observation *seen, const v2i_sight *sight,
                          v2i_complex_double by_point, double by_z) {
    gradient[V2I_X] += by_point.re + by_z * sight->slope.re;
    gradient[V2I_Y] += by_point.im + by_z * sight->slope.im;
    gradient[V2I_HEIGHT] += by_z;
    gradient[V2I_GRADE] += by_z * sight->climb_m;
    if (!seen->pose)
        return;
    gradient[seen->pose + V2I_POSE_X] -= by_point.re;
    gradient[seen->pose + V2I_POSE_Y] -= by_point.im;
    if (seen->road->pose_states > V2I_POSE_Z)
        gradient[seen->pose + V2I_POSE_Z] -= by_z;
}

void v2i_add_slopes(double *gradient, const v2i_observation *seen, const v2i_sight *sight, int k,
                    double factor) {
    const v2i_bearing *at = &sight->at;
    v2i_add_place_slopes(gradient, seen, sight,
                         scaled((v2i_complex_double){at->by_x.at[k], at->by_y.at[k]}, factor),
                         factor * at->by_z.at[k]);
    if (seen->pose)
        gradient[seen->pose + V2I_POSE_YAW] += factor * sight->by_yaw.at[k];
    if (seen->pose && k)
        gradient[seen->pose + V2I_POSE_TILT] += factor * sight->by_tilt.at[k];
}

void v2i_set_age_slopes(double *gradient, v2i_complex_double heading, double age_s) {
    v2i_complex_double slope = scaled(conj_times(heading, v2i_point_of(gradient)), -age_s);
    gradient[V2I_SPEED] = slope.re;
    gradient[V2I_DRIFT] = slope.im;
    gradient[V2I_ACCEL] = -0.5 * age_s * slope.re;
    gradient[V2I_SWERVE] = -0.5 * age_s * slope.im;
}

double v2i_miss_of(const v2i_pose *pose, int k, v2i_pair psi_rad, const v2i_bearing *at) {
    double miss_rad = wrap(psi_rad.at[k] - at->psi_rad.at[k]),
           aim_rad = at->psi_rad.at[k] + miss_rad;
    if (fabs(miss_rad) > 1 && !pose->is_circle &&
        fabs(aim_rad) > larger(pose->reach_rad.at[k], V2I_PI) + 0.1)
        miss_rad -= copysign(V2I_TURN, aim_rad);
    return miss_rad;
}

void v2i_measure(v2i_fit *fit, const double *gradient, double miss, double variance,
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

int v2i_approach(v2i_fit *fit) {
    const v2i_kalman *filter = &fit->hypothesis->filter;
    double ranges = distance_m(v2i_point_of(fit->about), v2i_kalman_point(filter)) / fit->range_m;
    if (!(ranges > SETTLED_RANGES))
        return 1;
    for (int i = 0; i < filter->size; i++)
        fit->about[i] += smaller(ALONG_RANGES / ranges, 1) * (filter->state[i] - fit->about[i]);
    return 0;
}

/* A line array sees the same angle from a larger copy of a car's path, which lies further left.
 * Where the road points at the array, no slide along it can make up for that. */
double v2i_find_unseen_way(v2i_hypothesis *hypothesis, const v2i_sight *sight) {
    v2i_complex_double heading = hypothesis->filter.heading;
    double along = v2i_slope_along(&sight->at, heading).at[0] +
                   conj_times(heading, sight->slope).re * sight->at.by_z.at[0];
    double left = v2i_slope_along(&sight->at, to_the_left(heading)).at[0];
    double most = 2 * ALONG_RANGES * sight->at.range_m / sqrt(hypothesis->unseen_m2 + 1e-9);
    double left_m = conj_times(heading, sight->apart_m).im;
    hypothesis->slide = (float)clamp(-left * along / (square(along) + 1e-18), -most, most);
    hypothesis->growth = (float)(left_m / (square(left_m) + square(sight->rise_m) + 1));
    return square(left + along * hypothesis->slide) * hypothesis->unseen_m2;
}

/* An array sees the same angles from any larger copy of a car's path. For a line, the size of the
 * copy is its distance from the array's axis. For two angles it is its depth below the array. */
typedef struct {
    double size_m;
    double left_per_z;   /* for a line, the move across the road that makes up for a rise */
    v2i_states gradient; /* of the logarithm of that */
    v2i_states way;      /* the states that grow with it. An unknown clock takes up the range */
} scale;

static scale scale_of(const v2i_hypothesis *hypothesis, const double *t,
                      const v2i_observation *seen) {
    const int has_rows = seen->road->pose.angles > 1;
    const v2i_complex_double heading = hypothesis->filter.heading,
                             foot_m = has_rows ? seen->road->pose.foot_m : v2i_point_of(t);
    v2i_sight sight;
    sight.slope = (v2i_complex_double){0, 0};
    sight.climb_m = v2i_climb_m(hypothesis, foot_m);
    v2i_complex_double apart_m =
        plus(place_of(hypothesis, t, seen, foot_m, &sight.rise_m), minus(v2i_point_of(t), foot_m));
    v2i_complex_double own_m = conj_times(heading, apart_m);
    double left_m = has_rows ? 0 : own_m.im, size_m2 = square(left_m) + square(sight.rise_m) + 1e-2;
    if (!has_rows)
        apart_m = scaled(heading, own_m.re);
    scale scale = {sqrt(size_m2), clamp(-sight.rise_m * left_m / (square(left_m) + 1e-9), -3, 3),
                   .way = {apart_m.re, apart_m.im, t[V2I_SPEED], t[V2I_ACCEL],
                           has_rows * t[V2I_DRIFT], has_rows * t[V2I_SWERVE]}};
    v2i_add_place_slopes(scale.gradient, seen, &sight,
                         scaled(to_the_left(heading), left_m / size_m2), sight.rise_m / size_m2);
    if (seen->clock && seen->road->timing != V2I_ROUND_TRIP) {
        double range_m = sqrt(energy(own_m) + square(sight.rise_m) + 1e-2);
        scale.way[seen->clock + V2I_CLOCK_OFFSET] = -range_m;
        if (seen->road->timing == V2I_FREE_CLOCK)
            scale.way[seen->clock + V2I_CLOCK_RATE] =
                -(own_m.re * t[V2I_SPEED] + own_m.im * t[V2I_DRIFT]) / range_m;
    }
    return scale;
}

/* With c a scale's gradient and u its way, the errors that the array cannot see are along u c'. An
 * update changes both, and the covariance must move with them, or the next update would seem to
 * tell the size. As c'u = 0, that is a shear by u c' at `after`, and one back by u c' at `before`.
 */
void v2i_keep_scale_unseen(v2i_hypothesis *hypothesis, const double *before, const double *after,
                           const v2i_observation *seen) {
    v2i_kalman *filter = &hypothesis->filter;
    if (seen->road->pose.angles > 1 && !filter->covariance[V2I_HEIGHT][V2I_HEIGHT])
        return;
    scale old = scale_of(hypothesis, before, seen), now = scale_of(hypothesis, after, seen);
    for (int i = 0; i < filter->size; i++)
        old.way[i] = -old.way[i];
    v2i_kalman_shear(filter, old.way, old.gradient);
    /* Nor can a line see a turn of the path about its axis. */
    v2i_complex_double left = scaled(to_the_left(filter->heading), now.left_per_z - old.left_per_z);
    if (energy(left) > 1e-14)
        v2i_kalman_shear(
            filter, (const v2i_states){left.re, left.im},
            (const v2i_states){[V2I_HEIGHT] = 1, v2i_climb_m(hypothesis, v2i_point_of(after))});
    v2i_kalman_shear(filter, now.way, now.gradient);
}

/* Two lines fix a point. With M the slopes of their angles by x and y, and dG the change of their
 * whole gradients, the point's error gains -M^-1 dG times the errors. Their angles' errors are then
 * as before. Returns 0 where the two directions are too alike for that. */
int v2i_keep_crossing(v2i_hypothesis *hypothesis, const double *before, const double *after,
                      const v2i_observation *pair) {
    v2i_states gradients[2] = {{0}};
    v2i_complex_double slopes[2];
    for (int n = 0; n < 2; n++) {
        v2i_sight now = v2i_sight_of(hypothesis, after, pair + n, v2i_point_of(after));
        v2i_sight old = v2i_sight_of(hypothesis, before, pair + n, v2i_point_of(before));
        v2i_add_slopes(gradients[n], pair + n, &now, 0, -1);
        slopes[n] = scaled(v2i_point_of(gradients[n]), -1);
        v2i_add_slopes(gradients[n], pair + n, &old, 0, 1);
    }
    double per_area = 1 / (conj_times(slopes[0], slopes[1]).im + 1e-300);
    const v2i_complex_double ways[2] = {scaled(to_the_left(slopes[1]), -per_area),
                                        scaled(to_the_left(slopes[0]), per_area)};
    for (int n = 0; n < 2; n++)
        if (!(energy(ways[n]) * energy(v2i_point_of(gradients[n])) < square(ALONG_RANGES)))
            return 0;
    /* The speed grows with the size as for one line. */
    scale old = scale_of(hypothesis, before, pair), now = scale_of(hypothesis, after, pair);
    v2i_kalman_shear(&hypothesis->filter,
                     (const v2i_states){0, 0, -before[V2I_SPEED], -before[V2I_ACCEL]},
                     old.gradient);
    v2i_kalman_shear(&hypothesis->filter,
                     (const v2i_states){0, 0, after[V2I_SPEED], after[V2I_ACCEL]}, now.gradient);
    for (int n = 0; n < 2; n++)
        v2i_kalman_shear(&hypothesis->filter, (const v2i_states){ways[n].re, ways[n].im},
                         gradients[n]);
    return 1;
}

/* The update has grown the path by the linear part of the change of size. The rest is added. */
double v2i_measure_at_scale(v2i_hypothesis *hypothesis, const v2i_observation *seen,
                            const double *gradient, double miss, double variance) {
    v2i_kalman *filter = &hypothesis->filter;
    v2i_states before, cross_covariance;
    memcpy(before, filter->state, sizeof before);
    variance = v2i_kalman_measure(filter, gradient, miss, variance, cross_covariance);
    scale old = scale_of(hypothesis, before, seen);
    double rest = scale_of(hypothesis, filter->state, seen).size_m / old.size_m - 1;
    for (int i = 0; i < filter->size; i++)
        rest -= old.gradient[i] * (filter->state[i] - before[i]);
    for (int i = 0; i < filter->size; i++)
        filter->state[i] += rest * old.way[i];
    v2i_keep_scale_unseen(hypothesis, before, filter->state, seen);
    return variance;
}
