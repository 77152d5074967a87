/* How a track starts, and takes a car's own reports. */
#include "trackers/robust/track.h"

#include "trackers/robust/parameters.h"

/* The filter is set. */
static void begin(v2i_track *track, const v2i_site *site) {
    v2i_kalman *filter = &track->filter;
    filter->covariance[V2I_ACCEL][V2I_ACCEL] = square(CAR.accel_std_mps2);
    filter->speed_noise = site->speed_noise;
    v2i_kalman_bound(filter, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
    track->adaptive = v2i_adaptive_fresh();
    track->bearing = v2i_road_bearing(&site->road, v2i_kalman_point(filter));
    track->guidance = v2i_road_guide(&site->road, v2i_kalman_point(filter), filter->heading);
    track->left_m = track->unchecked_s = 0;
    track->ambiguity = (v2i_symmetric){{0, 0}, 0};
    track->across_m2 = v2i_track_rides(site) && track->guidance.lane >= 0
                           ? square(track->guidance.across_std_m)
                           : 0;
    track->is_anchored = track->has_new_left = track->is_off_lane = 0;
}

/* Takes a report for the place across the road. One that is off the carriageway is believed. */
static void measure_across(v2i_track *track, const v2i_site *site, const v2i_report *report) {
    v2i_number heading = track->filter.heading;
    v2i_guidance guidance =
        v2i_road_guide(&site->road, (v2i_number){report->x_m, report->y_m}, heading);
    double variance = square(report->x_std_m * heading.im) + square(report->y_std_m * heading.re);
    double gain = track->across_m2 / (track->across_m2 + variance + 1e-8);
    track->is_anchored = 1;
    track->ambiguity = (v2i_symmetric){{0, 0}, 0};
    if (guidance.lane >= 0 && v2i_track_rides(site)) {
        double miss_m = -guidance.left_m - track->left_m;
        gain = square(miss_m) > REPORT_GATE * (track->across_m2 + variance) ? 1 : gain;
        track->left_m += gain * miss_m;
        track->has_new_left = 1;
    }
    track->across_m2 = gain * variance;
}

void v2i_track_reset(v2i_track *track, const v2i_site *site) {
    double along_std_m;
    v2i_place place = v2i_road_anywhere(&site->road, &along_std_m);
    v2i_report anywhere = {.x_m = (float)place.point_m.re,
                           .y_m = (float)place.point_m.im,
                           .x_std_m = (float)along_std_m,
                           .y_std_m = (float)place.across_std_m,
                           .speed_std_mps = (float)CAR.speed_std_mps};
    v2i_kalman_start(&track->filter, &anywhere);
    begin(track, site);
}

/* A satellite fix errs as much across its velocity as along it, which is an error of heading. Cars
 * mostly keep to the road's heading, so a drift against it is believed only as far as that error
 * allows. One that is far greater is a car on another road. */
void v2i_track_start_from_report(v2i_track *track, const v2i_site *site, const v2i_report *report) {
    v2i_kalman *filter = &track->filter;
    v2i_kalman_start(filter, report);
    double variance = square(report->speed_std_mps), usual = square(CAR.drift_std_mps);
    v2i_guidance guidance = v2i_road_guide(&site->road, v2i_kalman_point(filter), filter->heading);
    v2i_number road =
        guidance.lane < 0 ? (v2i_number){copysign(1, filter->heading.re), 0} : guidance.heading;
    v2i_number turn = conj_times(road, filter->heading);
    if (variance && square(turn.im * report->speed_mps) < square(LANE_GATE) * (variance + usual)) {
        double share = usual / (usual + variance);
        v2i_kalman_set_heading(filter, times(road, polar(1, share * atan2(turn.im, turn.re))));
        variance *= share;
    }
    filter->covariance[V2I_DRIFT][V2I_DRIFT] = variance;
    begin(track, site);
    measure_across(track, site, report);
}

/* With one angle and no report, nothing shows the distance to a straight lane. A filter that held
 * it would let it wander, so the car is put on the lane and that variance is kept aside. */
static void fix_distance(v2i_track *track, const v2i_site *site, double y_m) {
    v2i_kalman *filter = &track->filter;
    const double gradient[V2I_STATES] = {[V2I_Y] = 1}, information = 1e8;
    track->across_m2 = filter->covariance[V2I_Y][V2I_Y];
    v2i_kalman_update(filter, gradient, information * (y_m - filter->state[V2I_Y]), information);
    track->bearing = v2i_road_bearing(&site->road, v2i_kalman_point(filter));
}

int v2i_is_near(const v2i_track *track, const v2i_array *array, v2i_belief direction) {
    v2i_belief own = v2i_track_belief(track);
    v2i_pair apart_rad = pair_apart(direction.psi_rad, own.psi_rad);
    int is_near = 1;
    for (int k = 0; k < array->angles; k++)
        is_near &= fabs(apart_rad.at[k]) - NEAR_BEAMS * array->beam_rad.at[k] <
                   NEAR_STDS * sqrt(own.covariance.at[k] + direction.covariance.at[k]);
    return is_near;
}

V2I_RARE void v2i_track_start_off_lane(v2i_track *track, const v2i_site *site, v2i_belief direction,
                                       v2i_belief rate) {
    v2i_place place = v2i_road_stand_in(&site->road, direction.psi_rad.at[0]);
    direction.psi_rad = v2i_road_bearing(&site->road, place.point_m).psi_rad;
    v2i_kalman_locate(&track->filter, &site->road, &CAR, direction, rate, place);
    begin(track, site);
    track->guidance.lane = -1;
    track->is_off_lane = 1;
}

V2I_RARE void v2i_track_start_from_direction(v2i_track *track, const v2i_site *site,
                                             v2i_belief direction, v2i_belief rate,
                                             const v2i_number *near_m) {
    rate.covariance = matrix_scaled(rate.covariance, RATE_INFLATION);
    v2i_kalman_locate(&track->filter, &site->road, &CAR, direction, rate,
                      v2i_road_locate(&site->road, direction, &rate, near_m));
    begin(track, site);
    if (site->road.is_blind_to_scale)
        fix_distance(track, site, near_m ? near_m->im : site->road.lane_m);
    track->left_m = -track->guidance.left_m;
    track->unchecked_s = AMBIGUITY_INTERVAL_S;
    if (v2i_road_sets_metres(&site->road) && (!v2i_is_near(track, &site->array, direction) ||
                                              v2i_track_is_impossible(track, &site->road)))
        v2i_track_start_off_lane(track, site, direction, rate);
}

int v2i_track_fuse_report(v2i_track *track, const v2i_site *site, const v2i_report *report) {
    if (track->is_off_lane || (site->road.is_blind_to_scale && !track->is_anchored))
        return 0;
    v2i_kalman fused = track->filter;
    v2i_number velocity = conj_times(fused.heading, polar(report->speed_mps, report->heading_rad));
    const struct {
        int state;
        double value, std;
    } measured[] = {{V2I_X, report->x_m, report->x_std_m},
                    {V2I_Y, report->y_m, report->y_std_m},
                    {V2I_SPEED, velocity.re, report->speed_std_mps},
                    {V2I_DRIFT, velocity.im, report->speed_std_mps}};
    /* The car may have turned or changed lane since, which one angle does not show. */
    fused.covariance[V2I_DRIFT][V2I_DRIFT] += square(CAR.drift_std_mps);
    for (size_t k = 0; k < sizeof measured / sizeof *measured; k++) {
        int i = measured[k].state;
        double gradient[V2I_STATES] = {0}, miss = measured[k].value - fused.state[i];
        double variance = square(measured[k].std) + (i <= V2I_Y) * track->across_m2 + 1e-8;
        if (square(miss) > REPORT_GATE * (variance + fused.covariance[i][i]))
            return 0;
        gradient[i] = 1;
        v2i_kalman_update(&fused, gradient, miss / variance, 1 / variance);
    }
    v2i_kalman before = track->filter;
    track->filter = fused;
    measure_across(track, site, report);
    v2i_track_relinearise(track, &site->road, before.state);
    return 1;
}
