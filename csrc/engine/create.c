/* Settings, and the making and freeing of an engine. */
#include "engine/engine.h"

#include <stdlib.h>

static const double PAPER_PERIOD_S = 0.01; /* for which speed_noise_mps is stated */
static const double LEAST_COAST_PERIODS = 4;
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
    config->size = size;
    if (size == sizeof defaults)
        *config = defaults;
}

static int suits_the_paper(const v2i_config *c) {
    return !c->probes && c->rows == 1 && !c->responses && !c->lanes && c->motion == V2I_ON_ROAD;
}

static int tracker_is_valid(const v2i_config *c) {
    return within(c->tracker, V2I_ROBUST, V2I_ARRAY_VECTOR) && within(c->period_s, 1e-7, 10) &&
           within(c->lead_periods, 1, 64) && within(c->max_vehicles, 1, MAX_VEHICLES) &&
           within(c->speed_noise_mps, 0, 100) && c->speed_noise_mps > 0 &&
           within(c->accel_threshold, 0, 1e3) && within(c->coast_s, 0, 3600) &&
           within(c->release_s, 0, 1e6) &&
           within(c->hybrid, V2I_HYBRID_REFINED, V2I_HYBRID_IDEAL) &&
           (c->tracker == V2I_ROBUST ? !(c->probes && c->survey) : suits_the_paper(c));
}

static int beams_are_valid(const v2i_config *c) {
    if (!within(c->beams, 0, V2I_MAX_BEAMS) || !within(c->probes, 0, c->beams) ||
        !within(c->selection, V2I_BY_RATE, V2I_BY_PRESENT) || !within(c->hold_steps, 1, 1e5) ||
        !within(c->hysteresis, 0, 10) || !within(c->design_snr_db, -20, 120))
        return 0;
    if (c->beams &&
        (!c->patterns || !within(c->pattern_points, 8, MAX_PATTERN_POINTS) ||
         !within(c->pattern_rows, 1, c->rows > 1 ? MAX_PATTERN_POINTS / c->pattern_points : 1)))
        return 0;
    for (int k = 0; c->beams && k < c->beams * c->pattern_points * c->pattern_rows; k++)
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

static void build_site(v2i_engine *engine, const v2i_config *config, const v2i_kernels *kernels) {
    v2i_site *site = &engine->site;
    v2i_config *kept = &site->config, posed = *config;
    *kept = *config;
    kept->positions = kept->chain_order = kept->lane_ends = NULL;
    kept->element_gains = kept->chain_gains = kept->responses = NULL;
    kept->patterns = NULL;
    kept->labels = NULL;
    kept->lane_points = NULL;
    site->lead_s = config->lead_periods * config->period_s;
    site->coast_s = larger(config->coast_s, site->lead_s + LEAST_COAST_PERIODS * config->period_s);
    site->speed_noise = square(config->speed_noise_mps) / PAPER_PERIOD_S;
    v2i_array_init(&site->array, config, kernels, &engine->pool);
    v2i_unit_init(&site->unit, config, &site->array);
    posed.motion = V2I_ON_ROAD;
    v2i_unit_init(&engine->posed_unit, &posed, &site->array);
    v2i_road_init(&site->road, config, &site->unit, &engine->pool);
    v2i_receiver_init(&site->receiver, &site->array);
    if (!config->probes && !engine->pool.exhausted)
        v2i_selector_init(&site->selector, kept, config->patterns, &site->array, &site->road,
                          &engine->pool);
}

static v2i_result build(v2i_engine *engine, const v2i_config *config, const v2i_kernels *kernels) {
    v2i_pool *pool = &engine->pool;
    build_site(engine, config, kernels);
    v2i_result result = take_labels(engine, config);
    if (result)
        return result;
    for (int n = 0; n < config->rf_chains; n++) {
        engine->chain_of[n] = config->chain_order ? config->chain_order[n] : n;
        engine->is_reordered |= engine->chain_of[n] != n;
    }
    engine->tracker = config->probes                  ? v2i_power_tracker
                      : config->tracker == V2I_ROBUST ? v2i_robust_tracker_for(kernels)
                                                      : v2i_paper_tracker;
    size_t slots = (size_t)config->max_vehicles + 1;
    size_t track_bytes = engine->tracker.create(&engine->site, config, pool);
    engine->vehicle_bytes =
        sizeof(v2i_vehicle) + track_bytes + -track_bytes % _Alignof(v2i_vehicle);
    v2i_table_init(&engine->table, config->max_vehicles, engine->site.coast_s, config->release_s,
                   pool);
    engine->vehicles = v2i_pool_take(pool, slots, engine->vehicle_bytes);
    engine->checkpoints = v2i_pool_take(pool, slots, engine->vehicle_bytes);
    engine->mended =
        v2i_pool_take(pool, (size_t)(config->antennas + config->beams), sizeof(v2i_complex));
    return pool->exhausted ? V2I_NO_MEMORY : V2I_OK;
}

v2i_result v2i_create(const v2i_config *config, v2i_engine **created) {
    if (!created)
        return V2I_BAD_CONFIG;
    *created = NULL;
    if (!config || config->size != sizeof *config)
        return V2I_BAD_CONFIG;
    if (!v2i_array_is_valid(config) || !v2i_unit_is_valid(config) || !v2i_road_is_valid(config) ||
        !tracker_is_valid(config) || !beams_are_valid(config))
        return V2I_BAD_CONFIG;
    const v2i_kernels *kernels = v2i_choose_kernels(getenv("V2IHIL_KERNEL"));
    if (!kernels)
        return V2I_BAD_KERNEL;

    v2i_engine *engine = calloc(1, sizeof *engine);
    v2i_result result = engine ? build(engine, config, kernels) : V2I_NO_MEMORY;
    if (result)
        v2i_destroy(engine);
    else
        *created = engine;
    return result;
}

void v2i_destroy(v2i_engine *engine) {
    if (!engine)
        return;
    if (engine->tracker.destroy)
        engine->tracker.destroy(&engine->site);
    v2i_pool_free(&engine->pool);
    free(engine);
}

const char *v2i_kernel(const v2i_engine *engine) {
    return engine->site.array.kernels->name;
}
