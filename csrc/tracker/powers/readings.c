/* Takes a sounding of powers: each path that its beams light is weighed with the others' powers
 * added to the floor, and a reading that none explains starts a new one. */
#include "tracker/motion.h"
#include "tracker/powers/likelihood.h"

/* The highest share of its best gain that a path may give a beam, within its uncertainty. */
typedef struct {
    table_place places[1 + 2 * V2I_ANGLES];
    float per_best[1 + 2 * V2I_ANGLES];
    int count;
    double power; /* the higher of its mean and of what this sounding shows */
} footprint;

static void find_footprint(const v2i_sensor *sensor, const v2i_path *path, footprint *found) {
    const v2i_patterns *model = sensor->patterns;
    v2i_pair psi_rad = v2i_direction_of(path);
    found->places[0] = place_at(model, psi_rad);
    found->count = 1;
    found->power = v2i_power_of(path);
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

/* A strong path's first sidelobes would raise the floor. Its far ones count as a part of it. */
static int leaves_dark(const v2i_tracker *tracker, const footprint *found, int beam) {
    const float share = share_of(found, beam);
    return share < DARK_SHARE && (share < squaref(DARK_SHARE) || v2i_floor_is_young(tracker) ||
                                  share * found->power < v2i_noise_power(tracker));
}

/* A sweep of all beams is taken to be mostly dark, until a path in it is confirmed. */
static void take_dark_readings(const v2i_sensor *sensor, v2i_step_state *step,
                               const footprint *footprints) {
    v2i_tracker *tracker = step->tracker;
    const int count = step->input.count, taken = min_int(count, V2I_DARK_READINGS);
    const int is_sweep = count == sensor->patterns->beams;
    float dark[V2I_DARK_READINGS], weakest = INFINITY;
    int fresh = 0;
    for (int n = 0; n < taken; n++) {
        v2i_complex reading =
            step->input.samples[count == taken ? n : (2 * n + 1) * count / (2 * taken)];
        int is_dark = 1;
        for (int k = 0; k < tracker->count; k++) {
            const int state = tracker->paths[k].state;
            is_dark &= state == V2I_HIDDEN || (state == V2I_TENTATIVE && is_sweep) ||
                       leaves_dark(tracker, footprints + k, (int)reading.im);
        }
        dark[fresh] = reading.re;
        fresh += is_dark;
        weakest = minf(weakest, reading.re);
    }
    if (fresh)
        v2i_learn_floor(tracker, dark, fresh);
    else if (!tracker->dark_count)
        tracker->noise.mean = weakest / 2;
}

/* Adds the detected paths but `own` to the floor. Each fades by itself, so its part is uncertain.
 */
static void set_background(const v2i_tracker *tracker, const footprint *footprints,
                           const v2i_path *own, v2i_readings *readings) {
    for (int n = 0; n < readings->count; n++) {
        readings->background[n] = readings->floor;
        readings->background_variance[n] = readings->floor_variance;
    }
    for (int k = 0; k < tracker->count; k++) {
        const v2i_path *path = tracker->paths + k;
        if (path == own || path->state != V2I_CONFIRMED || path->score <= 0)
            continue;
        const float power = v2i_in_units(readings, v2i_power_of(path));
        const float fading = maxf((float)v2i_fading(&path->filter), LEAST_FADING);
        for (int n = 0; n < readings->count; n++) {
            const float added = power * gain_of(footprints[k].places[0], readings->beam[n]);
            readings->background[n] += added;
            readings->background_variance[n] +=
                fading * added * added / (4 * (added + readings->floor));
        }
    }
}

/* Returns the strongest reading that is clearly more than the floor and all paths could give, and
 * enough for a rival to them, or -1. */
static int find_unexplained(const v2i_sensor *sensor, const v2i_tracker *tracker,
                            const footprint *footprints, const v2i_readings *readings) {
    const float least = (float)(SCAN_ENERGY - 1) * tracker->spread * readings->floor;
    const float rival = COVERED * v2i_in_units(readings, v2i_rival_power(sensor, tracker));
    for (int n = 0; n < readings->count; n++) {
        const float excess = readings->power[n] - readings->floor;
        const float peak = sensor->patterns->beam[readings->beam[n]].peak;
        if (excess <= least)
            break;
        int is_new = peak >= IN_VIEW && excess > rival * peak;
        for (int k = 0; is_new && k < tracker->count; k++) {
            const footprint *lit = footprints + k;
            const float gain = share_of(lit, readings->beam[n]) / lit->per_best[0];
            is_new = tracker->paths[k].state == V2I_HIDDEN ||
                     excess > RESIDUAL_CLIP * gain * v2i_in_units(readings, lit->power);
        }
        if (is_new)
            return n;
    }
    return -1;
}

/* A new path starts no faster than the probes can follow, and leaves the rest to leaps. Most cars
 * that appear to one side are coming nearer. */
static void guess_rate(const v2i_sensor *sensor, v2i_axis *x) {
    const v2i_filter_model *model = &sensor->model;
    x->rr = v2i_slope_squared(model, 0, v2i_cosine_squared(model, x->angle)) *
            square(NEW_SPEED_SHARE * NEW_SPEED_STD_MPS) *
            smaller(sensor->patterns->probes / 4.0, 1);
    x->rate = -NEW_INWARD_STDS * x->angle * model->per_reach * sqrt(x->rr);
}

/* The path is taken to lie in the beam's main lobe. A sweep can also tell if it is in a sidelobe.
 */
static void start_path(const v2i_sensor *sensor, v2i_step_state *step, const v2i_readings *readings,
                       int index) {
    const beam_shape *beam = sensor->patterns->beam + readings->beam[index];
    const double power = (readings->power[index] - readings->floor) / beam->peak * readings->unit;
    const int is_sweep =
        sensor->model.angles == 1 && readings->count >= sensor->patterns->scan_length;
    const double widths = is_sweep ? NEW_PATH_WIDTHS : 0.5;
    const v2i_belief lobes = {
        {{beam->peak_rad[0], beam->peak_rad[1]}},
        {{square(widths * beam->width_rad[0]), square(widths * beam->width_rad[1])}, 0}};
    v2i_path *path = v2i_start_path(sensor, step->tracker, lobes, power);
    if (!path)
        return;
    const int has_motion = path->filter.axis->ar != 0; /* from a hidden path */
    /* Its power is known only roughly, and yields to the first measurement. */
    path->filter.power = (v2i_level){.mean = power, .count = 1e-3};
    path->filter.idle_s = 1 / POWER_NOISE_PER_S;
    v2i_weigh_path(sensor, step, path, readings);
    path->filter.idle_s = 0;
    if (!has_motion)
        guess_rate(sensor, path->filter.axis);
    /* It was chosen as the best of many beams. */
    const double chosen = step->evidence.log_ratio - quick_log(sensor->patterns->scan_length);
    path->score = larger(smaller(path->score, chosen), 0);
}

/* A path that is vaguer than a beam can explain anything, so its score is held short of detection.
 * A faint one that is not detected must gain faster than noise would by chance. The fewer readings
 * the floor rests on, the stronger it must be. */
static void limit_score(const v2i_sensor *sensor, const v2i_tracker *tracker, v2i_path *path,
                        table_place place, int is_regaining) {
    if (is_regaining) {
        const double faint = 2 * FAINT_SNR * v2i_unit_power(sensor, tracker),
                     power = v2i_power_of(path);
        const double known = (double)tracker->dark_count / V2I_DARK_READINGS;
        if (power < faint)
            path->score = larger(path->score - UNDETECTED_DRIFT, LEAST_SCORE);
        if (known < 1 && known * power < faint)
            path->score = smaller(path->score, 0);
    }
    const float *width_rad = widths_at(sensor->patterns, place);
    int is_vague = 0;
    for (int k = 0; k < sensor->model.angles; k++)
        is_vague |= 2 * path->filter.axis[k].aa > square(width_rad[k]);
    if (is_vague)
        path->score = path->state == V2I_TENTATIVE
                          ? smaller(path->score - UNDETECTED_DRIFT, sensor->confirm_score / 2)
                          : smaller(path->score, 0);
}

static void take_for_path(const v2i_sensor *sensor, v2i_step_state *step, int index,
                          footprint *footprints, v2i_readings *readings) {
    v2i_path *path = step->tracker->paths + index;
    footprint *own = footprints + index;
    const int is_undetected = path->state == V2I_CONFIRMED && path->score <= 0;
    int is_lit = 0;
    for (int n = 0; !is_lit && n < readings->count; n++)
        is_lit = lights(sensor->patterns, path, own, readings->beam[n]);
    /* Dark readings from before the score rose may be from before a step of the gain. */
    if (path->state == V2I_TENTATIVE && path->score < sensor->confirm_score / 2)
        path->beside = (v2i_tally){0};
    if (is_lit || path->state == V2I_TENTATIVE)
        set_background(step->tracker, footprints, path, readings);
    if (is_lit) {
        v2i_weigh_path(sensor, step, path, readings);
        find_footprint(sensor, path, own);
        own->power = larger(own->power, step->evidence.weight * step->evidence.power);
    } else if (path->state == V2I_TENTATIVE) {
        v2i_tally_readings(readings, own->places[0], &step->evidence);
        path->beside.energy += step->evidence.residual;
        path->beside.samples += step->evidence.freedom;
    }
    limit_score(sensor, step->tracker, path, own->places[0], is_lit && is_undetected);
}

void v2i_powers_take(v2i_sensor *sensor, v2i_step_state *step) {
    v2i_tracker *tracker = step->tracker;
    footprint footprints[V2I_PATHS];
    v2i_readings readings;
    for (int k = 0; k < tracker->count; k++)
        find_footprint(sensor, tracker->paths + k, footprints + k);
    take_dark_readings(sensor, step, footprints);
    v2i_gather_readings(sensor->patterns, tracker, &step->input, &readings);
    for (int k = 0; k < tracker->count; k++)
        if (tracker->paths[k].state != V2I_HIDDEN)
            take_for_path(sensor, step, k, footprints, &readings);
    /* A path that has weakened may have slipped onto a sidelobe, so the search hurries. */
    if (tracker->count && v2i_power_of(tracker->paths) < SLIPPED_SHARE * tracker->clear_power)
        tracker->owed_looks += !tracker->owed_looks;
    const int unexplained = find_unexplained(sensor, tracker, footprints, &readings);
    if (unexplained >= 0) {
        set_background(tracker, footprints, NULL, &readings);
        start_path(sensor, step, &readings, unexplained);
    }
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
