/* Finds new paths in complex samples. */
#include "support/status.h"
#include "tracker/samples.h"

/* Looks for a path in all that the beams cover, with the known ones suppressed. */
V2I_RARE static void scan(v2i_sensor *sensor, v2i_step_state *step, double least_energy,
                          v2i_leftover *left) {
    v2i_tracker *tracker = step->tracker;
    const v2i_measurement *measurement = &step->measurement;
    double noise = v2i_noise_power(tracker), log_ratio;
    v2i_suppress_others(sensor, step, NULL);
    if (!(measurement->energy > least_energy))
        return;
    v2i_grid grid;
    v2i_evidence evidence;
    v2i_fill_grid(sensor, measurement, NULL, v2i_loudest_power(sensor, measurement), noise,
                  TRUSTED_SAMPLES, &grid);
    v2i_belief peak = v2i_grid_peak(&grid, measurement->window.beam_rad, &log_ratio);
    double gain =
        v2i_fit_source(sensor, measurement, v2i_grid_direction(&grid, grid.best), &evidence);
    double least_gain = MAIN_LOBE * sensor->array.full_gain / measurement->window.widening;
    double power = (evidence.fit - noise) / larger(gain, least_gain);
    if (v2i_is_swamped(sensor) && evidence.freedom)
        v2i_take_out(left, &evidence, MISFIT_SHARE * evidence.fit);
    int is_new = log_ratio > 0 && power > v2i_rival_power(sensor, tracker) &&
                 (tracker->noise.count || tracker->told_noise);
    v2i_path *path = is_new ? v2i_start_path(sensor, tracker, peak, power) : NULL;
    if (!path)
        return;
    path->score = smaller(log_ratio, BEST_SOUNDING);
    path->filter.power = (v2i_level){.mean = power, .count = 0.5};
    path->filter.residual = larger(noise, evidence.residual / larger(evidence.freedom, 1));
    v2i_copy_samples(tracker->last_samples, measurement->raw, sensor->array.chains);
}

/* An array with two chains for every three elements hears most directions at once. When it misses
 * its path, it loses nothing by pointing at the loudest direction, however faint that is. A miss is
 * only sure if the path was strong and does not fade. Otherwise the other direction must be louder
 * beyond chance, and than the path's mean. */
V2I_RARE static void find_a_stopgap(v2i_sensor *sensor, v2i_step_state *step, int had_one) {
    v2i_tracker *tracker = step->tracker;
    const v2i_path *path = tracker->paths;
    const double full_gain = sensor->array.full_gain, noise = v2i_noise_power(tracker);
    v2i_measurement *measurement = &step->measurement;
    v2i_evidence followed, loudest;
    v2i_planner_load(&sensor->planner, step->input.plan);
    v2i_receiver_clear_nulls(measurement);
    /* A direction that these beams leave out keeps its last power. */
    if (had_one && tracker->stopgap_fit > WEAKENED_SHARE * measurement->energy &&
        v2i_fit_source(sensor, measurement, tracker->stopgap_rad, &loudest) <
            (1 - WEAKENED_SHARE) * full_gain) {
        tracker->has_stopgap = 1;
        return;
    }
    int is_tracking = tracker->status == V2I_TRACKING;
    int is_sure = !is_tracking || (tracker->clear_power * full_gain > STOPGAP_SNR * noise &&
                                   v2i_fading(&path->filter) < 2 * STEADY_FADING);
    double gain = v2i_fit_source(sensor, measurement, v2i_direction_of(path), &followed);
    double least = STOPGAP_GAIN * followed.fit +
                   (is_sure ? 0 : larger(STOPGAP_SNR * noise, v2i_power_of(path) * gain));
    if (measurement->energy < least || (is_tracking && gain < MAIN_LOBE * full_gain))
        return;
    v2i_grid grid;
    double log_ratio;
    v2i_fill_grid(sensor, measurement, NULL, v2i_loudest_power(sensor, measurement),
                  MISFIT_SHARE * measurement->energy, TRUSTED_SAMPLES, &grid);
    v2i_pair reach_rad = pair_scaled(measurement->window.beam_rad, 0.5);
    tracker->stopgap_rad = v2i_grid_peak(&grid, reach_rad, &log_ratio).psi_rad;
    v2i_fit_source(sensor, measurement, tracker->stopgap_rad, &loudest);
    tracker->stopgap_fit = loudest.fit;
    /* While the car is heard well, a source beyond its beam may be an emitter. */
    int is_heard = is_tracking && smaller(followed.fit / full_gain, v2i_power_of(path)) >
                                      WEAKENED_SHARE * tracker->clear_power;
    v2i_pair off_rad = pair_apart(tracker->stopgap_rad, v2i_direction_of(path));
    tracker->has_stopgap =
        loudest.fit > least && (!is_heard || v2i_array_beams(&sensor->array, off_rad) < 1);
}

/* Sets each point of the grid to minus the share of the kept soundings' energy that a steady source
 * in its direction leaves unexplained. Returns that source's power at the best point. */
static double match_on(v2i_sensor *sensor, const v2i_tracker *tracker, v2i_grid *grid) {
    float along[V2I_GRID_POINTS] = {0}, gains[V2I_GRID_POINTS] = {0};
    double total = 1e-300, most = 0, power = 0;
    for (int k = 0; k < V2I_KEPT_SOUNDINGS; k++)
        total += square(tracker->kept[k].amplitude);
    for (int k = 0; k < V2I_KEPT_SOUNDINGS; k++) {
        v2i_planner_load(&sensor->planner, tracker->kept[k].plan);
        for (int point = 0; point < v2i_grid_points(grid); point++) {
            v2i_response response;
            v2i_array_respond(&sensor->array, v2i_grid_direction(grid, point), 0, &response);
            double gain = energy(v2i_value(&response, 0));
            along[point] += (float)(sqrt(gain / total) * tracker->kept[k].amplitude);
            gains[point] += (float)gain;
        }
    }
    for (int point = 0; point < v2i_grid_points(grid); point++) {
        double explained = square(along[point]) / (gains[point] + 1e-30);
        grid->log_ratio[point] = (float)(explained - 1);
        if (explained >= most) {
            most = explained;
            power = explained * total / (gains[point] + 1e-30);
            grid->best = point;
        }
    }
    return power;
}

/* One chain of a small array hears a strong source under every plan, so its sidelobes pass for
 * noise. But a steady source's amplitudes follow the plans' patterns, and noise does not: under
 * any pattern it leaves at least 1 - pi / 4 of its energy unexplained. */
V2I_RARE static void match_patterns(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    const v2i_array *array = &sensor->array;
    tracker->kept[tracker->kept_count++] =
        (v2i_kept){step->input.plan, (float)sqrt(step->measurement.raw_energy)};
    if (tracker->kept_count < V2I_KEPT_SOUNDINGS)
        return;
    tracker->kept_count = 0;
    v2i_grid grid;
    v2i_belief found = {0};
    v2i_grid_span(&grid, array->angles, NULL, found.psi_rad, (v2i_pair){{V2I_PI, V2I_PI}},
                  array->beam_rad);
    match_on(sensor, tracker, &grid);
    found.psi_rad = v2i_grid_direction(&grid, grid.best);
    for (int k = 0; k < array->angles; k++)
        found.covariance.at[k] = square(grid.step_rad.at[k] / GRID_STDS);
    v2i_grid_span(&grid, array->angles, &found, found.psi_rad, grid.step_rad, array->beam_rad);
    double power = match_on(sensor, tracker, &grid), left = 1e-6 - grid.log_ratio[grid.best];
    double log_ratio = 0.5 * V2I_KEPT_SOUNDINGS * log((1 - V2I_PI / 4) / left);
    if (!(log_ratio > sensor->confirm_score + log(V2I_GRID_POINTS)))
        return;
    found.psi_rad = v2i_grid_direction(&grid, grid.best);
    v2i_path *path = v2i_start_path(sensor, tracker, found, INFINITY);
    /* It has kept its direction for as long as the kept soundings took. */
    for (int k = 0; k < array->angles; k++) {
        v2i_axis *x = path->filter.axis + k;
        v2i_axis still = {.angle = x->angle, .aa = found.covariance.at[k], .cc = x->cc};
        still.rr = square(array->beam_rad.at[k] / (V2I_KEPT_SOUNDINGS * sensor->period_s));
        *x = still;
    }
    path->score = log_ratio;
    path->is_matched = 1;
    path->filter.power = (v2i_level){.mean = power, .count = V2I_KEPT_SOUNDINGS};
    tracker->noise = (v2i_level){.mean = left * power * array->full_gain, .count = TRUSTED_SAMPLES};
}

void v2i_search(v2i_sensor *sensor, v2i_step_state *step, v2i_leftover *left) {
    v2i_tracker *tracker = step->tracker;
    const v2i_array *array = &sensor->array;
    if (3 * array->chains >= 2 * array->antennas && v2i_has_track(tracker->status))
        find_a_stopgap(sensor, step, step->had_stopgap);
    if (array->chains == 1 && sensor->sweep_plans <= 2 * V2I_KEPT_SOUNDINGS &&
        tracker->status != V2I_TRACKING)
        match_patterns(sensor, step);
    /* Beside a path, chance has twice the room. Where any sounding holds the source, the noise
     * estimate may hold it too, and then sets no bar. */
    double bars = left->doubt ? 2 : !v2i_is_swamped(sensor);
    double least = bars * SCAN_ENERGY * v2i_noise_power(tracker);
    if (left->energy <= least)
        return;
    least = larger(least, 0.5 * v2i_rival_power(sensor, tracker) * array->full_gain /
                              step->measurement.window.widening);
    if (left->energy > least)
        scan(sensor, step, least, left);
}
