#include "filter/locate.h"

static const double HALF_LANE_M = 2, OFF_MAP_STDS = 2; /* past both, a car is off its lane */
static const double SLOPE_STEP_S = 1e-3;               /* of a finite difference */

void v2i_kalman_start(v2i_kalman *filter, const v2i_report *report) {
    *filter = (v2i_kalman){.state = {report->x_m, report->y_m, report->speed_mps},
                           .heading = polar(1, report->heading_rad),
                           .heading_rad = report->heading_rad};
    filter->covariance[V2I_X][V2I_X] = square(report->x_std_m);
    filter->covariance[V2I_Y][V2I_Y] = square(report->y_std_m);
    filter->covariance[V2I_SPEED][V2I_SPEED] = square(report->speed_std_mps);
}

void v2i_kalman_set_heading(v2i_kalman *filter, v2i_number heading) {
    filter->heading = heading;
    filter->heading_rad = atan2(heading.im, heading.re);
}

/* The rate of each angle is its slope along the velocity. It changes with the place as well, to
 * first order by the change of that slope along `velocity`. */
static void take_rate(v2i_kalman *filter, const v2i_road *road, v2i_belief rate,
                      v2i_number velocity) {
    v2i_number point_m = v2i_kalman_point(filter);
    v2i_bearing at = v2i_road_bearing(road, point_m);
    v2i_bearing next = v2i_road_bearing(road, plus(point_m, scaled(velocity, SLOPE_STEP_S)));
    for (int k = 0; k < V2I_ANGLES && rate.covariance.at[k]; k++) {
        double gradient[V2I_STATES] = {
            [V2I_X] = (next.by_x.at[k] - at.by_x.at[k]) / SLOPE_STEP_S,
            [V2I_Y] = (next.by_y.at[k] - at.by_y.at[k]) / SLOPE_STEP_S,
            [V2I_SPEED] = v2i_slope_along(&at, filter->heading).at[k],
            [V2I_DRIFT] = v2i_slope_along(&at, to_the_left(filter->heading)).at[k]};
        double miss = rate.psi_rad.at[k] - v2i_slope_along(&at, v2i_kalman_velocity(filter)).at[k];
        v2i_kalman_update(filter, gradient, miss / rate.covariance.at[k],
                          1 / rate.covariance.at[k]);
    }
}

void v2i_kalman_locate(v2i_kalman *filter, const v2i_road *road, const v2i_car_prior *prior,
                       v2i_belief direction, v2i_belief rate, v2i_place place) {
    v2i_bearing at = v2i_road_bearing(road, place.point_m);
    double along_m2 = square(prior->along_ranges * at.range_m);
    double across_m2 = isinf(place.across_std_m) ? along_m2 : square(place.across_std_m);
    v2i_pair along = pair_of(place.heading), left = pair_of(to_the_left(place.heading));
    v2i_symmetric spread =
        matrix_plus(matrix_scaled(outer(along, along), along_m2), across_m2, outer(left, left));
    /* With two angles and no map, the road may run any way. */
    int is_guided = road->form == V2I_MAPPED_LANES && !isinf(place.across_std_m);
    double drift_std_mps = !v2i_unit_fixes_points(road->unit) ? 0
                           : is_guided                        ? prior->drift_std_mps
                                                              : prior->speed_std_mps;
    *filter =
        (v2i_kalman){.state = {place.point_m.re, place.point_m.im, place.speed_mps},
                     .covariance = {{spread.at[0], spread.cross}, {spread.cross, spread.at[1]}}};
    filter->covariance[V2I_SPEED][V2I_SPEED] = square(prior->speed_std_mps);
    filter->covariance[V2I_ACCEL][V2I_ACCEL] = square(prior->accel_std_mps2);
    filter->covariance[V2I_DRIFT][V2I_DRIFT] = square(drift_std_mps);
    v2i_kalman_set_heading(filter, place.heading);

    v2i_symmetric information = inverse(direction.covariance);
    v2i_pair miss_rad = pair_apart(direction.psi_rad, at.psi_rad);
    v2i_kalman_update_direction(filter, &at, v2i_unit_angles(road->unit),
                                matrix_times(information, miss_rad), information);
    v2i_kalman first = *filter;
    take_rate(&first, road, rate, (v2i_number){0, 0});
    take_rate(filter, road, rate, v2i_kalman_velocity(&first));
}

static void rotate(v2i_kalman *filter, int i, int j, v2i_number turn) {
    v2i_kalman_transform(filter, i, j, (const double[]){turn.re, -turn.im, turn.im, turn.re});
}

/* The doubt about the car's place along the lane bends with the lane. The carriageway is not a
 * measurement that could be repeated: it adds only the information that brings the variance across
 * the lane down to its own. */
void v2i_kalman_follow(v2i_kalman *filter, const v2i_guidance *guidance, double gate) {
    v2i_pair left = pair_of(to_the_left(guidance->heading));
    double variance = quadratic(v2i_kalman_spread(filter), left),
           own = square(guidance->across_std_m);
    if (square(guidance->left_m) > square(gate) * (variance + own))
        return;
    v2i_number turn = conj_times(filter->heading, guidance->heading);
    if (fabs(turn.im) > 1e-6) {
        rotate(filter, V2I_X, V2I_Y, turn);
        v2i_kalman_set_heading(filter, guidance->heading);
        variance = quadratic(v2i_kalman_spread(filter), left);
    }
    if (variance <= own)
        return;
    double gradient[V2I_STATES] = {left.at[0], left.at[1]}, information = 1 / own - 1 / variance;
    v2i_kalman_update(filter, gradient, information * guidance->left_m, information);
}

void v2i_kalman_ride(v2i_kalman *filter, const v2i_guidance *guidance, double left_m,
                     double swerve_m2) {
    v2i_number heading = guidance->heading, left = to_the_left(heading), from = filter->heading;
    filter->state[V2I_X] += (guidance->left_m + left_m) * left.re;
    filter->state[V2I_Y] += (guidance->left_m + left_m) * left.im;
    filter->state[V2I_DRIFT] = 0;
    v2i_kalman_transform(filter, V2I_X, V2I_Y,
                         (const double[]){heading.re * from.re, heading.re * from.im,
                                          heading.im * from.re, heading.im * from.im});
    v2i_kalman_transform(filter, V2I_ACCEL, V2I_DRIFT, (const double[]){1, 0, 0, 0});
    v2i_kalman_widen(filter, left, swerve_m2);
    if (heading.re != from.re || heading.im != from.im)
        v2i_kalman_set_heading(filter, heading);
}

V2I_RARE void v2i_kalman_straighten(v2i_kalman *filter) {
    double *t = filter->state,
           speed_mps = copysign(hypot(t[V2I_SPEED], t[V2I_DRIFT]), t[V2I_SPEED]);
    v2i_number turn = {t[V2I_SPEED] / speed_mps, t[V2I_DRIFT] / speed_mps};
    rotate(filter, V2I_SPEED, V2I_DRIFT, (v2i_number){turn.re, -turn.im});
    v2i_number heading = times(filter->heading, turn);
    v2i_kalman_set_heading(filter, scaled(heading, 1 / sqrt(energy(heading))));
    t[V2I_SPEED] = speed_mps;
    t[V2I_DRIFT] = 0;
}

void v2i_kalman_damp_drift(v2i_kalman *filter, double kept) {
    filter->state[V2I_DRIFT] *= kept;
    v2i_kalman_transform(filter, V2I_ACCEL, V2I_DRIFT, (const double[]){1, 0, 0, kept});
}

void v2i_kalman_describe(const v2i_kalman *filter, const v2i_bearing *at, const v2i_doubt *doubt,
                         v2i_decision *decision) {
    decision->x_m = filter->state[V2I_X];
    decision->y_m = filter->state[V2I_Y];
    decision->speed_mps = filter->state[V2I_SPEED];
    decision->speed_std_mps = (float)sqrt(larger(filter->covariance[V2I_SPEED][V2I_SPEED], 0));
    decision->accel_mps2 = filter->state[V2I_ACCEL];
    decision->heading_rad = (float)filter->heading_rad;
    decision->x_std_m = (float)doubt->x_std_m;
    decision->y_std_m = (float)doubt->y_std_m;
    decision->xy_correlation = (float)doubt->xy_correlation;
    decision->psi_rad = at->psi_rad.at[0];
    decision->psi_std_rad = doubt->psi_std_rad.at[0];
    decision->psi_row_rad = at->psi_rad.at[1];
    decision->psi_row_std_rad = doubt->psi_std_rad.at[1];
}

void v2i_kalman_describe_lane(const v2i_kalman *filter, const v2i_guidance *guidance,
                              v2i_decision *decision) {
    double x_std_m = decision->x_std_m, y_std_m = decision->y_std_m;
    v2i_symmetric spread = {{square(x_std_m), square(y_std_m)},
                            decision->xy_correlation * x_std_m * y_std_m};
    int is_near = guidance->lane >= 0;
    v2i_pair left = pair_of(to_the_left(is_near ? guidance->heading : filter->heading));
    double beyond_m = (is_near ? guidance->distance_m : V2I_MAP_SIGHT_M) - HALF_LANE_M;
    int is_off = beyond_m > 0 &&
                 (!is_near || square(beyond_m) > square(OFF_MAP_STDS) * quadratic(spread, left));
    decision->lane = (int16_t)(is_off ? -1 : guidance->lane);
    decision->warnings |= is_off ? V2I_OFF_MAP : 0;
}
