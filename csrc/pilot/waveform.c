/* Builds a pilot's waveform, its replicas at fractional delays and its matched filter. */
#include <string.h>

#include "pilot/pilot.h"

static int prime_below(int limit) {
    for (int divisor = 2; divisor * divisor < limit; divisor++)
        if ((limit - 1) % divisor == 0)
            return prime_below(limit - 1);
    return limit - 1;
}

static void put(pilot_signal x, int at, double magnitude, double turns) {
    x.re[at] = (float)(magnitude * cos(V2I_TURN * turns));
    x.im[at] = (float)(magnitude * sin(V2I_TURN * turns));
}

/* The phase of exp(-j pi root n (n + length mod 2) / length), in turns. */
static double zadoff_chu_turns(int root, int length, int64_t n) {
    return -(double)(root * n * (n + length % 2) % (2 * length)) / (2 * length);
}

/* One OFDM symbol of unit mean power. TS 38.211, 5.2.2.1 and 6.4.1.4. */
static void write_srs(const v2i_pilot_config *config, pilot_signal scratch, pilot_signal out) {
    const int size = config->fft_size, prime = prime_below(config->length);
    const double mean_root = prime * (config->group + 1) / 31.0;
    const int root =
        (int)(mean_root + 0.5) + config->sequence * ((int)(2 * mean_root) % 2 ? -1 : 1);
    for (int n = 0; n < size; n++)
        put(scratch, n, 1 / sqrt(config->length), (double)n / size);
    for (int m = 0; m < config->length; m++) {
        const double phase = V2I_TURN * zadoff_chu_turns(root, prime, m % prime);
        const float re = (float)cos(phase), im = (float)sin(phase);
        const int subcarrier = size + config->first_subcarrier + m * config->comb;
        for (int n = 0; n < size; n++) {
            const int k = subcarrier * n % size;
            out.re[n] += re * scratch.re[k] - im * scratch.im[k];
            out.im[n] += re * scratch.im[k] + im * scratch.re[k];
        }
    }
}

/* Delays the waveform, which is the middle replica, by each fraction of a sample. */
static void write_replicas(v2i_pilot *pilot) {
    const int size = pilot->matched.size;
    const size_t bytes = (size_t)size * sizeof(float);
    const pilot_signal waveform = pilot->replicas[PILOT_FRACTIONS / 2], taps = pilot->spare;
    for (int fraction = 0; fraction <= PILOT_FRACTIONS; fraction++) {
        const pilot_signal replica = pilot->replicas[fraction];
        if (fraction != PILOT_FRACTIONS / 2) {
            for (int n = 0; n < size; n++) { /* the mean of exp(j 2 pi k t / size) over the band */
                const double t = n + 0.5 - (double)fraction / PILOT_FRACTIONS;
                put(taps, n, sin(V2I_PI * t) / (size * sin(V2I_PI * t / size)), -t / (2 * size));
            }
            v2i_pilot_set_taps(&pilot->matched, taps, pilot->work);
            memcpy(replica.re, waveform.re, bytes);
            memcpy(replica.im, waveform.im, bytes);
            pilot->kernels->convolve(&pilot->matched, replica, size);
        }
        if (pilot->config.kind == V2I_SRS) { /* a second period, so any rotation is contiguous */
            memcpy(replica.re + size, replica.re, bytes);
            memcpy(replica.im + size, replica.im, bytes);
        }
        pilot->replica_energy[fraction] = pilot_dot(pilot, replica, replica, pilot->duration).re;
    }
}

void v2i_pilot_write_waveform(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const int size = pilot->matched.size;
    const pilot_signal waveform = pilot->replicas[PILOT_FRACTIONS / 2], taps = pilot->spare;
    if (config->kind == V2I_SRS)
        write_srs(config, pilot->work, waveform);
    else
        for (int n = 0; n < config->length; n++)
            put(waveform, n, 1, zadoff_chu_turns(config->root, config->length, n));
    write_replicas(pilot);

    for (int n = 0; n < size; n++) {
        const int tap = (PILOT_MARGIN - pilot->earliest - n) & (size - 1);
        taps.re[tap] = waveform.re[n] / (float)pilot->duration;
        taps.im[tap] = -waveform.im[n] / (float)pilot->duration;
    }
    v2i_pilot_set_taps(&pilot->matched, taps, pilot->work);
}
