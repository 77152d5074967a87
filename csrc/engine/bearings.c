/* What the beam trackers tell the position filter: the direct path's bearings and delays. */
#include "corridor/corridor.h"

#include "position/parameters.h"
#include "tracker/paths.h"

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

/* A path's power without the element's gain, times the car's squared range. That stays about the
 * same for the direct path, and is less for a reflection. The gain is taken as the squared cosine.
 */
static double level_of(const v2i_turn *turn, const v2i_pose *pose, const v2i_path *path) {
    double range_m2 = energy(minus(turn->car->position.estimate.point_m, pose->foot_m)) +
                      square(pose->height_m),
           gain = 1;
    for (int k = 0; k < pose->angles && !pose->is_circle; k++)
        gain -= square(path->filter.axis[k].angle / pose->reach_rad.at[k]);
    return v2i_power_of(path) * range_m2 / larger(gain, LEAST_ELEMENT_GAIN);
}

/* Whether a path lies where the position expects the car, and turns as that does. */
static int is_expected(const v2i_turn *turn, int index, const v2i_path *path) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_position *position = &turn->car->position;
    if (!position->count || v2i_is_vague(&position->estimate, &unit->road.pose))
        return 0;
    v2i_hint hint =
        v2i_hint_from(&unit->road, &position->estimate, unit->tracks[turn->slot].time_s);
    for (int k = 0; k < unit->road.pose.angles; k++) {
        const v2i_axis *x = path->filter.axis + k;
        if (square(wrap(x->angle - hint.psi_rad.at[k])) >
                square(SURE_STDS) * (x->aa + hint.psi_variance.at[k]) ||
            square(x->rate - hint.rate.at[k]) >
                square(SURE_STDS) * (x->rr + hint.rate_variance.at[k]))
            return 0;
    }
    return 1;
}

/* The path that is taken for the direct one, or NULL. It need not be the one that the beam follows.
 *
 * A new path that is much weaker than the direct one was is a reflection, unless it is expected. It
 * stays one however well it may fit later. */
static const v2i_path *direct_path(const v2i_turn *turn, int index) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_tracker *tracker = &unit->tracks[turn->slot].tracker;
    v2i_listener *listener = turn->car->listeners + index;
    const v2i_path *best = NULL;
    double most = -1, level = 0;
    for (const v2i_path *path = tracker->paths; path < tracker->paths + tracker->count; path++) {
        int is_known = path->serial == listener->direct_serial, is_other = path > tracker->paths;
        if (is_other && (path->is_emitter || path->is_leak || path->stands)) {
            listener->direct_serial *= !is_known;
        } else if (path->state == V2I_CONFIRMED &&
                   (!is_other ||
                    (path->score > HINT_SCORE && path->filter.soundings > CHANNEL_SOUNDINGS / 4))) {
            double own = level_of(turn, &unit->road.pose, path),
                   merit = own / (is_known   ? square(REFLECTED_SHARE)
                                  : is_other ? 1
                                             : REFLECTED_SHARE);
            if (merit > most)
                most = merit, level = own, best = path;
        }
    }
    if (!best || !listener->direct_serial || best->serial == listener->direct_serial ||
        level >= REFLECTED_SHARE * listener->direct_level)
        return best;
    if (best->serial != listener->echo_serial && is_expected(turn, index, best))
        return best;
    listener->echo_serial = best->serial;
    return NULL;
}

/* Notes that the position has used a path. Its level falls only slowly, so as to outlast a
 * blockage. */
static void note_path(const v2i_turn *turn, int index, const v2i_path *path) {
    v2i_listener *listener = turn->car->listeners + index;
    double level = level_of(turn, &turn->engine->units[index].road.pose, path);
    double before = path->serial == listener->direct_serial ? listener->direct_level : level;
    listener->serial = path->serial;
    listener->power = (float)smaller(path->stands ? 0 : v2i_power_of(path), 1e38);
    listener->direct_serial =
        turn->car->position.count && (path->is_car || !path->stands) ? path->serial : 0;
    listener->direct_level = (float)smaller(
        before +
            (level - before) *
                smaller(turn->engine->model.period_s / (level > before ? 1 : CLEAR_MEMORY_S), 1),
        1e38);
}

/* Returns whether the path says where the car is. Only the followed path's soundings are gathered.
 * Of another, the filtered direction must do. */
static int observe(const v2i_turn *turn, int index, const v2i_path *path, v2i_observation *seen) {
    const v2i_unit *unit = turn->engine->units + index;
    const v2i_car *car = turn->car;
    const v2i_listener *listener = car->listeners + index;
    const v2i_track *track = unit->tracks + turn->slot;
    const v2i_tracker *tracker = &track->tracker;
    const int is_followed = path == tracker->paths, angles = unit->road.pose.angles;
    *seen = (v2i_observation){
        .road = &unit->road,
        .path = (uint8_t)path->serial,
        .lasting = v2i_lasting_variance(&unit->sensor, tracker, path),
        .direction = v2i_extrapolate(&unit->sensor, path, car->present_s - track->time_s),
        .is_sure = !is_followed || v2i_tracker_detects(tracker),
        .is_stronger = v2i_power_of(path) * BLOCKED_SHARE > listener->power,
        .is_fresh = listener->left_out_s < SEARCH_INTERVAL_S,
        .is_continuous = listener->serial == path->serial &&
                         v2i_tracker_snr(&unit->sensor, tracker) > FAINT_SNR};
    seen->is_stronger &= listener->power || !seen->is_continuous;
    for (int k = 0; k < angles; k++) {
        const v2i_axis *x = path->filter.axis + k;
        seen->psi_rad.at[k] = seen->direction.psi_rad.at[k];
        seen->variance.at[k] = START_FACTOR * seen->direction.covariance.at[k];
        seen->direction.covariance.at[k] = seen->variance.at[k] + seen->lasting.at[k];
        seen->rate.psi_rad.at[k] = x->rate;
        seen->rate.covariance.at[k] = START_FACTOR * x->rr + square(RATE_SHARE * x->rate) + 1e-12;
    }
    if (!is_followed || !(tracker->bearings.information.at[0] > 0))
        return is_followed ? seen->is_sure && !car->position.count : 1;
    double time_s = mean_of(track, angles, &seen->psi_rad, &seen->variance);
    seen->age_s = clamp(car->present_s - time_s, 0, turn->engine->model.coast_s);
    if (track->delays.information)
        set_range(seen, &track->delays, car->present_s);
    return 1;
}

/* Takes the bearings and delays that a unit's tracker has gathered. Returns the path taken for the
 * direct one, or NULL if the unit has nothing to say about the position. */
static const v2i_path *collect(const v2i_turn *turn, int index, v2i_observation *seen) {
    v2i_track *track = turn->engine->units[index].tracks + turn->slot;
    const v2i_path *path = v2i_has_track(track->tracker.status) ? direct_path(turn, index) : NULL;
    if (path && !observe(turn, index, path, seen))
        path = NULL;
    track->tracker.bearings = (v2i_bearing_sum){0};
    track->delays.information = 0;
    return path;
}

V2I_RARE void v2i_locate(const v2i_turn *turn) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_observation seen[V2I_MOST_OBSERVATIONS + 1];
    const v2i_path *paths[V2I_MOST_OBSERVATIONS + 1];
    int units[V2I_MOST_OBSERVATIONS + 1], count = 0;
    /* The strongest come first, but units whose poses are doubted come last. */
    for (v2i_units left = engine->count > 1 ? car->detecting : 1; left;) {
        units[count] = v2i_strongest(car, left & ~engine->doubted ? left & ~engine->doubted : left);
        left &= ~v2i_only(units[count]);
        paths[count] = collect(turn, units[count], seen + count);
        count += paths[count] && count < V2I_MOST_OBSERVATIONS;
    }
    double elapsed_s = fabs(car->present_s - car->position.estimate.time_s);
    int trusted = count;
    while (trusted > 1 && v2i_has(engine->doubted, units[trusted - 1]))
        trusted--;
    if (count)
        car->lead = units[0];
    /* A position that rests on a doubted pose starts afresh once a sound unit has the car. */
    if (car->placed_by & engine->doubted && count && seen->is_sure &&
        !v2i_has(engine->doubted, units[0]))
        car->position.count = 0, car->placed_by = 0;
    v2i_position_update(&car->position, &engine->model, &engine->units[car->lead].road,
                        car->present_s, seen, trusted,
                        engine->count > 1 ? car->detecting != 0
                                          : v2i_tracker_detects(&turn->track->tracker));
    for (int n = 0; n < count; n++)
        if (seen[n].fits)
            note_path(turn, units[n], paths[n]);
        else
            car->listeners[units[n]].serial = 0;
    for (int n = 0; n < trusted; n++)
        car->placed_by |= seen[n].fits ? v2i_only(units[n]) : 0;
    if (engine->count > 1)
        v2i_check_agreement(turn, units, seen, count, elapsed_s);
}

/* A Kalman update of the point alone, with the covariances of the last full update. An outlier is
 * weighted down. */
v2i_complex_double v2i_place_at(const v2i_turn *turn, double time_s) {
    const v2i_car *car = turn->car;
    const v2i_estimate *estimate = &car->position.estimate;
    const v2i_unit *lead = turn->engine->units + car->lead;
    const v2i_track *track = lead->tracks + turn->slot;
    v2i_complex_double point_m = v2i_point_at(estimate, time_s), moved_m = {0, 0};
    if (!estimate->gains->variance || !(track->tracker.bearings.information.at[0] > 0) ||
        car->listeners[car->lead].serial != track->tracker.paths->serial)
        return point_m;
    const v2i_pose *pose = &lead->road.pose;
    v2i_pair psi_rad, variance;
    v2i_bearing at =
        v2i_bearing_when(pose, estimate, mean_of(track, pose->angles, &psi_rad, &variance));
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
