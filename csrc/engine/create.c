/* Settings, and the making and freeing of an engine. */
#include "engine/engine.h"

#include <stdlib.h>
#include <string.h>

static const double PAPER_PERIOD_S = 0.01; /* for which speed_noise_mps is stated */
enum { MAX_VEHICLES = 65536, MAX_PATTERN_POINTS = 65536 };

void v2i_config_init(v2i_config *config, size_t size) {
    v2i_config defaults = {.size = size,
                           .antennas = 64,
                           .rf_chains = 4,
                           .phase_bits = 4,
                           .spacing_wavelengths = 0.5,
                           .rsu_height_m = 7.5,
                           .lane_offset_m = 8.5,
                           .start_m = -75,
                           .end_m = 75,
                           .period_s = 0.01,
                           .lead_periods = 1,
                           .max_vehicles = 4096,
                           .estimate_acceleration = 1,
                           .speed_noise_mps = 0.03162277660168379,
                           .accel_threshold = 0.03,
                           .coast_s = 3,
                           .release_s = 10,
                           .hold_steps = 10,
                           .design_snr_db = 39.6,
                           .rows = 1,
                           .row_spacing_wavelengths = 0.5,
                           .pattern_rows = 1,
                           .response_rows = 1};
    memcpy(config, &defaults, size < sizeof defaults ? size : sizeof defaults);
}

static int array_is_valid(const v2i_config *c) {
    if (!within(c->antennas, 2, V2I_MAX_ANTENNAS) || !within(c->phase_bits, 1, V2I_MAX_BITS) ||
        !within(c->rf_chains, 1, smaller(V2I_MAX_CHAINS, c->antennas)) ||
        (c->sub_connected && c->antennas % c->rf_chains) ||
        !within(c->hybrid, V2I_HYBRID_REFINED, V2I_HYBRID_IDEAL) ||
        !within(c->spacing_wavelengths, 0.05, 4) || !within(c->mounting_angle_rad, -7, 7))
        return 0;
    char taken[V2I_MAX_ANTENNAS] = {0};
    int alive = 0;
    for (int m = 0; m < c->antennas; m++) {
        int place = c->positions ? c->positions[m] : m;
        double power = c->element_gains ? energy(widened(c->element_gains[m])) : 1;
        if (!within(place, 0, c->antennas - 1) || taken[place]++ || !within(power, 0, 1e8))
            return 0;
        alive += power > 1e-20;
    }
    for (int n = 0; c->chain_gains && n < c->rf_chains; n++)
        if (!within(energy(widened(c->chain_gains[n])), 1e-8, 1e8))
            return 0;
    return alive >= 2;
}

static int road_is_valid(const v2i_config *c) {
    return within(c->rsu_height_m, 0, 1e3) && within(c->lane_offset_m, -1e3, 1e3) &&
           within(c->start_m, -1e4, 1e4) && within(c->end_m, -1e4, 1e4) && c->start_m < c->end_m;
}

static int tracker_is_valid(const v2i_config *c) {
    return within(c->tracker, V2I_ROBUST, V2I_ARRAY_VECTOR) && within(c->period_s, 1e-7, 10) &&
           within(c->lead_periods, 1, 64) && within(c->max_vehicles, 1, MAX_VEHICLES) &&
           within(c->speed_noise_mps, 0, 100) && c->speed_noise_mps > 0 &&
           within(c->accel_threshold, 0, 1e3) && within(c->coast_s, 0, 3600) &&
           within(c->release_s, 0, 1e6) && (!c->probes || (c->tracker == V2I_ROBUST && !c->survey));
}

static int beams_are_valid(const v2i_config *c) {
    if (!within(c->beams, 0, V2I_MAX_BEAMS) || !within(c->probes, 0, c->beams) ||
        !within(c->selection, V2I_BY_RATE, V2I_BY_PRESENT) || !within(c->hold_steps, 1, 1e5) ||
        !within(c->hysteresis, 0, 10) || !within(c->design_snr_db, -20, 120))
        return 0;
    if (c->beams && (!c->patterns || !within(c->pattern_points, 8, MAX_PATTERN_POINTS)))
        return 0;
    for (int k = 0; c->beams && k < c->beams * c->pattern_points; k++)
        if (!within(c->patterns[k], 0, 1e12))
            return 0;
    return 1;
}

static v2i_result take_labels(v2i_engine *engine, const v2i_config *config) {
    engine->labels = v2i_pool_take(&engine->pool, (size_t)config->beams + 1, sizeof(uint16_t));
    engine->beam_of_label = v2i_pool_take(&engine->pool, 1 << 16, sizeof(uint16_t));
    if (engine->pool.exhausted)
        return V2I_NO_MEMORY;
    for (int q = 0; q < config->beams; q++) {
        uint16_t label = engine->labels[q] = config->labels ? config->labels[q] : (uint16_t)q;
        if (engine->beam_of_label[label])
            return V2I_BAD_CONFIG;
        engine->beam_of_label[label] = (uint16_t)(q + 1);
    }
    return V2I_OK;
}

static v2i_result build(v2i_engine *engine, const v2i_config *config, const v2i_kernels *kernels) {
    v2i_site *site = &engine->site;
    v2i_pool *pool = &engine->pool;
    size_t slots = (size_t)config->max_vehicles + 1;
    site->config = *config;
    site->config.positions = NULL;
    site->config.element_gains = site->config.chain_gains = NULL;
    site->config.patterns = NULL;
    site->config.labels = NULL;
    site->lead_s = config->lead_periods * config->period_s;
    site->coast_s = larger(config->coast_s, site->lead_s + 4 * config->period_s);
    site->wander = square(config->speed_noise_mps) / PAPER_PERIOD_S;
    v2i_road_init(&site->road, config);
    v2i_array_init(&site->array, config, kernels, pool);
    v2i_roster_init(&engine->roster, config->max_vehicles, pool);
    engine->vehicles = v2i_pool_take(pool, slots, sizeof(v2i_vehicle));
    engine->mended =
        v2i_pool_take(pool, (size_t)(config->antennas + config->beams), sizeof(v2i_complex));
    v2i_result result = take_labels(engine, config);
    if (result)
        return result;

    if (config->probes) {
        engine->tracker = &v2i_power_tracker;
        engine->sweep = v2i_power_create(config);
        if (!engine->sweep)
            return V2I_NO_MEMORY;
        engine->sweep_tracks = v2i_pool_take(pool, slots, v2i_power_track_size(engine->sweep));
        engine->probes = v2i_pool_take(pool, (size_t)config->probes, sizeof(uint16_t));
    } else if (config->tracker == V2I_ROBUST) {
        engine->tracker = &v2i_robust_tracker;
        v2i_planner_init_windows(&site->planner, &site->array, pool);
    } else {
        engine->tracker = &v2i_paper_tracker;
        v2i_planner_init_combiner(&site->planner, &site->array, config, pool);
    }
    if (config->beams && !config->probes)
        v2i_selector_init(&engine->selector, site, config, pool);
    return pool->exhausted ? V2I_NO_MEMORY : V2I_OK;
}

v2i_result v2i_create(const v2i_config *given, v2i_engine **created) {
    if (!created)
        return V2I_BAD_CONFIG;
    *created = NULL;
    if (!given || !within((double)given->size, sizeof(size_t), sizeof(v2i_config)))
        return V2I_BAD_CONFIG;
    v2i_config config; /* a caller built against an older header gets the newer defaults */
    V2I_CONFIG_INIT(&config);
    memcpy(&config, given, given->size);
    if (!array_is_valid(&config) || !road_is_valid(&config) || !tracker_is_valid(&config) ||
        !beams_are_valid(&config))
        return V2I_BAD_CONFIG;
    const v2i_kernels *kernels = v2i_choose_kernels(getenv("V2IHIL_KERNEL"));
    if (!kernels)
        return V2I_BAD_KERNEL;

    v2i_engine *engine = calloc(1, sizeof *engine);
    v2i_result result = engine ? build(engine, &config, kernels) : V2I_NO_MEMORY;
    if (result)
        v2i_destroy(engine);
    else
        *created = engine;
    return result;
}

void v2i_destroy(v2i_engine *engine) {
    if (!engine)
        return;
    if (engine->sweep)
        v2i_power_destroy(engine->sweep);
    v2i_pool_free(&engine->pool);
    free(engine);
}

const char *v2i_kernel(const v2i_engine *engine) {
    return engine->site.array.kernels->name;
}
