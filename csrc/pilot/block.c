/* Takes in a block, and removes its spectral lines: DC and spurs. Each is fitted by least squares,
 * at one frequency for all chains, and subtracted. That takes one of N dimensions from the pilot.
 */
#include "pilot/pilot.h"

/* Returns whether all are finite and leave room to compute. */
static int take_energies(v2i_pilot *pilot) {
    int is_usable = 1;
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        const pilot_signal x = pilot->chains[chain];
        pilot->energies[chain] = pilot_dot(pilot, x, x, pilot->block_samples).re;
        is_usable &= pilot->energies[chain] <= PILOT_MAX_ENERGY;
    }
    return is_usable;
}

/* x -= t <x, t> / energy, for the tone t at this frequency. */
static void subtract_tone(v2i_pilot *pilot, double frequency, double energy) {
    const int count = pilot->block_samples;
    pilot->kernels->oscillate(frequency, 0, count, pilot->tone);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        const v2i_complex sum = pilot_dot(pilot, pilot->chains[chain], pilot->tone, count);
        const v2i_complex amplitude = {(float)(sum.re / energy), (float)(sum.im / energy)};
        pilot->kernels->subtract(pilot->chains[chain], amplitude, pilot->tone, count);
    }
}

static void remove_dc(v2i_pilot *pilot) {
    subtract_tone(pilot, 0, pilot->block_samples);
    take_energies(pilot);
}

/* From a block with no DC. The tone's own mean goes too, so that the two are fitted jointly. */
static void remove_spur(v2i_pilot *pilot, double frequency) {
    for (int fit = 0; fit < PILOT_SPUR_FITS; fit++) {
        pilot_partials partials;
        v2i_pilot_correlate(pilot, NULL, 0, pilot->block_samples, frequency, &partials);
        frequency = v2i_pilot_refine(&partials);
    }
    subtract_tone(pilot, frequency, v2i_pilot_line_energy(frequency, pilot->block_samples));
    remove_dc(pilot);
}

/* Far cheaper than a spectrum. For noise or a pilot, each term is exponential with a mean of at
 * most 1. A line with the share s of the block's N samples raises it by N s^2. */
static int may_hold_a_line(const v2i_pilot *pilot) {
    const int count = pilot->block_samples, terms = 2 * pilot->config.rf_chains;
    double sum = 0;
    for (int term = 0; term < terms; term++) {
        const int lag = 1 + (int)(count * (term % 2 ? PILOT_LONG_LAG : PILOT_SHORT_LAG));
        const pilot_signal x = pilot->chains[term / 2];
        const double power = pilot->energies[term / 2] / count;
        if (power > 0)
            sum += pilot_power(pilot_dot(pilot, x, pilot_from(x, lag), count - lag)) /
                   (square(power) * (count - lag));
    }
    return sum > terms + PILOT_LINE_DEVIATIONS * sqrt(terms);
}

/* The mean of the spectrum over an SRS's subcarriers, each of which is a line too. */
static double subcarrier_power(const v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const float *first =
        pilot->spectrum.whole + 1 + config->fft_size / 2 + config->first_subcarrier;
    double sum = 0;
    for (int m = 0; m < config->length; m++)
        sum += first[m * config->comb];
    return sum / config->length;
}

/* Returns the frequency of the strongest line, or NaN if it is no spur. */
static double find_spur(v2i_pilot *pilot) {
    const int chains = pilot->config.rf_chains;
    float weights[V2I_MAX_CHAINS]; /* which give the spectrum a mean of 1 */
    for (int chain = 0; chain < chains; chain++)
        weights[chain] = (float)(1 / larger(chains * pilot->energies[chain], 1 / PILOT_MAX_ENERGY));
    v2i_pilot_take_spectrum(pilot, weights);
    const pilot_peak line = v2i_pilot_strongest_line(pilot, (pilot_span){-0.5, 0.5});
    const double mean = pilot->config.kind == V2I_SRS ? larger(subcarrier_power(pilot), 1) : 1;
    const double threshold = log(2 * pilot->block_samples / PILOT_SPUR_FALSE_ALARM);
    return line.power > threshold * mean ? line.frequency : NAN;
}

static void remove_lines(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    if (config->kind == V2I_TONE) { /* only the settings can tell a spur from the pilot */
        remove_dc(pilot);
        for (int spur = 0; spur < config->spurs; spur++)
            remove_spur(pilot, config->spurs_hz[spur] / config->sample_rate_hz);
    } else if (may_hold_a_line(pilot)) {
        remove_dc(pilot);
        for (int removal = 0; removal < PILOT_SPUR_REMOVALS && may_hold_a_line(pilot); removal++) {
            const double frequency = find_spur(pilot);
            if (isnan(frequency))
                break;
            remove_spur(pilot, frequency);
        }
    }
}

int v2i_pilot_take_block(v2i_pilot *pilot, const void *block, int is_int16) {
    pilot->is_acquired = 0;
    const size_t bytes = is_int16 ? 2 * sizeof(int16_t) : sizeof(v2i_complex);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++) {
        const pilot_source source = {(const char *)block + chain * bytes,
                                     pilot->config.rf_chains * bytes, is_int16,
                                     pilot_mirror_sign(pilot)};
        pilot->kernels->split(source, pilot->block_samples, pilot->chains[chain]);
    }
    if (!take_energies(pilot))
        return 0;
    remove_lines(pilot);
    return 1;
}
