#include "trackers/robust/filtering.h"

#include "trackers/robust/parameters.h"

v2i_real v2i_track_q_scale(const v2i_track *track, v2i_real elapsed_s, int is_unseen) {
    v2i_real q_scale = smaller(square(elapsed_s * (1 / DENSE_S)), MOST_SPARSE_Q_SCALE);
    return larger(larger(q_scale, track->adaptive.q_scale), is_unseen * UNSEEN_Q_SCALE);
}

void v2i_track_move(v2i_track *track, const v2i_road *road, double speed_noise, v2i_real elapsed_s,
                    v2i_real q_scale) {
    v2i_kalman *filter = &track->filter;
    v2i_truth is_saturated = filter->covariance[V2I_ACCEL][V2I_ACCEL] > square(MAX_ACCEL_MPS2);
    v2i_process_noise noise = {.speed = speed_noise * q_scale,
                               .accel = pick(is_saturated, 0, ACCEL_NOISE * q_scale)};
    noise.drift = v2i_unit_fixes_points(road->unit) * DRIFT_NOISE * noise.speed;
    v2i_kalman_predict(filter, elapsed_s);
    v2i_kalman_add_noise(filter, larger(elapsed_s, 0), noise);
}

v2i_truth v2i_track_is_turning(const v2i_track *track) {
    return (track->guidance.lane < 0) &
           v2i_kalman_is_drifting(&track->filter, TURN_SHARE, TURN_STDS);
}

void v2i_track_age(v2i_track *track, const v2i_road *road, v2i_real elapsed_s) {
    v2i_real swerve =
        UNSEEN_SWERVE * smaller(track->adaptive.peak_q_scale - 1, MOST_SWERVE_Q_SCALE);
    if (!v2i_unit_fixes_points(road->unit))
        set_where((track->guidance.lane < 0) & (track->across_m2 < MOST_SWERVE_M2),
                  track->across_m2, track->across_m2 + fabs(elapsed_s) * (LANE_WANDER + swerve));
    track->unchecked_s += fabs(elapsed_s);
    track->bearing = v2i_road_bearing(road, v2i_kalman_point(&track->filter));
}

void v2i_track_sight(const v2i_track *track, v2i_belief prior, const v2i_slopes *slopes,
                     v2i_sighting *sighting) {
    v2i_real trust = 1 / track->adaptive.r_scale;
    sighting->psi_rad = prior.psi_rad;
    sighting->score = pair_scaled(slopes->score, trust);
    sighting->information = matrix_scaled(slopes->information, trust);
}

v2i_real v2i_track_stray_rad(const v2i_track *track, const v2i_array *array) {
    v2i_real offset_rad = v2i_adaptive_offset_rad(track->adaptive.of, ASTRAY);
    return pick(within(fabs(offset_rad) * array->per_beam.at[0], ASTRAY_BEAMS, 1), offset_rad, 0);
}

/* A report vouches for any range. */
v2i_truth v2i_track_is_impossible(const v2i_track *track, const v2i_road *road) {
    return (fabs(track->filter.state[V2I_SPEED]) > IMPOSSIBLE_SPEED_MPS) |
           ((track->is_anchored == 0) & (track->bearing.range_m > road->reach_m));
}

/* The rows of the slopes in x and y: those of the angles, and for a missing angle that of the
 * distance to the left. */
static inline void slopes_of(const v2i_track *track, const v2i_road *road, v2i_real *rows) {
    const v2i_bearing *at = &track->bearing;
    int has_both = v2i_unit_fixes_points(road->unit);
    rows[0] = at->by_x.at[0];
    rows[1] = at->by_y.at[0];
    rows[2] = has_both ? at->by_x.at[1] : -track->filter.heading.im;
    rows[3] = has_both ? at->by_y.at[1] : track->filter.heading.re;
}

/* The covariance turns with the slopes, by T = new^-1 old, so that it stays the same in angle.
 * Where the scale is unseen, the share of the speed's doubt that goes with it follows the speed.
 * Otherwise the filter would come to believe that it had seen what the angles cannot show. */
void v2i_track_relinearise(v2i_track *track, const v2i_road *road, const v2i_real *before) {
    v2i_kalman *filter = &track->filter;
    v2i_real old[4], now[4];
    slopes_of(track, road, old);
    v2i_kalman_bound(filter, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
    track->bearing = v2i_road_bearing(road, v2i_kalman_point(filter));
    v2i_real spread_m2 = filter->covariance[V2I_X][V2I_X] + filter->covariance[V2I_Y][V2I_Y];
    v2i_truth is_wide = negated(spread_m2 < square(TURNED_STD_M));
    if (!any(is_wide))
        return;
    slopes_of(track, road, now);
    v2i_real scale = 1 / (now[0] * now[3] - now[1] * now[2]), size = real(0);
    const v2i_real turn[] = {
        (now[3] * old[0] - now[1] * old[2]) * scale, (now[3] * old[1] - now[1] * old[3]) * scale,
        (now[0] * old[2] - now[2] * old[0]) * scale, (now[0] * old[3] - now[2] * old[1]) * scale};
    for (int k = 0; k < 4; k++)
        size += square(turn[k]);
    v2i_real most_size = square(MOST_TURN), most_m2 = 2 * square(track->bearing.range_m);
    v2i_truth is_mild = (size < most_size) & (spread_m2 * size < most_m2) &
                        (turn[0] * turn[3] - turn[1] * turn[2] > 1 / MOST_TURN);
    v2i_kalman_transform_where(is_wide & is_mild, filter, V2I_X, V2I_Y, turn);
    const v2i_real *t = filter->state;
    v2i_real per_m = v2i_road_scale_per_m(road, t[V2I_Y]), dy_m = t[V2I_Y] - before[V2I_Y];
    v2i_truth is_scaled = is_wide & (per_m != 0) & (track->is_off_lane == 0);
    for (int i = V2I_SPEED; i <= V2I_ACCEL && any(is_scaled); i++) {
        v2i_real by_y = per_m * (t[i] - before[i] * (1 + per_m * dy_m));
        v2i_kalman_transform_where(is_scaled, filter, i, V2I_Y,
                                   (const v2i_real[]){real(1), by_y, real(0), real(1)});
    }
}

void v2i_track_correct(v2i_track *track, const v2i_road *road, v2i_pair score,
                       v2i_symmetric information) {
    v2i_real before[V2I_STATES];
    for (int i = 0; i < V2I_STATES; i++)
        before[i] = track->filter.state[i];
    v2i_kalman_update_direction(&track->filter, &track->bearing, v2i_unit_angles(road->unit), score,
                                information);
    v2i_number moved_m = {track->filter.state[V2I_X] - before[V2I_X],
                          track->filter.state[V2I_Y] - before[V2I_Y]};
    track->left_m += conj_times(track->filter.heading, moved_m).im;
    v2i_track_relinearise(track, road, before);
}

v2i_real v2i_track_jumping_share(const v2i_track *track) {
    return JUMPING_SHARE * larger(1 - ADAPTIVE.usual_jump / track->adaptive.r_scale, 0);
}

/* The covariance of x and y that one angle does not show: of the lane, and of the map's stretch. */
static inline v2i_symmetric unseen_of(const v2i_track *track, const v2i_road *road) {
    v2i_symmetric unseen = track->ambiguity;
    if (any(track->across_m2 != 0)) {
        /* A metre to the left, and as far along the road as leaves psi as it is. Where psi hardly
         * changes along the road, that is bounded by a share of the range. */
        v2i_number heading = track->filter.heading;
        v2i_real along = v2i_slope_along(&track->bearing, heading).at[0];
        v2i_real across = v2i_slope_along(&track->bearing, to_the_left(heading)).at[0];
        v2i_real bound =
            square(across) * track->across_m2 / square(CAR.along_ranges * track->bearing.range_m);
        v2i_pair way = pair_of(times(
            heading, (v2i_number){-across * along / (square(along) + bound + 1e-30), real(1)}));
        unseen = matrix_pick(track->across_m2 != 0,
                             matrix_plus(unseen, track->across_m2, outer(way, way)), unseen);
    }
    if (any(track->is_off_lane != 0)) { /* the car may be anywhere within the road's radius */
        v2i_pair out_m = {{track->filter.state[V2I_X] - road->unit->x_m,
                           track->filter.state[V2I_Y] - road->unit->y_m}};
        v2i_real variance = square(road->radius_m) / 3;
        v2i_symmetric anywhere = {{variance, variance}, real(0)};
        unseen = matrix_pick(track->is_off_lane != 0,
                             matrix_plus(anywhere, real(1), outer(out_m, out_m)), unseen);
    }
    return unseen;
}

/* The filter's own covariance, with the errors that it does not know of: the floor that is given,
 * its lag behind the soundings, and what is unseen. Innovations that jump, or that seem a
 * manoeuvre, may come from a path within the beam. Such error does not average away, so a share of
 * one sounding's variance then stays. */
v2i_doubt v2i_track_doubt(const v2i_track *track, const v2i_road *road, const v2i_array *array,
                          v2i_symmetric floor) {
    v2i_pair shares = v2i_adaptive_shares(&track->adaptive);
    for (int k = 0; k < array->angles; k++) {
        const v2i_innovations *own = track->adaptive.of + k;
        v2i_real least = floor.at[k] + larger(own->lasting_rad2 - LAG_CHANCE * own->chance_rad2, 0);
        least += v2i_track_jumping_share(track) * shares.at[k] * own->chance_rad2;
        least = larger(least, MANOEUVRE_SHARE * shares.at[k] * own->chance_rad2 *
                                  (1 - MANOEUVRE_Q_SCALE / track->adaptive.peak_q_scale));
        floor.at[k] = pick(own->chance_rad2 > square(MEASURED_BEAMS * array->beam_rad.at[k]),
                           floor.at[k], least);
    }
    return v2i_kalman_doubt(&track->filter, &track->bearing, floor, unseen_of(track, road));
}
