/* Checks a pilot's settings and builds its waveform, matched filter and replicas. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "pilot/pilot.h"

enum { SPARE = 4 * PILOT_LANES, MAX_FFT_SIZE = 8192 };

void v2i_pilot_config_init(v2i_pilot_config *config, size_t size) {
    const v2i_pilot_config defaults = {.size = size,
                                       .kind = V2I_ZADOFF_CHU,
                                       .rf_chains = 4,
                                       .length = 839,
                                       .max_delay_samples = 64,
                                       .sample_rate_hz = 122.88e6,
                                       .max_offset_hz = 1e4,
                                       .root = 25,
                                       .fft_size = 1024,
                                       .comb = 2};
    memcpy(config, &defaults, size < sizeof defaults ? size : sizeof defaults);
}

static int coprime(int a, int b) {
    return b ? coprime(b, a % b) : a == 1;
}

static int prime_below(int limit) {
    for (int divisor = 2; divisor * divisor < limit; divisor++)
        if ((limit - 1) % divisor == 0)
            return prime_below(limit - 1);
    return limit - 1;
}

static int within(int value, int low, int high) {
    return low <= value && value <= high;
}

static int shifts_of(const v2i_pilot_config *config) {
    return config->kind != V2I_SRS ? 1 : config->comb == 2 ? 8 : 12;
}

static int valid_srs(const v2i_pilot_config *c) {
    if (!within(c->fft_size, 128, MAX_FFT_SIZE) || c->fft_size & (c->fft_size - 1) ||
        (c->comb != 2 && c->comb != 4) || c->length < 36)
        return 0;
    const int edge = c->fft_size / 2;
    return within(c->first_subcarrier, -edge, edge - 1 - (c->length - 1) * c->comb) &&
           within(c->group, 0, 29) && within(c->sequence, 0, c->length >= 72) &&
           (c->max_delay_samples + 2) * c->comb * shifts_of(c) <= c->fft_size &&
           c->max_offset_hz * c->fft_size <= 0.5 * c->sample_rate_hz;
}

static int valid(const v2i_pilot_config *c) {
    if (c->size != sizeof *c || !within(c->rf_chains, 1, V2I_MAX_CHAINS) ||
        !within(c->length, 31, V2I_MAX_BLOCK_SAMPLES) ||
        !within(c->max_delay_samples, 0, V2I_MAX_BLOCK_SAMPLES - c->length) ||
        !(c->sample_rate_hz > 0 && isfinite(c->sample_rate_hz) && c->max_offset_hz >= 0))
        return 0;
    if (c->kind == V2I_SRS)
        return valid_srs(c);
    return c->kind == V2I_ZADOFF_CHU && within(c->root, 1, c->length - 1) &&
           coprime(c->root, c->length) &&
           c->max_offset_hz * c->length <= V2I_MAX_OFFSET_CYCLES * c->sample_rate_hz;
}

static void derive_sizes(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const int srs = config->kind == V2I_SRS;
    pilot->duration = srs ? config->fft_size : config->length;
    pilot->block_samples = pilot->duration + (srs ? 0 : config->max_delay_samples);
    pilot->shifts = shifts_of(config);
    pilot->shift_samples = srs ? (double)config->fft_size / (config->comb * pilot->shifts) : 0;
    pilot->max_cycles = config->max_offset_hz * pilot->duration / config->sample_rate_hz;
    pilot->offsets = (int)fmin(fmax(ceil(4 * pilot->max_cycles), 1), PILOT_MAX_OFFSETS);
    pilot->earliest = -(int)ceil((pilot->shifts - 1) * pilot->shift_samples) - 1;
    pilot->delays = config->max_delay_samples + 2 - pilot->earliest;
    pilot->matched.size = 32;
    while (pilot->matched.size < pilot->block_samples)
        pilot->matched.size *= 2;
}

static pilot_signal carve(float *memory, size_t *used, int samples) {
    const size_t part = (size_t)samples + SPARE;
    float *start = memory ? memory + *used : NULL;
    *used += 2 * part;
    return (pilot_signal){start, memory ? start + part : NULL};
}

/* Returns the floats needed. With no memory yet, it only counts. */
static size_t lay_out(v2i_pilot *pilot, float *memory) {
    const int size = pilot->matched.size, periods = pilot->config.kind == V2I_SRS ? 2 : 1;
    size_t used = 0;
    pilot->matched.twiddles = (v2i_complex *)carve(memory, &used, size / 4).re;
    pilot->matched.response = carve(memory, &used, 2 * size);
    pilot->work = carve(memory, &used, size);
    pilot->profile = carve(memory, &used, size);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++)
        pilot->chains[chain] = carve(memory, &used, size);
    for (int offset = 0; offset < pilot->offsets; offset++)
        pilot->tones[offset] = carve(memory, &used, size);
    for (int fraction = 0; fraction <= PILOT_FRACTIONS; fraction++)
        pilot->replicas[fraction] = carve(memory, &used, periods * size);
    return used;
}

static void put(pilot_signal x, int at, double magnitude, double turns) {
    x.re[at] = (float)(magnitude * cos(2 * PILOT_PI * turns));
    x.im[at] = (float)(magnitude * sin(2 * PILOT_PI * turns));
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
        const double phase = 2 * PILOT_PI * zadoff_chu_turns(root, prime, m % prime);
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
    const pilot_signal waveform = pilot->replicas[PILOT_FRACTIONS / 2], taps = pilot->profile;
    for (int fraction = 0; fraction <= PILOT_FRACTIONS; fraction++) {
        const pilot_signal replica = pilot->replicas[fraction];
        if (fraction != PILOT_FRACTIONS / 2) {
            for (int n = 0; n < size; n++) { /* the mean of exp(j 2 pi k t / size) over the band */
                const double t = n + 0.5 - (double)fraction / PILOT_FRACTIONS;
                put(taps, n, sin(PILOT_PI * t) / (size * sin(PILOT_PI * t / size)),
                    -t / (2 * size));
            }
            v2i_pilot_set_taps(&pilot->matched, taps, pilot->work);
            memcpy(replica.re, waveform.re, bytes);
            memcpy(replica.im, waveform.im, bytes);
            pilot->kernels->convolve(&pilot->matched, replica);
        }
        if (pilot->config.kind == V2I_SRS) { /* a second period, so any rotation is contiguous */
            memcpy(replica.re + size, replica.re, bytes);
            memcpy(replica.im + size, replica.im, bytes);
        }
        v2i_complex energy;
        pilot->kernels->correlate(replica, replica, pilot->duration, size, &energy);
        pilot->replica_energy[fraction] = energy.re;
    }
}

static void write_tables(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const int size = pilot->matched.size;
    const pilot_signal waveform = pilot->replicas[PILOT_FRACTIONS / 2], taps = pilot->profile;
    for (int k = 0; k < size / PILOT_LANES; k++) {
        const double phase = -2 * PILOT_PI * PILOT_LANES * k / size;
        pilot->matched.twiddles[k] = (v2i_complex){(float)cos(phase), (float)sin(phase)};
    }
    for (int offset = 0; offset < pilot->offsets; offset++)
        for (int n = 0; n < size; n++)
            put(pilot->tones[offset], n, 1,
                pilot_offset_cycles(pilot, offset) * (n - pilot->block_samples / 2) /
                    pilot->duration);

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

v2i_result v2i_pilot_create(const v2i_pilot_config *config, v2i_pilot **created) {
    *created = NULL;
    if (!valid(config))
        return V2I_BAD_CONFIG;
    v2i_pilot *pilot = calloc(1, sizeof *pilot);
    if (!pilot)
        return V2I_NO_MEMORY;
    pilot->config = *config;
    pilot->kernels = v2i_pilot_kernels();
    derive_sizes(pilot);
    const size_t bytes = lay_out(pilot, NULL) * sizeof(float);
    pilot->memory = aligned_alloc(64, bytes);
    if (!pilot->memory) {
        free(pilot);
        return V2I_NO_MEMORY;
    }
    memset(pilot->memory, 0, bytes);
    lay_out(pilot, pilot->memory);
    write_tables(pilot);
    *created = pilot;
    return V2I_OK;
}

void v2i_pilot_destroy(v2i_pilot *pilot) {
    if (pilot)
        free(pilot->memory);
    free(pilot);
}

int v2i_pilot_block_samples(const v2i_pilot *pilot) {
    return pilot->block_samples;
}
