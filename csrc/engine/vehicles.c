/* A vehicle's slot, from its first input until it has gone. */
#include "engine/engine.h"

void v2i_restart(v2i_engine *engine, v2i_vehicle *vehicle, uint32_t identifier, double time_s) {
    *vehicle = (v2i_vehicle){
        .standing = {.decision.vehicle = identifier, .hold = {-1, -INFINITY}, .time_s = time_s},
        .sounded_s = -INFINITY};
    engine->tracker.reset(&engine->site, vehicle->track);
}

V2I_RARE int v2i_admit(v2i_engine *engine, uint32_t identifier, double time_s) {
    int slot = v2i_table_make_room(&engine->table, time_s);
    if (slot)
        v2i_table_remove(&engine->table, slot);
    if ((slot = v2i_table_add(&engine->table, identifier, time_s)))
        v2i_restart(engine, v2i_vehicle_in(engine, slot), identifier, time_s);
    return slot;
}

void v2i_touch(v2i_engine *engine, int slot, double time_s) {
    v2i_standing *standing = &v2i_vehicle_in(engine, slot)->standing;
    v2i_table_touch(&engine->table, slot, time_s, time_s - standing->time_s);
    standing->time_s = time_s;
    for (int freed = 0; freed < 2 && (slot = v2i_table_gone(&engine->table, time_s)); freed++)
        v2i_table_remove(&engine->table, slot);
}

v2i_result v2i_release(v2i_engine *engine, uint32_t identifier) {
    int slot = v2i_table_find(&engine->table, identifier);
    if (slot)
        v2i_table_remove(&engine->table, slot);
    return slot ? V2I_OK : V2I_NO_VEHICLE;
}

void v2i_census(const v2i_engine *engine, uint32_t *counts) {
    v2i_table_census(&engine->table, counts);
}

v2i_result v2i_covariance(const v2i_engine *engine, uint32_t identifier, double *covariance) {
    int slot = v2i_table_find(&engine->table, identifier);
    if (!slot)
        return V2I_NO_VEHICLE;
    if (!engine->tracker.covariance)
        return V2I_BAD_KIND;
    engine->tracker.covariance(v2i_vehicle_in(engine, slot)->track, covariance);
    for (int k = 0; engine->site.road.form == V2I_NO_ROAD && k < 4 * 4; k++)
        covariance[k] = NAN;
    return V2I_OK;
}

void v2i_view_of(const v2i_engine *engine, uint32_t identifier, v2i_view *view) {
    const v2i_vehicle *vehicle = v2i_vehicle_in(engine, v2i_table_find(&engine->table, identifier));
    engine->tracker.view(&engine->site, vehicle->track, &vehicle->standing.decision, view);
    view->time_s = vehicle->standing.time_s;
}
