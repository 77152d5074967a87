/* Takes a sounding of complex samples: each path that its beams light is weighed against the
 * others as interference, and what none explains is scanned for a new one. */
#include "tracker/grid.h"
#include "tracker/linear.h"

static int is_lit(const v2i_sensor *sensor, const v2i_window *window, const v2i_belief *belief) {
    for (int k = 0; k < sensor->model.angles; k++) {
        double beyond = fabs(wrap(belief->psi_rad.at[k] - window->centre_rad.at[k])) -
                        window->half_rad.at[k] - 0.5 * window->beam_rad.at[k];
        if (beyond > 0 && square(beyond) > square(SAME_STDS) * belief->covariance.at[k])
            return 0;
    }
    return 1;
}

/* Whitens the measurement against the confirmed paths that could disturb `own`, or with NULL all.
 * first_elapsed_s: the time that the followed path has yet to be moved on by. */
V2I_RARE static void suppress_others(const v2i_sensor *sensor, v2i_step_state *step,
                                     const v2i_path *own) {
    const v2i_tracker *tracker = step->tracker;
    v2i_measurement *measurement = &step->measurement;
    v2i_receiver_clear_nulls(measurement);
    for (const v2i_path *path = tracker->paths; path < tracker->paths + tracker->count; path++) {
        if (path == own || path->state != V2I_CONFIRMED || path->score <= 0)
            continue;
        v2i_belief belief = v2i_extrapolate(sensor, path, 0);
        double power = v2i_power_of(path), own_power = own ? v2i_power_of(own) : 0;
        if (WEAKENED_SHARE * power > own_power ||
            (power > WEAKENED_SHARE * own_power && is_lit(sensor, &measurement->window, &belief)))
            v2i_receiver_add_null(measurement, belief.psi_rad,
                                  power / larger(v2i_noise_power(tracker), path->filter.residual));
    }
}

/* Sets all of `linearised` but the response. */
static void describe(const v2i_sensor *sensor, v2i_step_state *step, const v2i_path *path,
                     double elapsed_s) {
    const v2i_measurement *measurement = &step->measurement;
    v2i_linearised *given = &step->linearised;
    given->noise_power = v2i_noise_power(step->tracker);
    given->shape = measurement->window.shape + 1;
    given->elapsed_s = elapsed_s;
    given->alive = measurement->alive;
    given->widening = measurement->window.widening;
    given->least_power = v2i_least_power(sensor, step->tracker, path);
    v2i_copy_samples(given->samples, measurement->samples, sensor->array.chains);
}

static int is_sharp(const v2i_sensor *sensor, const v2i_tracker *tracker, const v2i_path *path,
                    const v2i_belief *belief) {
    int is_faint = v2i_power_of(path) < FAINT_SNR * v2i_unit_power(sensor, tracker);
    return v2i_array_variance_beams(&sensor->array, belief->covariance) <=
           square(is_faint ? FAINT_LINEAR_BEAMS : LINEAR_BEAMS);
}

static void linearise(v2i_step_state *step, v2i_pair psi_rad) {
    step->linearised.psi_rad[0] = psi_rad.at[0];
    step->linearised.psi_rad[1] = psi_rad.at[1];
    v2i_receiver_respond(&step->measurement, psi_rad, 1, &step->linearised.response);
}

/* Before any noise has been heard, most of a sounding is taken for signal. */
static void take_noise_power(v2i_tracker *tracker, const v2i_step_state *step) {
    double told = step->input.sounding.noise_power;
    if (told)
        tracker->told_noise = told;
    if (!tracker->noise.count)
        tracker->noise.mean = told ? told : step->measurement.energy / (4 * SCAN_ENERGY);
}

int v2i_samples_begin(v2i_sensor *sensor, v2i_step_state *step, double elapsed_s) {
    v2i_tracker *tracker = step->tracker;
    v2i_measurement *measurement = &step->measurement;
    v2i_receiver_measure(&sensor->receiver, &sensor->planner, step->input.plan, tracker->is_radio,
                         step->input.samples, measurement);
    if (!(measurement->energy > 0)) {
        step->input.count = 0;
        return 0;
    }
    take_noise_power(tracker, step);
    const v2i_path *path = tracker->paths;
    if (!tracker->count || path->state == V2I_HIDDEN)
        return 0;
    v2i_belief belief = v2i_extrapolate(sensor, path, elapsed_s);
    if (!is_lit(sensor, &measurement->window, &belief) || !is_sharp(sensor, tracker, path, &belief))
        return 0;
    if (tracker->count > 1)
        suppress_others(sensor, step, path);
    describe(sensor, step, path, elapsed_s);
    linearise(step, step->predicted_rad = belief.psi_rad);
    return 1;
}

/* The energy that a source in this direction explains. gain: out, |a|^2. */
static double fit_at(const v2i_sensor *sensor, const v2i_measurement *measurement, v2i_pair psi_rad,
                     double *gain) {
    v2i_response response;
    v2i_number u = {0, 0};
    v2i_receiver_respond(measurement, psi_rad, 0, &response);
    *gain = 1e-9 * sensor->array.full_gain;
    for (int n = 0; n < sensor->array.chains; n++) {
        *gain += energy(v2i_value(&response, n));
        u = plus(u, conj_times(v2i_value(&response, n), widened(measurement->samples[n])));
    }
    return energy(u) / *gain;
}

/* The log-likelihood ratio has Student's form, as the noise power rests on few samples:
 *   (k + N) log((k sigma^2 + |y|^2) / (k sigma^2 + |y|^2 - c fit)) - log(1 + snr) */
static void fill_grid(const v2i_sensor *sensor, const v2i_measurement *measurement,
                      const v2i_belief *prior, double power, double noise, v2i_grid *grid) {
    const v2i_window *window = &measurement->window;
    v2i_grid_span(grid, sensor->model.angles, prior, window->centre_rad,
                  pair_plus(window->half_rad, 0.5, window->beam_rad), sensor->array.beam_rad);
    /* A direction between the points leaves a share of the signal that grows as the step squared. */
    double lost = smaller(square(v2i_array_beams(&sensor->array, grid->step_rad)), 1) / 4;
    double total = TRUSTED_SAMPLES * (noise + lost * measurement->energy) + measurement->energy;
    for (int point = 0; point < v2i_grid_points(grid); point++) {
        double gain, fit = fit_at(sensor, measurement, v2i_grid_direction(grid, point), &gain);
        double snr = power * gain / (noise + lost * measurement->energy);
        double left = larger(1 - fit * snr / ((1 + snr) * total), 1e-12);
        grid->log_ratio[point] =
            (float)(-(TRUSTED_SAMPLES + measurement->alive) * log(left) - quick_log(1 + snr));
    }
}

/* Sets the fit and the residual for a source in this direction. Returns |a|^2. */
static double explain(const v2i_sensor *sensor, const v2i_measurement *measurement,
                      v2i_pair psi_rad, v2i_evidence *evidence) {
    double gain, others = measurement->alive - 1;
    evidence->fit = fit_at(sensor, measurement, psi_rad, &gain);
    evidence->residual = others ? larger(measurement->energy - evidence->fit, 0) : 0;
    evidence->freedom = others - 0.5 * smaller(others, sensor->model.angles);
    return gain;
}

/* The power at one element of a source that alone gave these samples, from within a beam. */
static double loudest_power(const v2i_sensor *sensor, const v2i_measurement *measurement) {
    return measurement->energy * measurement->window.widening / sensor->array.full_gain;
}

static void weigh_on_grid(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                          const v2i_belief *prior) {
    const v2i_measurement *measurement = &step->measurement;
    const v2i_linearised *given = &step->linearised;
    v2i_evidence *evidence = &step->evidence;
    double power =
        v2i_assumed_power(&path->filter, loudest_power(sensor, measurement), given->least_power);
    v2i_grid grid;
    fill_grid(sensor, measurement, prior, power, given->noise_power, &grid);
    v2i_grid_weigh(&grid, prior, evidence);
    v2i_pair psi_rad = prior->psi_rad;
    for (int k = 0; k < grid.angles; k++)
        psi_rad.at[k] +=
            evidence->score[k] / (evidence->information[k] + 1 / prior->covariance.at[k]);
    /* Where a path may be faint, the best of many directions would only overstate its power. */
    double log_ratio = evidence->log_ratio;
    if (log_ratio > BEST_SOUNDING / 2)
        psi_rad = v2i_grid_direction(&grid, grid.best);
    v2i_detect(&sensor->model, &path->filter, given, explain(sensor, measurement, psi_rad, evidence),
               evidence);
    evidence->log_ratio = log_ratio;
    v2i_update(&sensor->model, sensor->model.angles, 0, &path->filter, evidence);
}

/* Returns whether the sounding lights the path, and then sets the step's evidence. */
V2I_RARE static int observe(v2i_sensor *sensor, v2i_step_state *step, v2i_path *path) {
    v2i_belief belief = v2i_extrapolate(sensor, path, 0);
    if (path->state == V2I_HIDDEN || !is_lit(sensor, &step->measurement.window, &belief))
        return 0;
    v2i_planner_load(&sensor->planner, step->input.plan);
    suppress_others(sensor, step, path);
    describe(sensor, step, path, 0);
    if (is_sharp(sensor, step->tracker, path, &belief)) {
        linearise(step, belief.psi_rad);
        v2i_filter_linearly(&sensor->model, &path->filter, &step->linearised, &step->evidence);
    } else {
        weigh_on_grid(sensor, step, path, &belief);
    }
    return 1;
}

/* What is left of a sounding once the paths that it lights are taken out. */
typedef struct {
    double energy, samples;
    double fit; /* of the strongest of those paths */
} leftover;

static void take_out(leftover *left, const v2i_evidence *evidence) {
    if (evidence->residual < left->energy)
        *left = (leftover){evidence->residual, evidence->freedom, evidence->fit};
}

/* Whether a source shows in much of any sweep, so that the noise is only heard once a scan has
 * taken the source out. */
static int is_swamped(const v2i_sensor *sensor) {
    return sensor->sweep_plans <= WIDE_SWEEP_PLANS && sensor->array.chains > 1;
}

/* Looks for a new path in all that the beams cover. */
V2I_RARE static void scan(v2i_sensor *sensor, v2i_step_state *step, double least_energy,
                          leftover *left) {
    v2i_tracker *tracker = step->tracker;
    const v2i_measurement *measurement = &step->measurement;
    double noise = v2i_noise_power(tracker), log_ratio;
    v2i_planner_load(&sensor->planner, step->input.plan);
    suppress_others(sensor, step, NULL);
    if (!(measurement->energy > least_energy))
        return;
    v2i_grid grid;
    v2i_evidence evidence;
    fill_grid(sensor, measurement, NULL, loudest_power(sensor, measurement), noise, &grid);
    v2i_belief peak = v2i_grid_peak(&grid, measurement->window.beam_rad, &log_ratio);
    double gain = explain(sensor, measurement, v2i_grid_direction(&grid, grid.best), &evidence);
    double power = (evidence.fit - noise) / larger(gain, MAIN_LOBE * sensor->array.full_gain /
                                                             measurement->window.widening);
    int is_new = log_ratio > HINT_SCORE && power > v2i_rival_power(sensor, tracker) &&
                 (tracker->noise.count || tracker->told_noise);
    if (is_new || (is_swamped(sensor) && evidence.freedom))
        take_out(left, &evidence);
    v2i_path *path = is_new ? v2i_start_path(sensor, tracker, peak, power) : NULL;
    if (!path)
        return;
    path->score = smaller(log_ratio, BEST_SOUNDING);
    path->filter.power = (v2i_level){.mean = power, .count = 0.5};
    path->filter.residual = larger(noise, evidence.residual / larger(evidence.freedom, 1));
    v2i_copy_samples(tracker->last_samples, measurement->raw, sensor->array.chains);
}

static void scan_if_unexplained(v2i_sensor *sensor, v2i_step_state *step, leftover *left) {
    const v2i_tracker *tracker = step->tracker;
    double least = !is_swamped(sensor) || left->fit ? SCAN_ENERGY * v2i_noise_power(tracker) : 0;
    if (left->fit)
        least *= 2;
    if (left->energy <= least)
        return;
    least = larger(least, 0.5 * v2i_rival_power(sensor, tracker) * sensor->array.full_gain /
                              step->measurement.window.widening);
    if (left->energy > least)
        scan(sensor, step, least, left);
}

/* Under a strong path the residual is mostly misfit, and says little of the noise. */
static void learn_noise(const v2i_sensor *sensor, v2i_tracker *tracker, const leftover *left) {
    if (!(left->samples > 0 && left->energy > 0))
        return;
    v2i_level *noise = &tracker->noise;
    double value = left->energy / left->samples, per_noise = 1 / (noise->mean + 1e-100);
    double weight = left->samples / square(1 + MISFIT_SHARE * left->fit * per_noise);
    v2i_reading reading = {value, value * per_noise, left->samples, weight,
                           noise->mean * (RESIDUAL_CLIP + 2 / left->samples)};
    /* A young estimate may hold signal, and yields sooner. */
    double threshold = smaller(sensor->model.step_score, BEST_SOUNDING + noise->count / TRUSTED_SAMPLES - 1);
    if (v2i_level_learn(noise, reading, NOISE_SAMPLES, value < noise->mean ? threshold : sensor->model.step_score))
        for (int k = 0; k < tracker->count; k++)
            tracker->paths[k].filter.residual = noise->mean;
}

/* The correlation of these samples with the last ones that were taken for a tentative path. */
V2I_RARE static double correlate(v2i_tracker *tracker, const v2i_measurement *measurement,
                                 int chains) {
    double product = 0, now = 1e-150, before = 1e-150;
    for (int n = 0; n < chains; n++) {
        v2i_number last = widened(tracker->last_samples[n]), raw = widened(measurement->raw[n]);
        product += conj_times(last, raw).re;
        now += energy(raw);
        before += energy(last);
        tracker->last_samples[n] = measurement->raw[n];
    }
    return product / (sqrt(now) * sqrt(before));
}

/* Only a path that is sharp and alone in its beams shows the receiver's own errors. */
static void teach_receiver(v2i_sensor *sensor, v2i_step_state *step, const leftover *left) {
    v2i_tracker *tracker = step->tracker;
    double noise = v2i_noise_power(tracker);
    int is_clipped = step->measurement.is_clipped && step->measurement.energy > square(SCAN_ENERGY) * noise;
    tracker->clipping += (is_clipped - tracker->clipping) * (1 / CHANNEL_SOUNDINGS);
    tracker->clipping *= tracker->clipping > 1e-3;
    if (step->is_linear && !step->measurement.nulls && v2i_tracker_detects(tracker) && !is_clipped)
        v2i_receiver_learn_from_path(&sensor->receiver, &sensor->planner, &step->measurement,
                                     step->predicted_rad, noise);
    else
        v2i_receiver_learn(&sensor->receiver, &step->measurement, noise,
                           !left->fit && left->energy < RESIDUAL_CLIP * left->samples * noise,
                           step->input.sounding.time_s);
}

void v2i_samples_finish(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    const v2i_measurement *measurement = &step->measurement;
    leftover left = {measurement->raw_energy, measurement->alive, 0};
    unsigned unlit = 0;
    for (int k = 0; k < tracker->count; k++) {
        v2i_path *path = tracker->paths + k;
        if (!(!k && step->is_linear) && !observe(sensor, step, path)) {
            unlit |= (unsigned)(path->state == V2I_TENTATIVE) << k;
            continue;
        }
        v2i_score_path(sensor, step, path, &step->evidence);
        if (path->state == V2I_TENTATIVE && tracker->is_radio)
            path->unplanned += correlate(tracker, measurement, sensor->array.chains);
        if (step->evidence.weight > MAIN_LOBE)
            take_out(&left, &step->evidence);
    }
    for (int k = 0; unlit >> k; k++)
        if (unlit >> k & 1) {
            tracker->paths[k].elsewhere.energy += left.energy;
            tracker->paths[k].elsewhere.samples += left.samples;
        }
    if (tracker->is_radio)
        teach_receiver(sensor, step, &left);
    scan_if_unexplained(sensor, step, &left);
    learn_noise(sensor, tracker, &left);
}
