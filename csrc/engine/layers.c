/* What passes between the two layers: bearings go to the position filter, and hints come back. */
#include "corridor/corridor.h"

#include "position/parameters.h"
#include "tracker/paths.h"

#define SLOPE_STEP_S 1e-3 /* of a finite difference */

static inline v2i_bearing bearing_at(const v2i_pose *pose, const v2i_estimate *estimate,
                                     double time_s) {
    return v2i_bearing_at(pose, v2i_point_at(estimate, time_s), v2i_height_at(estimate, time_s));
}

v2i_pair v2i_direction_variance(const v2i_road *road, const v2i_estimate *estimate,
                                v2i_number point_m, const v2i_bearing *at) {
    v2i_pair variance =
        pair_plus(v2i_variance_at(at, estimate->spread), 1, v2i_pose_variance(road, point_m, at));
    return pair_plus(variance, 1, v2i_height_variance(road, point_m, at));
}

/* The direction's derivatives are finite differences. A place that is unsure by some share of the
 * range makes the rate unsure by about three times that share. */
static v2i_hint hint_from(const v2i_road *road, const v2i_estimate *estimate, double time_s) {
    const v2i_pose *pose = &road->pose;
    v2i_number point_m = v2i_point_at(estimate, time_s);
    v2i_bearing at = bearing_at(pose, estimate, time_s);
    v2i_pair before =
        pair_apart(bearing_at(pose, estimate, time_s - SLOPE_STEP_S).psi_rad, at.psi_rad);
    v2i_pair after =
        pair_apart(bearing_at(pose, estimate, time_s + SLOPE_STEP_S).psi_rad, at.psi_rad);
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

/* The mean of the soundings that a tracker has gathered, and its variance. Returns its time.
 *
 * They are spread about evenly round that time, over a span T. Their mean then lies off the path by
 * its second derivative times T^2 / 24. */
static inline double mean_of(const v2i_track *track, int angles, v2i_pair *psi_rad,
                             v2i_pair *variance) {
    const v2i_bearing_sum *sum = &track->tracker.bearings;
    double span_s = larger(track->time_s - sum->first_s, 0);
    for (int k = 0; k < angles; k++) {
        variance->at[k] = 1 / larger(sum->information.at[k], 1e-6);
        psi_rad->at[k] = sum->from_rad.at[k] + clamp(sum->moment.at[k] * variance->at[k], -1, 1);
    }
    double delay_s = clamp(sum->delay_moment * variance->at[0], 0, span_s);
    for (int k = 0; k < angles; k++)
        psi_rad->at[k] -=
            track->tracker.paths->filter.axis[k].curve * delay_s * (span_s - delay_s) * (1 / 6.0);
    return sum->first_s + delay_s;
}

void v2i_gather_delay(const v2i_turn *turn, const v2i_step_state *step) {
    v2i_delay_sum *sum = &turn->track->delays;
    double range_m = V2I_LIGHT_MPS * step->input.delay.delay_s;
    double information = 1 / (square(V2I_LIGHT_MPS * step->input.delay.std_s) + square(WOBBLE_M));
    if (!sum->information || step->outcome.reason)
        *sum = (v2i_delay_sum){.from_m = range_m, .first_s = turn->time_s};
    if (step->outcome.result != V2I_OK)
        return;
    sum->information += information;
    sum->moment += information * (range_m - sum->from_m);
    sum->time_moment += information * (turn->time_s - sum->first_s);
}

static void set_range(v2i_observation *seen, const v2i_delay_sum *sum, double present_s) {
    seen->range_variance = 1 / sum->information;
    seen->range_m = sum->from_m + sum->moment / sum->information;
    seen->range_age_s = present_s - sum->first_s - sum->time_moment / sum->information;
}

/* A path's power times the car's squared range, which stays about the same while it is direct. */
static double level_of(const v2i_turn *turn, int index) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_pose *pose = &unit->road.pose;
    double range_m2 =
        energy(minus(turn->car->position.estimate.point_m, pose->foot_m)) + square(pose->height_m);
    return v2i_power_of(unit->tracks[turn->slot].tracker.paths) * range_m2;
}

/* A new path that is much weaker than the direct one was is a reflection, unless it lies where the
 * car should be and turns as that does. It stays one however well it may fit later. */
static int is_reflection(const v2i_turn *turn, int index) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_track *track = unit->tracks + turn->slot;
    const v2i_position *position = &turn->car->position;
    v2i_listener *listener = turn->car->listeners + index;
    const v2i_path *path = track->tracker.paths;
    if (path->serial == listener->direct_serial)
        return 0;
    int is_weak = listener->direct_serial
                      ? level_of(turn, index) < REFLECTED_SHARE * listener->direct_level
                      : v2i_tracker_is_on_a_detour(&track->tracker);
    if (!is_weak)
        return 0;
    if (path->serial == listener->echo_serial || !position->count)
        return 1;
    v2i_hint hint = hint_from(&unit->road, &position->estimate, track->time_s);
    int is_there = !v2i_is_vague(&position->estimate, &unit->road.pose);
    for (int k = 0; k < unit->road.pose.angles; k++) {
        const v2i_axis *x = path->filter.axis + k;
        is_there &= square(wrap(x->angle - hint.psi_rad.at[k])) <
                        square(EDGE_STDS) * (x->aa + hint.psi_variance.at[k]) &&
                    square(x->rate - hint.rate.at[k]) <
                        square(EDGE_STDS) * (x->rr + hint.rate_variance.at[k]);
    }
    if (!is_there)
        listener->echo_serial = path->serial;
    return !is_there;
}

/* Notes which path the position has used. Only one that has moved is surely the car's. */
static void note_path(const v2i_turn *turn, int index, int is_used) {
    v2i_listener *listener = turn->car->listeners + index;
    const v2i_path *path = turn->engine->units[index].tracks[turn->slot].tracker.paths;
    listener->serial = is_used ? path->serial : 0;
    if (!is_used || !turn->car->position.count || !(path->has_moved || path->is_car))
        return;
    double level = level_of(turn, index),
           before = listener->direct_serial ? listener->direct_level : level;
    listener->direct_serial = path->serial;
    listener->direct_level =
        (float)smaller(before + (level - before) * turn->engine->model.period_s /
                                    (level > before ? 1 : CLEAR_MEMORY_S),
                       1e38);
}

/* Takes what a unit's tracker has gathered. Returns whether that says where the car is. */
static int collect(const v2i_turn *turn, int index, v2i_observation *seen) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_car *car = turn->car;
    v2i_track *track = unit->tracks + turn->slot;
    v2i_tracker *tracker = &track->tracker;
    const v2i_path *path = tracker->paths;
    int has_soundings = tracker->bearings.information.at[0] > 0;
    int is_of_use = v2i_has_track(tracker->status) && path->state == V2I_CONFIRMED &&
                    (has_soundings || (v2i_tracker_detects(tracker) && !car->position.count)) &&
                    !is_reflection(turn, index);
    if (is_of_use) {
        *seen = (v2i_observation){
            .road = &unit->road,
            .lasting = v2i_lasting_variance(&unit->sensor, tracker, path),
            .direction = v2i_extrapolate(&unit->sensor, path, car->present_s - track->time_s),
            .is_sure = v2i_tracker_detects(tracker),
            .is_fresh = car->listeners[index].left_out_s < SEARCH_INTERVAL_S,
            .is_continuous = car->listeners[index].serial == path->serial &&
                             v2i_tracker_snr(&unit->sensor, tracker) > FAINT_SNR};
        double time_s = mean_of(track, unit->road.pose.angles, &seen->psi_rad, &seen->variance);
        seen->age_s = clamp(car->present_s - time_s, 0, turn->engine->model.coast_s);
        if (track->delays.information)
            set_range(seen, &track->delays, car->present_s);
        for (int k = 0; k < unit->road.pose.angles; k++) {
            const v2i_axis *x = path->filter.axis + k;
            seen->direction.covariance.at[k] =
                START_FACTOR * seen->direction.covariance.at[k] + seen->lasting.at[k];
            seen->rate.psi_rad.at[k] = x->rate;
            seen->rate.covariance.at[k] =
                START_FACTOR * x->rr + square(RATE_SHARE * x->rate) + 1e-12;
        }
    }
    tracker->bearings = (v2i_bearing_sum){0};
    track->delays.information = 0;
    return is_of_use;
}

V2I_RARE void v2i_locate(const v2i_turn *turn) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_observation seen[V2I_MOST_OBSERVATIONS + 1];
    int units[V2I_MOST_OBSERVATIONS + 1], count = 0;
    /* The strongest come first, but units whose poses are doubted come last. */
    for (v2i_units left = engine->count > 1 ? car->detecting : 1; left;) {
        units[count] = v2i_strongest(car, left & ~engine->doubted ? left & ~engine->doubted : left);
        left &= ~v2i_only(units[count]);
        count += collect(turn, units[count], seen + count) && count < V2I_MOST_OBSERVATIONS;
    }
    double elapsed_s = fabs(car->present_s - car->position.estimate.time_s);
    int trusted = count;
    while (trusted > 1 && v2i_has(engine->doubted, units[trusted - 1]))
        trusted--;
    if (count)
        car->lead = units[0];
    v2i_position_update(&car->position, &engine->model, &engine->units[car->lead].road,
                        car->present_s, seen, trusted,
                        engine->count > 1 ? car->detecting != 0
                                          : v2i_tracker_detects(&turn->track->tracker));
    for (int n = 0; n < count; n++)
        note_path(turn, units[n], seen[n].fits);
    if (engine->count > 1)
        v2i_check_agreement(turn, units, seen, count, elapsed_s);
}

/* A Kalman update of the point alone, with the covariances of the last full update. An outlier is
 * weighted down. */
v2i_number v2i_place_at(const v2i_turn *turn, double time_s) {
    const v2i_car *car = turn->car;
    const v2i_estimate *estimate = &car->position.estimate;
    const v2i_unit *lead = turn->engine->units + car->lead;
    const v2i_track *track = lead->tracks + turn->slot;
    v2i_number point_m = v2i_point_at(estimate, time_s), moved_m = {0, 0};
    if (!estimate->gains->variance || !(track->tracker.bearings.information.at[0] > 0) ||
        car->listeners[car->lead].serial != track->tracker.paths->serial)
        return point_m;
    const v2i_pose *pose = &lead->road.pose;
    v2i_pair psi_rad, variance;
    v2i_bearing at = bearing_at(pose, estimate, mean_of(track, pose->angles, &psi_rad, &variance));
    for (int k = 0; k < pose->angles; k++) {
        const v2i_gain *gain = estimate->gains + k;
        double miss_rad = wrap(psi_rad.at[k] - at.psi_rad.at[k] - gain->offset_rad -
                               v2i_slope_along(&at, moved_m).at[k]);
        double total = gain->variance + gain->lasting + variance.at[k];
        double most_rad2 = square(turn->engine->model.gate) * total;
        double step = miss_rad / (total * larger(square(miss_rad) / most_rad2, 1));
        moved_m = plus(moved_m, scaled(widened(gain->cross_covariance), step));
    }
    return plus(point_m, moved_m);
}

v2i_hint v2i_hint_for(const v2i_turn *turn, double time_s) {
    return hint_from(&turn->unit->road, &turn->car->position.estimate, time_s);
}

/* Whether the unit with the best view detects the car somewhere else than this estimate says. */
static int is_contradicted(const v2i_turn *turn, const v2i_estimate *reported) {
    const v2i_unit *lead = turn->unit;
    if (turn->engine->count > 1 && v2i_has(turn->car->detecting, turn->car->lead))
        lead = turn->engine->units + turn->car->lead;
    const v2i_track *track = lead->tracks + turn->slot;
    v2i_hint hint = hint_from(&lead->road, reported, track->time_s);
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
    v2i_hint hint = hint_from(road, is_used ? &position->estimate : &reported, report->time_s);
    if (v2i_tracker_take_hint(&turn->unit->sensor, &turn->track->tracker, &hint))
        outcome->reason = V2I_REPORTED;
}
