/* What the position filter and the cars' reports tell the beam trackers: hints of where to look. */
#include "corridor/corridor.h"

#include "position/parameters.h"
#include "tracker/paths.h"

#define SLOPE_STEP_S 1e-3 /* of a finite difference */

v2i_bearing v2i_bearing_when(const v2i_pose *pose, const v2i_estimate *estimate, double time_s) {
    return v2i_bearing_at(pose, v2i_point_at(estimate, time_s), v2i_height_at(estimate, time_s));
}

/* A hint that is too wide loses a faint car, and one that is too narrow only starts a search. So
 * the pose and the height may add no more than some multiple of the position's own variance. */
v2i_pair v2i_direction_variance(const v2i_road *road, const v2i_estimate *estimate,
                                v2i_complex_double point_m, const v2i_bearing *at) {
    v2i_pair variance = v2i_variance_at(at, estimate->spread);
    v2i_pair more =
        pair_plus(v2i_pose_variance(road, point_m, at), 1, v2i_height_variance(road, point_m, at));
    for (int k = 0; k < V2I_ANGLES; k++)
        variance.at[k] += smaller(more.at[k], START_FACTOR * variance.at[k]);
    return variance;
}

/* The direction's derivatives are finite differences. A place that is unsure by some share of the
 * range makes the rate unsure by about three times that share. */
v2i_hint v2i_hint_from(const v2i_road *road, const v2i_estimate *estimate, double time_s) {
    const v2i_pose *pose = &road->pose;
    v2i_complex_double point_m = v2i_point_at(estimate, time_s);
    v2i_bearing at = v2i_bearing_when(pose, estimate, time_s);
    v2i_pair before =
        pair_apart(v2i_bearing_when(pose, estimate, time_s - SLOPE_STEP_S).psi_rad, at.psi_rad);
    v2i_pair after =
        pair_apart(v2i_bearing_when(pose, estimate, time_s + SLOPE_STEP_S).psi_rad, at.psi_rad);
    v2i_hint hint = {.psi_rad = at.psi_rad,
                     .rate = pair_scaled(pair_plus(after, -1, before), 0.5 / SLOPE_STEP_S),
                     .curve = pair_scaled(pair_plus(after, 1, before), 1 / square(SLOPE_STEP_S)),
                     .psi_variance = v2i_direction_variance(road, estimate, point_m, &at),
                     .is_moving = fabs(estimate->speed_mps) > 1 + 2 * estimate->speed_std_mps};
    v2i_pair along = v2i_slope_along(&at, widened(estimate->heading));
    v2i_pair left = v2i_slope_along(&at, to_the_left(widened(estimate->heading)));
    double shares2 = 9 * (estimate->spread.at[0] + estimate->spread.at[1]) / square(at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        hint.rate_variance.at[k] = square(along.at[k] * estimate->speed_std_mps) +
                                   square(left.at[k]) * estimate->drift_variance +
                                   shares2 * square(hint.rate.at[k]);
        hint.curve_variance.at[k] =
            square(along.at[k]) * estimate->accel_variance + shares2 * square(hint.curve.at[k]) / 9;
    }
    return hint;
}

v2i_hint v2i_hint_for(const v2i_turn *turn, double time_s) {
    return v2i_hint_from(&turn->unit->road, &turn->car->position.estimate, time_s);
}

/* Whether the unit with the best view detects the car somewhere else than this estimate says. */
static int is_contradicted(const v2i_turn *turn, const v2i_estimate *reported) {
    const v2i_unit *lead = turn->unit;
    if (turn->engine->count > 1 && v2i_has(turn->car->detecting, turn->car->lead))
        lead = turn->engine->units + turn->car->lead;
    const v2i_track *track = lead->tracks + turn->slot;
    v2i_hint hint = v2i_hint_from(&lead->road, reported, track->time_s);
    return v2i_tracker_contradicts(&lead->sensor, &track->tracker, &hint);
}

/* A report that does not fit the position replaces it, unless the soundings speak against it. Then
 * it only makes the tracker look there. */
void v2i_share_report(const v2i_turn *turn, const v2i_report *report, v2i_outcome *outcome) {
    const v2i_engine *engine = turn->engine;
    v2i_position *position = &turn->car->position;
    const v2i_road *road = &turn->unit->road;
    const v2i_estimate reported = v2i_estimate_of(road, report);
    turn->track->time_s = report->time_s;
    int is_used = 0;
    if (engine->has_positions && position->count) {
        v2i_report now = v2i_report_at(*report, turn->car->present_s);
        v2i_locate(turn);
        is_used = v2i_position_fuse_report(position, &engine->model, road, &now);
    }
    if (!is_used && is_contradicted(turn, &reported))
        outcome->result = V2I_GATED;
    else if (!is_used && (is_used = engine->has_positions))
        v2i_position_start(position, &engine->model, road, report);
    v2i_hint hint = v2i_hint_from(road, is_used ? &position->estimate : &reported, report->time_s);
    if (v2i_tracker_take_hint(&turn->unit->sensor, &turn->track->tracker, &hint))
        outcome->reason = V2I_REPORTED;
}
