/* The stages of a step, for either kind of sounding. */
#include "tracker/lanes.h"
#include "tracker/linear.h"
#include "tracker/paths.h"
#include "tracker/powers/patterns.h"

#define PAPER_PERIOD_S 0.01 /* for which speed_noise_mps is stated */

void v2i_sensor_init(v2i_sensor *sensor, const v2i_config *config, v2i_pool *pool) {
    const v2i_array *array = &sensor->array;
    int angles = config->probes ? 1 + (config->pattern_rows > 1) : array->angles;
    /* With grating lobes, or round a circle of panels, psi does not tell the angle. */
    int has_end_fire = array->reach_rad.at[0] < 1.1 * V2I_PI && !config->pattern_circle;
    sensor->model = (v2i_filter_model){
        .angles = angles,
        .chains = array->chains,
        .full_gain = array->full_gain,
        .elements = {array->count[0], array->count[1]},
        .per_reach = has_end_fire / array->reach_rad.at[0],
        .slope = {(config->pattern_circle ? 1 : array->reach_rad.at[0]) / PASSING_DISTANCE_M,
                  array->reach_rad.at[1] / PASSING_DISTANCE_M},
        .speed_noise = square(config->speed_noise_mps) / PAPER_PERIOD_S,
        .accel_noise = square(config->accel_noise_mps2),
        .curvature_noise = config->probes       ? POWERS_CURVATURE_NOISE
                           : array->chains == 1 ? LOBING_CURVATURE_NOISE
                                                : 0,
        .least_noise_scale =
            config->probes ? 1
                           : clamp(square(config->period_s / DENSE_PERIOD_S), 1, MOST_NOISE_SCALE),
        .gate = config->innovation_gate,
        .step_score = config->step_score};
    /* With elements under half a wavelength apart, paths arrive in only a part of the beams. */
    double visible = 1;
    for (int k = 0; k < array->angles; k++)
        visible *= array->count[k] * smaller(array->reach_rad.at[k] / V2I_PI, 1);
    sensor->model.per_dimension = 1 / larger(2 * (smaller(array->chains, visible) - 1) - angles, 1);
    sensor->model.per_root_dimension = sqrt(sensor->model.per_dimension);
    sensor->model.unseen_share = UNSEEN_MISFIT / square(larger(2 * (visible - 1) - angles, 1));
    sensor->gathers_bearings = config->motion != V2I_FREE;
    sensor->period_s = config->period_s;
    sensor->lead_s = config->lead_periods * config->period_s;
    sensor->coast_s = larger(config->coast_s, sensor->lead_s + 4 * config->period_s);
    sensor->confirm_score = config->confirm_score;
    sensor->look_weight = config->search_share / (1 - config->search_share);
    sensor->rival_share = pow(10, -config->rival_path_db / 10);
    sensor->switch_stds = config->switch_stds;
    sensor->beacons = v2i_pool_take(pool, (size_t)config->max_vehicles + 1, sizeof(v2i_beacon));
    v2i_receiver_init(&sensor->receiver, &sensor->array);
    if (config->probes)
        sensor->patterns = v2i_patterns_create(config, pool);
    else if (config->tracker != V2I_ROBUST)
        v2i_planner_init_combiner(&sensor->planner, &sensor->array, config, pool);
    else
        v2i_planner_init_windows(&sensor->planner, &sensor->array, pool);
    if (!pool->exhausted && config->tracker == V2I_ROBUST)
        sensor->sweep_plans =
            config->probes ? sensor->patterns->scan_length : v2i_sweep_length(&sensor->planner, 0);
}

void v2i_tracker_reset(v2i_sensor *sensor, v2i_tracker *tracker, int slot) {
    memset(tracker, 0, offsetof(v2i_tracker, paths[1]));
    memset(tracker->last_samples, 0, sizeof *tracker - offsetof(v2i_tracker, last_samples));
    sensor->beacons[slot].power = 0;
    sensor->beacon_count = (int)larger(sensor->beacon_count, slot + 1);
    if (sensor->patterns)
        v2i_powers_reset(sensor->patterns, tracker);
}

static void age_paths(const v2i_sensor *sensor, v2i_tracker *tracker, double elapsed_s) {
    double span_s = fabs(elapsed_s);
    for (int k = 0; k < tracker->count; k++) {
        tracker->paths[k].undetected_s += span_s;
        tracker->paths[k].age_s += span_s;
        if (k)
            v2i_predict_path(sensor, tracker->paths + k, elapsed_s);
    }
    tracker->clear_power *= larger(1 - span_s * (1 / CLEAR_MEMORY_S), 0);
}

void v2i_tracker_pass_time(v2i_sensor *sensor, v2i_tracker *tracker, double elapsed_s) {
    age_paths(sensor, tracker, elapsed_s);
    if (tracker->count)
        v2i_predict_path(sensor, tracker->paths, elapsed_s);
    v2i_review_paths(sensor, tracker, 0, 0, &(v2i_outcome){0});
}

/* Leaves the followed path's last short step to the filter's stage, where that will run. */
void v2i_tracker_begin(v2i_sensor *sensor, v2i_step_state *step, double elapsed_s,
                       uint32_t planned) {
    v2i_tracker *tracker = step->tracker;
    v2i_input *input = &step->input;
    step->outcome = (v2i_outcome){.result = V2I_UNUSED};
    /* A snapshot is taken under the standing plan, if that was made for about this time. */
    int is_timely = fabs(elapsed_s - sensor->lead_s) <= 2 * sensor->period_s;
    if (fabs(elapsed_s) > LONGEST_STEP_S) {
        v2i_tracker_pass_time(sensor, tracker, elapsed_s);
        elapsed_s = 0;
    }
    age_paths(sensor, tracker, elapsed_s);
    step->is_linear = 0;
    if (!sensor->patterns) {
        tracker->is_radio = input->kind == V2I_CHAINS;
        if (input->count && !input->plan)
            input->plan =
                planned && is_timely ? planned : v2i_tracker_plan(sensor, tracker, elapsed_s, 0);
        step->is_linear = input->count && v2i_samples_begin(sensor, step, elapsed_s);
    }
    if (tracker->count && !step->is_linear)
        v2i_predict_path(sensor, tracker->paths, elapsed_s);
}

/* Spare lanes repeat a car, and so write the same results again. */
void v2i_tracker_filter(v2i_sensor *sensor, v2i_step_state *steps, int count) {
    v2i_step_state *chosen[V2I_MOST_CARS];
    int used = 0, done = 0;
    for (int k = 0; k < count; k++) {
        chosen[used] = steps + k;
        used += steps[k].is_linear;
    }
#ifdef __x86_64__
    for (int width = sensor->array.kernels->cars; width && used - done > 1; done += width) {
        v2i_lanes lanes = {.model = &sensor->model};
        for (int k = 0; k < width; k++) {
            v2i_step_state *step = chosen[done + k < used ? done + k : done];
            lanes.filters[k] = &step->tracker->paths->filter;
            lanes.soundings[k] = &step->linearised;
            lanes.evidence[k] = &step->evidence;
        }
        (width == 8 ? v2i_filter_8_lanes : v2i_filter_4_lanes)(&lanes, 0);
    }
#endif
    for (; done < used; done++)
        v2i_filter_linearly(&sensor->model, &chosen[done]->tracker->paths->filter,
                            &chosen[done]->linearised, &chosen[done]->evidence);
}

void v2i_tracker_finish(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    double time_s = step->input.sounding.time_s;
    step->had_stopgap = tracker->has_stopgap;
    tracker->has_stopgap = 0;
    if (!step->input.count)
        for (int k = 0; k < tracker->count; k++)
            tracker->paths[k].score -= 2 * SCORE_DRIFT;
    else if (sensor->patterns)
        v2i_powers_take(sensor, step);
    else
        v2i_samples_finish(sensor, step);
    v2i_review_paths(sensor, tracker, step->slot, time_s, &step->outcome);
    if (step->had_stopgap | tracker->has_stopgap)
        step->outcome.is_due = 1;
    const v2i_filter *followed = &tracker->paths->filter;
    sensor->beacons[step->slot] = (v2i_beacon){
        time_s,
        tracker->status == V2I_TRACKING ? (float)smaller(followed->power.mean, 1e38) : 0,
        (float)followed->axis[0].rate,
        {(float)followed->axis[0].angle, (float)followed->axis[1].angle}};
}

uint32_t v2i_tracker_plan(v2i_sensor *sensor, v2i_tracker *tracker, double ahead_s, uint32_t seed) {
    tracker->turn++;
    v2i_schedule(sensor, tracker, sensor->patterns ? sensor->patterns->probes : 1);
    return sensor->patterns ? 0 : v2i_samples_plan(sensor, tracker, ahead_s, seed);
}
