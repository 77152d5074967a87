/* Measures a block: a detection, then one correlation a chain. All chains meet the same replica, so
 * their relative phases survive any error of the search. For a followed car the replica is placed
 * at the filtered estimate, so that it does not chase the noise. */
#include <float.h>

#include "pilot/pilot.h"

/* Correlates with the pilot at a delay. Returns the replica's energy, and in `received` that of the
 * samples which it covers. */
static double correlate_sequence(v2i_pilot *pilot, double delay, double frequency,
                                 pilot_partials *partials, double *received) {
    const int is_srs = pilot->config.kind == V2I_SRS, duration = pilot->duration;
    const int whole = (int)lround(delay), start = is_srs ? 0 : whole;
    const int fraction = (int)lround((delay - whole + 0.5) * PILOT_FRACTIONS);
    const pilot_signal replica =
        pilot_from(pilot->replicas[fraction], is_srs ? -whole & (duration - 1) : 0);
    v2i_pilot_correlate(pilot, &replica, start, duration, frequency, partials);
    *received = 0;
    for (int chain = 0; chain < pilot->config.rf_chains && !is_srs; chain++) {
        const pilot_signal covered = pilot_from(pilot->chains[chain], start);
        *received += pilot_dot(pilot, covered, covered, duration).re;
    }
    return pilot->replica_energy[fraction];
}

static pilot_estimate next_delay(const v2i_pilot *pilot, const pilot_track *track, double cells,
                                 double snr) {
    if (!track->is_found)
        return (pilot_estimate){.value = cells, .variance = INFINITY, .gain = 1};
    return v2i_pilot_update(&track->delay, track->age, cells, snr, pilot->period);
}

static pilot_estimate next_offset(const pilot_track *track, double cells, double snr) {
    if (!track->is_found)
        return (pilot_estimate){.value = cells, .variance = PILOT_MIN_VARIANCE, .gain = 1};
    pilot_estimate next = v2i_pilot_update(&track->offset, pilot_offset_age(track), cells, snr, 0);
    next.rate = 0;
    return next;
}

static double limited(double value, pilot_span range) {
    return clamp(value, range.low, range.high);
}

typedef struct {
    pilot_estimate delay, offset;
    double ratio, noise_power;
} projection;

/* Projects each chain onto the pilot, at the delay and offset that the track and the peak give. */
static projection project(v2i_pilot *pilot, int shift, const pilot_track *track,
                          pilot_detection found, v2i_complex *samples) {
    const v2i_pilot_config *config = &pilot->config;
    const int duration = pilot->duration;
    const double advance = shift * pilot->shift_samples;
    projection result;
    result.delay = next_delay(pilot, track, found.peak.delay * pilot->bandwidth, found.snr);

    pilot_partials partials;
    double received = pilot_total_energy(pilot), energy = 0;
    if (config->kind == V2I_TONE) {
        v2i_pilot_correlate(pilot, NULL, 0, duration, found.peak.frequency, &partials);
    } else {
        const double delay = result.delay.value / pilot->bandwidth;
        energy = correlate_sequence(pilot, limited(delay, pilot->range.delay) - advance,
                                    found.peak.frequency, &partials, &received);
    }
    const double refined = limited(v2i_pilot_refine(&partials), found.region.frequency);
    result.offset = next_offset(track, refined * duration, found.snr);
    const double frequency = result.offset.value / duration;
    if (config->kind == V2I_TONE)
        energy = v2i_pilot_line_energy(frequency, duration);

    /* A cyclic shift is an advance whose phase is 0 at the first subcarrier, not at the carrier. */
    const double turn_rad = V2I_TURN * advance * config->first_subcarrier / duration;
    const double explained = v2i_pilot_combine(&partials, frequency, turn_rad, samples) / energy;
    for (int chain = 0; chain < config->rf_chains; chain++) {
        samples[chain].re /= (float)energy;
        samples[chain].im /= (float)energy * pilot_mirror_sign(pilot);
    }
    const double residual = larger(received - explained, 8 * FLT_EPSILON * received);
    result.noise_power = config->kind == V2I_SRS
                             ? pilot->floor + v2i_pilot_leakage(pilot, shift)
                             : residual / (config->rf_chains * (duration - 1.0) * energy);
    result.ratio = result.noise_power > 0 ? explained / energy / result.noise_power : 0;
    return result;
}

static void remember(const v2i_pilot *pilot, pilot_track *track, pilot_detection found,
                     const projection *result) {
    const double predicted = track->delay.value + track->delay.rate * track->age;
    if (pilot->period && track->is_found)
        track->wraps += pilot->period * round((predicted - result->delay.value) / pilot->period);
    track->arrival = found.peak.delay * pilot->bandwidth + track->wraps;
    track->is_steady =
        found.is_in_gate && larger(track->delay.variance, result->delay.variance) < 1;
    track->is_found = 1;
    track->age = 0;
    track->snr = result->ratio - pilot->config.rf_chains;
    track->delay = result->delay;
    track->offset = result->offset;
    if (pilot->is_acquired)
        track->until_acquisition = PILOT_ACQUISITION_PERIOD;
}

static void measure(v2i_pilot *pilot, int shift, pilot_track *track, v2i_complex *samples,
                    float *noise_power) {
    track->age++;
    track->until_acquisition -= track->until_acquisition > 0;
    const pilot_detection found = v2i_pilot_detect(pilot, shift, track);
    const int is_jump = track->is_found && !found.is_in_gate;
    const projection result = project(pilot, shift, track, found, samples);

    /* The replica follows a peak in the gate only by the filters' gains. */
    pilot_cells searched = pilot_cells_of(pilot, found.region);
    if (found.is_in_gate) {
        searched.delay *= result.delay.gain;
        searched.frequency *= result.offset.gain;
    }
    const double false_alarm = v2i_pilot_false_alarm(pilot, result.ratio, searched);
    const double in_gate = found.is_in_gate ? PILOT_UPDATE_FALSE_ALARM / track->age : 0;
    if (false_alarm < larger(in_gate, PILOT_START_FALSE_ALARM))
        remember(pilot, track, found, &result);

    /* Noise has two chances with a followed car, so the second is weighted by its prior. */
    const double prior = is_jump ? PILOT_JUMP_PROBABILITY : 1;
    const double penalty = v2i_pilot_search_penalty(pilot, result.ratio, false_alarm / prior);
    const double raised = smaller(penalty, PILOT_MAX_NOISE_RAISE);
    const float shrink = (float)sqrt(raised / penalty);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        samples[chain].re *= shrink;
        samples[chain].im *= shrink;
    }
    *noise_power = (float)(result.noise_power * raised);
}

/* The block is kept even if the shift is bad, since the next shift asked of it may be good. */
static int is_ready(v2i_pilot *pilot, const void *block, int is_int16, int shift) {
    if (block)
        pilot->has_block = v2i_pilot_take_block(pilot, block, is_int16);
    return pilot->has_block && shift >= 0 && shift < pilot->shifts;
}

v2i_result v2i_pilot_measure(v2i_pilot *pilot, const void *block, int is_int16, int cyclic_shift,
                             v2i_complex *chain_samples, float *noise_power) {
    if (!is_ready(pilot, block, is_int16, cyclic_shift))
        return V2I_BAD_VALUE;
    measure(pilot, cyclic_shift, &(pilot_track){0}, chain_samples, noise_power);
    return V2I_OK;
}

v2i_result v2i_pilot_follow(v2i_pilot *pilot, uint32_t vehicle, const void *block, int is_int16,
                            int cyclic_shift, v2i_complex *chain_samples, float *noise_power) {
    if (!is_ready(pilot, block, is_int16, cyclic_shift))
        return V2I_BAD_VALUE;
    measure(pilot, cyclic_shift, v2i_pilot_table_take(&pilot->tracks, vehicle), chain_samples,
            noise_power);
    return V2I_OK;
}

double v2i_pilot_offset_hz(const v2i_pilot *pilot, uint32_t vehicle) {
    const pilot_track *track = v2i_pilot_table_find(&pilot->tracks, vehicle);
    if (!track || !track->is_found)
        return NAN;
    const double frequency = track->offset.value / pilot->duration;
    const int is_ambiguous = pilot->ambiguity - fabs(frequency) <= pilot->range.frequency.high;
    return is_ambiguous ? NAN : frequency * pilot->config.sample_rate_hz;
}

v2i_delay v2i_pilot_delay(const v2i_pilot *pilot, uint32_t vehicle) {
    const pilot_track *track = v2i_pilot_table_find(&pilot->tracks, vehicle);
    if (!track || track->age || !track->is_steady || pilot->config.kind == V2I_TONE)
        return (v2i_delay){0};
    const double cell_s = 1 / (pilot->bandwidth * pilot->config.sample_rate_hz);
    const double variance = v2i_pilot_peak_variance(track->snr) + square(PILOT_INTERPOLATION_STD);
    return (v2i_delay){.delay_s = track->arrival * cell_s,
                       .std_s = (float)smaller(sqrt(variance) * cell_s, 1)};
}

void v2i_pilot_release(v2i_pilot *pilot, uint32_t vehicle) {
    pilot_track *track = v2i_pilot_table_find(&pilot->tracks, vehicle);
    if (track)
        track->used = 0;
}
