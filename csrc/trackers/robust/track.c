/* A track's prediction and update. */
#include "trackers/robust/track.h"

#include "trackers/robust/parameters.h"

#include <string.h>

/* A report moves the rail sideways, which must not change a direction that the soundings have
 * fixed. So the car moves along the lane to match, as far as the change exceeds that direction's
 * doubt. */
static void keep_direction(v2i_track *track, const v2i_site *site) {
    v2i_kalman *filter = &track->filter;
    v2i_bearing at = v2i_road_bearing(&site->road, v2i_kalman_point(filter));
    double left_m = track->guidance.left_m + track->left_m;
    double turn_rad = left_m * v2i_slope_along(&at, to_the_left(filter->heading)).at[0];
    double doubt =
        square(NEAR_STDS) * v2i_belief_at(&at, v2i_kalman_spread(filter)).covariance.at[0];
    double share = square(turn_rad) / (square(turn_rad) + doubt),
           most_m = CAR.along_ranges * at.range_m;
    v2i_number across_m = scaled(to_the_left(filter->heading), share * left_m);
    v2i_number along_m = {0, 0};
    for (int round = 0; round < 3; round++) {
        v2i_bearing moved =
            v2i_road_bearing(&site->road, plus(v2i_kalman_point(filter), plus(across_m, along_m)));
        double slope = v2i_slope_along(&moved, filter->heading).at[0];
        double step_m = (at.psi_rad.at[0] - moved.psi_rad.at[0]) * slope / (square(slope) + 1e-12);
        along_m = plus(along_m, scaled(filter->heading, clamp(step_m, -most_m, most_m)));
    }
    filter->state[V2I_X] += along_m.re;
    filter->state[V2I_Y] += along_m.im;
}

V2I_RARE static void follow_lanes(v2i_track *track, const v2i_site *site, double elapsed_s) {
    v2i_kalman *filter = &track->filter;
    track->guidance = v2i_road_guide(&site->road, v2i_kalman_point(filter), filter->heading);
    if (track->guidance.lane < 0)
        return;
    if (v2i_track_rides(site)) {
        /* The carriageway's middle jumps where lanes begin, end or part. The car does not. */
        if (!track->has_new_left && fabs(track->guidance.left_m + track->left_m) > LANE_KINK_M)
            track->left_m = -track->guidance.left_m;
        if (track->has_new_left)
            keep_direction(track, site);
        track->has_new_left = 0;
        /* What is known of the lane fades, as cars change lanes. */
        double kept = LANE_MEMORY_S / (LANE_MEMORY_S + fabs(elapsed_s));
        double own = square(track->guidance.across_std_m) + square(track->left_m);
        track->across_m2 = own + square(kept) * (track->across_m2 - own);
        /* Where the lane points at the unit, only a swerve can explain a change of angle. */
        int is_radial =
            fabs(v2i_slope_along(&track->bearing, filter->heading).at[0]) <
            RADIAL_SLOPE *
                fabs(v2i_slope_along(&track->bearing, to_the_left(filter->heading)).at[0]);
        v2i_kalman_ride(filter, &track->guidance, track->left_m,
                        is_radial * UNSEEN_SWERVE * fabs(elapsed_s) *
                            (track->adaptive.q_scale - 1));
        track->guidance = v2i_road_guide(&site->road, v2i_kalman_point(filter), filter->heading);
        return;
    }
    if (track->adaptive.q_scale > LEAVING_Q_SCALE)
        return;
    v2i_kalman_follow(filter, &track->guidance, LANE_GATE);
    v2i_kalman_damp_drift(filter, DRIFT_MEMORY_S / (DRIFT_MEMORY_S + fabs(elapsed_s)));
}

void v2i_track_predict(v2i_track *track, const v2i_site *site, double elapsed_s, int is_unseen) {
    double q_scale = v2i_track_q_scale(track, elapsed_s, is_unseen);
    int is_mapped = site->road.form == V2I_MAPPED_LANES, steps = 1;
    if (is_mapped)
        steps += (int)smaller(fabs(track->filter.state[V2I_SPEED] * elapsed_s) / LANE_STEP_M,
                              MOST_LANE_STEPS);
    double step_s = steps > 1 ? elapsed_s / steps : elapsed_s;
    for (int k = 0; k < steps; k++) {
        v2i_track_move(track, &site->road, site->speed_noise, step_s, q_scale);
        if (is_mapped && !track->is_off_lane)
            follow_lanes(track, site, step_s);
        if (v2i_track_is_turning(track))
            v2i_kalman_straighten(&track->filter);
    }
    v2i_track_age(track, &site->road, elapsed_s);
}

/* Whether the lane comes near a direction at all. */
V2I_RARE static int lane_shows(const v2i_site *site, v2i_belief direction, v2i_number near_m) {
    v2i_number point_m = v2i_road_locate(&site->road, direction, NULL, &near_m).point_m;
    v2i_pair miss_rad =
        pair_apart(direction.psi_rad, v2i_road_bearing(&site->road, point_m).psi_rad);
    return v2i_array_beams(&site->array, miss_rad) < NEAR_BEAMS;
}

/* Far along the road psi hardly moves with x, and the two ends alias. An offset that no nearby
 * place explains means that the track is at the wrong end, or much too far out. One that no place
 * at all explains means that the car has left a straight lane. */
static int restart_if_astray(v2i_track *track, const v2i_site *site, v2i_belief prior) {
    v2i_pair offset_rad = {{v2i_track_stray_rad(track, &site->array), 0}};
    if (!offset_rad.at[0])
        return 0;
    const v2i_bearing *at = &track->bearing;
    v2i_belief direction = {
        pair_plus(at->psi_rad, 1, offset_rad),
        matrix_plus(prior.covariance, 1 / ASTRAY, outer(offset_rad, offset_rad))};
    v2i_symmetric spread = v2i_kalman_spread(&track->filter);
    double slope = v2i_slope_along(at, track->filter.heading).at[0];
    int is_sure = spread.at[0] + spread.at[1] < square(UNSURE_RANGES * at->range_m);
    int has_left = site->road.is_blind_to_scale && !track->is_off_lane &&
                   !lane_shows(site, direction, v2i_kalman_point(&track->filter));
    if (!has_left &&
        (is_sure || fabs(offset_rad.at[0]) < ASTRAY_RANGES * at->range_m * fabs(slope)))
        return 0;
    if (has_left || track->is_off_lane)
        v2i_track_start_off_lane(track, site, direction, (v2i_belief){0});
    else
        v2i_track_start_from_direction(track, site, direction, (v2i_belief){0}, NULL);
    return 1;
}

/* Weighs the other stretches of the map that show the same angle, by the speed that each implies.
 */
V2I_RARE static int restart_if_unlikely(v2i_track *track, const v2i_site *site,
                                        v2i_belief direction, v2i_belief rate) {
    const v2i_kalman *filter = &track->filter;
    double speed_mps = filter->state[V2I_SPEED];
    track->is_anchored &= fabs(speed_mps) < UNLIKELY_SPEED_MPS;
    if (track->is_anchored ||
        v2i_road_ambiguity(&site->road, direction, &rate, v2i_kalman_point(filter),
                           &track->ambiguity) > UNLIKELY_STRETCH)
        return 0;
    v2i_track moved;
    v2i_track_start_from_direction(&moved, site, direction, rate, NULL);
    /* A car that has left the map fits none of it. */
    if (moved.is_off_lane ||
        !within(v2i_array_beams(&site->array, pair_apart(moved.bearing.psi_rad, direction.psi_rad)),
                0, ASTRAY_BEAMS) ||
        (track->guidance.lane < 0 && fabs(speed_mps) < UNLIKELY_SPEED_MPS))
        return 0;
    *track = moved;
    track->unchecked_s = 0;
    v2i_road_ambiguity(&site->road, direction, &rate, v2i_kalman_point(filter), &track->ambiguity);
    return 1;
}

/* One angle fits any road, so now and then the track's own is put in doubt. */
static int restart_if_misplaced(v2i_track *track, const v2i_site *site, v2i_belief direction) {
    if (track->unchecked_s < AMBIGUITY_INTERVAL_S)
        return 0;
    const v2i_kalman *filter = &track->filter;
    double speed_mps = filter->state[V2I_SPEED],
           slope = v2i_slope_along(&track->bearing, filter->heading).at[0];
    double variance = filter->covariance[V2I_SPEED][V2I_SPEED] + square(RATE_SHARE * speed_mps);
    v2i_belief rate = {{{slope * speed_mps}}, {{square(slope) * variance + 1e-12}, 0}};
    track->unchecked_s = 0;
    if (v2i_track_rides(site) && !track->is_off_lane &&
        restart_if_unlikely(track, site, direction, rate))
        return 1;
    if (!v2i_road_sets_metres(&site->road) || !v2i_track_is_impossible(track, &site->road))
        return 0;
    v2i_track_start_off_lane(track, site, direction, rate);
    return 1;
}

/* Process noise on the speed takes many soundings to undo an error of place, as after a report that
 * was too sure of itself. So a run of innovations on the gate widens the place at once. */
V2I_RARE void v2i_track_widen_place(v2i_track *track, const v2i_site *site, v2i_symmetric prior) {
    v2i_kalman *filter = &track->filter;
    const v2i_bearing *at = &track->bearing;
    for (int k = 0; k < site->array.angles; k++) {
        double lacking = square(WIDENED_BEAMS * site->array.beam_rad.at[k]) - prior.at[k];
        if (fabs(track->adaptive.of[k].short_mean) < WIDENING_MEAN || lacking <= 0)
            continue;
        v2i_number way = v2i_unit_fixes_points(&site->unit)
                             ? (v2i_number){at->by_x.at[k], at->by_y.at[k]}
                             : filter->heading;
        double most = square(UNSURE_RANGES * at->range_m) / energy(way);
        v2i_kalman_widen(filter, way,
                         smaller(lacking / square(v2i_slope_along(at, way).at[k]), most));
    }
}

void v2i_track_update(v2i_track *track, const v2i_site *site, v2i_belief prior, v2i_slopes slopes,
                      v2i_outcome *outcome) {
    outcome->innovation =
        v2i_adapt(&track->adaptive, &ADAPTIVE, site->array.angles, &prior.covariance, &slopes);
    outcome->result = fabs(outcome->innovation) > ADAPTIVE.gate ? V2I_GATED : V2I_OK;
    if (restart_if_astray(track, site, prior) || restart_if_misplaced(track, site, prior))
        outcome->reason = V2I_REACQUIRED;
    else
        v2i_track_correct(track, &site->road, slopes.score, slopes.information);
}

void v2i_track_merge(v2i_track *track, const v2i_site *site, v2i_belief direction) {
    v2i_symmetric information = inverse(direction.covariance);
    v2i_pair miss_rad = pair_apart(direction.psi_rad, track->bearing.psi_rad);
    v2i_track_correct(track, &site->road, matrix_times(information, miss_rad), information);
    memset(track->adaptive.of, 0, sizeof track->adaptive.of);
}

int v2i_track_is_moving(const v2i_track *track) {
    const v2i_kalman *filter = &track->filter;
    double beyond_mps = fabs(filter->state[V2I_SPEED]) - MOVING_MPS;
    return beyond_mps > 0 &&
           square(beyond_mps) > square(MOVING_STDS) * filter->covariance[V2I_SPEED][V2I_SPEED];
}

void v2i_track_view(const v2i_track *track, const v2i_site *site, v2i_view *view) {
    for (int k = 0; k < site->array.angles; k++) {
        const v2i_innovations *own = track->adaptive.of + k;
        if (own->long_information <= 0)
            continue;
        double variance = own->long_variance / square(own->long_information);
        double offset_rad = own->long_score / own->long_information;
        double *stated = view->direction.covariance.at + k;
        if (variance < square(MEASURED_BEAMS * site->array.beam_rad.at[k])) {
            double share =
                larger(1 - *stated / variance, 1 - variance / (square(offset_rad) + 1e-30));
            view->direction.psi_rad.at[k] += larger(share, 0) * offset_rad;
            *stated = larger(*stated, variance);
            view->rate.covariance.at[k] +=
                (variance + square(offset_rad)) *
                square((1 - ADAPTIVE.long_memory) / site->config.period_s);
        }
        view->lasting.at[k] += v2i_track_jumping_share(track) * own->chance_rad2;
    }
}
