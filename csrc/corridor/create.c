/* Settings, and the making and freeing of a corridor. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

#include <stdlib.h>

void v2i_corridor_config_init(v2i_corridor_config *config, size_t size) {
    v2i_corridor_config defaults = {
        .size = size, .clock_bound_s = 0.001, .hysteresis_db = 2, .listening_units = 2};
    config->size = size;
    if (size == sizeof defaults)
        *config = defaults;
}

static int can_join(const v2i_engine *engine, const v2i_engine *first) {
    const v2i_config *own = &engine->site.config, *other = &first->site.config;
    return engine->tracker.view && own->motion == V2I_ON_ROAD && own->period_s == other->period_s &&
           own->max_vehicles == other->max_vehicles;
}

static v2i_units neighbours_of(const v2i_corridor *corridor, const v2i_site *site) {
    v2i_units neighbours = 0;
    for (int unit = 0; unit < corridor->count; unit++) {
        const v2i_site *other = v2i_site_of(corridor, unit);
        double apart_m = hypot(other->unit.x_m - site->unit.x_m, other->unit.y_m - site->unit.y_m);
        neighbours |= apart_m <= site->road.radius_m + other->road.radius_m ? v2i_only(unit) : 0;
    }
    return neighbours;
}

static v2i_result build(v2i_corridor *corridor, const v2i_config *const *units) {
    for (int unit = 0; unit < corridor->count; unit++) {
        v2i_result result = v2i_create(units[unit], corridor->engines + unit);
        if (result || corridor->count == 1)
            return result;
        if (!can_join(corridor->engines[unit], corridor->engines[0]))
            return V2I_BAD_CONFIG;
    }
    for (int unit = 0; unit < corridor->count; unit++)
        corridor->neighbours[unit] = neighbours_of(corridor, v2i_site_of(corridor, unit));
    const v2i_site *site = v2i_site_of(corridor, 0);
    corridor->period_s = site->config.period_s;
    corridor->coast_s = site->coast_s;
    corridor->slack_s = corridor->config.clock_bound_s + SLACK_PERIODS * corridor->period_s;
    corridor->hysteresis = pow(10, corridor->config.hysteresis_db / 10);
    corridor->car_bytes = sizeof(v2i_car) + (size_t)corridor->count * sizeof(v2i_link);
    v2i_table_init(&corridor->table, site->config.max_vehicles, site->coast_s,
                   site->config.release_s, &corridor->pool);
    corridor->cars =
        v2i_pool_take(&corridor->pool, (size_t)site->config.max_vehicles + 1, corridor->car_bytes);
    return corridor->pool.exhausted ? V2I_NO_MEMORY : V2I_OK;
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

    v2i_corridor *corridor = calloc(1, sizeof *corridor);
    if (!corridor)
        return V2I_NO_MEMORY;
    corridor->config = config;
    corridor->count = count;
    v2i_result result = build(corridor, units);
    if (result)
        v2i_corridor_destroy(corridor);
    else
        *created = corridor;
    return result;
}

void v2i_corridor_destroy(v2i_corridor *corridor) {
    if (!corridor)
        return;
    for (int unit = 0; unit < corridor->count; unit++)
        v2i_destroy(corridor->engines[unit]);
    v2i_pool_free(&corridor->pool);
    free(corridor);
}

const char *v2i_corridor_kernel(const v2i_corridor *corridor) {
    return v2i_kernel(corridor->engines[0]);
}

v2i_result v2i_corridor_plan_weights(const v2i_corridor *corridor, int unit, uint32_t plan,
                                     uint16_t *codes, v2i_complex *digital) {
    if (unit < 0 || unit >= corridor->count)
        return V2I_BAD_UNIT;
    return v2i_plan_weights(corridor->engines[unit], plan, codes, digital);
}
