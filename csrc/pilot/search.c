/* Finds the strongest delay and carrier offset, on the power of all chains together. */
#include <string.h>

#include "pilot/pilot.h"

static float profile_at(pilot_profile profile, int half_steps) {
    return (half_steps % 2 ? profile.half : profile.whole)[half_steps / 2];
}

/* The top of a parabola through the magnitudes around the strongest point of a span, which counts
 * steps from `origin`. */
static double find_top(pilot_profile profile, double origin, pilot_span span, double *power) {
    const int last = (int)lround(2 * (origin + span.high));
    int best = (int)lround(2 * (origin + span.low));
    float top = profile_at(profile, best);
    for (int point = best + 1; point <= last; point++)
        if (profile_at(profile, point) > top)
            top = profile_at(profile, best = point);
    const double before = sqrt(profile_at(profile, best - 1));
    const double after = sqrt(profile_at(profile, best + 1));
    const double bend = 2 * sqrt(top) - before - after;
    const double step = bend > 0 ? clamp((after - before) / (2 * bend), -1, 1) : 0;
    *power = top;
    return clamp((best + step) / 2 - origin, span.low, span.high);
}

/* Each chain, moved down by a frequency, in `work`. */
static pilot_signal mixed(v2i_pilot *pilot, int chain) {
    pilot->kernels->mix(pilot->chains[chain], pilot->tone, pilot->matched.size, pilot->work);
    return pilot->work;
}

void v2i_pilot_take_spectrum(v2i_pilot *pilot, const float *weights) {
    const int size = pilot->matched.size;
    float *shuffled = pilot->spare.re;
    for (int half = 0; half < 2; half++) {
        float *bins = half ? pilot->spectrum.half : pilot->spectrum.whole;
        memset(shuffled, 0, (size_t)size * sizeof *shuffled);
        pilot->kernels->oscillate(0.5 * half / size, 0, pilot->block_samples, pilot->tone);
        for (int chain = 0; chain < pilot->config.rf_chains; chain++)
            pilot->kernels->add_spectrum(&pilot->matched, mixed(pilot, chain), weights[chain],
                                         shuffled);
        for (int at = 0; at < size; at++)
            bins[1 + (pilot->matched.bins[at] ^ size / 2)] = shuffled[at];
        bins[0] = bins[size];
        bins[size + 1] = bins[1];
    }
}

pilot_peak v2i_pilot_strongest_line(const v2i_pilot *pilot, pilot_span frequency) {
    const int size = pilot->matched.size;
    const pilot_span bins = {frequency.low * size, frequency.high * size};
    pilot_peak peak = {0};
    peak.frequency = find_top(pilot->spectrum, 1 + size / 2, bins, &peak.power) / size;
    return peak;
}

/* The matched filter's power at every delay, for one carrier offset. */
static void take_profile(v2i_pilot *pilot, int index, double frequency) {
    const v2i_pilot_config *config = &pilot->config;
    const pilot_kernels *kernels = pilot->kernels;
    const pilot_profile profile = pilot->profiles[index];
    const size_t bytes = (size_t)(pilot->delays + PILOT_LANES) * sizeof(float);
    const int period = config->kind == V2I_SRS ? config->fft_size / config->comb : 0;
    const int outputs = (int)larger(pilot->delays + 2 * PILOT_MARGIN, period);
    memset(profile.whole, 0, bytes);
    memset(profile.half, 0, bytes);
    kernels->oscillate(frequency, 0, pilot->block_samples, pilot->tone);
    for (int chain = 0; chain < config->rf_chains; chain++) {
        kernels->convolve(&pilot->matched, mixed(pilot, chain), outputs);
        kernels->add_power(pilot_from(pilot->work, PILOT_MARGIN), pilot->delays, profile.whole,
                           profile.half);
        if (period && index == 0) /* the comb repeats the correlation */
            pilot->floor += v2i_pilot_floor(kernels, pilot->work, period) / config->rf_chains;
    }
}

/* The offsets that acquisition tries are the middles of equal parts of the range. */
static double offset_frequency(const v2i_pilot *pilot, int offset) {
    return pilot->range.frequency.high * ((2.0 * offset + 1) / pilot->offsets - 1);
}

static int nearest_offset(const v2i_pilot *pilot, double frequency) {
    const double share = (frequency / pilot->range.frequency.high + 1) / 2;
    return (int)clamp(share * pilot->offsets, 0, pilot->offsets - 1);
}

void v2i_pilot_acquire(v2i_pilot *pilot) {
    if (pilot->is_acquired)
        return;
    pilot->is_acquired = 1;
    pilot->floor = 0;
    if (pilot->config.kind == V2I_TONE) {
        float weights[V2I_MAX_CHAINS];
        for (int chain = 0; chain < pilot->config.rf_chains; chain++)
            weights[chain] = (float)(1 / square(pilot->duration));
        v2i_pilot_take_spectrum(pilot, weights);
    }
    for (int offset = 0; offset < pilot->offsets; offset++)
        take_profile(pilot, offset, offset_frequency(pilot, offset));
    for (int shift = 0; shift < pilot->shifts; shift++)
        pilot->peaks[shift] = v2i_pilot_strongest(pilot, shift, pilot->range);
}

void v2i_pilot_search_at(v2i_pilot *pilot, double frequency) {
    if (!pilot->is_acquired)
        take_profile(pilot, 0, pilot->profile_frequency = frequency);
}

pilot_peak v2i_pilot_strongest(const v2i_pilot *pilot, int shift, pilot_region region) {
    if (pilot->config.kind == V2I_TONE)
        return v2i_pilot_strongest_line(pilot, region.frequency);
    const double origin = -pilot->earliest - shift * pilot->shift_samples;
    pilot_peak best = {.power = -1, .frequency = pilot->profile_frequency}, peak;
    if (!pilot->is_acquired) {
        best.delay = find_top(pilot->profiles[0], origin, region.delay, &best.power);
        return best;
    }
    const int last = nearest_offset(pilot, region.frequency.high);
    for (int offset = nearest_offset(pilot, region.frequency.low); offset <= last; offset++) {
        peak.frequency = offset_frequency(pilot, offset);
        peak.delay = find_top(pilot->profiles[offset], origin, region.delay, &peak.power);
        if (peak.power > best.power)
            best = peak;
    }
    return best;
}
