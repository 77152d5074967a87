/* Hints from reports and from other units. They say where to look, and are never measurements. */
#include "tracker/motion.h"
#include "tracker/paths.h"

static v2i_belief direction_of(const v2i_hint *hint) {
    return (v2i_belief){hint->psi_rad, {{hint->psi_variance.at[0], hint->psi_variance.at[1]}, 0}};
}

/* `accel` is what a steady pass leaves of the hint's second derivative. */
static void set_motion(const v2i_sensor *sensor, v2i_path *path, const v2i_hint *hint) {
    v2i_filter *filter = &path->filter;
    for (int k = 0; k < sensor->model.angles; k++)
        filter->axis[k] =
            (v2i_axis){.angle = wrap(hint->psi_rad.at[k]),
                       .rate = clamp(hint->rate.at[k], -V2I_MOST_RATE_RAD_S, V2I_MOST_RATE_RAD_S),
                       .aa = clamp(hint->psi_variance.at[k], 1e-12, square(V2I_PI)),
                       .rr = clamp(hint->rate_variance.at[k], 0, square(V2I_MOST_RATE_RAD_S)),
                       .cc = clamp(hint->curve_variance.at[k], 0, square(V2I_MOST_RATE_RAD_S))};
    v2i_predict(&sensor->model, sensor->model.angles, filter, 0);
    for (int k = 0; k < sensor->model.angles; k++) {
        double curve = clamp(hint->curve.at[k], -1e4, 1e4);
        filter->axis[k].accel = curve - filter->axis[k].curve;
        filter->axis[k].curve = curve;
    }
    v2i_set_anchor(path);
    path->is_moving = (uint8_t)hint->is_moving;
    path->is_car = 1;
    path->is_emitter = path->is_leak = 0;
}

int v2i_tracker_contradicts(const v2i_sensor *sensor, const v2i_tracker *tracker,
                            const v2i_hint *hint) {
    return v2i_tracker_detects(tracker) && !v2i_is_near(sensor, tracker->paths, direction_of(hint));
}

/* Either the hint is wrong or the beam is on another path, so both are sounded. */
static void look_there(const v2i_sensor *sensor, v2i_tracker *tracker, const v2i_hint *hint) {
    for (int k = 1; k < tracker->count; k++)
        if (v2i_is_near(sensor, tracker->paths + k, direction_of(hint))) {
            if (tracker->paths[k].state == V2I_HIDDEN)
                set_motion(sensor, tracker->paths + k, hint);
            return;
        }
    v2i_path *path = v2i_start_path(sensor, tracker, direction_of(hint), 0);
    if (!path)
        return;
    set_motion(sensor, path, hint);
    /* It is tested at the power that would make it a rival. */
    path->filter.power = (v2i_level){.mean = v2i_rival_power(sensor, tracker), .count = 2};
}

V2I_RARE int v2i_tracker_take_hint(v2i_sensor *sensor, v2i_tracker *tracker, const v2i_hint *hint) {
    v2i_path *path = tracker->paths;
    int is_near = tracker->count && v2i_is_near(sensor, path, direction_of(hint));
    if (v2i_tracker_detects(tracker)) {
        path->is_car |= is_near && (path->is_moving || !hint->is_moving);
        if (!is_near)
            look_there(sensor, tracker, hint);
        return 0;
    }
    if (tracker->status == V2I_SEARCHING || tracker->status == V2I_LOST) {
        if (tracker->count && tracker->count < V2I_PATHS)
            tracker->paths[tracker->count++] = *path;
        tracker->count += !tracker->count;
        /* Readings of power show a path only once they have measured their floor. */
        *path = (v2i_path){.filter = {.noise_scale = 1, .error_scale = 1, .flutter = STEADY_FADING},
                           .score = sensor->patterns ? LEAST_SCORE / 2 : HINT_SCORE,
                           .credit = 1,
                           .serial = ++tracker->serials,
                           .state = V2I_CONFIRMED};
        tracker->status = path->score > 0 ? V2I_TRACKING : V2I_COASTING;
        tracker->owed_looks = (uint16_t)sensor->sweep_plans;
        is_near = 0;
    }
    path->undetected_s = 0;
    if (is_near && path->filter.soundings && path->filter.axis->aa < hint->psi_variance.at[0])
        return 0;
    set_motion(sensor, path, hint);
    return !is_near || tracker->status == V2I_COASTING;
}
