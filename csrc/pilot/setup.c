/* Checks a pilot's settings, and lays out the stage's memory. */
#include <stdlib.h>
#include <string.h>

#include "pilot/pilot.h"

enum {
    SPARE = 4 * PILOT_LANES,
    MAX_FFT_SIZE = 8192,
    MAX_VEHICLES = 65536,
    SHIFT_GUARD = 2 /* samples between the searches of two cyclic shifts */
};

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
                                       .comb = 2,
                                       .max_early_samples = 8,
                                       .max_vehicles = 4096};
    config->size = size;
    if (size == sizeof defaults)
        *config = defaults;
}

static int coprime(int a, int b) {
    return b ? coprime(b, a % b) : a == 1;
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
           (c->max_delay_samples + SHIFT_GUARD) * c->comb * shifts_of(c) <= c->fft_size &&
           c->max_early_samples >= 0 && c->max_offset_hz * c->fft_size <= 0.5 * c->sample_rate_hz;
}

static int valid_tone(const v2i_pilot_config *c) {
    int is_valid = within(c->spurs, 0, V2I_MAX_SPURS);
    for (int spur = 0; is_valid && spur < c->spurs; spur++)
        is_valid = fabs(c->spurs_hz[spur]) <= 0.5 * c->sample_rate_hz;
    return is_valid;
}

static int valid(const v2i_pilot_config *c) {
    if (!within(c->rf_chains, 1, V2I_MAX_CHAINS) || !within(c->max_vehicles, 1, MAX_VEHICLES) ||
        !within(c->length, 31, V2I_MAX_BLOCK_SAMPLES) ||
        !(c->sample_rate_hz > 0 && isfinite(c->sample_rate_hz) && c->max_offset_hz >= 0))
        return 0;
    if (c->kind == V2I_TONE)
        return valid_tone(c);
    if (!within(c->max_delay_samples, 0, V2I_MAX_BLOCK_SAMPLES - c->length))
        return 0;
    if (c->kind == V2I_SRS)
        return valid_srs(c);
    return c->kind == V2I_ZADOFF_CHU && within(c->root, 1, c->length - 1) &&
           coprime(c->root, c->length) &&
           c->max_offset_hz * c->length <= V2I_MAX_OFFSET_CYCLES * c->sample_rate_hz;
}

/* Delaying a Zadoff-Chu sequence by d samples moves it by root d cycles, modulo its length. */
static double least_ambiguous_offset(const v2i_pilot_config *c) {
    double least = INFINITY;
    for (int delay = 1; delay <= c->max_delay_samples && delay < c->length; delay++)
        least = smaller(least, fabs(remainder((double)c->root * delay, c->length)) / c->length);
    return least;
}

static void derive_sizes(v2i_pilot *pilot) {
    const v2i_pilot_config *config = &pilot->config;
    const double reach = smaller(config->max_offset_hz / config->sample_rate_hz, 0.5);
    pilot_span *delay = &pilot->range.delay;
    pilot->range.frequency = (pilot_span){-reach, reach};
    pilot->block_samples = pilot->duration = config->length;
    pilot->shifts = shifts_of(config);
    pilot->bandwidth = 1;
    pilot->ambiguity = config->kind == V2I_ZADOFF_CHU ? least_ambiguous_offset(config) : INFINITY;
    if (config->kind == V2I_SRS) {
        pilot->block_samples = pilot->duration = config->fft_size;
        pilot->bandwidth = (double)config->length * config->comb / config->fft_size;
        pilot->shift_samples = (double)config->fft_size / (config->comb * pilot->shifts);
        const double room = pilot->shift_samples - SHIFT_GUARD - config->max_delay_samples;
        *delay = (pilot_span){-smaller(config->max_early_samples, room), config->max_delay_samples};
    } else if (config->kind == V2I_ZADOFF_CHU) {
        pilot->block_samples += config->max_delay_samples;
        pilot->period = config->max_delay_samples >= config->length - 1 ? config->length : 0;
        /* A repeated pilot may also arrive between the last delay and the first. */
        const double beyond = pilot->period ? 0.5 - 0.5 / PILOT_FRACTIONS : 0;
        *delay = (pilot_span){-beyond, config->max_delay_samples + beyond};
    }
    if (config->kind != V2I_TONE)
        pilot->offsets =
            (int)clamp(ceil(2 * reach * pilot->duration / PILOT_OFFSET_STEP), 1, PILOT_MAX_OFFSETS);
    pilot->earliest = (int)floor(delay->low - (pilot->shifts - 1) * pilot->shift_samples) - 1;
    pilot->delays = (int)ceil(delay->high) + 2 - pilot->earliest;
    pilot->matched.size = 4 * PILOT_LANES;
    while (pilot->matched.size < pilot->block_samples)
        pilot->matched.size *= 2;
}

static pilot_signal carve(float *memory, size_t *used, int samples) {
    const size_t part = (size_t)(samples + PILOT_LANES - 1) / PILOT_LANES * PILOT_LANES + SPARE;
    float *start = memory ? memory + *used : NULL;
    *used += 2 * part;
    return (pilot_signal){start, memory ? start + part : NULL};
}

static pilot_profile carve_profile(float *memory, size_t *used, int steps) {
    const pilot_signal halves = carve(memory, used, steps);
    return (pilot_profile){halves.re, halves.im};
}

/* Returns the floats needed. With no memory yet, it only counts. */
static size_t lay_out(v2i_pilot *pilot, float *memory) {
    const int size = pilot->matched.size, kind = pilot->config.kind;
    size_t used = 0;
    pilot->matched.twiddles = (v2i_complex *)carve(memory, &used, size / 4).re;
    pilot->matched.bins = (int32_t *)carve(memory, &used, size / 2).re;
    pilot->matched.lane_twiddles = carve(memory, &used, size);
    pilot->matched.response = carve(memory, &used, 2 * size);
    pilot->tone = carve(memory, &used, size);
    pilot->work = carve(memory, &used, size);
    pilot->spare = carve(memory, &used, size);
    pilot->spectrum = carve_profile(memory, &used, size + 2);
    for (int chain = 0; chain < pilot->config.rf_chains; chain++)
        pilot->chains[chain] = carve(memory, &used, size);
    for (int offset = 0; offset < pilot->offsets; offset++)
        pilot->profiles[offset] = carve_profile(memory, &used, pilot->delays);
    for (int fraction = 0; fraction <= PILOT_FRACTIONS && kind != V2I_TONE; fraction++)
        pilot->replicas[fraction] = carve(memory, &used, kind == V2I_SRS ? 2 * size : size);
    return used;
}

v2i_result v2i_pilot_create(const v2i_pilot_config *config, v2i_pilot **created) {
    *created = NULL;
    if (config->size != sizeof *config || !valid(config))
        return V2I_BAD_CONFIG;
    v2i_pilot *pilot = calloc(1, sizeof *pilot);
    if (!pilot)
        return V2I_NO_MEMORY;
    pilot->config = *config;
    pilot->kernels = v2i_pilot_kernels();
    derive_sizes(pilot);
    const size_t bytes = lay_out(pilot, NULL) * sizeof(float);
    pilot->memory = aligned_alloc(64, bytes);
    if (!pilot->memory || !v2i_pilot_table_create(&pilot->tracks, config->max_vehicles)) {
        v2i_pilot_destroy(pilot);
        return V2I_NO_MEMORY;
    }
    memset(pilot->memory, 0, bytes);
    lay_out(pilot, pilot->memory);
    v2i_pilot_plan_fft(&pilot->matched);
    if (config->kind != V2I_TONE)
        v2i_pilot_write_waveform(pilot);
    *created = pilot;
    return V2I_OK;
}

void v2i_pilot_destroy(v2i_pilot *pilot) {
    if (pilot) {
        free(pilot->memory);
        free(pilot->tracks.slots);
    }
    free(pilot);
}

int v2i_pilot_block_samples(const v2i_pilot *pilot) {
    return pilot->block_samples;
}
