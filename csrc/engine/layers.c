/* What passes between the two layers: bearings go to the position filter, and hints come back. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "position/parameters.h"
#include "tracker/paths.h"

#define SLOPE_STEP_S 1e-3 /* of a finite difference */

/* Among several units, each one's pose has an error of its own against the others'. */
static v2i_pair pose_variance(const v2i_engine *engine, const v2i_pose *pose, v2i_number point_m) {
    if (engine->count == 1)
        return (v2i_pair){{0, 0}};
    v2i_pair turned_m = pair_of(to_the_left(minus(point_m, pose->foot_m)));
    v2i_bearing at = v2i_bearing_of(pose, point_m);
    v2i_symmetric spread = {{square(POSE_STD_M), square(POSE_STD_M)}, 0};
    return v2i_variance_at(&at, matrix_plus(spread, square(POSE_STD_RAD), outer(turned_m, turned_m)));
}

/* Takes what a unit's tracker has gathered. Returns whether that says where the car is. */
static int collect(const v2i_turn *turn, int index, v2i_observation *seen) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_car *car = turn->car;
    v2i_track *track = unit->tracks + turn->slot;
    v2i_tracker *tracker = &track->tracker;
    const v2i_path *path = tracker->paths;
    v2i_bearing_sum sum = tracker->bearings;
    tracker->bearings = (v2i_bearing_sum){0};
    if (!v2i_has_track(tracker->status) || path->state != V2I_CONFIRMED ||
        v2i_tracker_is_on_a_detour(tracker) ||
        !(sum.information.at[0] > 0 || (v2i_tracker_detects(tracker) && !car->position.count)))
        return 0;
    double behind_s = car->present_s - track->time_s;
    *seen = (v2i_observation){
        .road = &unit->road,
        .age_s = car->present_s - clamp(sum.first_s + sum.delay_moment / (sum.information.at[0] + 1e-300),
                                        track->time_s - turn->engine->model.coast_s, track->time_s),
        .lasting = v2i_lasting_variance(&unit->sensor, tracker, path),
        .direction = v2i_extrapolate(&unit->sensor, path, behind_s),
        .is_sure = v2i_tracker_detects(tracker),
        .is_continuous = car->listeners[index].serial == path->serial};
    if (car->position.count)
        seen->lasting = pair_plus(
            seen->lasting, 1,
            pose_variance(turn->engine, &unit->road.pose, car->position.estimate.point_m));
    for (int k = 0; k < unit->road.pose.angles; k++) {
        const v2i_axis *x = path->filter.axis + k;
        double information = larger(sum.information.at[k], 1e-6);
        seen->psi_rad.at[k] = sum.from_rad.at[k] + clamp(sum.moment.at[k] / information, -1, 1);
        seen->variance.at[k] = 1 / information;
        seen->direction.covariance.at[k] += seen->lasting.at[k];
        seen->rate.psi_rad.at[k] = x->rate;
        seen->rate.covariance.at[k] = x->rr + square(RATE_SHARE * x->rate) + 1e-12;
    }
    return 1;
}

V2I_RARE void v2i_locate(const v2i_turn *turn) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_observation seen[V2I_MOST_OBSERVATIONS];
    int units[V2I_MOST_OBSERVATIONS], count = 0;
    /* The strongest come first, but units whose poses are doubted come last. */
    for (v2i_units left = engine->count > 1 ? car->detecting : 1;
         left && count < V2I_MOST_OBSERVATIONS;) {
        units[count] = v2i_strongest(car, left & ~engine->doubted ? left & ~engine->doubted : left);
        left &= ~v2i_only(units[count]);
        count += collect(turn, units[count], seen + count);
    }
    int trusted = count;
    while (trusted > 1 && v2i_has(engine->doubted, units[trusted - 1]))
        trusted--;
    if (count)
        car->lead = units[0];
    v2i_position_update(&car->position, &engine->model, &engine->units[car->lead].road,
                        car->present_s, seen, trusted);
    for (int n = 0; n < count; n++)
        car->listeners[units[n]].serial =
            seen[n].fits ? engine->units[units[n]].tracks[turn->slot].tracker.paths->serial : 0;
    if (engine->count > 1)
        v2i_check_agreement(turn, units, seen, count);
}

/* The direction's derivatives are finite differences. A place that is unsure by some share of the
 * range makes the rate unsure by about three times that share. */
static v2i_hint hint_from(const v2i_turn *turn, const v2i_position *position, double time_s) {
    const v2i_pose *pose = &turn->unit->road.pose;
    const v2i_estimate *estimate = &position->estimate;
    const v2i_kalman *filter = &position->hypotheses->filter;
    v2i_number point_m = v2i_point_at(estimate, time_s);
    v2i_bearing at = v2i_bearing_of(pose, point_m);
    v2i_pair before = pair_apart(
        v2i_bearing_of(pose, v2i_point_at(estimate, time_s - SLOPE_STEP_S)).psi_rad, at.psi_rad);
    v2i_pair after = pair_apart(
        v2i_bearing_of(pose, v2i_point_at(estimate, time_s + SLOPE_STEP_S)).psi_rad, at.psi_rad);
    v2i_hint hint = {.psi_rad = at.psi_rad,
                     .rate = pair_scaled(pair_plus(after, -1, before), 0.5 / SLOPE_STEP_S),
                     .curve = pair_scaled(pair_plus(after, 1, before), 1 / square(SLOPE_STEP_S)),
                     .psi_variance = pair_plus(v2i_variance_at(&at, position->spread), 1,
                                               pose_variance(turn->engine, pose, point_m)),
                     .is_moving = fabs(estimate->speed_mps) > 1 + 2 * estimate->speed_std_mps};
    v2i_pair along = v2i_slope_along(&at, filter->heading);
    v2i_pair left = v2i_slope_along(&at, to_the_left(filter->heading));
    double shares2 = 9 * (position->spread.at[0] + position->spread.at[1]) / square(at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        hint.rate_variance.at[k] = square(along.at[k] * estimate->speed_std_mps) +
                                   square(left.at[k]) * filter->covariance[V2I_DRIFT][V2I_DRIFT] +
                                   shares2 * square(hint.rate.at[k]);
        hint.curve_variance.at[k] = square(along.at[k]) * filter->covariance[V2I_ACCEL][V2I_ACCEL] +
                                    shares2 * square(hint.curve.at[k]) / 9;
    }
    return hint;
}

v2i_hint v2i_hint_for(const v2i_turn *turn, double time_s) {
    return hint_from(turn, &turn->car->position, time_s);
}

/* Whether the unit with the best view detects the car somewhere else than this position says. */
static int is_contradicted(const v2i_turn *turn, const v2i_position *reported) {
    v2i_turn lead = *turn;
    if (turn->engine->count > 1 && v2i_has(turn->car->detecting, turn->car->lead))
        lead.unit = turn->engine->units + turn->car->lead;
    const v2i_track *track = lead.unit->tracks + turn->slot;
    v2i_hint hint =
        hint_from(&lead, reported, lead.unit == turn->unit ? reported->estimate.time_s : track->time_s);
    return v2i_tracker_contradicts(&lead.unit->sensor, &track->tracker, &hint);
}

/* A report that does not fit the position replaces it, unless the soundings speak against it. Then
 * it only makes the tracker look there. */
void v2i_share_report(const v2i_turn *turn, const v2i_report *report, v2i_outcome *outcome) {
    const v2i_engine *engine = turn->engine;
    v2i_position *position = &turn->car->position, reported;
    const v2i_position *source = position;
    const v2i_road *road = &turn->unit->road;
    turn->track->time_s = report->time_s;
    int is_fused = 0;
    if (engine->has_positions && position->count) {
        v2i_report now = v2i_report_at(*report, turn->car->present_s);
        v2i_locate(turn);
        is_fused = v2i_position_fuse_report(position, &engine->model, road, &now);
    }
    if (!is_fused) {
        v2i_position_start(&reported, &engine->model, road, report);
        source = &reported;
        if (is_contradicted(turn, &reported))
            outcome->result = V2I_GATED;
        else
            memcpy(position, &reported, offsetof(v2i_position, hypotheses[1]));
    }
    v2i_hint hint = hint_from(turn, source, report->time_s);
    if (v2i_tracker_take_hint(&turn->unit->sensor, &turn->track->tracker, &hint))
        outcome->reason = V2I_REPORTED;
}
