/* Settings, and the making and freeing of an engine. */
#include "engine/engine.h"

#include "corridor/parameters.h"
#include "position/parameters.h"
#include "tracker/powers/patterns.h"

#include <stdlib.h>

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
                           .response_rows = 1,
                           .accel_noise_mps2 = 0.25,
                           .drift_noise_mps = 0.6,
                           .innovation_gate = 2.8,
                           .confirm_score = 13,
                           .step_score = 11,
                           .search_share = 0.08,
                           .rival_path_db = 6,
                           .switch_stds = 1,
                           .position_period_s = 0.1,
                           .position_gate = 4,
                           .width_m = 14,
                           .antenna_std_m = V2I_USUAL_MIX,
                           .place_std_m = 0.5,
                           .angle_std_rad = 0.017};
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
           within(c->release_s, 0, 1e6) && within(c->timing, V2I_FREE_CLOCK, V2I_ROUND_TRIP) &&
           within(c->hybrid, V2I_HYBRID_REFINED, V2I_HYBRID_IDEAL) &&
           (c->tracker == V2I_ROBUST ? !(c->probes && c->survey) : suits_the_paper(c));
}

static int tuning_is_valid(const v2i_config *c) {
    return within(c->accel_noise_mps2, 0, 100) && within(c->drift_noise_mps, 0, 100) &&
           within(c->innovation_gate, 1, 100) && within(c->confirm_score, 1, 100) &&
           within(c->step_score, 1, 100) && within(c->search_share, 0, 0.9) &&
           within(c->rival_path_db, 0, 40) && within(c->switch_stds, 0, 100) &&
           within(c->position_period_s, 0, 1) && within(c->position_gate, 1, 100);
}

static int beams_are_valid(const v2i_config *c) {
    if (!within(c->beams, 0, V2I_MAX_BEAMS) || !within(c->probes, 0, c->beams) ||
        (c->pattern_circle && !c->probes) || !within(c->selection, V2I_BY_RATE, V2I_BY_PRESENT) ||
        !within(c->hold_steps, 1, 1e5) || !within(c->hysteresis, 0, 10) ||
        !within(c->design_snr_db, -20, 120))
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

void v2i_corridor_config_init(v2i_corridor_config *config, size_t size) {
    v2i_corridor_config defaults = {
        .size = size, .clock_bound_s = 0.001, .hysteresis_db = 2, .listening_units = 2};
    config->size = size;
    if (size == sizeof defaults)
        *config = defaults;
}

static void take_labels(v2i_unit *unit, const v2i_config *config, v2i_pool *pool, int *is_valid) {
    unit->labels = v2i_pool_take(pool, (size_t)config->beams + 1, sizeof(uint16_t));
    unit->beam_of_label = v2i_pool_take(pool, 1 << 16, sizeof(uint16_t));
    for (int q = 0; q < config->beams && !pool->exhausted; q++) {
        uint16_t label = unit->labels[q] = config->labels ? config->labels[q] : (uint16_t)q;
        *is_valid &= !unit->beam_of_label[label];
        unit->beam_of_label[label] = (uint16_t)(q + 1);
    }
}

/* The SNR of a perfect beam on a car in this direction, at the likeliest place that shows it. */
static float design_snr(const v2i_unit *unit, v2i_pair psi_rad) {
    const v2i_road *road = &unit->road;
    const v2i_stretch *stretch;
    double range_m = 2 * PASSING_DISTANCE_M;
    v2i_belief direction = {psi_rad, v2i_array_blur(&unit->sensor.array, 0.05)};
    if (unit->config.motion == V2I_ON_ROAD) {
        range_m = hypot(road->radius_m, v2i_bearing_of(&road->pose, road->middle_m).range_m);
        if (v2i_road_find(road, direction, NULL, &stretch, 1))
            range_m = smaller(stretch->range_m, range_m);
    }
    return (float)(unit->config.antennas * pow(10, unit->config.design_snr_db / 10) /
                   square(range_m));
}

/* What each beam is worth in each direction of the patterns. */
static void fill_selector(v2i_unit *unit, const float *patterns) {
    v2i_selector *selector = &unit->selector;
    const int beams = unit->config.beams, columns = selector->points[0], rows = selector->points[1];
    for (int point = 0; beams && point < columns * rows; point++) {
        v2i_pair psi_rad = {{V2I_TURN * (point % columns) / columns - V2I_PI,
                             rows > 1 ? V2I_TURN * (point / columns) / rows - V2I_PI : 0}};
        float snr = selector->is_by_rate ? design_snr(unit, psi_rad) : 0;
        const float *gains = patterns + (size_t)point * (size_t)beams;
        float *values = selector->table + (size_t)point * (size_t)selector->stride;
        if (unit->sensor.patterns)
            v2i_pattern_values(unit->sensor.patterns, point, values);
        for (int q = 0; q < beams && !unit->sensor.patterns; q++)
            values[q] = selector->is_by_rate ? log2f(1 + snr * gains[q]) : gains[q];
    }
}

/* With no road, all directions are alike. */
static v2i_pair entrance(const v2i_unit *unit, uint32_t count) {
    const double *reach_rad = unit->sensor.array.reach_rad.at;
    if (unit->config.motion == V2I_ON_ROAD)
        return v2i_road_entrance(&unit->road, count);
    return (v2i_pair){
        {2 * reach_rad[0] * scatter(count), 2 * reach_rad[1] * scatter_across(count)}};
}

static v2i_result build_unit(v2i_unit *unit, const v2i_config *config, const v2i_kernels *kernels,
                             v2i_pool *pool) {
    v2i_sensor *sensor = &unit->sensor;
    v2i_config *kept = &unit->config;
    *kept = *config;
    kept->positions = kept->chain_order = kept->lane_ends = NULL;
    kept->element_gains = kept->chain_gains = kept->responses = NULL;
    kept->patterns = NULL;
    kept->labels = NULL;
    kept->lane_points = kept->lane_heights_m = NULL;
    kept->lane_one_way = NULL;
    for (int n = 0; n < config->rf_chains; n++) {
        unit->chain_of[n] = config->chain_order ? config->chain_order[n] : n;
        unit->is_reordered |= unit->chain_of[n] != n;
    }
    int is_valid = 1;
    size_t slots = (size_t)config->max_vehicles + 1;
    take_labels(unit, config, pool, &is_valid);
    unit->tracks = v2i_pool_take(pool, slots, sizeof(v2i_track));
    unit->checkpoints = v2i_pool_take(pool, slots, sizeof(v2i_track));
    unit->mended =
        v2i_pool_take(pool, (size_t)(config->antennas + config->beams), sizeof(v2i_complex));
    v2i_array_init(&sensor->array, config, kernels, pool);
    v2i_road_init(&unit->road, config, &sensor->array, pool);
    v2i_selector_init(&unit->selector, config, kernels, pool);
    if (!pool->exhausted)
        v2i_sensor_init(sensor, config, pool);
    if (pool->exhausted)
        return V2I_NO_MEMORY;
    for (uint32_t k = 0; k < V2I_ENTRANCES; k++)
        sensor->entrances_rad[k] = entrance(unit, k);
    fill_selector(unit, config->patterns);
    return is_valid ? V2I_OK : V2I_BAD_CONFIG;
}

static int unit_is_valid(const v2i_config *config) {
    return config && config->size == sizeof *config && v2i_array_is_valid(config) &&
           v2i_pose_is_valid(config) && v2i_road_is_valid(config) && tracker_is_valid(config) &&
           tuning_is_valid(config) && beams_are_valid(config);
}

static int can_join(const v2i_config *own, const v2i_config *first) {
    return own->tracker == V2I_ROBUST && own->motion == V2I_ON_ROAD &&
           own->period_s == first->period_s && own->max_vehicles == first->max_vehicles;
}

static v2i_result build(v2i_engine *engine, const v2i_config *const *configs,
                        const v2i_kernels *kernels) {
    v2i_pool *pool = &engine->pool;
    const v2i_config *first = configs[0];
    v2i_unit *units = engine->units = v2i_pool_take(pool, (size_t)engine->count, sizeof *units);
    for (int k = 0; k < engine->count; k++) {
        v2i_result result =
            units ? build_unit(units + k, configs[k], kernels, pool) : V2I_NO_MEMORY;
        if (result)
            return result;
    }
    for (int k = 0; k < engine->count; k++)
        for (int other = 0; other < engine->count; other++)
            if (distance_m(units[k].road.pose.foot_m, units[other].road.pose.foot_m) <=
                units[k].road.radius_m + units[other].road.radius_m)
                units[k].neighbours |= v2i_only(other);
    int has_rows = 0;
    for (int k = 0; k < engine->count; k++)
        has_rows |= units[k].road.pose.angles > 1;
    for (int k = 0; k < engine->count; k++) {
        v2i_road *road = &units[k].road;
        v2i_choose_pose_states(road, engine->count, has_rows);
        /* A clock that is off against the others' shows a car elsewhere, as a wrong place does. */
        if (engine->count > 1)
            road->place_std_m =
                hypot(road->place_std_m, SPEED_STD_MPS * engine->corridor.clock_bound_s);
    }
    const v2i_filter_model *cars = &units->sensor.model;
    engine->model = (v2i_position_model){
        .noise = {{cars->speed_noise, cars->accel_noise},
                  {square(first->drift_noise_mps),
                   2 / square(SWERVE_MEMORY_S) * square(first->drift_noise_mps)}},
        .period_s = larger(first->position_period_s, first->period_s),
        .gate = first->position_gate,
        .coast_s = units->sensor.coast_s};
    engine->has_positions = first->motion == V2I_ON_ROAD && first->tracker == V2I_ROBUST;
    engine->period_s = first->period_s;
    engine->leap_s = SLACK_PERIODS * first->period_s;
    engine->slack_s = engine->leap_s + engine->corridor.clock_bound_s;
    engine->hysteresis = pow(10, engine->corridor.hysteresis_db / 10);
    engine->car_bytes = sizeof(v2i_car) + (size_t)engine->count * sizeof(v2i_listener);
    size_t slots = (size_t)first->max_vehicles + 1;
    v2i_table_init(&engine->table, first->max_vehicles, engine->model.coast_s, first->release_s,
                   pool);
    engine->cars = v2i_pool_take(pool, slots, engine->car_bytes);
    v2i_position_model_init(&engine->model, engine->count, pool);
    engine->stores_bytes = engine->has_positions * slots * engine->model.store_bytes;
    engine->stores = v2i_pool_take(pool, 2, engine->stores_bytes + 1);
    engine->checkpoints = v2i_pool_take(pool, slots, sizeof *engine->checkpoints);
    return pool->exhausted ? V2I_NO_MEMORY : V2I_OK;
}

v2i_result v2i_corridor_create(const v2i_corridor_config *given, const v2i_config *const *units,
                               int count, v2i_corridor **created) {
    if (!created)
        return V2I_BAD_CONFIG;
    *created = NULL;
    v2i_corridor_config config;
    V2I_CORRIDOR_CONFIG_INIT(&config);
    if (given && given->size != sizeof config)
        return V2I_BAD_CONFIG;
    if (given)
        config = *given;
    if (!units || !within(count, 1, V2I_MAX_UNITS) || !within(config.clock_bound_s, 0, 1) ||
        !within(config.hysteresis_db, 0, 30) || !within(config.listening_units, 1, V2I_MAX_UNITS))
        return V2I_BAD_CONFIG;
    for (int k = 0; k < count; k++)
        if (!unit_is_valid(units[k]) || (count > 1 && !can_join(units[k], units[0])))
            return V2I_BAD_CONFIG;
    const v2i_kernels *kernels = v2i_choose_kernels(getenv("V2IHIL_KERNEL"));
    if (!kernels)
        return V2I_BAD_KERNEL;

    v2i_pool pool = {0};
    v2i_engine *engine = v2i_pool_take(&pool, 1, sizeof *engine);
    if (!engine)
        return V2I_NO_MEMORY;
    engine->pool = pool;
    engine->corridor = config;
    engine->count = count;
    v2i_result result = build(engine, units, kernels);
    if (result)
        v2i_destroy(engine);
    else
        *created = engine;
    return result;
}

v2i_result v2i_create(const v2i_config *config, v2i_engine **created) {
    return v2i_corridor_create(NULL, &config, 1, created);
}

/* The engine lies in its own pool. */
void v2i_destroy(v2i_engine *engine) {
    v2i_pool pool = engine ? engine->pool : (v2i_pool){0};
    v2i_pool_free(&pool);
}

void v2i_corridor_destroy(v2i_corridor *corridor) {
    v2i_destroy(corridor);
}

const char *v2i_kernel(const v2i_engine *engine) {
    return engine->units->sensor.array.kernels->name;
}

const char *v2i_corridor_kernel(const v2i_corridor *corridor) {
    return v2i_kernel(corridor);
}
