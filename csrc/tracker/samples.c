/* Takes a sounding of complex samples: each path that its beams light is weighed against the
 * others as interference, and what none explains is scanned for a new one. */
#include "tracker/samples.h"

#include "tracker/linear.h"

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

static void linearise(const v2i_sensor *sensor, v2i_step_state *step, v2i_pair psi_rad) {
    step->linearised.psi_rad[0] = psi_rad.at[0];
    step->linearised.psi_rad[1] = psi_rad.at[1];
    v2i_receiver_linearise(&step->measurement, &sensor->planner, psi_rad,
                           &step->linearised.response);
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
    if (!tracker->count || path->state != V2I_CONFIRMED)
        return 0;
    v2i_belief belief = v2i_extrapolate(sensor, path, elapsed_s);
    if (!v2i_is_lit(sensor, &measurement->window, &belief) ||
        !is_sharp(sensor, tracker, path, &belief))
        return 0;
    if (tracker->count > 1)
        v2i_suppress_others(sensor, step, path);
    describe(sensor, step, path, elapsed_s);
    linearise(sensor, step, step->predicted_rad = belief.psi_rad);
    return 1;
}

static void weigh_on_grid(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                          const v2i_belief *prior) {
    const v2i_measurement *measurement = &step->measurement;
    const v2i_linearised *given = &step->linearised;
    v2i_evidence *evidence = &step->evidence;
    /* A beam that is pointed with an error of variance B, in beamwidths, keeps
     * 1 / sqrt(1 + 2 pi^2 B / 3) of its gain on average. Only a path that makes up for that can
     * be found again, so a fainter one is not assumed. */
    double loss = sqrt(1 + 2 * square(V2I_PI) / 3 *
                               v2i_array_variance_beams(&sensor->array, prior->covariance));
    double least_snr = smaller(LEAST_SNR * square(loss), FAINT_SNR);
    double least_power =
        larger(given->least_power, least_snr * v2i_unit_power(sensor, step->tracker));
    double power =
        v2i_assumed_power(&path->filter, v2i_loudest_power(sensor, measurement), least_power);
    int is_faint = path->state == V2I_CONFIRMED &&
                   v2i_power_of(path) < FAINT_SNR * v2i_unit_power(sensor, step->tracker);
    v2i_grid grid;
    double diffuse = v2i_diffuse_power(&path->filter, given->noise_power);
    v2i_fill_grid(sensor, measurement, prior, power, given->noise_power + diffuse,
                  is_faint ? FAINT_TRUSTED_SAMPLES : TRUSTED_SAMPLES, &grid);
    v2i_grid_weigh(&grid, prior, evidence);
    v2i_pair psi_rad = prior->psi_rad;
    for (int k = 0; k < grid.angles; k++)
        psi_rad.at[k] +=
            evidence->score[k] / (evidence->information[k] + 1 / prior->covariance.at[k]);
    /* Where a path may be faint, the best of many directions would only overstate its power. */
    double log_ratio = evidence->log_ratio;
    double gain =
        v2i_fit_source(sensor, measurement, v2i_grid_direction(&grid, grid.best), evidence);
    if (log_ratio < BEST_SOUNDING / 2) {
        v2i_evidence at_mean;
        gain = v2i_fit_source(sensor, measurement, psi_rad, &at_mean) / loss;
        evidence->fit = at_mean.fit;
    }
    v2i_detect(&sensor->model, &path->filter, given, gain, measurement->energy, evidence);
    evidence->log_ratio = log_ratio + v2i_diffuse_ratio(measurement->energy, given->alive, diffuse,
                                                        given->noise_power);
    v2i_update(&sensor->model, sensor->model.angles, 0, &path->filter, evidence);
    /* Power that cannot be placed within a beam does not keep a path alive. */
    v2i_belief after = v2i_extrapolate(sensor, path, 0);
    if (path->state == V2I_CONFIRMED &&
        v2i_array_variance_beams(&sensor->array, after.covariance) > 1)
        evidence->log_ratio = smaller(evidence->log_ratio, -SCORE_DRIFT);
}

/* Returns whether the sounding lights the path, and then sets the step's evidence. */
V2I_RARE static int observe(v2i_sensor *sensor, v2i_step_state *step, v2i_path *path) {
    v2i_belief belief = v2i_extrapolate(sensor, path, 0);
    if (path->state == V2I_HIDDEN || !v2i_is_lit(sensor, &step->measurement.window, &belief))
        return 0;
    if (path == step->tracker->paths)
        step->predicted_rad = belief.psi_rad;
    v2i_suppress_others(sensor, step, path);
    describe(sensor, step, path, 0);
    if (is_sharp(sensor, step->tracker, path, &belief)) {
        linearise(sensor, step, belief.psi_rad);
        v2i_filter_linearly(&sensor->model, &path->filter, &step->linearised, &step->evidence);
    } else {
        weigh_on_grid(sensor, step, path, &belief);
    }
    return 1;
}

static void take_out_path(const v2i_tracker *tracker, const v2i_path *path,
                          const v2i_evidence *evidence, v2i_leftover *left) {
    if (evidence->weight > MAIN_LOBE)
        v2i_take_out(left, evidence,
                     MISFIT_SHARE * larger(evidence->fit, evidence->peak) +
                         v2i_diffuse_power(&path->filter, tracker->noise.mean));
}

/* Under a strong path the residual is mostly misfit, and says little of the noise. */
static void learn_noise(const v2i_sensor *sensor, v2i_tracker *tracker, const v2i_leftover *left) {
    if (!(left->samples > 0 && left->energy > 0))
        return;
    v2i_level *noise = &tracker->noise;
    double value = left->energy / left->samples, per_noise = 1 / (noise->mean + 1e-100);
    double weight = left->samples / square(1 + left->doubt * per_noise);
    v2i_reading reading = {value, value * per_noise, left->samples, weight,
                           noise->mean * (1 + NOISE_CLIP_STDS / sqrt(left->samples))};
    /* A young estimate may hold signal, and so falls sooner. */
    double threshold = sensor->model.step_score;
    if (value < noise->mean)
        threshold = smaller(threshold, (BEST_SOUNDING - 1) * (1 + 0.5 / left->samples) +
                                           noise->count / TRUSTED_SAMPLES);
    double step = v2i_level_learn(noise, reading, NOISE_SAMPLES, threshold);
    /* The weights are relative to the level, so one that has fallen rests on less. */
    if (step < 0)
        noise->count *= square(smaller(noise->mean * per_noise + MISFIT_SHARE, 1));
    for (v2i_path *path = tracker->paths; step && path < tracker->paths + tracker->count; path++) {
        path->filter.residual = noise->mean;
        if (step > 0 && path->state == V2I_TENTATIVE)
            path->score = smaller(path->score, 0);
    }
}

/* The correlation of these samples with the last ones that lit a tentative path. */
static double correlate(v2i_tracker *tracker, const v2i_measurement *measurement, int chains) {
    double product = 0, now = 1e-150, before = 1e-150;
    for (int n = 0; n < chains; n++) {
        v2i_complex_double last = widened(tracker->last_samples[n]),
                           raw = widened(measurement->raw[n]);
        product += conj_times(last, raw).re;
        now += energy(raw);
        before += energy(last);
        tracker->last_samples[n] = measurement->raw[n];
    }
    return product / (sqrt(now) * sqrt(before));
}

/* Weighs the tentative paths, and adds the sounding to their tests.
 *
 * They must not explain away a step of the noise. So their tests take the direction that was
 * predicted, and not one that was chosen to fit. Nor do they teach the noise. */
V2I_RARE static void weigh_tentative(v2i_sensor *sensor, v2i_step_state *step, v2i_leftover *left,
                                     v2i_leftover *noise) {
    v2i_tracker *tracker = step->tracker;
    const v2i_measurement *measurement = &step->measurement;
    const v2i_leftover beside_confirmed = *left;
    v2i_evidence *evidence = &step->evidence;
    double most_power = 0, correlation = NAN; /* of the paths that are lit */
    unsigned unlit = 0;
    for (int k = 0; k < tracker->count; k++) {
        v2i_path *path = tracker->paths + k;
        if (path->state != V2I_TENTATIVE)
            continue;
        v2i_pair predicted_rad = v2i_direction_of(path);
        if (!observe(sensor, step, path)) {
            unlit |= 1u << k;
            continue;
        }
        v2i_score_path(sensor, step, path, evidence);
        /* It began on a sidelobe, so its way from there to the source is neither motion nor
         * fading. */
        if (WEAKENED_SHARE * evidence->power_ratio > 1) {
            v2i_forget_rates(sensor, path);
            path->filter.flutter = STEADY_FADING / 2;
        }
        if (tracker->is_radio && isnan(correlation))
            correlation = correlate(tracker, measurement, sensor->array.chains);
        path->unplanned += tracker->is_radio ? correlation : 0;
        most_power = larger(most_power, v2i_power_of(path));
        take_out_path(tracker, path, evidence, left);
        v2i_fit_source(sensor, measurement, predicted_rad, evidence);
        evidence->freedom = measurement->alive - 1;
        v2i_tally_add(&path->along, evidence->weight * evidence->fit, evidence->weight);
        v2i_tally_add(&path->beside, evidence->residual, evidence->freedom);
        noise->samples = 0;
    }
    for (int k = 0; unlit >> k; k++)
        if (unlit >> k & 1 && v2i_power_of(tracker->paths + k) >= most_power)
            v2i_tally_add(&tracker->paths[k].elsewhere, beside_confirmed.energy,
                          beside_confirmed.samples);
}

/* A strong path that the beams leave out still shows in their sidelobes. Several chains can take
 * that out, and then only its scattered paths remain. */
V2I_RARE static void take_out_sidelobes(v2i_sensor *sensor, v2i_step_state *step,
                                        v2i_leftover *noise) {
    const v2i_path *path = step->tracker->paths;
    v2i_measurement *measurement = &step->measurement;
    noise->doubt = MISFIT_SHARE * v2i_power_of(path);
    if (measurement->alive < 2 || noise->doubt < MISFIT_SHARE * step->tracker->noise.mean)
        return;
    v2i_evidence evidence;
    v2i_planner_load(&sensor->planner, step->input.plan);
    v2i_receiver_clear_nulls(measurement);
    v2i_fit_source(sensor, measurement, v2i_direction_of(path), &evidence);
    *noise = (v2i_leftover){evidence.residual, measurement->alive - 1, MISFIT_SHARE * noise->doubt};
}

/* Only a path that is alone in its beams shows the receiver's own errors. */
static void teach_receiver(v2i_sensor *sensor, v2i_step_state *step, const v2i_leftover *left,
                           int is_followed, int has_tentative) {
    v2i_tracker *tracker = step->tracker;
    double noise = v2i_noise_power(tracker);
    int is_clipped = step->measurement.is_clipped && step->measurement.energy > LOUD_SNR * noise;
    tracker->clipping += (is_clipped - tracker->clipping) * (1 / CHANNEL_SOUNDINGS);
    tracker->clipping *= tracker->clipping > 1e-3;
    const v2i_filter *followed = &tracker->paths->filter;
    int is_loud = !is_clipped && step->measurement.raw_energy > LOUD_SNR * noise;
    int is_suspect =
        is_followed && larger(followed->spread, followed->misfit.share[0]) > SUSPECT_MISFIT;
    if (is_loud && is_suspect)
        v2i_receiver_suspect(&sensor->receiver);
    /* With swapped cables, a path may never be confirmed. */
    if (is_loud && (is_suspect || has_tentative || tracker->status != V2I_TRACKING))
        v2i_receiver_test_wiring(&sensor->receiver, &sensor->planner, &step->measurement);
    if (is_followed && !step->measurement.nulls && v2i_tracker_detects(tracker) && !is_clipped)
        v2i_receiver_learn_from_path(&sensor->receiver, &sensor->planner, &step->measurement,
                                     step->predicted_rad, noise);
    else
        v2i_receiver_learn(&sensor->receiver, &step->measurement, noise,
                           !left->doubt && !has_tentative &&
                               left->energy < RESIDUAL_CLIP * left->samples * noise,
                           step->input.sounding.time_s);
}

/* Weighs each path that the sounding lights, and then searches what they leave. */
void v2i_samples_finish(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    v2i_leftover left = {step->measurement.raw_energy, step->measurement.alive, 0};
    int is_followed = 0, has_tentative = 0;
    for (int k = 0; k < tracker->count; k++) {
        v2i_path *path = tracker->paths + k;
        has_tentative |= path->state == V2I_TENTATIVE;
        if (path->state != V2I_CONFIRMED ||
            !((!k && step->is_linear) || observe(sensor, step, path)))
            continue;
        v2i_score_path(sensor, step, path, &step->evidence);
        take_out_path(tracker, path, &step->evidence, &left);
        is_followed |= !k && left.doubt;
    }
    int is_resting = !tracker->is_radio || (sensor->receiver.resting && !tracker->clipping &&
                                            !step->measurement.is_clipped);
    if (is_followed && is_resting && v2i_can_wait(tracker))
        return;
    v2i_leftover noise = left;
    if (tracker->is_radio)
        teach_receiver(sensor, step, &left, is_followed, has_tentative);
    if (!left.doubt && tracker->status == V2I_TRACKING)
        take_out_sidelobes(sensor, step, &noise);
    if (has_tentative)
        weigh_tentative(sensor, step, &left, &noise);
    v2i_search(sensor, step, &left);
    learn_noise(sensor, tracker, v2i_is_swamped(sensor) ? &left : &noise);
}
