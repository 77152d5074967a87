/* Who has a slot. Vehicles may have clocks of their own, so the engine keeps one that moves on only
 * as each vehicle's does. */
#include "engine/engine.h"

#include <string.h>

static const double MOST_TICK_COASTS = 1 / 3.0; /* so that one stray stamp moves it little */
enum { TURNED_AWAY = 3 }; /* new vehicles in a row, to show that all others have gone silent */

static double idle_limit_s(const v2i_engine *engine) {
    return engine->site.coast_s + engine->site.config.release_s;
}

static double tick_s(const v2i_engine *engine, double elapsed_s) {
    return clamp(elapsed_s, 0, MOST_TICK_COASTS * engine->site.coast_s);
}

static int is_far_from(const v2i_engine *engine, const v2i_vehicle *vehicle, double time_s) {
    return fabs(time_s - vehicle->standing.time_s) > idle_limit_s(engine);
}

void v2i_restart(v2i_engine *engine, v2i_vehicle *vehicle, uint32_t identifier, double time_s) {
    *vehicle = (v2i_vehicle){.standing = {.decision.decision.vehicle = identifier,
                                          .hold = {-1, -INFINITY},
                                          .time_s = time_s},
                             .sounded_s = -INFINITY,
                             .touched_s = engine->clock_s};
    engine->tracker->reset(&engine->site, vehicle->track);
}

/* When the table is full, the engine's clock may have stood still for want of inputs. A new
 * vehicle's stamp then decides, but one stamp alone does not evict a car that has a track. */
static int make_room(v2i_engine *engine, double time_s) {
    int oldest = v2i_table_after(&engine->table, 0);
    const v2i_vehicle *vehicle = v2i_vehicle_in(engine, oldest);
    int status = vehicle->standing.decision.decision.status;
    if (!is_far_from(engine, vehicle, time_s))
        return 0;
    engine->turned_away += engine->turned_away < TURNED_AWAY;
    if ((status == V2I_TRACKING || status == V2I_COASTING) && engine->turned_away < TURNED_AWAY)
        return 0;
    v2i_table_remove(&engine->table, oldest);
    return 1;
}

int v2i_admit(v2i_engine *engine, uint32_t identifier, double time_s) {
    int slot = v2i_table_add(&engine->table, identifier);
    if (!slot && make_room(engine, time_s))
        slot = v2i_table_add(&engine->table, identifier);
    if (!slot)
        return 0;
    engine->clock_s += tick_s(engine, time_s - engine->newest_s);
    engine->newest_s = larger(engine->newest_s, time_s);
    v2i_restart(engine, v2i_vehicle_in(engine, slot), identifier, time_s);
    return slot;
}

/* A vehicle has gone if both the engine's clock and the stamps say so. */
void v2i_touch(v2i_engine *engine, int slot, double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    double elapsed_s = time_s - vehicle->standing.time_s;
    if (elapsed_s) {
        engine->clock_s = larger(engine->clock_s, vehicle->touched_s + tick_s(engine, elapsed_s));
        engine->turned_away = 0;
    }
    if (elapsed_s == tick_s(engine, elapsed_s))
        engine->newest_s = larger(engine->newest_s, time_s);
    vehicle->touched_s = engine->clock_s;
    vehicle->standing.time_s = time_s;
    v2i_table_touch(&engine->table, slot);
    for (int freed = 0; freed < 2; freed++) {
        int oldest = v2i_table_after(&engine->table, 0);
        const v2i_vehicle *other = v2i_vehicle_in(engine, oldest);
        if (engine->clock_s - other->touched_s <= idle_limit_s(engine) ||
            !is_far_from(engine, other, time_s))
            break;
        v2i_table_remove(&engine->table, oldest);
    }
}

v2i_result v2i_release(v2i_engine *engine, uint32_t identifier) {
    int slot = v2i_table_find(&engine->table, identifier);
    if (slot)
        v2i_table_remove(&engine->table, slot);
    return slot ? V2I_OK : V2I_NO_VEHICLE;
}

void v2i_census(const v2i_engine *engine, uint32_t *counts) {
    memset(counts, 0, (V2I_LOST + 1) * sizeof *counts);
    for (int slot = 0; (slot = v2i_table_after(&engine->table, slot));) {
        const v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
        int is_silent = engine->clock_s - vehicle->touched_s > engine->site.coast_s;
        counts[is_silent ? V2I_LOST : vehicle->standing.decision.decision.status]++;
    }
}

v2i_result v2i_covariance(const v2i_engine *engine, uint32_t identifier, double *covariance) {
    int slot = v2i_table_find(&engine->table, identifier);
    if (!slot)
        return V2I_NO_VEHICLE;
    if (!engine->tracker->covariance)
        return V2I_BAD_KIND;
    engine->tracker->covariance(v2i_vehicle_in(engine, slot)->track, covariance);
    for (int k = 0; engine->site.road.form == V2I_NO_ROAD && k < 4 * 4; k++)
        covariance[k] = NAN;
    return V2I_OK;
}
