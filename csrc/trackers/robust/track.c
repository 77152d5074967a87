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

static void follow_lanes(v2i_track *track, const v2i_site *site, double elapsed_s) {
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

static void predict_once(v2i_track *track, const v2i_site *site, double elapsed_s, double q_scale) {
    v2i_kalman *filter = &track->filter;
    double speed_noise = site->speed_noise * q_scale;
    int is_mapped = site->road.form == V2I_MAPPED_LANES && !track->is_off_lane;
    int sees_drift = v2i_unit_fixes_points(&site->unit);
    int is_saturated = filter->covariance[V2I_ACCEL][V2I_ACCEL] > square(MAX_ACCEL_MPS2);
    v2i_kalman_predict(filter, elapsed_s);
    v2i_kalman_add_noise(filter, larger(elapsed_s, 0),
                         (v2i_process_noise){speed_noise, sees_drift * DRIFT_NOISE * speed_noise,
                                             is_saturated ? 0 : ACCEL_NOISE * q_scale});
    if (is_mapped)
        follow_lanes(track, site, elapsed_s);
    if (track->guidance.lane < 0)
        v2i_kalman_turn_if_drifting(filter, TURN_SHARE, TURN_STDS);
}

void v2i_track_predict(v2i_track *track, const v2i_site *site, double elapsed_s, int is_unseen) {
    double q_scale = smaller(square(elapsed_s * (1 / DENSE_S)), MOST_SPARSE_Q_SCALE);
    q_scale = larger(larger(q_scale, track->adaptive.q_scale), is_unseen * UNSEEN_Q_SCALE);
    int steps = 1;
    if (site->road.form == V2I_MAPPED_LANES)
        steps += (int)smaller(fabs(track->filter.state[V2I_SPEED] * elapsed_s) / LANE_STEP_M,
                              MOST_LANE_STEPS);
    for (int k = 0; k < steps; k++)
        predict_once(track, site, steps > 1 ? elapsed_s / steps : elapsed_s, q_scale);
    if (track->guidance.lane < 0 && !v2i_unit_fixes_points(&site->unit) &&
        track->across_m2 < MOST_SWERVE_M2)
        track->across_m2 += fabs(elapsed_s) *
                            (LANE_WANDER + UNSEEN_SWERVE * smaller(track->adaptive.peak_q_scale - 1,
                                                                   MOST_SWERVE_Q_SCALE));
    track->unchecked_s += fabs(elapsed_s);
    track->bearing = v2i_road_bearing(&site->road, v2i_kalman_point(&track->filter));
}

/* The rows of the slopes in x and y: those of the angles, and for a missing angle that of the
 * distance to the left. */
static void slopes_of(const v2i_bearing *at, const v2i_site *site, v2i_number heading,
                      double *rows) {
    int has_both = v2i_unit_fixes_points(&site->unit);
    rows[0] = at->by_x.at[0];
    rows[1] = at->by_y.at[0];
    rows[2] = has_both ? at->by_x.at[1] : -heading.im;
    rows[3] = has_both ? at->by_y.at[1] : heading.re;
}

/* The covariance turns with the slopes, by T = new^-1 old, so that it stays the same in angle.
 * Where the scale is unseen, the share of the speed's doubt that goes with it follows the speed.
 * Otherwise the filter would come to believe that it had seen what the angles cannot show. */
void v2i_track_relinearise(v2i_track *track, const v2i_site *site, const double *before) {
    v2i_kalman *filter = &track->filter;
    double old[4], now[4];
    slopes_of(&track->bearing, site, filter->heading, old);
    v2i_kalman_bound(filter, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
    track->bearing = v2i_road_bearing(&site->road, v2i_kalman_point(filter));
    double spread_m2 = filter->covariance[V2I_X][V2I_X] + filter->covariance[V2I_Y][V2I_Y];
    if (spread_m2 < square(TURNED_STD_M))
        return;
    slopes_of(&track->bearing, site, filter->heading, now);
    double scale = 1 / (now[0] * now[3] - now[1] * now[2]), size = 0;
    const double turn[] = {
        (now[3] * old[0] - now[1] * old[2]) * scale, (now[3] * old[1] - now[1] * old[3]) * scale,
        (now[0] * old[2] - now[2] * old[0]) * scale, (now[0] * old[3] - now[2] * old[1]) * scale};
    for (int k = 0; k < 4; k++)
        size += square(turn[k]);
    if (size < square(MOST_TURN) && turn[0] * turn[3] - turn[1] * turn[2] > 1 / MOST_TURN &&
        spread_m2 * size < 2 * square(track->bearing.range_m))
        v2i_kalman_transform(filter, V2I_X, V2I_Y, turn);
    const double *t = filter->state;
    double per_m = v2i_road_scale_per_m(&site->road, t[V2I_Y]), dy_m = t[V2I_Y] - before[V2I_Y];
    for (int i = V2I_SPEED; i <= V2I_ACCEL && per_m && !track->is_off_lane; i++) {
        double by_y = per_m * (t[i] - before[i] * (1 + per_m * dy_m));
        v2i_kalman_transform(filter, i, V2I_Y, (const double[]){1, by_y, 0, 1});
    }
}

static void correct(v2i_track *track, const v2i_site *site, v2i_pair score,
                    v2i_symmetric information) {
    double before[V2I_STATES];
    memcpy(before, track->filter.state, sizeof before);
    v2i_kalman_update_direction(&track->filter, &track->bearing, score, information);
    v2i_number moved_m = {track->filter.state[V2I_X] - before[V2I_X],
                          track->filter.state[V2I_Y] - before[V2I_Y]};
    track->left_m += conj_times(track->filter.heading, moved_m).im;
    v2i_track_relinearise(track, site, before);
}

/* Whether the lane comes near a direction at all. */
static int lane_shows(const v2i_site *site, v2i_belief direction, v2i_number near_m) {
    v2i_number point_m = v2i_road_locate(&site->road, direction, NULL, &near_m).point_m;
    v2i_pair miss_rad =
        pair_apart(direction.psi_rad, v2i_road_bearing(&site->road, point_m).psi_rad);
    return v2i_array_beams(&site->array, miss_rad) < NEAR_BEAMS;
}

/* Far along the road psi hardly moves with x, and the two ends alias. An offset that no nearby
 * place explains means that the track is at the wrong end, or much too far out. One that no place
 * at all explains means that the car has left a straight lane. */
static int restart_if_astray(v2i_track *track, const v2i_site *site, v2i_belief prior) {
    v2i_pair offset_rad = {{v2i_adaptive_offset_rad(track->adaptive.of, ASTRAY), 0}};
    if (!offset_rad.at[0] || !within(v2i_array_beams(&site->array, offset_rad), ASTRAY_BEAMS, 1))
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
static int restart_if_unlikely(v2i_track *track, const v2i_site *site, v2i_belief direction,
                               v2i_belief rate) {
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
    if (!v2i_track_trusts_road(site) || !v2i_track_is_impossible(track, site))
        return 0;
    v2i_track_start_off_lane(track, site, direction, rate);
    return 1;
}

/* Process noise on the speed takes many soundings to undo an error of place, as after a report that
 * was too sure of itself. So a run of innovations on the gate widens the place at once. */
void v2i_track_widen_place(v2i_track *track, const v2i_site *site, v2i_belief prior) {
    v2i_kalman *filter = &track->filter;
    const v2i_bearing *at = &track->bearing;
    for (int k = 0; k < site->array.angles; k++) {
        double lacking =
            square(WIDENED_BEAMS * site->array.beam_rad.at[k]) - prior.covariance.at[k];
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
        correct(track, site, slopes.score, slopes.information);
}

void v2i_track_merge(v2i_track *track, const v2i_site *site, v2i_belief direction) {
    v2i_symmetric information = inverse(direction.covariance);
    v2i_pair miss_rad = pair_apart(direction.psi_rad, track->bearing.psi_rad);
    correct(track, site, matrix_times(information, miss_rad), information);
    memset(track->adaptive.of, 0, sizeof track->adaptive.of);
}

int v2i_track_is_moving(const v2i_track *track) {
    const v2i_kalman *filter = &track->filter;
    double beyond_mps = fabs(filter->state[V2I_SPEED]) - MOVING_MPS;
    return beyond_mps > 0 &&
           square(beyond_mps) > square(MOVING_STDS) * filter->covariance[V2I_SPEED][V2I_SPEED];
}

static double jumping_share(const v2i_track *track) {
    return JUMPING_SHARE * larger(1 - ADAPTIVE.usual_jump / track->adaptive.r_scale, 0);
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
        view->lasting.at[k] += jumping_share(track) * own->chance_rad2;
    }
}

/* The filter's own covariance, with the errors that it does not know of: the floor that is given,
 * its lag behind the soundings, and with one angle the lane and the stretch of the map. Innovations
 * that jump, or that seem a manoeuvre, may come from a path within the beam. Such error does not
 * average away, so a share of one sounding's variance then stays. */
void v2i_track_describe(const v2i_track *track, const v2i_site *site, v2i_symmetric floor,
                        v2i_extended_decision *decision) {
    v2i_pair shares = v2i_adaptive_shares(&track->adaptive);
    for (int k = 0; k < site->array.angles; k++) {
        const v2i_innovations *own = track->adaptive.of + k;
        if (own->chance_rad2 > square(MEASURED_BEAMS * site->array.beam_rad.at[k]))
            continue;
        floor.at[k] += larger(own->lasting_rad2 - LAG_CHANCE * own->chance_rad2, 0);
        floor.at[k] += jumping_share(track) * shares.at[k] * own->chance_rad2;
        floor.at[k] =
            larger(floor.at[k], MANOEUVRE_SHARE * shares.at[k] * own->chance_rad2 *
                                    (1 - MANOEUVRE_Q_SCALE / track->adaptive.peak_q_scale));
    }
    v2i_symmetric unseen = track->ambiguity;
    if (track->is_off_lane) { /* the car may be anywhere within the road's radius of the unit */
        v2i_pair out_m = {{track->filter.state[V2I_X] - site->unit.x_m,
                           track->filter.state[V2I_Y] - site->unit.y_m}};
        double variance = square(site->road.radius_m) / 3;
        unseen = matrix_plus((v2i_symmetric){{variance, variance}, 0}, 1, outer(out_m, out_m));
    } else if (track->across_m2) {
        /* A metre to the left, and as far along the road as leaves psi as it is. Where psi hardly
         * changes along the road, that is bounded by a share of the range. */
        v2i_number heading = track->filter.heading;
        double along = v2i_slope_along(&track->bearing, heading).at[0];
        double across = v2i_slope_along(&track->bearing, to_the_left(heading)).at[0];
        double bound =
            square(across) * track->across_m2 / square(CAR.along_ranges * track->bearing.range_m);
        v2i_number step =
            times(heading, (v2i_number){-across * along / (square(along) + bound + 1e-30), 1});
        v2i_pair way = {{step.re, step.im}};
        unseen = matrix_plus(unseen, track->across_m2, outer(way, way));
    }
    v2i_kalman_describe(&track->filter, &track->bearing, floor, unseen, decision);
}
