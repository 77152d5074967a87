/* A vehicle's slot, from its first input until it has gone. */
#include "corridor/corridor.h"

/* Cars mostly sound in the same order each period, so the one after this is fetched as well. */
void v2i_look_up(v2i_turn *turn) {
    const v2i_engine *engine = turn->engine;
    if (!(turn->slot = v2i_table_find(&engine->table, turn->vehicle)))
        return;
    turn->car = v2i_car_in(engine, turn->slot);
    if (engine->count == 1 || v2i_has(turn->car->known, turn->index))
        turn->track = turn->unit->tracks + turn->slot;
    int next = engine->table.entries[turn->slot].newer;
    if (!next)
        return;
    v2i_prefetch(turn->unit->tracks + next, offsetof(v2i_track, tracker.paths[1]));
    if (engine->has_positions) {
        v2i_prefetch(v2i_car_in(engine, next), offsetof(v2i_estimate, spread));
        v2i_prefetch(&v2i_car_in(engine, next)->present_s, sizeof(double));
    }
}

void v2i_restart_track(const v2i_turn *turn) {
    v2i_track *track = turn->track;
    memset(track, 0, offsetof(v2i_track, tracker));
    track->time_s = turn->time_s;
    track->sounded_s = track->held_s = -INFINITY;
    track->beam = -1;
    track->delays.information = 0;
    if (v2i_is_paper(turn->unit))
        v2i_paper_start(&track->paper, &turn->unit->sensor,
                        &(v2i_report){.y_m = (float)turn->unit->config.lane_offset_m});
    else
        v2i_tracker_reset(&turn->unit->sensor, &track->tracker, turn->slot);
    v2i_listener *listener = turn->car->listeners + turn->index;
    listener->serial = listener->direct_serial = listener->echo_serial = listener->has_detected = 0;
    listener->hinted_s = -INFINITY;
}

V2I_RARE int v2i_admit(v2i_turn *turn) {
    v2i_engine *engine = turn->engine;
    if (!turn->slot) {
        int oldest = v2i_table_make_room(&engine->table, turn->time_s);
        if (oldest)
            v2i_table_remove(&engine->table, oldest);
        if (!(turn->slot = v2i_table_add(&engine->table, turn->vehicle, turn->time_s)))
            return 0;
        v2i_car *car = turn->car = v2i_car_in(engine, turn->slot);
        memset(&car->present_s, 0, sizeof *car - offsetof(v2i_car, present_s));
        car->position.store = engine->stores + (size_t)turn->slot * engine->model.store_bytes;
        v2i_position_reset(&car->position, &turn->unit->road, turn->time_s);
        car->present_s = turn->time_s;
        car->lead = turn->index;
        v2i_corridor_admit(turn);
    }
    if (!turn->track) {
        turn->track = turn->unit->tracks + turn->slot;
        turn->is_new = 1;
        v2i_corridor_introduce(turn);
        v2i_restart_track(turn);
    }
    return 1;
}

void v2i_touch(const v2i_turn *turn) {
    v2i_track_table *table = &turn->engine->table;
    double time_s = turn->engine->count > 1 ? turn->car->present_s : turn->track->time_s;
    v2i_table_touch(table, turn->slot, time_s, time_s - table->entries[turn->slot].time_s);
    for (int freed = 0, slot; freed < 2 && (slot = v2i_table_gone(table, time_s)); freed++)
        v2i_table_remove(table, slot);
}

v2i_result v2i_release(v2i_engine *engine, uint32_t vehicle) {
    int slot = v2i_table_find(&engine->table, vehicle);
    if (slot)
        v2i_table_remove(&engine->table, slot);
    return slot ? V2I_OK : V2I_NO_VEHICLE;
}

void v2i_census(const v2i_engine *engine, uint32_t *counts) {
    v2i_table_census(&engine->table, counts);
}

v2i_result v2i_covariance(const v2i_engine *engine, uint32_t vehicle, double *covariance) {
    int slot = v2i_table_find(&engine->table, vehicle);
    if (!slot)
        return V2I_NO_VEHICLE;
    if (v2i_is_paper(engine->units))
        v2i_paper_covariance(&engine->units->tracks[slot].paper, covariance);
    else if (engine->has_positions)
        v2i_position_covariance(&v2i_car_in(engine, slot)->position, covariance);
    else
        for (int k = 0; k < 4 * 4; k++)
            covariance[k] = NAN;
    return V2I_OK;
}

v2i_result v2i_corridor_release(v2i_corridor *corridor, uint32_t vehicle) {
    return v2i_release(corridor, vehicle);
}

void v2i_corridor_census(const v2i_corridor *corridor, uint32_t *counts) {
    v2i_census(corridor, counts);
}

v2i_result v2i_corridor_covariance(const v2i_corridor *corridor, uint32_t vehicle,
                                   double *covariance) {
    return v2i_covariance(corridor, vehicle, covariance);
}
