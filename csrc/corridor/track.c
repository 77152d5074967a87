/* The car's one track: a Kalman filter that each member's soundings update. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "filter/locate.h"

static const v2i_road *road_of(const v2i_corridor *corridor, const v2i_car *car) {
    return &v2i_site_of(corridor, car->lead)->road;
}

static void predict(v2i_kalman *filter, double elapsed_s) {
    v2i_kalman_predict(filter, elapsed_s);
    v2i_kalman_add_noise(filter, larger(elapsed_s, 0),
                         (v2i_process_noise){SPEED_NOISE, DRIFT_NOISE, ACCEL_NOISE});
}

static void move_to(const v2i_corridor *corridor, v2i_car *car, double time_s) {
    v2i_kalman *filter = &car->filter;
    double elapsed_s = time_s - car->filter_s;
    if (elapsed_s <= 0)
        return;
    car->filter_s = time_s;
    predict(filter, elapsed_s);
    car->guidance =
        v2i_road_guide(road_of(corridor, car), v2i_kalman_point(filter), filter->heading);
    if (car->guidance.lane >= 0) {
        v2i_kalman_follow(filter, &car->guidance, LANE_GATE);
        v2i_kalman_damp_drift(filter, DRIFT_MEMORY_S / (DRIFT_MEMORY_S + elapsed_s));
    } else if (v2i_kalman_is_drifting(filter, TURN_SHARE, TURN_STDS)) {
        v2i_kalman_straighten(filter);
    }
}

void v2i_track_join(const v2i_corridor *corridor, v2i_car *car, const v2i_crossing *crossing) {
    v2i_kalman *filter = &car->filter;
    v2i_number heading = crossing->heading, velocity = conj_times(heading, crossing->velocity_mps);
    v2i_symmetric place = crossing->spread, pace = crossing->velocity_spread;
    *filter = (v2i_kalman){
        .state = {crossing->point_m.re, crossing->point_m.im, velocity.re, 0, velocity.im},
        .covariance = {{place.at[0], place.cross},
                       {place.cross, place.at[1]},
                       {[V2I_SPEED] = pace.at[0], [V2I_DRIFT] = pace.cross},
                       {[V2I_ACCEL] = square(ACCEL_STD_MPS2)},
                       {[V2I_SPEED] = pace.cross, [V2I_DRIFT] = pace.at[1]}}};
    v2i_kalman_transform(filter, V2I_SPEED, V2I_DRIFT,
                         (const double[]){heading.re, heading.im, -heading.im, heading.re});
    v2i_kalman_set_heading(filter, heading);
    v2i_kalman_bound(filter, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
    car->guidance = v2i_road_guide(road_of(corridor, car), crossing->point_m, heading);
    car->filter_s = car->heard_s = car->time_s;
    car->is_joint = 1;
}

/* The sounding's log-likelihood is s' e - e' J e / 2, with e the angle from where the link took its
 * slopes. An error L that n soundings in a row share leaves them the information J / (1 + n J L).
 * One that is a little late sees the car where it was. */
void v2i_track_take_sighting(const v2i_corridor *corridor, v2i_car *car, int unit,
                             const v2i_sighting *sighting) {
    const v2i_link *link = car->links + unit;
    v2i_kalman *filter = &car->filter;
    move_to(corridor, car, link->time_s);
    v2i_number then_m = plus(v2i_kalman_point(filter),
                             scaled(v2i_kalman_velocity(filter), link->time_s - car->filter_s));
    v2i_bearing at = v2i_bearing_of(corridor, unit, then_m);
    v2i_symmetric noise = inverse(sighting->information);
    v2i_pair miss_rad = pair_plus(pair_apart(sighting->psi_rad, at.psi_rad), 1,
                                  matrix_times(noise, sighting->score));
    noise = matrix_plus(noise, larger(LASTING_S / corridor->period_s, 1), link->view.lasting);
    v2i_symmetric own = v2i_belief_at(&at, v2i_kalman_spread(filter)).covariance;
    double excess = quadratic(inverse(matrix_plus(noise, 1, own)), miss_rad) / square(OUTLIER_STDS);
    if (!(excess < 1e30))
        return;
    v2i_symmetric information = matrix_scaled(inverse(noise), 1 / larger(excess, 1));
    v2i_kalman_update_direction(filter, &at, 1 + (information.at[1] != 0),
                                matrix_times(information, miss_rad), information);
    v2i_kalman_bound(filter, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
}

void v2i_track_take_position(v2i_car *car, const v2i_report *given) {
    v2i_report report = v2i_report_at(*given, car->filter_s);
    v2i_kalman fused = car->filter;
    const double values_m[] = {report.x_m, report.y_m}, stds_m[] = {report.x_std_m, report.y_std_m};
    for (int i = V2I_X; i <= V2I_Y; i++) {
        double gradient[V2I_STATES] = {0}, miss_m = values_m[i] - fused.state[i];
        double variance = square(stds_m[i]) + square(POSE_STD_M);
        if (square(miss_m) >
            square(REPORT_STDS) * (variance + fused.covariance[i][i] + car->lasting.at[i]))
            return;
        gradient[i] = 1;
        v2i_kalman_update(&fused, gradient, miss_m / variance, 1 / variance);
    }
    car->filter = fused;
}

/* The speed's variance is that of the rate, through the slope of the first angle. */
void v2i_track_copy(const v2i_corridor *corridor, v2i_car *car, const v2i_decision *decision) {
    const v2i_road *road = road_of(corridor, car);
    v2i_kalman *filter = &car->filter;
    double cross_m2 = decision->xy_correlation * decision->x_std_m * decision->y_std_m;
    *filter = (v2i_kalman){
        .state = {decision->x_m, decision->y_m, decision->speed_mps, decision->accel_mps2},
        .covariance = {{square(decision->x_std_m), cross_m2},
                       {cross_m2, square(decision->y_std_m)}},
        .heading = polar(1, decision->heading_rad),
        .heading_rad = decision->heading_rad};
    v2i_bearing at = v2i_road_bearing(road, v2i_kalman_point(filter));
    v2i_pair slope = v2i_slope_along(&at, filter->heading);
    double information = quadratic(inverse(car->links[car->lead].view.rate.covariance), slope);
    filter->covariance[V2I_SPEED][V2I_SPEED] = 1 / (information + 1 / square(SPEED_STD_MPS));
    filter->covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    car->lasting = (v2i_symmetric){{0, 0}, 0};
    car->guidance = v2i_road_guide(road, v2i_kalman_point(filter), filter->heading);
    car->filter_s = decision->time_s;
    if (!car->is_placed)
        car->unsure_until_s = decision->time_s + SEARCH_S;
    car->is_placed = 1;
}

int v2i_track_is_unsure(const v2i_corridor *corridor, const v2i_car *car) {
    return within(car->unsure_until_s - car->time_s, 0, SEARCH_S) || car->is_disputed ||
           car->is_ambiguous || !v2i_track_can_guide(corridor, car, car->lead);
}

int v2i_track_can_guide(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_site *site = v2i_site_of(corridor, unit);
    v2i_bearing at = v2i_road_bearing(&site->road, v2i_kalman_point(&car->filter));
    v2i_symmetric spread = matrix_plus(v2i_kalman_spread(&car->filter), 1, car->lasting);
    return spread.at[0] + spread.at[1] < square(VAGUE_RANGES * at.range_m) + square(SAME_STRETCH_M);
}

v2i_kalman v2i_track_at(const v2i_car *car, double time_s) {
    v2i_kalman filter = car->filter;
    if (time_s != car->filter_s)
        predict(&filter, time_s - car->filter_s);
    filter.covariance[V2I_X][V2I_X] += car->lasting.at[0];
    filter.covariance[V2I_Y][V2I_Y] += car->lasting.at[1];
    filter.covariance[V2I_Y][V2I_X] = filter.covariance[V2I_X][V2I_Y] += car->lasting.cross;
    return filter;
}

v2i_report v2i_track_as_report(const v2i_corridor *corridor, const v2i_car *car, int unit,
                               uint32_t vehicle, double time_s) {
    v2i_kalman filter = v2i_track_at(car, time_s);
    const double *t = filter.state;
    double (*p)[V2I_STATES] = filter.covariance;
    double range_m = v2i_bearing_of(corridor, unit, v2i_kalman_point(&filter)).range_m;
    double pose_m2 = square(POSE_STD_M) + square(POSE_STD_RAD * range_m);
    return (v2i_report){.vehicle = vehicle,
                        .heading_rad = (float)filter.heading_rad,
                        .time_s = time_s,
                        .x_m = (float)t[V2I_X],
                        .y_m = (float)t[V2I_Y],
                        .speed_mps = (float)t[V2I_SPEED],
                        .x_std_m = (float)sqrt(p[V2I_X][V2I_X] + pose_m2),
                        .y_std_m = (float)sqrt(p[V2I_Y][V2I_Y] + pose_m2),
                        .speed_std_mps =
                            (float)sqrt(p[V2I_SPEED][V2I_SPEED] + square(GUIDE_SPEED_STD_MPS))};
}

void v2i_track_describe_for(const v2i_corridor *corridor, const v2i_car *car, int unit,
                            v2i_decision *decision) {
    const v2i_road *road = &v2i_site_of(corridor, unit)->road;
    v2i_decision own = *decision;
    v2i_kalman filter = v2i_track_at(car, own.time_s);
    v2i_bearing at = v2i_road_bearing(road, v2i_kalman_point(&filter));
    v2i_kalman_describe_alone(&filter, &at, decision);
    decision->warnings &= ~(uint32_t)V2I_OFF_MAP;
    decision->lane = -1;
    if (road->form == V2I_MAPPED_LANES)
        v2i_kalman_describe_lane(&filter, &car->guidance, decision);
    if (v2i_has(car->hearing, unit)) {
        decision->psi_rad = own.psi_rad;
        decision->psi_std_rad = own.psi_std_rad;
        decision->psi_row_rad = own.psi_row_rad;
        decision->psi_row_std_rad = own.psi_row_std_rad;
        return;
    }
    decision->snr = 0;
    decision->psi_std_rad = smaller(decision->psi_std_rad, V2I_UNKNOWN_STD_RAD);
    decision->psi_row_std_rad = smaller(decision->psi_row_std_rad, V2I_UNKNOWN_STD_RAD);
}

void v2i_track_allow_for_rivals(const v2i_car *car, v2i_decision *decision) {
    if (!car->rival_m2)
        return;
    double x_std_m = sqrt(square(decision->x_std_m) + car->rival_m2);
    double y_std_m = sqrt(square(decision->y_std_m) + car->rival_m2);
    decision->xy_correlation *= (float)(decision->x_std_m / x_std_m * decision->y_std_m / y_std_m);
    decision->x_std_m = (float)x_std_m;
    decision->y_std_m = (float)y_std_m;
}
