/* How well a source in any direction explains a sounding of complex samples. */
#include "tracker/samples.h"

int v2i_is_lit(const v2i_sensor *sensor, const v2i_window *window, const v2i_belief *belief) {
    for (int k = 0; k < V2I_ANGLES && (!k || sensor->model.angles > 1); k++) {
        double beyond = fabs(wrap(belief->psi_rad.at[k] - window->centre_rad.at[k])) -
                        window->half_rad.at[k] - 0.5 * window->beam_rad.at[k];
        if (beyond > 0 && square(beyond) > square(SAME_STDS) * belief->covariance.at[k])
            return 0;
    }
    return 1;
}

/* A much stronger path disturbs through the sidelobes, and a similar one through the beams. */
V2I_RARE void v2i_suppress_others(const v2i_sensor *sensor, v2i_step_state *step,
                                  const v2i_path *own) {
    const v2i_tracker *tracker = step->tracker;
    v2i_measurement *measurement = &step->measurement;
    v2i_planner_load(&sensor->planner, step->input.plan);
    v2i_receiver_clear_nulls(measurement);
    for (const v2i_path *path = tracker->paths; path < tracker->paths + tracker->count; path++) {
        if (path == own || path->state != V2I_CONFIRMED || path->score <= 0)
            continue;
        v2i_belief belief = v2i_extrapolate(sensor, path, 0);
        double power = v2i_power_of(path), own_power = own ? v2i_power_of(own) : 0;
        if (WEAKENED_SHARE * power > own_power ||
            (power > WEAKENED_SHARE * own_power &&
             v2i_is_lit(sensor, &measurement->window, &belief)))
            v2i_receiver_add_null(measurement, belief.psi_rad,
                                  power / larger(v2i_noise_power(tracker), path->filter.residual));
    }
}

/* The direction takes one real dimension for each angle from the residual. */
double v2i_fit_source(const v2i_sensor *sensor, const v2i_measurement *measurement,
                      v2i_pair psi_rad, v2i_evidence *evidence) {
    v2i_response response;
    v2i_complex_double u = {0, 0};
    double gain = 1e-9 * sensor->array.full_gain, others = measurement->alive - 1;
    v2i_receiver_respond(measurement, psi_rad, &response);
    for (int n = 0; n < sensor->array.chains; n++) {
        gain += energy(v2i_value(&response, n));
        u = plus(u, conj_times(v2i_value(&response, n), widened(measurement->samples[n])));
    }
    evidence->fit = energy(u) / gain;
    evidence->residual = others ? larger(measurement->energy - evidence->fit, 0) : 0;
    evidence->freedom = others - 0.5 * smaller(2 * others, sensor->model.angles);
    return gain;
}

/* The log-likelihood ratio has Student's form, as the noise power rests on only k samples,
 * `trusted`: (k + N) log((k sigma^2 + |y|^2) / (k sigma^2 + |y|^2 - c fit)) - log(1 + snr) */
V2I_RARE V2I_FLAT void v2i_fill_grid(const v2i_sensor *sensor, const v2i_measurement *measurement,
                                     const v2i_belief *prior, double power, double noise_power,
                                     double trusted, v2i_grid *grid) {
    const v2i_window *window = &measurement->window;
    v2i_grid_span(grid, sensor->model.angles, prior, window->centre_rad,
                  pair_plus(window->half_rad, 0.5, window->beam_rad), sensor->array.beam_rad);
    /* A direction between the points leaves a share of the signal that grows as the step squared.
     */
    double lost = smaller(square(v2i_array_beams(&sensor->array, grid->step_rad)), 1) / 4;
    double floor =
        noise_power +
        lost * larger(measurement->energy - SCAN_ENERGY * measurement->alive * noise_power, 0);
    double total = trusted * floor + measurement->energy;
    for (int point = 0; point < v2i_grid_points(grid); point++) {
        v2i_evidence evidence;
        double snr =
            v2i_fit_source(sensor, measurement, v2i_grid_direction(grid, point), &evidence) *
            (power / floor);
        double left = larger(1 - evidence.fit * snr / ((1 + snr) * total), 1e-12);
        grid->log_ratio[point] =
            (float)(-(trusted + measurement->alive) * log(left) - quick_log(1 + snr));
    }
}
