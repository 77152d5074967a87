/* Measures a block: a search over delay and carrier offset, then one correlation a chain.
 * All chains meet the same replica, so their relative phases survive any error of the search. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "pilot/pilot.h"

#define MAX_ENERGY 1e30f /* of a chain's block: leaves the FFT room in a float */

/* The engine remembers a noise power, so one large figure would deafen it for many soundings.
 * Beyond this factor, the search's luck is taken out of the samples instead. */
static const double MAX_NOISE_RAISE = 1.5;

/* Swapping I and Q is j conj(x), so both faults together mirror nothing. */
static float mirror_sign(const v2i_pilot *pilot) {
    return !pilot->config.swap_iq == !pilot->config.conjugate ? 1.0f : -1.0f;
}

static float energy(const v2i_pilot *pilot, pilot_signal x, int count) {
    v2i_complex sum;
    pilot->kernels->correlate(x, x, count, pilot->matched.size, &sum);
    return sum.re;
}

/* Returns whether every sample is usable. */
static int take_block(v2i_pilot *pilot, const unsigned char *block, int is_int16) {
    const size_t chains = (size_t)pilot->config.rf_chains, count = (size_t)pilot->block_samples;
    const float sign = mirror_sign(pilot);
    for (size_t chain = 0; chain < chains; chain++) {
        float *restrict re = pilot->chains[chain].re, *restrict im = pilot->chains[chain].im;
        if (is_int16)
            for (size_t n = 0; n < count; n++) {
                int16_t pair[2];
                memcpy(pair, block + (n * chains + chain) * sizeof pair, sizeof pair);
                re[n] = pair[0] * (1.0f / 32768);
                im[n] = pair[1] * (sign / 32768);
            }
        else
            for (size_t n = 0; n < count; n++) {
                v2i_complex pair;
                memcpy(&pair, block + (n * chains + chain) * sizeof pair, sizeof pair);
                re[n] = pair.re;
                im[n] = pair.im * sign;
            }
        if (!(energy(pilot, pilot->chains[chain], pilot->block_samples) <= MAX_ENERGY))
            return 0;
    }
    return 1;
}

/* `point` counts half samples from the earliest delay. */
static float profile_at(const v2i_pilot *pilot, int point) {
    return (point % 2 ? pilot->profile.im : pilot->profile.re)[point / 2];
}

/* The top of a parabola through the magnitudes around the strongest point of a shift's span. */
static pilot_peak find_peak(const v2i_pilot *pilot, int shift, int offset) {
    const double start = -shift * pilot->shift_samples;
    const int first = (int)lround(2 * (start - pilot->earliest));
    int best = first;
    float top = -1;
    for (int point = first; point <= first + 2 * pilot->config.max_delay_samples; point++)
        if (profile_at(pilot, point) > top)
            top = profile_at(pilot, best = point);
    const double before = sqrt(profile_at(pilot, best - 1));
    const double after = sqrt(profile_at(pilot, best + 1));
    const double bend = 2 * sqrt(top) - before - after;
    const double step = bend > 0 ? fmax(-1, fmin(1, (after - before) / (2 * bend))) : 0;
    const double delay = pilot->earliest + (best + step) / 2;
    return (pilot_peak){top, offset,
                        fmax(start, fmin(start + pilot->config.max_delay_samples, delay))};
}

static void search(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const pilot_kernels *kernels = pilot->kernels;
    const size_t profile_bytes = (size_t)(pilot->delays + PILOT_LANES) * sizeof(float);
    pilot->floor = 0;
    for (int offset = 0; offset < pilot->offsets; offset++) {
        memset(pilot->profile.re, 0, profile_bytes);
        memset(pilot->profile.im, 0, profile_bytes);
        for (int chain = 0; chain < config->rf_chains; chain++) {
            kernels->mix(pilot->chains[chain], pilot->tones[offset], pilot->matched.size,
                         pilot->work);
            kernels->convolve(&pilot->matched, pilot->work);
            kernels->add_power(pilot_from(pilot->work, PILOT_MARGIN), pilot->delays,
                               pilot->profile.re, pilot->profile.im);
            if (config->kind == V2I_SRS && offset == 0) /* the comb repeats the correlation */
                pilot->floor +=
                    v2i_pilot_floor(kernels, pilot->work, config->fft_size / config->comb) /
                    config->rf_chains;
        }
        for (int shift = 0; shift < pilot->shifts; shift++) {
            const pilot_peak peak = find_peak(pilot, shift, offset);
            if (offset == 0 || peak.power > pilot->peaks[shift].power)
                pilot->peaks[shift] = peak;
        }
    }
}

/* Each chain's correlation with the replica, in runs so short that no offset left turns them. */
typedef struct {
    int chains, runs;
    double run_share;   /* of the pilot's duration */
    double first_share; /* from the middle of the block to that of the first run */
    v2i_complex sums[V2I_MAX_CHAINS][PILOT_SEGMENTS];
} partial_sums;

/* Adds up the runs under a further offset, and returns the power of all chains. */
static double combine(const partial_sums *partial, double cycles, double turn_rad,
                      v2i_complex *out) {
    const double first_rad = turn_rad - 2 * PILOT_PI * cycles * partial->first_share;
    const double step_rad = -2 * PILOT_PI * cycles * partial->run_share;
    const double step_re = cos(step_rad), step_im = sin(step_rad);
    double re = cos(first_rad), im = sin(first_rad), power = 0;
    memset(out, 0, (size_t)partial->chains * sizeof *out);
    for (int run = 0; run < partial->runs; run++) {
        for (int chain = 0; chain < partial->chains; chain++) {
            const v2i_complex sum = partial->sums[chain][run];
            out[chain].re += sum.re * (float)re - sum.im * (float)im;
            out[chain].im += sum.re * (float)im + sum.im * (float)re;
        }
        const double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
    for (int chain = 0; chain < partial->chains; chain++)
        power += (double)out[chain].re * out[chain].re + (double)out[chain].im * out[chain].im;
    return power;
}

/* The offset that is left after the one tried: two parabolas, the second a narrow one. */
static double remaining_cycles(const v2i_pilot *pilot, const partial_sums *partial, int offset) {
    const double tried = pilot_offset_cycles(pilot, offset);
    v2i_complex unused[V2I_MAX_CHAINS];
    double cycles = 0;
    for (double width = 0.25; width > 0.05 && pilot->max_cycles > 0; width /= 4) {
        const double below = sqrt(combine(partial, cycles - width, 0, unused));
        const double above = sqrt(combine(partial, cycles + width, 0, unused));
        const double bend = 2 * sqrt(combine(partial, cycles, 0, unused)) - below - above;
        if (bend > 0)
            cycles += width * fmax(-2, fmin(2, (above - below) / (2 * bend)));
    }
    return fmax(-pilot->max_cycles, fmin(pilot->max_cycles, tried + cycles)) - tried;
}

/* Projects each chain onto the pilot at a shift's peak. Returns the noise power of one result. */
static double project(v2i_pilot *pilot, int shift, v2i_complex *samples) {
    const v2i_pilot_config *config = &pilot->config;
    const pilot_peak peak = pilot->peaks[shift];
    const int srs = config->kind == V2I_SRS, duration = pilot->duration;
    const int whole = (int)lround(peak.delay), start = srs ? 0 : whole;
    const int fraction = (int)lround((peak.delay - whole + 0.5) * PILOT_FRACTIONS);
    const int run = PILOT_LANES * ((duration - 1) / (PILOT_LANES * PILOT_SEGMENTS) + 1);
    const pilot_signal replica =
        pilot_from(pilot->replicas[fraction], srs ? -whole & (duration - 1) : 0);
    /* The offsets tried are symmetric, so the opposite one's conjugate is this one's tone. */
    const pilot_signal opposite = pilot->tones[pilot->offsets - 1 - peak.offset];
    pilot->kernels->mix(replica, pilot_from(opposite, start), duration, pilot->work);

    partial_sums partial;
    partial.chains = config->rf_chains;
    partial.runs = (duration + run - 1) / run;
    partial.run_share = (double)run / duration;
    partial.first_share = (start + (run - pilot->block_samples) / 2.0) / duration;
    double received = 0;
    for (int chain = 0; chain < config->rf_chains; chain++) {
        const pilot_signal heard = pilot_from(pilot->chains[chain], start);
        pilot->kernels->correlate(heard, pilot->work, duration, run, partial.sums[chain]);
        received += srs ? 0 : energy(pilot, heard, duration);
    }

    /* A cyclic shift is an advance whose phase is 0 at the first subcarrier, not at the carrier. */
    const double turn_rad =
        srs ? 2 * PILOT_PI * shift * pilot->shift_samples * config->first_subcarrier / duration : 0;
    const double cycles = remaining_cycles(pilot, &partial, peak.offset);
    const float weight = pilot->replica_energy[fraction];
    const double explained = combine(&partial, cycles, turn_rad, samples) / weight;
    for (int chain = 0; chain < config->rf_chains; chain++) {
        samples[chain].re /= weight;
        samples[chain].im /= weight * mirror_sign(pilot);
    }
    if (srs)
        return pilot->floor + v2i_pilot_leakage(pilot, shift);
    const double residual = fmax(received - explained, 8 * FLT_EPSILON * received);
    return residual / (config->rf_chains * (duration - 1.0) * weight);
}

v2i_result v2i_pilot_measure(v2i_pilot *pilot, const void *block, int is_int16, int cyclic_shift,
                             v2i_complex *chain_samples, float *noise_power) {
    /* The block is kept even if the shift is bad, since the next shift asked of it may be good. */
    if (block && (pilot->has_block = take_block(pilot, block, is_int16)))
        search(pilot);
    if (!pilot->has_block || cyclic_shift < 0 || cyclic_shift >= pilot->shifts)
        return V2I_BAD_VALUE;

    const double noise = project(pilot, cyclic_shift, chain_samples);
    double power = 0;
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        const v2i_complex sample = chain_samples[chain];
        power += (double)sample.re * sample.re + (double)sample.im * sample.im;
    }
    const double penalty = noise > 0 ? v2i_pilot_search_penalty(pilot, power / noise) : 1;
    const double raised = fmin(penalty, MAX_NOISE_RAISE);
    const float shrink = (float)sqrt(raised / penalty);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        chain_samples[chain].re *= shrink;
        chain_samples[chain].im *= shrink;
    }
    *noise_power = (float)(noise * raised);
    return V2I_OK;
}
