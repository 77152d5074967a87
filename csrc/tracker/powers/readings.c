/* Takes a sounding of powers: each path that its beams light is weighed with the others' powers
 * added to the floor, and a reading that none explains starts a new one. */
#include "tracker/powers/likelihood.h"
#include "tracker/update.h"

#define DYNAMIC_RANGE 1e6 /* of one sounding, which keeps single precision finite */

/* The highest share of its best gain that a path may give a beam, within its uncertainty. */
typedef struct {
    table_place places[1 + 2 * V2I_ANGLES];
    float per_best[1 + 2 * V2I_ANGLES];
    int count;
} footprint;

static void find_footprint(const v2i_sensor *sensor, const v2i_path *path, footprint *found) {
    const v2i_patterns *model = sensor->patterns;
    v2i_pair psi_rad = v2i_direction_of(path);
    found->places[0] = place_at(model, psi_rad);
    found->count = 1;
    const float *width_rad = widths_at(model, found->places[0]);
    for (int k = 0; k < model->axes; k++) {
        double reach_rad = smaller(2 * sqrt(path->filter.axis[k].aa), 2 * width_rad[k]);
        for (int side = -1; side <= 1 && reach_rad > SAME_BEAMS * width_rad[k]; side += 2) {
            v2i_pair there = psi_rad;
            there.at[k] += side * smaller(reach_rad, width_rad[k]);
            found->places[found->count++] = place_at(model, there);
        }
    }
    for (int k = 0; k < found->count; k++)
        found->per_best[k] = 1 / (best_gain_of(model, found->places[k]) + TINY);
}

static float share_of(const footprint *found, int beam) {
    float most = 0;
    for (int k = 0; k < found->count; k++)
        most = maxf(most, gain_of(found->places[k], beam) * found->per_best[k]);
    return most;
}

/* A vague path may also be at the beam's own peak. */
static int lights(const v2i_patterns *model, const v2i_path *path, const footprint *found,
                  int beam) {
    int holds_peak = found->count > 1;
    for (int k = 0; holds_peak && k < model->axes; k++) {
        const v2i_axis *x = path->filter.axis + k;
        holds_peak = square(wrap(x->angle - model->beam[beam].peak_rad[k])) <
                     square(SAME_STDS) * x->aa + square(model->beam[beam].width_rad[k]);
    }
    return holds_peak || share_of(found, beam) >= DARK_SHARE;
}

/* A sweep of all beams is mostly dark, whatever it is expected to hold. */
static void take_dark_readings(const v2i_sensor *sensor, v2i_step_state *step,
                               const footprint *footprints) {
    v2i_tracker *tracker = step->tracker;
    const int count = step->input.count, taken = min_int(count, V2I_DARK_READINGS);
    float dark[V2I_DARK_READINGS], weakest = INFINITY;
    int fresh = 0;
    for (int n = 0; n < taken; n++) {
        v2i_complex reading = step->input.samples[count == taken ? n : (2 * n + 1) * count / (2 * taken)];
        int is_dark = 1;
        for (int k = 0; k < tracker->count && count < sensor->patterns->beams; k++)
            is_dark &= tracker->paths[k].state == V2I_HIDDEN ||
                       share_of(footprints + k, (int)reading.im) < DARK_SHARE;
        dark[fresh] = reading.re;
        fresh += is_dark;
        weakest = minf(weakest, reading.re);
    }
    if (fresh)
        v2i_learn_floor(tracker, dark, fresh);
    else if (!tracker->dark_count)
        tracker->noise.mean = weakest / 2;
}

static void keep_strongest(const v2i_sensor *sensor, const v2i_step_state *step,
                           v2i_readings *readings) {
    const v2i_tracker *tracker = step->tracker;
    const v2i_patterns *model = sensor->patterns;
    int count = 0;
    for (int k = 0; k < step->input.count; k++) {
        v2i_complex reading = step->input.samples[k];
        if (count == MOST_READINGS && reading.re <= readings->power[count - 1])
            continue;
        int slot = count < MOST_READINGS ? count++ : count - 1;
        for (; slot > 0 && readings->power[slot - 1] < reading.re; slot--) {
            readings->power[slot] = readings->power[slot - 1];
            readings->beam[slot] = readings->beam[slot - 1];
        }
        readings->power[slot] = reading.re;
        readings->beam[slot] = (int)reading.im;
    }
    readings->model = model;
    readings->count = count;
    readings->unit = larger(readings->power[0], v2i_noise_power(tracker));
    readings->noise = (float)larger(v2i_noise_power(tracker) / readings->unit, 1 / DYNAMIC_RANGE);
    readings->spread = tracker->spread;
    readings->mismatch = tracker->mismatch;
    readings->contrast = model->is_measured * MEASURED_CONTRAST;
    readings->temper = clampf(INDEPENDENT_READINGS / (float)count,
                              (float)model->scan_length / (float)model->beams, 1);
    for (int k = 0; k < count; k++) {
        readings->power[k] = (float)(readings->power[k] / readings->unit);
        readings->amplitude[k] = sqrtf(readings->power[k]);
    }
    readings->strongest = maxf(readings->power[0] - readings->noise, 0);
}

static float in_units(const v2i_readings *readings, double power) {
    return (float)clamp(power / readings->unit, 1 / DYNAMIC_RANGE, DYNAMIC_RANGE);
}

/* Adds the confirmed paths but `own`. Each fades by itself, which makes its share uncertain. */
static void expect_others(const v2i_tracker *tracker, const footprint *footprints,
                          const v2i_path *own, v2i_readings *readings) {
    for (int n = 0; n < readings->count; n++)
        readings->others[n] = readings->others_variance[n] = 0;
    for (int k = 0; k < tracker->count; k++) {
        const v2i_path *path = tracker->paths + k;
        if (path == own || path->state != V2I_CONFIRMED || path->score <= 0)
            continue;
        float power = in_units(readings, v2i_power_of(path));
        for (int n = 0; n < readings->count; n++) {
            float added = power * gain_of(footprints[k].places[0], readings->beam[n]);
            readings->others[n] += added;
            readings->others_variance[n] +=
                (float)larger(v2i_fading(&path->filter), LEAST_FADING) * added * added /
                (4 * (added + readings->noise));
        }
    }
}

/* For the test of contrast: the readings near the path's peak, and the dark ones. */
static float tally(const v2i_readings *readings, table_place place, v2i_evidence *evidence) {
    float per_best = 1 / (best_gain_of(readings->model, place) + TINY), most = 0;
    evidence->fit = evidence->fitted = evidence->residual = evidence->freedom = 0;
    for (int k = 0; k < readings->count; k++) {
        float share = gain_of(place, readings->beam[k]) * per_best;
        double power = readings->power[k] * readings->unit;
        int is_dark = share < DARK_SHARE && readings->others[k] < readings->noise;
        evidence->fit += (share >= COVERED) * power;
        evidence->fitted += share >= COVERED;
        evidence->residual += is_dark * power;
        evidence->freedom += is_dark;
        most = maxf(most, share);
    }
    return most;
}

/* The table's errors are learnt by steps that make the mean squared error 1 variance. */
static void learn_mismatch(v2i_tracker *tracker, const v2i_readings *readings, float misfit) {
    float freedom = (float)readings->count - 1.5f;
    if (freedom > 0)
        tracker->mismatch = clampf(
            tracker->mismatch * (1 + (minf(misfit / freedom, 2 * RESIDUAL_CLIP) - 1) / CHANNEL_SOUNDINGS),
            FIRST_MISMATCH / MISMATCH_RANGE, FIRST_MISMATCH * MISMATCH_RANGE);
}

static void weigh(v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                  const v2i_readings *readings, v2i_pair centre_rad, v2i_pair half_rad) {
    v2i_tracker *tracker = step->tracker;
    v2i_filter *filter = &path->filter;
    v2i_evidence *evidence = &step->evidence;
    v2i_belief prior = v2i_extrapolate(sensor, path, 0);
    /* The logarithm of Rayleigh-faded power has the variance 1.64, and its mean is 0.58 low. */
    double fading = v2i_fading(filter), count = filter->power.count;
    double variance = larger(fading * (1 + 0.64 * fading), LEAST_FADING) +
                      (count ? fading / (count + 1) + POWER_NOISE_PER_S * filter->idle_s : 1);
    double least = larger(v2i_least_power(sensor, tracker, path),
                          FAINTEST * v2i_unit_power(sensor, tracker));
    double usual = count ? filter->power.mean * (1 - 0.44 * fading) : readings->strongest * readings->unit;
    v2i_grid grid;
    v2i_fits fits;
    v2i_grid_span(&grid, sensor->model.angles, &prior, centre_rad, half_rad,
                  v2i_widths_at(sensor, prior.psi_rad));
    v2i_fit_readings(readings, in_units(readings, larger(usual, least)), (float)variance, &grid,
                     &fits);
    v2i_grid_weigh(&grid, &prior, evidence);

    table_place place = place_at(sensor->patterns, v2i_grid_direction(&grid, grid.best));
    double resolution = readings->unit / sqrt(fits.information[grid.best] + 1e-12);
    double unit = v2i_unit_power(sensor, tracker);
    evidence->weight = v2i_lobe_weight(tally(readings, place, evidence) *
                                       minf(best_gain_of(sensor->patterns, place) / IN_VIEW, 1));
    evidence->power = clamp(fits.power[grid.best] * readings->unit, -resolution,
                            readings->unit / IN_VIEW);
    evidence->snr = v2i_power_of(path) / unit;
    evidence->power_ratio = (larger(evidence->power, 0) + unit) / (v2i_power_of(path) + unit);
    v2i_update(&sensor->model, sensor->model.angles, 0, filter, evidence);
    if (path == tracker->paths && evidence->log_ratio > 0 && v2i_tracker_detects(tracker))
        learn_mismatch(tracker, readings, fits.misfit[grid.best]);
    v2i_score_path(sensor, step, path, evidence);
}

/* Starts a path in the main lobe of the reading that most exceeds what all paths could give it. */
static void scan(v2i_sensor *sensor, v2i_step_state *step, const footprint *footprints,
                 v2i_readings *readings) {
    v2i_tracker *tracker = step->tracker;
    const v2i_patterns *model = sensor->patterns;
    float most = (float)(SCAN_ENERGY - 1) * readings->spread * readings->noise;
    float rival = COVERED * in_units(readings, v2i_rival_power(sensor, tracker));
    int brightest = -1;
    for (int n = 0; n < readings->count && readings->power[n] - readings->noise > most; n++) {
        const beam_shape *beam = model->beam + readings->beam[n];
        float excess = readings->power[n] - readings->noise;
        int is_new = beam->peak >= IN_VIEW && excess > rival * beam->peak;
        for (int k = 0; is_new && k < tracker->count; k++) {
            const v2i_path *path = tracker->paths + k;
            float share = share_of(footprints + k, readings->beam[n]);
            float given = in_units(readings, v2i_power_of(path)) * share / footprints[k].per_best[0];
            is_new = path->state == V2I_HIDDEN || (share < COVERED && excess > RESIDUAL_CLIP * given);
        }
        if (is_new) {
            brightest = n;
            break;
        }
    }
    if (brightest < 0)
        return;
    const beam_shape *beam = model->beam + readings->beam[brightest];
    v2i_pair centre_rad = {{beam->peak_rad[0], beam->peak_rad[1]}};
    v2i_pair width_rad = {{beam->width_rad[0], beam->width_rad[1]}};
    double power = (readings->power[brightest] - readings->noise) / beam->peak * readings->unit;
    v2i_belief lobe = {centre_rad, {{square(width_rad.at[0] / 2), square(width_rad.at[1] / 2)}, 0}};
    expect_others(tracker, footprints, NULL, readings);
    v2i_path *path = v2i_start_path(sensor, tracker, lobe, power);
    if (!path)
        return;
    path->filter.power = (v2i_level){.mean = power, .count = 1e-3};
    path->filter.idle_s = 1 / POWER_NOISE_PER_S;
    weigh(sensor, step, path, readings, centre_rad, pair_scaled(width_rad, 2));
    /* It was chosen as the best of many beams. */
    path->score = smaller(path->score, step->evidence.log_ratio - log(model->scan_length));
    path->score = larger(path->score, 0);
}

void v2i_powers_take(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    footprint footprints[V2I_PATHS];
    v2i_readings readings;
    for (int k = 0; k < tracker->count; k++)
        find_footprint(sensor, tracker->paths + k, footprints + k);
    take_dark_readings(sensor, step, footprints);
    keep_strongest(sensor, step, &readings);
    for (int k = 0; k < tracker->count; k++) {
        v2i_path *path = tracker->paths + k;
        if (path->state == V2I_HIDDEN)
            continue;
        int is_lit = 0;
        for (int n = 0; !is_lit && n < readings.count; n++)
            is_lit = lights(sensor->patterns, path, footprints + k, readings.beam[n]);
        if (!is_lit && path->state != V2I_TENTATIVE)
            continue;
        expect_others(tracker, footprints, path, &readings);
        if (is_lit) {
            weigh(sensor, step, path, &readings, v2i_direction_of(path), (v2i_pair){{V2I_PI, V2I_PI}});
            find_footprint(sensor, path, footprints + k);
            continue;
        }
        tally(&readings, footprints[k].places[0], &step->evidence);
        path->beside.energy += step->evidence.residual;
        path->beside.samples += step->evidence.freedom;
    }
    scan(sensor, step, footprints, &readings);
}

v2i_pair v2i_powers_lasting_variance(const v2i_patterns *model, const v2i_tracker *tracker,
                                     v2i_pair psi_rad) {
    v2i_pair variance = v2i_pattern_widths(model, psi_rad);
    for (int k = 0; k < model->axes; k++) {
        double reach_rad = isfinite(model->end_fire_rad[k]) ? model->end_fire_rad[k] : 1;
        double cosine_squared = 1 - smaller(square(psi_rad.at[k] / model->end_fire_rad[k]), 1);
        variance.at[k] = square(LASTING_WIDTHS * variance.at[k]) * tracker->mismatch +
                         square(ALIGNMENT_STD_RAD * reach_rad) * cosine_squared;
    }
    return variance;
}
